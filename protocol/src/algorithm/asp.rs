//! `asp`: the automatic self-time-correcting procedure of Sheu, Chao and Sun, "A Clock
//! Synchronization Algorithm for Multi-Hop Wireless Ad Hoc Networks".
//!
//! It is `tsf` with two additions. A node contends the more often, the more of its neighbors it
//! leads. And from two beacons of a faster neighbor it learns that neighbor's rate, and keeps
//! up without further beacons.
//!
//! Departures from the paper:
//! - It adds 1 µs every a_i µs. This clock runs steadily at that rate, because readers of the clock
//!   page need a straight line.
//! - It counts adoptions in 4 bits. There is room for 32.
//! - It abandons timing information after eight intervals, without saying in which of its two
//!   tables. Here that is both.
//! - It has exact send stamps. Without them each delay would turn into a lasting rise in rate, so
//!   `send_jitter` is taken off the measured gain, which runs from the neighbor's earliest beacon
//!   with the same count, however old.

use std::collections::BTreeMap;

use super::contention::Contention;
use super::{Algorithm, Heard, Room, Timing};
use crate::context::Context;
use crate::frame::{FieldKind, FrameWriter, Reader};
use crate::id::{LinkId, PeerId};
use crate::time::{LocalTime, NetworkTime, Skew, Span};

/// Beacon intervals after which the paper abandons what a beacon said.
const MEMORY: i64 = 8;

/// The timer of IEEE 802.11 counts in these.
const TICK: Span = Span::from_micros(1);

#[derive(Debug)]
pub(super) struct Asp {
    timing: Timing,
    contention: Contention,
    /// How often the clock has adopted a timestamp (Seq_No in the paper).
    adoptions: u32,
    /// Beacon intervals since the last attempt to send (c_i).
    waited: u64,
    /// The last beacon of each neighbor (Neighbor_Table).
    neighbors: BTreeMap<PeerId, Rank>,
    /// The beacon from which each faster neighbor's rate is measured (Clock_Table).
    faster: BTreeMap<PeerId, Reading>,
}

#[derive(Clone, Copy, Debug)]
struct Rank {
    heard: LocalTime,
    ahead: bool,
}

/// A neighbor's clock beside our oscillator.
#[derive(Clone, Copy, Debug)]
struct Reading {
    adoptions: u32,
    timestamp: NetworkTime,
    arrival: LocalTime,
}

impl Asp {
    pub fn new(timing: Timing, cx: &Context) -> Self {
        Self {
            timing,
            contention: Contention::new(timing, cx),
            adoptions: 0,
            waited: 0,
            neighbors: BTreeMap::new(),
            faster: BTreeMap::new(),
        }
    }

    fn memory(&self) -> Span {
        self.timing.beacon_interval * MEMORY
    }

    /// Whether the interval that begins is one to contend in.
    fn takes_turn(&mut self, now: LocalTime) -> bool {
        let oldest = now - self.memory();
        self.neighbors.retain(|_, rank| rank.heard >= oldest);
        let not_ahead = self.neighbors.values().filter(|rank| !rank.ahead).count();
        self.waited += 1;
        let due = self.waited
            >= contention_period(self.neighbors.len(), not_ahead, self.timing.priority_exponent);
        if due {
            self.waited = 0;
        }
        due
    }

    /// Speeds the clock up if this beacon and an earlier one show that their sender runs faster.
    ///
    /// The paper keeps the highest rate that it ever measures, so any error upward stays and is
    /// passed on. Where send delays vary, the rate is therefore taken at its lowest possible
    /// value, and from the earliest usable beacon, so that it closes in from below.
    fn learn_rate(&mut self, cx: &mut Context, heard: &Heard<'_>, reading: Reading) {
        let exact = cx.ports[heard.link.0].profile.exact_send;
        let jitter = if exact { Span::ZERO } else { self.timing.send_jitter };
        let as_in_paper = jitter == Span::ZERO;
        let memory = if as_in_paper { self.memory() } else { Span::MAX };

        let entry = self.faster.entry(heard.frame.header.sender).or_insert(reading);
        let earlier = *entry;
        let elapsed = reading.arrival - earlier.arrival;
        let usable = earlier.adoptions == reading.adoptions && elapsed <= memory;
        if as_in_paper || !usable {
            *entry = reading;
        }
        let gain = reading.timestamp - earlier.timestamp - elapsed - jitter;
        if usable
            && let Some(slope) = self_correction(elapsed, gain)
            && slope > cx.clock().model().slope
        {
            cx.steer(slope, Span::ZERO, Span::ZERO);
        }
    }
}

impl Algorithm for Asp {
    fn next_wake(&self, cx: &Context) -> LocalTime {
        self.contention.next_wake(cx)
    }

    fn wake(&mut self, cx: &mut Context) {
        if self.contention.begins_interval(cx) && self.takes_turn(cx.now) && !cx.listening {
            self.contention.contend(cx);
        }
        self.contention.send_due(cx);
    }

    fn compose(&mut self, _cx: &mut Context, _link: LinkId, frame: &mut FrameWriter<'_>) {
        frame.put(FieldKind::BEACON, &[]);
        frame.put(FieldKind::ADOPTIONS, &self.adoptions.to_be_bytes());
    }

    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        // Less than a tick is "equal", which decides both a neighbor's rank and an adoption.
        let lead = TICK * (heard.lead.as_nanos() / TICK.as_nanos());
        let adopted = self.contention.hear(cx, &Heard { lead, ..*heard });
        if adopted {
            self.adoptions = self.adoptions.wrapping_add(1);
        }
        let (header, arrival) = (heard.frame.header, heard.stamp.local);
        let field = heard.frame.fields.get(FieldKind::ADOPTIONS);
        let Some(adoptions) = field.and_then(|value| Reader::new(value).u32()) else { return };
        self.neighbors.insert(header.sender, Rank { heard: arrival, ahead: adopted });
        if adopted {
            self.learn_rate(cx, heard, Reading { adoptions, timestamp: header.time, arrival });
        }
    }

    fn room(&self) -> Room {
        Room { needed: 2 + 2 + size_of::<u32>(), wanted: 0 }
    }

    fn forget(&mut self, peer: PeerId) {
        self.neighbors.remove(&peer);
        self.faster.remove(&peer);
    }

    fn longest_silence(&self) -> Span {
        self.memory() * 2
    }
}

/// Beacon intervals between attempts to send (p_i, equation 1).
fn contention_period(neighbors: usize, not_ahead: usize, exponent: u32) -> u64 {
    let power = |count: usize| (count.max(1) as u128).saturating_pow(exponent);
    (power(neighbors) / power(not_ahead)).try_into().unwrap_or(u64::MAX)
}

/// The slope that keeps up with a clock that gains `gain` in `elapsed`: one tick in every a_i
/// (equation 2).
fn self_correction(elapsed: Span, gain: Span) -> Option<Skew> {
    let ticks = (gain > Span::ZERO).then(|| elapsed.as_nanos() / gain.as_nanos())?;
    (ticks > 0).then(|| Skew::from_fraction(1.0 / ticks as f64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_ten_neighbors_the_papers_share_contends_in_every_interval() {
        let always = |exponent| (0..=10).find(|&led| contention_period(10, led, exponent) == 1);
        assert_eq!((always(1), always(2)), (Some(6), Some(8)));
        assert_eq!(contention_period(0, 0, 3), 1);
        assert_eq!(contention_period(10, 0, 3), 1000);
    }
}
