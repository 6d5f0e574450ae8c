//! A node's end of one link.

use rand::Rng;

use super::gate::Gate;
use super::handshake::Handshakes;
use crate::id::SessionId;
use crate::link::{Arrival, LinkCounters, LinkOptions, LinkProfile};
use crate::radio_clock::{RadioClock, Stamp};
use crate::random::Generator;
use crate::time::LocalTime;

/// A node's end of one link.
#[derive(Debug)]
pub struct Port {
    /// The link's lasting properties.
    pub profile: LinkProfile,
    /// The frames that passed over it.
    pub counters: LinkCounters,
    /// The adapter's counter, and whether it can be used.
    pub radio: RadioClock,
    pub(crate) options: LinkOptions,
    /// When a neighbor last showed that it had heard one of our frames.
    pub(crate) last_echo: Option<LocalTime>,
    pub(crate) session: SessionId,
    pub(crate) next_sequence: u32,
    pub(crate) handshakes: Handshakes,
    /// The algorithm wants to send.
    pub(crate) beacon_wanted: bool,
    /// The driver has been told to send, and has not yet come for the frame.
    pub(crate) announced: bool,
    /// When a frame must go out if none has since.
    pub(crate) keepalive_due: LocalTime,
    pub(crate) gate: Gate,
}

impl Port {
    pub(crate) fn new(now: LocalTime, profile: LinkProfile, rng: &mut Generator) -> Self {
        Self {
            profile,
            counters: LinkCounters::default(),
            radio: RadioClock::default(),
            options: LinkOptions::default(),
            last_echo: None,
            session: SessionId(rng.random()),
            next_sequence: 0,
            handshakes: Handshakes::new(now),
            beacon_wanted: false,
            announced: false,
            keepalive_due: LocalTime::MAX,
            gate: Gate::Absent,
        }
    }

    /// The best stamp for an arrival.
    pub(crate) fn stamp(&mut self, arrival: &Arrival) -> Stamp {
        self.radio.stamp(arrival.local - self.profile.latency, arrival.radio)
    }

    /// When the link next needs a frame, whether or not the algorithm has something to say.
    pub(crate) fn greeting_due(&self) -> LocalTime {
        if self.profile.listen_only {
            return LocalTime::MAX;
        }
        self.keepalive_due.min(self.handshakes.due())
    }

    pub(crate) fn wants_to_send(&self, now: LocalTime) -> bool {
        let wanted = self.beacon_wanted || self.greeting_due() <= now;
        wanted && !self.profile.listen_only && self.gate.is_open(now)
    }
}
