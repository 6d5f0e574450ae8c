//! Local time as a function of a hardware clock that another program may be steering.
//!
//! A stamp is converted by a reading that was taken after it. If the clock was stepped or its rate
//! was changed in between, then some reading since the stamp is not where the one before it
//! pointed, by at least the error that this causes. So that surprise is added to the uncertainty.

use std::collections::VecDeque;

use meshtime_protocol::estimate::Line;
use meshtime_protocol::time::scale::{Local, Radio};
use meshtime_protocol::{LocalTime, RadioTime, Skew, Span};

use super::device::Reading;

/// The least time over which a rate is measured. An idle clock should be read this often.
pub const BASELINE: Span = Span::from_millis(500);

/// The rate is the median of this many, so that a step or two do not spoil it.
const RATES: usize = 5;

/// Readings that are kept. A stamp from before all of them is not converted.
const READINGS: usize = 64;

/// No crystal is further off. A clock that is, or that stands still, surprises at every reading.
const WIDEST_SKEW: Skew = Skew::from_ppm(1000.0);

/// The most that a crystal's rate changes by itself within a few seconds.
const WANDER: Skew = Skew::from_ppm(1.0);

/// A clock counts as steered for this long after it was last seen to be.
const STEERING_MEMORY: Span = Span::from_secs(60);

/// A stamp in local time.
#[derive(Clone, Copy, Debug)]
pub struct Converted {
    pub at: LocalTime,
    /// How far `at` can be from the truth.
    pub uncertainty: Span,
}

/// The latest readings of one hardware clock.
#[derive(Debug, Default)]
pub struct ClockMap {
    /// Newest first, each with how far it was from where the one before it pointed.
    readings: VecDeque<(Reading, Span)>,
    /// The start of the rate that is being measured.
    baseline: Option<Reading>,
    /// How much faster than local time the clock has run, newest first.
    rates: VecDeque<Skew>,
    last_steered: Option<LocalTime>,
}

impl ClockMap {
    /// Takes a reading, and returns whether it shows that the clock was steered.
    pub fn add(&mut self, now: Reading) -> bool {
        let (mut surprise, mut steered) = (Span::ZERO, false);
        if let Some((line, last)) = self.line().zip(self.latest()) {
            surprise = (now.clock - line.at(now.local)).abs();
            let (noise, elapsed) = (now.uncertainty + last.uncertainty, now.local - last.local);
            // The rate has the noise of two readings too.
            steered = surprise > noise + elapsed * (WANDER + Skew::gaining(noise, BASELINE));
        } else {
            // With no rate, nothing is known of what the clock did before this reading.
            self.readings.clear();
        }
        if steered {
            self.last_steered = Some(now.local);
        }
        self.readings.truncate(READINGS - 1);
        self.readings.push_front((now, surprise));
        self.measure_rate(now);
        steered
    }

    /// Converts a stamp from before the latest reading. `near` is the kernel's stamp of the same
    /// frame, which a step of the hardware clock cannot have moved.
    pub fn convert(&self, stamp: RadioTime, near: LocalTime) -> Option<Converted> {
        let (latest, at) = (self.latest()?, self.line()?.inverse().at(stamp));
        let since = self.readings.iter().position(|(it, _)| it.local <= at.min(near))?;
        let surprises = self.readings.range(..since).map(|&(_, surprise)| surprise);
        let uncertainty = surprises.fold(latest.uncertainty, |sum, surprise| sum + surprise);
        (at - uncertainty <= latest.local).then_some(Converted { at, uncertainty })
    }

    /// The clock as a function of local time, given at the latest reading.
    pub fn line(&self) -> Option<Line<Local, Radio>> {
        let (latest, mut rates) = (self.latest()?, Vec::from(self.rates.clone()));
        rates.sort_by(|a, b| a.as_fraction().total_cmp(&b.as_fraction()));
        Some(Line { from: latest.local, to: latest.clock, skew: *rates.get(rates.len() / 2)? })
    }

