//! An adapter's counter: unwrapping it, checking it, and relating it to local time.

use serde::{Deserialize, Serialize};

use crate::estimate::{Estimate, Floor, Verdict};
use crate::time::scale::{Local, Radio};
use crate::time::{LocalTime, RadioTime, Span};

/// Many adapters count microseconds in 32 bits, and some wider counters slip by that much.
const WRAP: Span = Span::from_micros(1 << 32);

/// No sound stamp is further than this above the fitted floor. The slowest host in the traces
/// stays under 6 ms.
const LONGEST_LATENCY: Span = Span::from_millis(30);

/// Stamps in a row that must be sound before the counter is used, and unsound before it is not.
const PROOF: u32 = 8;

/// A counter comes into use only with a stamp that lies this close to the floor. If [`PROOF`] in a
/// row do not, the floor rests on a stamp from before the counter was set, and is begun again.
const CORROBORATION: Span = Span::from_millis(1);

/// Stamps in a row that are all far later than usual, before the counter is taken to have been
/// set back. A busy host is slow for a while too.
const SLOW_RUN: u32 = 48;

/// Where frames are few, [`PROOF`] of them over this long are enough.
const SLOW_SPELL: Span = Span::from_secs(2);

/// A counter must keep pace with its host over this long: within [`LONGEST_LATENCY`], which a
/// clock that runs 1% off cannot. One that has jumped is not used again before that is shown.
const PACING: Span = Span::from_secs(4);

/// Two early stamps within this time are no accident.
const GLITCH_MEMORY: Span = Span::from_secs(60);

/// The best that a node knows of when a frame arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// In local time. With a sound counter, the host's latency has been taken out.
    pub local: LocalTime,
    /// On the unwrapped counter, if that is sound.
    pub radio: Option<RadioTime>,
}

/// Why an adapter's counter is not used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CounterFault {
    /// Frames come without one.
    Absent,
    /// Too few frames have come to tell.
    Untested,
    /// It reads zero.
    Zero,
    /// It does not move.
    Frozen,
    /// It does not keep pace with the host's clock.
    Jumping,
}

/// Follows one adapter's counter, and gives hardware stamps for as long as it is sound.
#[derive(Clone, Debug)]
pub struct RadioClock {
    floor: Option<Floor<Radio, Local>>,
    floor_since: LocalTime,
    fault: Option<CounterFault>,
    epoch: u32,
    last_reading: Option<RadioTime>,
    last_early: Option<LocalTime>,
    /// The first sound stamp of the present stretch of [`PACING`].
    pace: Option<(LocalTime, RadioTime)>,
    kept_pace: bool,
    sound_run: u32,
    unsound_run: u32,
    slow_run: u32,
    slow_since: LocalTime,
    far_run: u32,
}

impl Default for RadioClock {
    fn default() -> Self {
        let fault = Some(CounterFault::Absent);
        Self {
            floor: None,
            floor_since: LocalTime::ZERO,
            fault,
            epoch: 0,
            last_reading: None,
            last_early: None,
            pace: None,
            kept_pace: false,
            sound_run: 0,
            unsound_run: 0,
            slow_run: 0,
            slow_since: LocalTime::ZERO,
            far_run: 0,
        }
    }
}

impl RadioClock {
    /// Takes a frame's software stamp and counter reading, and gives the best stamp for it.
    pub fn stamp(&mut self, local: LocalTime, reading: Option<RadioTime>) -> Stamp {
        match self.check(local, reading) {
            Ok(radio) => self.accept(local, radio),
            Err(fault) => {
                self.reject(fault);
                Stamp { local, radio: None }
            }
        }
    }

    /// Why the link has software stamps; `None` while it has hardware stamps.
    pub fn fault(&self) -> Option<CounterFault> {
        self.fault
    }

    /// Local time as a function of the unwrapped counter, while that is sound.
    pub fn to_local(&self) -> Option<&Estimate<Radio, Local>> {
        self.floor.as_ref().filter(|_| self.fault.is_none()).map(Floor::estimate)
    }

    /// See [`Floor::lag`].
    pub(crate) fn lag(&self) -> Span {
        self.floor.as_ref().map_or(Span::ZERO, Floor::lag)
    }

