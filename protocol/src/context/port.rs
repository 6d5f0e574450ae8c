//! A node's end of one link.

use rand::Rng;

use super::directory::Directory;
use super::gate::Gate;
use super::handshake::Handshakes;
use super::outbox::Outbox;
use super::pace::Pace;
use crate::id::SessionId;
use crate::link::{Arrival, LinkCounters, LinkOptions, LinkProfile};
use crate::radio_clock::{RadioClock, Stamp};
use crate::random::Generator;
use crate::time::LocalTime;

/// Unicast frames are numbered apart from broadcasts, which they may overtake. Their numbers lie
/// before any broadcast's, so that a node of release 0.1 which overhears one drops it.
const FIRST_UNICAST_SEQUENCE: u32 = 3 << 30;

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
    next_unicast_sequence: u32,
    pub(crate) outbox: Outbox,
    pub(crate) pace: Pace,
    pub(crate) directory: Directory,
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
            next_unicast_sequence: FIRST_UNICAST_SEQUENCE,
            outbox: Outbox::default(),
            pace: Pace::default(),
            directory: Directory::default(),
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

    pub(crate) fn can_unicast(&self) -> bool {
        self.options.unicast
            && !self.options.witness
            && !self.profile.listen_only
            && self.gate == Gate::Absent
    }

    pub(crate) fn take_unicast_sequence(&mut self) -> u32 {
        let sequence = self.next_unicast_sequence;
        self.next_unicast_sequence = sequence.wrapping_add(1);
        sequence
    }

    /// When the link next needs a broadcast, if it need not wait for a time slot. That is `now`
    /// if the algorithm has something to say.
    pub(crate) fn broadcast_due(&self, now: LocalTime) -> LocalTime {
        if self.profile.listen_only || !(self.options.witness || self.gate.is_open(now)) {
            return LocalTime::MAX;
        }
        let due = match self.beacon_wanted && !self.options.witness {
            true => now,
            false => self.keepalive_due.min(self.handshakes.due()),
        };
        [self.outbox.free_from(), self.pace.free_from(now)]
            .into_iter()
            .flatten()
            .fold(due, LocalTime::max)
    }

    pub(crate) fn wants_to_send(&self, now: LocalTime) -> bool {
        !self.outbox.is_empty() || self.broadcast_due(now) <= now
    }
}
