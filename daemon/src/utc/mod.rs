//! Between the node and the host's system clock: reading it, feeding chrony, and announcing every
//! step of either. Nothing here sets that clock.

mod chrony;
mod feed;
mod kernel;
mod ntp;
mod set_watch;
mod settings;
mod steps;
mod trouble;
mod warnings;

use meshtime_protocol::control::{
    AnchorRole, DateStatement, DateStatus, Disagreement, FullStatus, Refusal, RefusalKind,
    UtcStatus,
};
use meshtime_protocol::page::Host;
use meshtime_protocol::utc::internal::Sources;
use meshtime_protocol::utc::{StateDateError, SystemReading, Trust};
use meshtime_protocol::{LocalTime, Node, NodeId, Span, State, UtcTime};
use nix::time::ClockId;
use tracing::info;

use crate::emulate::Oscillator;
use crate::logging::named;
use crate::page::{RawClock, lead};
use feed::Feed;
use ntp::NtpWatch;
use set_watch::SetWatch;
pub use settings::Settings;
use steps::StepLog;
use trouble::Trouble;

/// The system clock is read no oftener than this.
const INTERVAL: Span = Span::from_millis(750);

/// A statement of the date that is older than this was made by another clock than ours, as in a
/// time namespace, and is taken for one of this instant.
const LONGEST_DELAY: Span = Span::from_secs(5);

#[derive(Debug, Default)]
pub struct SystemClock {
    /// The date that the state file held at the start.
    saved: Option<UtcTime>,
    last_reading: Option<LocalTime>,
    set_watch: SetWatch,
    ntp: NtpWatch,
    feed: Feed,
    date_steps: StepLog,
    system_steps: StepLog,
    /// The date's source and trust, and whether it is being slewed, as last logged.
    logged: Option<(NodeId, Trust, bool)>,
    anchor_trouble: Trouble,
    /// The others, in the order of [`SystemClock::review`].
    troubles: [Trouble; 6],
}

impl SystemClock {
    /// For a host that `saved` that date in an earlier run.
    pub fn new(saved: Option<UtcTime>) -> Self {
        Self { saved, ..Self::default() }
    }

    /// Gives the node a reading and chrony a sample, if they are due. Call it after every event,
    /// before the node's actions are taken. chrony gets nothing unless the daemon `serves` a time.
    pub fn tick(
        &mut self,
        settings: &Settings,
        node: &mut Node,
        oscillator: &Oscillator,
        serves: bool,
    ) {
        let raw = RawClock.now();
        node.step_date_always(settings.steps_always());
        self.note_date_steps(node, raw);
        let dateless = node.state() != State::Listening && node.date().is_none();
        if self.last_reading.is_some_and(|last| raw - last < INTERVAL) && !dateless {
            return;
        }
        self.last_reading = Some(raw);

        let look = self.set_watch.look();
        if let Some((by, cause)) = look.step {
            self.system_steps.note("the system clock", (raw, by), cause, "");
        }
        // Setting the clock withdraws the kernel's word, so a reading that it still vouches for
        // afterwards was not spoiled meanwhile.
        let (local, utc) = read(oscillator);
        if self.set_watch.has_jumped() {
            // The node must get a jump and the news of it in one reading.
            return;
        }
        // Where chrony is fed, the kernel's word would be our own.
        let vouched =
            settings.chrony_socket.as_ref().map_or_else(kernel::is_synchronized, |_| Ok(false));
        let ntp = self.ntp.tick(settings.chrony_port.map(u16::from), raw);
        let ntp = ntp.map(|lead| UtcTime::ZERO + raw.since_origin() + lead);
        let fed = self.keeps_the_clock(settings, node);
        node.vouch_for_system_clock(vouched == Ok(true));
        node.set_date_sources(Sources {
            fed,
            ntp_ahead: ntp.map(|ntp| ntp - utc),
            saved: self.saved,
        });
        let objection = warnings::kernel_objects(vouched).filter(|_| settings.anchor);
        let anchor_tolerance =
            (settings.anchor && objection.is_none()).then_some(settings.tolerance);
        let was_set = look.was_set;
        node.observe_system_clock(&SystemReading { local, utc, was_set, anchor_tolerance });
        self.anchor_trouble.set(objection.or_else(|| warnings::anchor_fault(node)));

        self.note_date_steps(node, raw);
        self.review(node, &DateStatus::of(node, local, utc), ntp, fed);
        self.feed(settings, node, oscillator, serves);
    }

    pub fn status(&self, settings: &Settings, node: &Node, oscillator: &Oscillator) -> UtcStatus {
        let date = self.date(node, oscillator);
        let trust = node.date_correction().map(|correction| correction.trust).or(date.trust);
        let role = match self.anchor_trouble.text() {
            Some(_) => AnchorRole::Unsynchronized,
            None if (date.source, trust) == (Some(node.id()), Some(Trust::Anchored)) => {
                AnchorRole::Acting
            }
            None => AnchorRole::Standby,
        };
        UtcStatus {
            trust: date.trust,
            source: date.source,
            age_ms: date.age_ms,
            system_offset_ns: date.system_offset_ns,
            anchor: settings.anchor.then_some(role),
            disagreement: node.anchor_conflict().map(|conflict| Disagreement {
                anchor: conflict.anchor,
                difference_ns: conflict.difference.as_nanos(),
            }),
            chrony: settings.chrony_socket.as_ref().map(|_| self.feed.status),
        }
    }

