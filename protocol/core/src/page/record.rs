//! What the daemon publishes at one time, and where each part lies.

use super::{Memory, Ramp, Rate, put};
use crate::date::{Date, Trust};
use crate::id::{NodeId, TimelineId};
use crate::line::Line;
use crate::state::State;
use crate::time::{LocalTime, NetworkTime, Skew, Span, Time};

/// A record's length. Bytes that no field uses are zero.
pub(super) const LEN: usize = 256;

/// How fast a clock that nobody tends may wander off: the tolerance that NTP assumes.
const UNTENDED_WANDER: Skew = Skew::from_ppm(15.0);

/// Offsets within a record.
mod at {
    pub const FRESH_UNTIL: usize = 0;
    pub const RAW: usize = 8;
    pub const NETWORK: usize = 16;
    pub const SLOPE: usize = 24;
    pub const SLEW: usize = 32;
    pub const SLEW_FOR: usize = 40;
    pub const STATE: usize = 48;
    pub const TIMELINE: usize = 52;
    pub const STEPS: usize = 56;
    pub const BOUND_SINCE: usize = 64;
    pub const BOUND: usize = 72;
    pub const BOUND_GROWTH: usize = 80;
    pub const SYSTEM_LEAD: usize = 88;
    pub const ASLEEP: usize = 96;
    pub const MONOTONIC_RATE: usize = 104;
    pub const DATE_TRUST: usize = 112;
    pub const DATE_SOURCE: usize = 116;
    pub const DATE_NETWORK: usize = 120;
    pub const DATE_UTC: usize = 128;
    pub const DATE_RATE: usize = 136;
    pub const SLOT_START: usize = 144;
    pub const SLOT_LENGTH: usize = 152;
    pub const SLOT_INDEX: usize = 160;
    pub const SLOT_COUNT: usize = 164;
}

/// Everything that the daemon publishes at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record {
    /// The time itself.
    pub served: Served,
    /// How long the host had been suspended in this boot: `CLOCK_BOOTTIME` less `CLOCK_MONOTONIC`.
    pub asleep: Span,
    /// How much faster `CLOCK_MONOTONIC` has lately run than the raw clock.
    pub monotonic_rate: Rate,
    /// UTC, if the node knows it.
    pub date: Option<Date>,
    /// The node's slot, if it holds one.
    pub slot: Option<OwnSlot>,
}

/// The part of a [`Record`] that every reading needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Served {
    /// A daemon that runs replaces the record before this instant.
    pub fresh_until: LocalTime,
    /// Network time. It means nothing while the node is listening.
    pub ramp: Ramp,
    /// Where the node stands. A state of a later release reads as holdover.
    pub state: State,
    /// The timeline that it is on.
    pub timeline: TimelineId,
    /// How often its clock has stepped.
    pub steps: u64,
    /// How far it can be from the timeline, if its algorithm knows.
    pub bound: Option<Bound>,
    /// `CLOCK_REALTIME` less the raw clock. It leaps when the host is suspended, and is the
    /// cheapest sign of that.
    pub system_lead: Span,
}

/// An error bound over the host's raw clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bound {
    /// The instant at which it is least.
    pub since: LocalTime,
    /// The bound then.
    pub least: Span,
    /// How fast it grows with the distance from that instant.
    pub growth: Rate,
}

/// The slot that a node holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OwnSlot {
    /// Its number, from zero.
    pub index: u32,
    /// The number of slots in a frame.
    pub count: u32,
    /// The length of a slot.
    pub length: Span,
    /// An instant at which it starts. It does so again in every frame.
    pub start: NetworkTime,
}

impl OwnSlot {
    /// Its first start that is later than `time`.
    pub fn next_start(&self, time: NetworkTime) -> NetworkTime {
        let shift = self.start.since_origin();
        (time - shift).next_multiple(self.length * i64::from(self.count)) + shift
    }
}

impl Bound {
    /// The bound at `raw`, while the daemon runs.
    #[inline]
    pub fn at(&self, raw: LocalTime) -> Span {
        let distance = raw.as_nanos().wrapping_sub(self.since.as_nanos()).wrapping_abs();
        let grown = self.growth.gain(Span::from_nanos(distance));
        Span::from_nanos(self.least.as_nanos().wrapping_add(grown.as_nanos()))
    }
}

