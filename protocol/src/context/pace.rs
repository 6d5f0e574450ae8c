//! Sending fewer broadcasts as the channel fills.
//!
//! An access point repeats each broadcast at its lowest rate, or once for every station, and no
//! sender can sense that. So all members share a budget, by the rate that they hear.

use rand::Rng;

use crate::random::Generator;
use crate::time::{LocalTime, Span};

/// When all members together send this many broadcasts a second, each pauses for a second between its own.
const BUDGET: f64 = 30.0;

/// Broadcasts that measure nothing, and only show who is there, get this share of the budget.
const PRESENCE_SHARE: f64 = 0.2;

/// A queue that holds up every broadcast for this long halves the budget.
const STANDING_QUEUE: Span = Span::from_millis(200);

/// The rate is averaged over about this long.
const MEMORY: Span = Span::from_secs(1);

/// The longest pause of a node that the others cannot do without, and of any other.
const LONGEST_PAUSES: (Span, Span) = (Span::from_millis(400), Span::from_secs(30));

#[derive(Debug, Default)]
pub(crate) struct Pace {
    /// The broadcasts heard in a second, and when that was.
    rate: Option<(f64, LocalTime)>,
    /// The least delay of the latest broadcasts.
    queue: Span,
    /// When this node last sent one, and the random share of the pause that follows it.
    sent: Option<(LocalTime, f64)>,
    /// The others take their time from this node.
    pub is_vital: bool,
    /// Broadcasts measure nothing here, as where each member gets a copy of its own.
    pub is_idle: bool,
}

impl Pace {
    /// Notes a member's broadcast, and its delay if that is known.
    pub fn heard(&mut self, now: LocalTime, delay: Option<Span>) {
        self.rate = Some((self.rate_at(now) + 1.0 / MEMORY.as_secs_f64(), now));
        if let Some(delay) = delay.map(|it| it.max(Span::ZERO)) {
            self.queue = (self.queue + STANDING_QUEUE / 32).min(delay);
        }
    }

    pub fn sent(&mut self, now: LocalTime, rng: &mut Generator) {
        self.sent = Some((now, rng.random_range(0.5..1.5)));
    }

    /// Whether so few broadcasts are heard that calls on single members will not fill the channel.
    pub fn has_room(&self, now: LocalTime) -> bool {
        self.load(now) < 0.5
    }

    /// About how many members it takes to make the broadcasts that are heard, with their pauses.
    pub fn crowd(&self, now: LocalTime) -> f64 {
        self.rate_at(now) * self.pause(now).min(LONGEST_PAUSES.1).as_secs_f64()
    }

    /// The share of the budget that is in use.
    fn load(&self, now: LocalTime) -> f64 {
        self.rate_at(now) / BUDGET * (1.0 + self.queue.as_secs_f64() / STANDING_QUEUE.as_secs_f64())
    }

    /// It grows with the cube of the load, so that it hardly touches a small network, and ten
    /// times the members send under twice as much.
    fn pause(&self, now: LocalTime) -> Span {
        let share = if self.is_idle { PRESENCE_SHARE } else { 1.0 };
        Span::from_secs_f64((self.load(now) / share).powi(3))
    }

    /// When the next broadcast may go.
    pub fn free_from(&self, now: LocalTime) -> Option<LocalTime> {
        let longest = if self.is_vital { LONGEST_PAUSES.0 } else { LONGEST_PAUSES.1 };
        self.sent.map(|(at, share)| at + self.pause(now).min(longest).mul_f64(share))
    }

    fn rate_at(&self, now: LocalTime) -> f64 {
        let faded = |(rate, at): (f64, LocalTime)| {
            rate * (-(now - at).as_secs_f64() / MEMORY.as_secs_f64()).exp()
        };
        self.rate.map_or(0.0, faded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_grows_with_the_rate_that_is_heard_and_with_its_delay() {
        let pause = |per_second: i64, delay_ms, is_vital| {
            let (mut pace, end) = (Pace { is_vital, ..Pace::default() }, 10 * per_second);
            let at = |frame| LocalTime::ZERO + Span::from_secs(frame) / per_second;
            (0..=end).for_each(|frame| pace.heard(at(frame), Some(Span::from_millis(delay_ms))));
            pace.sent = Some((at(end), 1.0));
            (pace.free_from(at(end)).unwrap() - at(end)).as_secs_f64()
        };
        assert!(pause(5, 1, false) < 0.01);
        assert!((7.0..9.0).contains(&pause(60, 1, false)));
        assert!((7.0..9.0).contains(&pause(30, 200, false)));
        assert!(pause(60, 1, true) < 0.5);
    }
}
