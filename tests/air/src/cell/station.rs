//! One station, and what its access point keeps for it.

use std::collections::VecDeque;

use meshtime_protocol::Span;

use crate::{Leg, Packet, Scan, TrueTime};

/// A station that roams hears nothing and sends nothing for this long.
const ROAMING: Span = Span::from_millis(100);

/// A host that is associated with an access point.
#[derive(Clone, Debug, Default)]
pub struct Station {
    /// Its host is off.
    pub is_off: bool,
    /// It dozes when it has been idle for this long.
    pub doze_after: Option<Span>,
    /// Its search for other access points, while one lasts.
    pub scan: Option<Scan>,
    pub(super) uplink: Way,
    pub(super) downlink: Way,
    /// The frames that wait for it to wake.
    pub(super) held: VecDeque<Packet>,
    awake_until: Option<TrueTime>,
    roaming_until: Option<TrueTime>,
}

/// One direction between a station and its access point.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Way {
    pub leg: Leg,
    /// When the last frame of each priority was ready for the air.
    last: [Option<TrueTime>; 2],
}

impl Way {
    /// When a packet that would be ready `at` is, since it overtakes none of its own priority.
    pub fn in_turn(&mut self, packet: &Packet, at: TrueTime) -> TrueTime {
        let last = &mut self.last[packet.priority as usize];
        *last.insert(last.map_or(at, |last| last.max(at)))
    }
}

impl Station {
    /// One that dozes when it has been idle for that long, or never.
    pub fn new(doze_after: Option<Span>) -> Self {
        Self { doze_after, ..Self::default() }
    }

    /// The same station on its way to another access point. What was held for it is lost.
    pub fn roaming(self, now: TrueTime) -> Self {
        Self {
            held: VecDeque::new(),
            awake_until: None,
            roaming_until: Some(now + ROAMING),
            ..self
        }
    }

    pub(super) fn is_associated(&self, now: TrueTime) -> bool {
        !self.is_off && self.roaming_until <= Some(now)
    }

    /// The first instant, from `at` on, at which no scan keeps it from its channel.
    pub(super) fn next_presence(&self, at: TrueTime) -> TrueTime {
        self.scan.map_or(at, |scan| scan.next_presence(at))
    }

    pub(super) fn is_away(&self, now: TrueTime) -> bool {
        self.next_presence(now) > now
    }

    pub(super) fn dozes(&self, now: TrueTime) -> bool {
        !self.is_off && self.doze_after.is_some() && self.awake_until <= Some(now)
    }

    pub(super) fn stay_awake(&mut self, now: TrueTime) {
        self.awake_until = self.doze_after.map(|idle| now + idle);
    }
}
