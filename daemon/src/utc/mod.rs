//! Between the node and the host's system clock: reading it, and feeding chrony. Nothing here
//! sets that clock.

mod chrony;
mod kernel;
mod settings;

use meshtime_protocol::control::{AnchorRole, Disagreement, FeedStatus, UtcStatus};
use meshtime_protocol::page::Host;
use meshtime_protocol::utc::{SystemReading, Trust};
use meshtime_protocol::{LocalTime, Node, NodeId, Span, State, UtcTime};
use nix::time::ClockId;
use tracing::{info, warn};

use crate::emulate::Oscillator;
use crate::page::{RawClock, lead};
pub use settings::Settings;

/// The system clock is read no oftener than this.
const INTERVAL: Span = Span::from_millis(750);

/// The system clock counts as set when it moves this far against the time since boot.
const SMALLEST_SETTING: Span = Span::from_millis(500);

/// chrony hears of a date only once it has had the same source for this long. A node that has
/// just joined has only its own, which may be 1970.
const SETTLING: Span = Span::from_secs(5);

#[derive(Debug, Default)]
pub struct SystemClock {
    last_reading: Option<LocalTime>,
    /// `CLOCK_REALTIME` less `CLOCK_BOOTTIME`. Both are slewed alike, so only setting changes it.
    booted_at: Option<Span>,
    /// The date's source and trust as last logged, and since when it has had that source.
    date: Option<(NodeId, Trust, LocalTime)>,
    feed: FeedStatus,
    anchor_trouble: Trouble,
    feed_trouble: Trouble,
    disagreement: Trouble,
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

        let booted_at = lead(ClockId::CLOCK_REALTIME, ClockId::CLOCK_BOOTTIME);
        let moved = self.booted_at.replace(booted_at).map(|before| (booted_at - before).abs());
        let was_set = moved.is_some_and(|moved| moved > SMALLEST_SETTING);
        // Setting the clock withdraws the kernel's word, so a reading that it still vouches for
        // afterwards was not spoiled meanwhile.
        let (local, utc) = read(oscillator);
        let objection = settings.anchor.then(objection_to_anchoring).flatten();
        let anchor_tolerance =
            (settings.anchor && objection.is_none()).then_some(settings.tolerance);
        self.anchor_trouble.set(objection);
        node.observe_system_clock(&SystemReading { local, utc, was_set, anchor_tolerance });

        self.note_date(node, local);
        self.feed(settings, node, oscillator);
    }

    pub fn status(&self, settings: &Settings, node: &Node, oscillator: &Oscillator) -> UtcStatus {
        let ((local, system), date) = (read(oscillator), node.date());
        let now = node.clock().read(local);
        let acting =
            date.is_some_and(|date| (date.source, date.trust) == (node.id(), Trust::Anchored));
        let role = match self.anchor_trouble.0 {
            Some(_) => AnchorRole::Unsynchronized,
            None if acting => AnchorRole::Acting,
            None => AnchorRole::Standby,
        };
        UtcStatus {
            trust: date.map(|date| date.trust),
            source: date.map(|date| date.source),
            age_ms: date.map(|date| (now - date.line.from).to_duration().as_millis() as u64),
            system_offset_ns: date.map(|date| (system - date.line.at(now)).as_nanos()),
            anchor: settings.anchor.then_some(role),
            disagreement: node.anchor_conflict().map(|conflict| Disagreement {
                anchor: conflict.anchor,
                difference_ns: conflict.difference.as_nanos(),
            }),
            chrony: settings.chrony_socket.as_ref().map(|_| self.feed),
        }
    }

    /// What is wrong, each with its cure.
    pub fn troubles(&self) -> impl Iterator<Item = &str> {
        let all = [&self.anchor_trouble, &self.disagreement, &self.feed_trouble];
        all.into_iter().filter_map(|trouble| trouble.0.as_deref())
    }

    fn note_date(&mut self, node: &Node, now: LocalTime) {
        let Some(date) = node.date() else { return };
        if self.date.is_none_or(|(source, trust, _)| (source, trust) != (date.source, date.trust)) {
            info!("UTC is {}, from {}", date.trust, date.source);
            let unchanged = self.date.filter(|&(source, ..)| source == date.source);
            self.date = Some((date.source, date.trust, unchanged.map_or(now, |(.., since)| since)));
        }
        self.disagreement.set(node.anchor_conflict().map(|conflict| {
            let (anchor, source, by) = (conflict.anchor, date.source, conflict.difference.abs());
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
        let outcome = settings.chrony_socket.as_ref().zip(date).map(|(path, date)| {
            chrony::send(path, system, date.line.at(node.clock().read(local)) - system)
        });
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

fn objection_to_anchoring() -> Option<String> {
    let (cause, cure) = match kernel::is_synchronized() {
        Ok(true) => return None,
        Ok(false) => (
            "the kernel does not say that the system clock is synchronized".to_owned(),
            "check its GPS or NTP source; chronyd tells the kernel only with `rtcsync` set",
        ),
        Err(error) => (
            format!("cannot ask the kernel about the system clock: {error}"),
            "allow the daemon to call adjtimex; under systemd, install the drop-in anchor.conf",
        ),
    };
    Some(format!("this node does not count as an anchor: {cause}\nhint: {cure}"))
}
