//! Between the node and the host's system clock: reading it, and feeding chrony. Nothing here
//! sets that clock.

mod chrony;
mod kernel;
mod set_watch;
mod settings;

use meshtime_protocol::control::{
    AnchorRole, DateStatement, DateStatus, Disagreement, FeedStatus, Refusal, RefusalKind,
    UtcStatus,
};
use meshtime_protocol::page::Host;
use meshtime_protocol::utc::{StateDateError, SystemReading, Trust};
use meshtime_protocol::{LocalTime, Node, NodeId, Span, State, UtcTime};
use nix::time::ClockId;
use tracing::{info, warn};

use crate::emulate::Oscillator;
use crate::page::{RawClock, lead};
use set_watch::SetWatch;
pub use settings::Settings;

/// The system clock is read no oftener than this.
const INTERVAL: Span = Span::from_millis(750);

/// A statement of the date that is older than this was made by another clock than ours, as in a
/// time namespace, and is taken for one of this instant.
const LONGEST_DELAY: Span = Span::from_secs(5);

/// chrony hears of a date only once it has had the same source for this long. A node that has
/// just joined has only its own, which may be 1970.
const SETTLING: Span = Span::from_secs(5);

#[derive(Debug, Default)]
pub struct SystemClock {
    last_reading: Option<LocalTime>,
    set_watch: SetWatch,
    /// The date's source and trust as last logged, and since when it has had that source.
    date: Option<(NodeId, Trust, LocalTime)>,
    feed: FeedStatus,
    anchor_trouble: Trouble,
    feed_trouble: Trouble,
    disagreement: Trouble,
    refusal: Trouble,
}

impl SystemClock {
    /// Gives the node a reading and chrony a sample, if they are due. Call it after every event,
    /// before the node's actions are taken.
    pub fn tick(&mut self, settings: &Settings, node: &mut Node, oscillator: &Oscillator) {
        let raw = RawClock.now();
        let dateless = node.state() != State::Listening && node.date().is_none();
        if self.last_reading.is_some_and(|last| raw - last < INTERVAL) && !dateless {
            return;
        }
        self.last_reading = Some(raw);

        let was_set = self.set_watch.since_last_look();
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
        node.vouch_for_system_clock(vouched == Ok(true));
        let objection = objection_to_anchoring(vouched).filter(|_| settings.anchor);
        let anchor_tolerance =
            (settings.anchor && objection.is_none()).then_some(settings.tolerance);
        self.anchor_trouble.set(objection);
        node.observe_system_clock(&SystemReading { local, utc, was_set, anchor_tolerance });

        self.note_date(node, local, utc);
        self.feed(settings, node, oscillator);
    }

    pub fn status(&self, settings: &Settings, node: &Node, oscillator: &Oscillator) -> UtcStatus {
        let date = self.date(node, oscillator);
        let acting = (date.source, date.trust) == (Some(node.id()), Some(Trust::Anchored));
        let role = match self.anchor_trouble.0 {
            Some(_) => AnchorRole::Unsynchronized,
            None if acting => AnchorRole::Acting,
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
            chrony: settings.chrony_socket.as_ref().map(|_| self.feed),
        }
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
        let (local, system) = read(oscillator);
        self.note_date(node, local, system);
        Ok(self.date(node, oscillator))
    }

    /// What is wrong, each with its cure.
    pub fn troubles(&self) -> impl Iterator<Item = &str> {
        let all = [&self.anchor_trouble, &self.disagreement, &self.refusal, &self.feed_trouble];
        all.into_iter().filter_map(|trouble| trouble.0.as_deref())
    }

    fn note_date(&mut self, node: &Node, now: LocalTime, system: UtcTime) {
        let Some(date) = node.date() else { return };
        if self.date.is_none_or(|(source, trust, _)| (source, trust) != (date.source, date.trust)) {
            info!("UTC is {}, from {}", date.trust, named(node, date.source));
            let unchanged = self.date.filter(|&(source, ..)| source == date.source);
            self.date = Some((date.source, date.trust, unchanged.map_or(now, |(.., since)| since)));
        }
        self.refusal.set(DateStatus::of(node, now, system).refused.map(|it| it.to_string()));
        self.disagreement.set(node.anchor_conflict().map(|conflict| {
            let (anchor, source) = (named(node, conflict.anchor), named(node, date.source));
            let by = conflict.difference.abs();
            let side = if conflict.difference > Span::ZERO { "ahead of" } else { "behind" };
            format!(
                "anchors disagree: {anchor} is {by} {side} {source}, which the network goes by\n\
                 hint: check the time sources of both, and remove `anchor` from the wrong one"
            )
        }));
    }

    fn feed(&mut self, settings: &Settings, node: &Node, oscillator: &Oscillator) {
        let (local, system) = read(oscillator);
        let settled = self.date.is_some_and(|(.., since)| local - since >= SETTLING);
        let date = node.date().filter(|date| settled && date.trust >= settings.chrony_trust);
        let ahead = date.map(|date| date.line.at(node.clock().read(local)) - system);
        let sample = settings.chrony_socket.as_ref().zip(ahead);
        let outcome = sample.map(|(path, ahead)| chrony::send(path, system, ahead));
        self.set_watch.expect_step(ahead.filter(|_| outcome == Some(Ok(()))));
        self.feed.feeding = outcome == Some(Ok(()));
        self.feed.sent += u64::from(self.feed.feeding);
        self.feed_trouble.set(outcome.and_then(Result::err));
    }
}

/// Something that is wrong for now. It is logged when it begins.
#[derive(Debug, Default)]
struct Trouble(Option<String>);

impl Trouble {
    fn set(&mut self, trouble: Option<String>) {
        if let (None, Some(new)) = (&self.0, &trouble) {
            warn!("{new}");
        }
        self.0 = trouble;
    }
}

/// The node's local time and the system clock, at one instant.
fn read(oscillator: &Oscillator) -> (LocalTime, UtcTime) {
    let system_lead = lead(ClockId::CLOCK_REALTIME, ClockId::CLOCK_MONOTONIC_RAW);
    let raw = RawClock.now();
    (oscillator.at(raw), UtcTime::ZERO + raw.since_origin() + system_lead)
}

/// A member's id, with its name if that is known.
fn named(node: &Node, id: NodeId) -> String {
    node.name_of(id)
        .map_or_else(|| id.to_string(), |name| format!("{id} ({})", name.escape_debug()))
}

fn objection_to_anchoring(vouched: nix::Result<bool>) -> Option<String> {
    let (cause, cure) = match vouched {
        Ok(true) => return None,
        Ok(false) => (
            "the kernel does not say that the system clock is synchronized".to_owned(),
            "check its GPS or NTP source; chronyd tells the kernel only with `rtcsync` set. \
             If it has none any more, let it follow: sudo meshtimectl setup --no-anchor",
        ),
        Err(error) => (
            format!("cannot ask the kernel about the system clock: {error}"),
            "allow the daemon to call adjtimex; under systemd, install the drop-in anchor.conf",
        ),
    };
    Some(format!("this node does not count as an anchor: {cause}\nhint: {cure}"))
}
