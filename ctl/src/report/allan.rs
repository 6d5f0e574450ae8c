//! The overlapping Allan deviation of network time against a host's own oscillator.

use std::collections::VecDeque;

use meshtime_protocol::{LocalTime, Span, State, TimelineId};

use super::point::Point;

/// Fewer differences give too rough a figure.
const MIN_DIFFERENCES: u64 = 8;

/// How far the spacing of two samples may be from the averaging time, as a share of it.
const TOLERANCE: f64 = 0.25;

/// No more differences than this begin within one averaging time. Closer ones tell the same.
const MOST_OVERLAP: u64 = 256;

/// The averaging times, which double from the interval between samples.
const OCTAVES: u32 = 24;

/// Only unbroken stretches count, in which the node was synchronized and did not step.
#[derive(Debug)]
pub(super) struct Allan {
    octaves: Vec<Octave>,
    stretch: Option<Stretch>,
    /// The samples in the present stretch, and in the longest.
    length: u64,
    longest: u64,
}

#[derive(Clone, Copy, Debug)]
struct Stretch {
    timeline_and_steps: (TimelineId, u64),
    /// The raw clock at its start, and how far network time was ahead of that.
    raw: LocalTime,
    lead: Span,
}

/// In seconds: network time had gained `phase` on the oscillator after `elapsed`.
#[derive(Clone, Copy, Debug)]
struct Phase {
    elapsed: f64,
    phase: f64,
}

/// The differences at one averaging time.
#[derive(Debug)]
struct Octave {
    tau: Span,
    /// The samples in that time.
    lag: u64,
    /// It takes one sample in this many.
    stride: u64,
    recent: VecDeque<Phase>,
    differences: u64,
    squares: f64,
}

impl Allan {
    pub fn new(interval: Span) -> Self {
        let octave = |lag: u64| Octave {
            tau: interval * lag as i64,
            lag,
            stride: (lag / MOST_OVERLAP).max(1),
            recent: VecDeque::new(),
            differences: 0,
            squares: 0.0,
        };
        let octaves = (0..OCTAVES).map(|power| octave(1 << power)).collect();
        Self { octaves, stretch: None, length: 0, longest: 0 }
    }

    pub fn add(&mut self, point: &Point) {
        let answer = point.answer.as_ref().filter(|answer| answer.state == State::Synchronized);
        let Some((answer, (timeline, time))) = answer.zip(point.served()) else {
            return self.end_stretch();
        };
        let (timeline_and_steps, lead) =
            ((timeline, answer.steps), time - point.raw.since_origin());
        if self.stretch.is_some_and(|stretch| stretch.timeline_and_steps != timeline_and_steps) {
            self.end_stretch();
        }
        let start =
            *self.stretch.get_or_insert(Stretch { timeline_and_steps, raw: point.raw, lead });
        let [elapsed, phase] = [point.raw - start.raw, lead - start.lead].map(Span::as_secs_f64);
        self.push(Phase { elapsed, phase });
    }

    pub fn end_stretch(&mut self) {
        if self.stretch.take().is_some() {
            self.octaves.iter_mut().for_each(|octave| octave.recent.clear());
            self.length = 0;
        }
    }

    /// Each averaging time that the samples suffice for, with its deviation.
    pub fn deviations(&self) -> impl Iterator<Item = (Span, f64)> {
        let suffices =
            |it: &&Octave| it.lag * 3 < self.longest && it.differences >= MIN_DIFFERENCES;
        let octaves = self.octaves.iter().filter(suffices);
        octaves.map(|it| (it.tau, (it.squares / it.differences as f64 / 2.0).sqrt()))
    }

    fn push(&mut self, phase: Phase) {
        let due = self.octaves.iter_mut().take_while(|it| self.length & (it.stride - 1) == 0);
        due.for_each(|octave| octave.push(phase));
        self.length += 1;
        self.longest = self.longest.max(self.length);
    }
}

impl Octave {
    /// Samples are not evenly spaced, so each mean frequency is taken over its own true span.
    fn push(&mut self, last: Phase) {
        let (lag, tau) = (self.lag.min(MOST_OVERLAP) as usize, self.tau.as_secs_f64());
        let frequency = |from: Phase, to: Phase| {
            let span = to.elapsed - from.elapsed;
            ((span - tau).abs() <= TOLERANCE * tau).then(|| (to.phase - from.phase) / span)
        };
        if self.recent.len() == 2 * lag {
            let (first, middle) = (self.recent[0], self.recent[lag]);
            if let Some((earlier, later)) = frequency(first, middle).zip(frequency(middle, last)) {
                self.differences += 1;
                self.squares += (later - earlier).powi(2);
            }
            self.recent.pop_front();
        }
        self.recent.push_back(last);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deviations(
        times: impl Iterator<Item = f64>,
        phase: impl Fn(f64) -> f64,
    ) -> Vec<(Span, f64)> {
        let mut allan = Allan::new(Span::from_secs(1));
        times.for_each(|elapsed| allan.push(Phase { elapsed, phase: phase(elapsed) }));
        allan.deviations().collect()
    }

    #[test]
    fn a_steady_drift_gives_the_textbook_deviation() {
        // With a frequency that drifts by D each second, it is D times tau over the root of two.
        let drifting = deviations((0..7_000).map(f64::from), |t| 80e-6 * t + 0.5 * 3e-9 * t * t);
        assert_eq!(drifting.last().unwrap().0, Span::from_secs(2_048));
        for (tau, deviation) in drifting {
            assert!((deviation / (3e-9 * tau.as_secs_f64() / 2_f64.sqrt()) - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn late_and_missing_samples_add_no_noise() {
        let times = (0..50).chain(70..200).map(|t| if t == 9 { 9.1 } else { t.into() });
        assert!(deviations(times, |t| 80e-6 * t)[0].1 < 1e-15);
    }
}