    /// Adds the steps and the correction to `status`.
    pub fn tell_changes(&self, node: &Node, status: &mut FullStatus) {
        let raw = RawClock.now();
        status.date_correction = node.date_correction().map(Into::into);
        status.date_steps = Some(self.date_steps.status(raw));
        status.system_steps = Some(self.system_steps.status(raw));
    }

    pub fn date(&self, node: &Node, oscillator: &Oscillator) -> DateStatus {
        let (local, system) = read(oscillator);
        DateStatus::of(node, local, system)
    }

    /// Gives the node root's word on the date.
    pub fn state_date(
        &mut self,
        statement: DateStatement,
        node: &mut Node,
        oscillator: &Oscillator,
    ) -> Result<DateStatus, Refusal> {
        let raw = RawClock.now();
        let delay = Some(raw - statement.monotonic_raw_ns);
        let delay = delay.filter(|delay| (Span::ZERO..LONGEST_DELAY).contains(delay));
        let utc = statement.utc_ns + delay.unwrap_or_default();
        node.state_date(oscillator.at(raw), utc).map_err(|error| {
            let cure = match error {
                StateDateError::Anchored(_) => {
                    "put that host's clock right, or remove its `anchor`"
                }
                _ => "try again in a few seconds",
            };
            Refusal::new(RefusalKind::Settings, format!("{error}\nhint: {cure}"))
        })?;
        Ok(self.date(node, oscillator))
    }

    /// What is wrong, each with its cure.
    pub fn troubles(&self) -> impl Iterator<Item = &str> {
        let all = [&self.anchor_trouble].into_iter().chain(&self.troubles);
        all.chain([&self.feed.unreachable, &self.feed.ignored]).filter_map(Trouble::text)
    }

    /// Whether chrony puts the system clock back on the network's date when someone sets it.
    fn keeps_the_clock(&self, settings: &Settings, node: &Node) -> bool {
        settings.chrony_socket.is_some()
            && !settings.steps_always()
            && self.feed.unreachable.text().is_none()
            && is_worth_feeding(settings, node)
    }

    fn note_date_steps(&mut self, node: &mut Node, raw: LocalTime) {
        while let Some(step) = node.take_date_step() {
            let source = format!("; it comes from {}", named(node, step.source));
            self.date_steps.note("the date", (raw, step.by), step.cause, &source);
            self.feed.unsettle();
        }
    }

    /// Logs what has changed about the date, and brings the warnings up to date.
    fn review(&mut self, node: &Node, date: &DateStatus, ntp: Option<UtcTime>, fed: bool) {
        let slew = date.correction.filter(|correction| !correction.waits);
        let state =
            date.source.zip(date.trust).map(|(source, trust)| (source, trust, slew.is_some()));
        if let Some((source, trust, _)) = state.filter(|_| state != self.logged) {
            self.logged = state;
            let slew = slew.map(|slew| format!("; {slew}")).unwrap_or_default();
            info!("UTC is {trust}, from {}{slew}", named(node, source));
        }
        let outside = self.system_steps.outside_lately(RawClock.now());
        let texts = [
            warnings::correction_waits(node),
            warnings::anchors_disagree(node),
            date.refused.as_ref().map(ToString::to_string),
            warnings::neighbor_differs(node),
            date.utc_ns.zip(ntp).and_then(|(date, ntp)| warnings::ntp_differs(node, date, ntp)),
            outside.and_then(|steps| warnings::clock_is_being_set(steps, fed)),
        ];
        self.troubles.iter_mut().zip(texts).for_each(|(trouble, text)| trouble.set(text));
    }

    fn feed(&mut self, settings: &Settings, node: &Node, oscillator: &Oscillator, serves: bool) {
        let (local, system) = read(oscillator);
        let date = node.date().filter(|_| serves && is_worth_feeding(settings, node));
        let ahead = date.map(|date| date.line.at(node.clock().read(local)) - system);
        let sent = self.feed.tick(settings.chrony_socket.as_deref(), (local, system), ahead);
        self.set_watch.expect_step(ahead.filter(|_| sent));
    }
}

/// Whether the date has the trust that the settings ask for, or is being slewed to one that has.
fn is_worth_feeding(settings: &Settings, node: &Node) -> bool {
    let slewing_to = node.date_correction().filter(|it| !it.waits).map(|it| it.trust);
    slewing_to.or(node.date().map(|date| date.trust)) >= Some(settings.chrony_trust)
}

/// The node's local time and the system clock, at one instant.
fn read(oscillator: &Oscillator) -> (LocalTime, UtcTime) {
    let system_lead = lead(ClockId::CLOCK_REALTIME, ClockId::CLOCK_MONOTONIC_RAW);
    let raw = RawClock.now();
    (oscillator.at(raw), UtcTime::ZERO + raw.since_origin() + system_lead)
}