    pub fn latest(&self) -> Option<Reading> {
        self.readings.front().map(|&(reading, _)| reading)
    }

    /// It has lately been stepped, or changed its rate as no crystal does.
    pub fn is_steered(&self) -> bool {
        self.last_steered.zip(self.latest()).is_some_and(|(at, it)| it.local - at < STEERING_MEMORY)
    }

    fn measure_rate(&mut self, now: Reading) {
        let start = *self.baseline.get_or_insert(now);
        let elapsed = now.local - start.local;
        if elapsed >= BASELINE {
            let rate = Skew::gaining(now.clock - start.clock - elapsed, elapsed);
            self.rates.truncate(RATES - 1);
            self.rates.push_front(rate.limited_to(WIDEST_SKEW));
            self.baseline = Some(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HALF_WINDOW: Span = Span::from_nanos(400);

    fn local(micros: i64) -> LocalTime {
        LocalTime::ZERO + Span::from_micros(micros)
    }

    /// Stamps a frame every 250 ms, which the kernel stamps 30 µs later, and reads the clock 2 ms
    /// later with the largest bias that its window allows. The clock runs 40 ppm fast, and gains
    /// `extra` by each microsecond. Returns each stamp's error and uncertainty.
    fn run(extra: impl Fn(i64) -> Span) -> (Vec<Option<(Span, Span)>>, ClockMap) {
        let clock = |micros| RadioTime::from_nanos(micros * 1000 + micros / 25) + extra(micros);
        let mut map = ClockMap::default();
        let stamps = (1..=40).map(|frame| frame * 250_000).map(|micros| {
            let (clock_then, local_then) = (clock(micros + 2000), local(micros + 2000));
            let (local_then, uncertainty) = (local_then + HALF_WINDOW, HALF_WINDOW);
            map.add(Reading { clock: clock_then, local: local_then, uncertainty });
            let converted = map.convert(clock(micros), local(micros + 30))?;
            Some(((converted.at - local(micros)).abs(), converted.uncertainty))
        });
        (stamps.collect(), map)
    }

    fn assert_honest(stamps: &[Option<(Span, Span)>], case: &str) {
        for (error, uncertainty) in stamps.iter().flatten() {
            assert!(*error <= *uncertainty + Span::from_nanos(2), "{case}: {stamps:?}");
        }
    }

    #[test]
    fn a_free_clock_is_known_to_half_its_window() {
        let (stamps, map) = run(|_| Span::ZERO);
        assert_honest(&stamps, "free");
        assert!(stamps[3..].iter().all(|it| it.unwrap().1 <= HALF_WINDOW + Span::from_nanos(2)));
        assert!(!map.is_steered());
    }

    #[test]
    fn no_step_or_change_of_rate_takes_a_stamp_outside_its_uncertainty() {
        // Before a frame, between its two stamps, and between those and the reading.
        for from in [4_900_000, 5_000_010, 5_001_000] {
            for size in [-1_000_000_000, -300_000, -500, -20, 20, 500, 300_000, 1_000_000_000] {
                let step = |micros| Span::from_micros(size * i64::from(micros >= from));
                let slew = |micros: i64| Span::from_nanos((micros - from).max(0) * size / 1000);
                for (stamps, map) in [run(step), run(slew)] {
                    assert_honest(&stamps, &format!("{size} from {from}"));
                    assert!(map.is_steered(), "{size} from {from}");
                }
                assert!(run(step).0[22].unwrap().1 < HALF_WINDOW * 2, "{size} from {from}");
            }
        }
    }

    #[test]
    fn a_clock_that_stands_still_proves_nothing() {
        let lost = |micros: i64| (micros - 4_900_000).max(0);
        let (stamps, _) = run(|micros| -Span::from_nanos(lost(micros) * 1000 + lost(micros) / 25));
        assert!(stamps[19..].iter().flatten().all(|it| it.1 > Span::from_millis(100)));
    }
}
