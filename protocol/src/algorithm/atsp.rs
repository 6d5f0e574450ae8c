//! `atsp`: the adaptive timing synchronization procedure of Huang and Lai, "On the Scalability of
//! IEEE 802.11 Ad Hoc Networks", section 6.
//!
//! It is `tsf`, except that a node contends less often each time it hears a later clock, and more
//! often while it hears none. In the end only the fastest node sends.

use rand::Rng;

use super::contention::Contention;
use super::{Algorithm, Heard, Timing};
use crate::context::Context;
use crate::frame::{FieldKind, FrameWriter};
use crate::id::LinkId;
use crate::time::{LocalTime, Span};

#[derive(Debug)]
pub(super) struct Atsp {
    contention: Contention,
    turns: Turns,
}

impl Atsp {
    pub fn new(timing: Timing, cx: &mut Context) -> Self {
        let longest_period = timing.longest_period.max(1);
        let period = cx.rng.random_range(1..=longest_period);
        Self { contention: Contention::new(timing, cx), turns: Turns::new(period, longest_period) }
    }

    fn keep_intervals(&mut self, cx: &mut Context) {
        if self.contention.begins_interval(cx) && self.turns.next_interval() && !cx.listening {
            self.contention.contend(cx);
        }
    }
}

impl Algorithm for Atsp {
    fn next_wake(&self, cx: &Context) -> LocalTime {
        self.contention.next_wake(cx)
    }

    fn wake(&mut self, cx: &mut Context) {
        self.keep_intervals(cx);
        self.contention.send_due(cx);
    }

    fn compose(&mut self, _cx: &mut Context, _link: LinkId, frame: &mut FrameWriter<'_>) {
        frame.put(FieldKind::BEACON, &[]);
    }

    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        if self.contention.hear(cx, heard) {
            // The beacon belongs to the interval that it may have carried the clock into.
            self.keep_intervals(cx);
            self.turns.overtaken();
        }
    }

    fn longest_silence(&self) -> Span {
        self.contention.interval() * 2 * i64::from(self.turns.longest_period)
    }
}

/// In which beacon intervals a node contends.
#[derive(Debug)]
struct Turns {
    /// Beacon intervals between this node's attempts to send (I(i) in Huang and Lai).
    period: u32,
    longest_period: u32,
    /// Intervals since the period was last reviewed (C(i)).
    count: u32,
    /// Intervals in a row, the present one included, that brought no later clock.
    unbeaten: u32,
}

impl Turns {
    fn new(period: u32, longest_period: u32) -> Self {
        Self { period, longest_period, count: 0, unbeaten: 0 }
    }

    /// Ends an interval, and returns whether to contend in the next.
    fn next_interval(&mut self) -> bool {
        if self.unbeaten >= self.longest_period {
            *self = Self::new((self.period - 1).max(1), self.longest_period);
        }
        self.count += 1;
        self.unbeaten += 1;
        self.count.is_multiple_of(self.period)
    }

    /// Takes note of a beacon with a later clock.
    fn overtaken(&mut self) {
        *self = Self::new((self.period + 1).min(self.longest_period), self.longest_period);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unbeaten_node_gains_one_rank_in_every_longest_period() {
        let mut turns = Turns::new(10, 10);
        let contends: Vec<bool> = (0..120).map(|_| turns.next_interval()).collect();
        let per_ten: Vec<usize> =
            contends.chunks(10).map(|ten| ten.iter().filter(|&&turn| turn).count()).collect();
        assert_eq!(per_ten, [1, 1, 1, 1, 1, 2, 2, 3, 5, 10, 10, 10]);
    }

    #[test]
    fn a_node_that_is_overtaken_in_every_interval_falls_silent() {
        let mut turns = Turns::new(1, 10);
        assert!(turns.next_interval());
        for _ in 0..50 {
            turns.overtaken();
            assert!(!turns.next_interval());
        }
        assert_eq!(turns.period, 10);
    }
}