impl Served {
    /// Whether there is a time to read.
    #[inline]
    pub fn has_time(&self) -> bool {
        self.state != State::Listening
    }

    /// The bound at `raw`, with what a missing daemon adds, on a host that has `slept` for so
    /// long since the record was written.
    pub fn bound_at(&self, raw: LocalTime, slept: Span) -> Option<Span> {
        let untended = (raw - self.fresh_until).max(Span::ZERO);
        self.bound.map(|bound| bound.at(raw) + untended * UNTENDED_WANDER + most_missed(slept))
    }

    /// Reads the record that starts at `base`.
    #[inline(always)]
    pub fn decode<M: Memory + ?Sized>(page: &M, base: usize) -> Self {
        let record = Fields { page, base };
        let least = record.span(at::BOUND);
        let state = u8::try_from(record.u32(at::STATE)).ok().and_then(State::from_code);
        Self {
            fresh_until: record.time(at::FRESH_UNTIL),
            ramp: Ramp {
                raw: record.time(at::RAW),
                network: record.time(at::NETWORK),
                slope: record.rate(at::SLOPE),
                slew: record.rate(at::SLEW),
                slew_for: record.span(at::SLEW_FOR),
            },
            state: state.unwrap_or(State::Holdover),
            timeline: TimelineId(record.u32(at::TIMELINE)),
            steps: record.i64(at::STEPS).cast_unsigned(),
            bound: (least.as_nanos() >= 0).then_some(Bound {
                since: record.time(at::BOUND_SINCE),
                least,
                growth: record.rate(at::BOUND_GROWTH),
            }),
            system_lead: record.span(at::SYSTEM_LEAD),
        }
    }
}

impl Record {
    /// How long the host has been suspended since the record was written, if it has been
    /// `asleep` for so long in all. The two clocks behind that figure are not read at one
    /// instant, so a small difference counts as none.
    pub fn slept(&self, asleep: Span) -> Span {
        Some(asleep - self.asleep).filter(|&slept| slept > Span::from_millis(1)).unwrap_or_default()
    }

    /// Reads the record that starts at `base`.
    pub fn decode<M: Memory + ?Sized>(page: &M, base: usize) -> Self {
        let record = Fields { page, base };
        let trust = u8::try_from(record.u32(at::DATE_TRUST)).ok().and_then(Trust::from_code);
        let line = Line {
            from: record.time(at::DATE_NETWORK),
            to: record.time(at::DATE_UTC),
            skew: record.rate(at::DATE_RATE).into(),
        };
        let source = NodeId(record.u32(at::DATE_SOURCE));
        let slot = OwnSlot {
            index: record.u32(at::SLOT_INDEX),
            count: record.u32(at::SLOT_COUNT),
            length: record.span(at::SLOT_LENGTH),
            start: record.time(at::SLOT_START),
        };
        Self {
            served: Served::decode(page, base),
            asleep: record.span(at::ASLEEP),
            monotonic_rate: record.rate(at::MONOTONIC_RATE),
            date: trust.map(|trust| Date { line, trust, source }),
            slot: (slot.count > 0).then_some(slot),
        }
    }

    pub(super) fn encode(&self) -> [u8; LEN] {
        let mut bytes = [0; LEN];
        let Served { ramp, bound, .. } = self.served;
        let mut long = |at, value: i64| put(&mut bytes, at, value.to_le_bytes());
        long(at::FRESH_UNTIL, self.served.fresh_until.as_nanos());
        long(at::RAW, ramp.raw.as_nanos());
        long(at::NETWORK, ramp.network.as_nanos());
        long(at::SLOPE, ramp.slope.0);
        long(at::SLEW, ramp.slew.0);
        long(at::SLEW_FOR, ramp.slew_for.as_nanos());
        long(at::STEPS, self.served.steps.cast_signed());
        long(at::BOUND, bound.map_or(-1, |bound| bound.least.as_nanos()));
        if let Some(bound) = bound {
            long(at::BOUND_SINCE, bound.since.as_nanos());
            long(at::BOUND_GROWTH, bound.growth.0);
        }
        long(at::SYSTEM_LEAD, self.served.system_lead.as_nanos());
        long(at::ASLEEP, self.asleep.as_nanos());
        long(at::MONOTONIC_RATE, self.monotonic_rate.0);
        if let Some(Date { line, .. }) = self.date {
            long(at::DATE_NETWORK, line.from.as_nanos());
            long(at::DATE_UTC, line.to.as_nanos());
            long(at::DATE_RATE, Rate::from(line.skew).0);
        }
        if let Some(slot) = self.slot {
            long(at::SLOT_START, slot.start.as_nanos());
            long(at::SLOT_LENGTH, slot.length.as_nanos());
        }

        let mut word = |at, value: u32| put(&mut bytes, at, value.to_le_bytes());
        word(at::STATE, self.served.state.code().into());
        word(at::TIMELINE, self.served.timeline.0);
        word(at::DATE_TRUST, self.date.map_or(0, |date| date.trust.code().into()));
        word(at::DATE_SOURCE, self.date.map_or(0, |date| date.source.0));
        word(at::SLOT_INDEX, self.slot.map_or(0, |slot| slot.index));
        word(at::SLOT_COUNT, self.slot.map_or(0, |slot| slot.count));
        bytes
    }
}