    /// Changes whenever the counter comes into use or goes out of it. Readings from different
    /// epochs cannot be compared.
    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    fn check(
        &mut self,
        local: LocalTime,
        reading: Option<RadioTime>,
    ) -> Result<RadioTime, CounterFault> {
        let reading = reading.ok_or(CounterFault::Absent)?;
        if reading == RadioTime::ZERO {
            return Err(CounterFault::Zero);
        }
        if self.last_reading.replace(reading) == Some(reading) {
            return Err(CounterFault::Frozen);
        }
        let Some(floor) = &self.floor else { return Ok(reading) };
        let expected = floor.estimate().line.inverse().at(local);
        let wraps = ((expected - reading).as_secs_f64() / WRAP.as_secs_f64()).round();
        let radio = reading + WRAP * wraps as i64;
        let verdict = floor.judge(radio, local);
        self.slow_run = if verdict == Verdict::Slow { self.slow_run + 1 } else { 0 };
        if self.slow_run <= 1 {
            self.slow_since = local;
        }
        // After a counter is set forward, all stamps are early. One alone may be a glitch. But
        // early stamps now and then among usual ones show a host that is seldom fast.
        if verdict == Verdict::Early {
            let recurring = self.sound_run > 0 && radio - expected < LONGEST_LATENCY;
            let recurring = recurring
                && self.last_early.replace(local).is_some_and(|at| local - at < GLITCH_MEMORY);
            if !recurring {
                return Err(CounterFault::Jumping);
            }
        }
        let out_of_step = |(since, then): (LocalTime, RadioTime)| {
            ((local - since) - (radio - then)).abs() > LONGEST_LATENCY + (local - since) / 1000
        };
        if expected - radio > LONGEST_LATENCY
            || self.slow_run > SLOW_RUN
            || (self.slow_run >= PROOF && local - self.slow_since >= SLOW_SPELL)
            || self.pace.is_some_and(out_of_step)
        {
            return Err(CounterFault::Jumping);
        }
        Ok(radio)
    }

    fn accept(&mut self, local: LocalTime, radio: RadioTime) -> Stamp {
        self.unsound_run = 0;
        self.sound_run = self.sound_run.saturating_add(1);
        let far = |floor: &Floor<_, _>| local - floor.estimate().line.at(radio) > CORROBORATION;
        let uncorroborated = self.fault.is_some() && self.floor.as_ref().is_some_and(far);
        self.far_run = if uncorroborated { self.far_run + 1 } else { 0 };
        if self.far_run >= PROOF {
            (self.floor, self.pace) = (None, None);
        }
        let (since, _) = *self.pace.get_or_insert((local, radio));
        // The first stamps after a fault may be of its last moments, and too little off to stand out.
        if self.is_on_probation() && self.floor_since <= since && local - since >= PACING / 4 {
            self.floor = None;
        }
        match &mut self.floor {
            Some(floor) => floor.add(radio, local),
            None => {
                (self.floor, self.floor_since) = (Some(Floor::new(radio, local)), local);
                (self.sound_run, self.far_run) = (1, 0);
            }
        }
        if local - since >= PACING {
            (self.pace, self.kept_pace) = (Some((local, radio)), true);
        }
        if self.fault == Some(CounterFault::Absent) {
            self.fault = Some(CounterFault::Untested);
        }
        if self.sound_run >= PROOF
            && !uncorroborated
            && !self.is_on_probation()
            && self.fault.take().is_some()
        {
            self.epoch = self.epoch.wrapping_add(1);
        }
        match self.to_local() {
            Some(to_local) => Stamp { local: to_local.line.at(radio), radio: Some(radio) },
            None => Stamp { local, radio: None },
        }
    }

    fn is_on_probation(&self) -> bool {
        self.fault == Some(CounterFault::Jumping) && self.epoch > 0 && !self.kept_pace
    }