/// Typed reads from one record.
struct Fields<'a, M: ?Sized> {
    page: &'a M,
    base: usize,
}

impl<M: Memory + ?Sized> Fields<'_, M> {
    fn u32(&self, at: usize) -> u32 {
        self.page.u32(self.base + at)
    }

    fn i64(&self, at: usize) -> i64 {
        self.page.i64(self.base + at)
    }

    fn time<S>(&self, at: usize) -> Time<S> {
        Time::from_nanos(self.i64(at))
    }

    fn span(&self, at: usize) -> Span {
        Span::from_nanos(self.i64(at))
    }

    fn rate(&self, at: usize) -> Rate {
        Rate(self.i64(at))
    }
}

/// The most network time that can have passed while the host `slept`. The kernel times a
/// suspension in whole seconds, on another crystal.
pub fn most_missed(slept: Span) -> Span {
    if slept > Span::ZERO { slept + slept / 1000 + Span::from_secs(2) } else { Span::ZERO }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn full() -> Record {
        let ramp = Ramp {
            raw: Time::from_nanos(2 << 33),
            network: Time::from_nanos(3 << 33),
            slope: Rate(-4),
            slew: Rate(5),
            slew_for: Span::from_nanos(6),
        };
        let bound = Bound {
            since: ramp.raw,
            least: Span::from_micros(7),
            growth: Skew::from_ppm(1.0).into(),
        };
        let line =
            Line { from: Time::from_nanos(8), to: Time::from_nanos(9), skew: Rate(10).into() };
        let slot =
            OwnSlot { index: 1, count: 4, length: Span::from_nanos(5), start: Time::from_nanos(7) };
        Record {
            served: Served {
                fresh_until: ramp.raw + Span::from_secs(2),
                ramp,
                state: State::Synchronized,
                timeline: TimelineId(11),
                steps: 12,
                bound: Some(bound),
                system_lead: Span::from_nanos(13),
            },
            asleep: Span::from_secs(14),
            monotonic_rate: Rate(-15),
            date: Some(Date { line, trust: Trust::Anchored, source: NodeId(16) }),
            slot: Some(slot),
        }
    }

    #[test]
    fn a_record_reads_back_with_and_without_its_optional_parts() {
        let served = Served { bound: None, ..full().served };
        for record in [full(), Record { served, date: None, slot: None, ..full() }] {
            assert_eq!(Record::decode(&record.encode()[..], 0), record);
        }
    }

    #[test]
    fn the_bound_grows_faster_without_a_daemon_and_covers_a_suspension() {
        let record = full();
        let micros = |secs, asleep| {
            let raw = record.served.ramp.raw + Span::from_secs(secs);
            let slept = record.slept(record.asleep + asleep);
            record.served.bound_at(raw, slept).unwrap().as_micros_f64().round()
        };
        assert_eq!(micros(2, Span::from_micros(3)), 9.0);
        assert_eq!(micros(12, Span::ZERO), 169.0);
        assert_eq!(micros(2, Span::from_secs(1)), 3_001_009.0);
    }

    #[test]
    fn a_slot_starts_once_in_every_frame() {
        let slot = full().slot.unwrap();
        let next = [0, 6, 7, 26, 1000].map(|n| slot.next_start(Time::from_nanos(n)).as_nanos());
        assert_eq!(next, [7, 7, 27, 27, 1007]);
    }
}