    fn reject(&mut self, fault: CounterFault) {
        self.sound_run = 0;
        self.unsound_run = self.unsound_run.saturating_add(1);
        if self.fault.is_some() || self.unsound_run >= PROOF {
            let was_in_use = self.fault.replace(fault).is_none();
            self.epoch = self.epoch.wrapping_add(was_in_use.into());
            (self.floor, self.pace, self.kept_pace) = (None, None, false);
            self.slow_run = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::random::Generator;

    /// Feeds frames `frames`, ten a second, with a latency of 0 to 700 µs. Returns the largest
    /// error of the last ten stamps.
    fn feed(
        clock: &mut RadioClock,
        frames: std::ops::Range<i64>,
        counter: impl Fn(i64) -> i64,
    ) -> Span {
        let mut rng = Generator::seed_from_u64(frames.start as u64);
        let errors: Vec<Span> = frames
            .map(|frame| {
                let micros = frame * 100_000;
                let air = LocalTime::ZERO + Span::from_micros(micros);
                let reading =
                    RadioTime::ZERO + Span::from_micros(counter(micros + micros / 25_000));
                (clock
                    .stamp(air + Span::from_micros(rng.random_range(0..700)), Some(reading))
                    .local
                    - air)
                    .abs()
            })
            .collect();
        errors.into_iter().rev().take(10).max().unwrap()
    }

    #[test]
    fn a_counter_that_wraps_or_slips_by_its_width_stays_in_use() {
        let mut clock = RadioClock::default();
        feed(&mut clock, 0..600, |micros| (micros - 30_000_000).rem_euclid(1 << 32));
        let error = feed(&mut clock, 600..620, |micros| micros - 30_000_000 + (1 << 33));
        assert!(error < Span::from_micros(10), "{error}");
        assert_eq!((clock.fault(), clock.epoch()), (None, 1));
    }

    #[test]
    fn after_a_silence_of_any_length_the_rate_is_known_as_well_as_is_stated() {
        let true_skew = 1e6 / (1.0 + 1.0 / 25_000.0) - 1e6;
        for (seed, silence) in (0..20).flat_map(|it| [20, 100, 240, 1000, 3000].map(|s| (it, s))) {
            let (mut clock, mut rng) = (RadioClock::default(), Generator::seed_from_u64(seed));
            for frame in 1..1200 {
                let micros = frame * 400_000 + if frame > 800 { silence * 1_000_000 } else { 0 };
                let latency = rng.random_range(0..100) + if rng.random() { 650 } else { 0 };
                let reading = RadioTime::ZERO + Span::from_micros(micros + micros / 25_000);
                clock.stamp(LocalTime::ZERO + Span::from_micros(micros + latency), Some(reading));
                let Some(found) = clock.to_local().filter(|_| frame > 800) else { continue };
                let error = (found.line.skew.as_ppm() - true_skew).abs();
                assert!(
                    error < 5.0 * found.skew_sigma.as_ppm(),
                    "seed {seed}, {silence} s, frame {frame}: {error} ppm against {found:?}"
                );
            }
        }
    }

    #[test]
    fn a_host_that_is_seldom_fast_still_shows_its_floor() {
        let mut clock = RadioClock::default();
        let mut error = Span::MAX;
        for frame in 1..600 {
            let air = LocalTime::ZERO + Span::from_millis(frame * 100);
            let latency = Span::from_micros(if frame % 40 == 0 { 0 } else { 3000 });
            let reading = RadioTime::ZERO + air.since_origin();
            error = clock.stamp(air + latency, Some(reading)).local - air;
        }
        let sigma = clock.to_local().unwrap().sigma;
        assert!(error.abs() < sigma.min(Span::from_micros(100)), "{error} against {sigma}");
        assert_eq!((clock.fault(), clock.epoch()), (None, 1));
    }

    #[test]
    fn a_first_stamp_that_no_other_bears_out_does_not_become_the_floor() {
        for set_back in [4_000, 18_000] {
            let mut clock = RadioClock::default();
            feed(&mut clock, 1..2, |micros| micros + set_back);
            let error = feed(&mut clock, 2..30, |micros| micros);
            assert!(error < Span::from_micros(702), "{set_back}: {error}");
            assert_eq!((clock.fault(), clock.epoch()), (None, 1), "{set_back}");
        }
    }

    #[test]
    fn a_counter_that_comes_right_is_not_judged_by_its_last_wrong_stamps() {
        for last_wrong in 340..370 {
            let (mut clock, comes_right) = (RadioClock::default(), last_wrong * 100_000 + 5_000);
            let mut error = Span::MAX;
            for micros in (1..500).map(|frame| frame * 100_000) {
                let lost = (micros.min(comes_right) - 30_000_000).max(0) / 10;
                let air = LocalTime::ZERO + Span::from_micros(micros);
                let reading = RadioTime::ZERO + Span::from_micros(micros - lost);
                error = clock.stamp(air, Some(reading)).local - air;
            }
            assert_eq!(clock.fault(), None);
            assert!(error.abs() < Span::from_micros(10), "{last_wrong}: {error}");
        }
    }

    #[test]
    fn a_bad_counter_is_named_and_not_used() {
        type Counter = fn(i64) -> i64;
        let faults: [(Counter, _); 3] = [
            (|_| 0, CounterFault::Zero),
            (|_| 77, CounterFault::Frozen),
            (|micros| micros * 7 % 1_000_003 + 1, CounterFault::Jumping),
        ];
        for (counter, fault) in faults {
            let mut clock = RadioClock::default();
            feed(&mut clock, 0..100, |micros| micros + 5);
            assert!(feed(&mut clock, 100..130, counter) < Span::from_micros(702));
            assert_eq!(clock.fault(), Some(fault));
        }
    }

    #[test]
    fn a_counter_and_a_host_that_are_one_percent_apart_do_not_come_together_again() {
        for percent in [1, -1] {
            let mut clock = RadioClock::default();
            feed(&mut clock, 0..300, |micros| micros + 5);
            feed(&mut clock, 300..900, |micros| micros + (micros - 30_000_000) * percent / 100);
            assert_eq!((clock.fault(), clock.epoch()), (Some(CounterFault::Jumping), 2));
        }
    }

    #[test]
    fn a_counter_that_was_set_comes_back_in_a_new_epoch() {
        for jump in [-9_000_000, -5_000, 5_000, 9_000_000] {
            let mut clock = RadioClock::default();
            feed(&mut clock, 0..300, |micros| micros + 5);
            let error = feed(&mut clock, 300..900, |micros| micros + jump);
            assert!(error < Span::from_micros(10), "{jump}: {error}");
            assert_eq!((clock.fault(), clock.epoch()), (None, 3), "{jump}");
        }
    }
}
