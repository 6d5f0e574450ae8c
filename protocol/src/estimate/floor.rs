//! Relating two clocks through stamps that are late by an unknown, never negative, delay.

use super::line::UNKNOWN_SKEW;
use super::{Delays, Envelope, Estimate, LikelihoodFit, Line, Origin, Path, Side};
use crate::time::scale::Scale;
use crate::time::{Skew, Span, Time};

/// What any host's latency may vary by, however steady it has been.
const SLACK: Span = Span::from_micros(50);

/// On a busy channel, the likelihood fit takes no more than one sample in this many seconds.
const THINNING: f64 = 0.02;

/// This many slow stamps in a row may be no slow host, but a clock that has moved.
const SUSPECT_RUN: u32 = 4;

/// So may this many that are merely later than the mean, if they go on for this many seconds.
/// Where frames are few, nothing else shows a step in rate in time.
const UNCONFIRMED: (u32, f64) = (6, 2.0);

/// The line under a cloud of late stamps.
///
/// A host's latency is one-sided and has several modes, so its mean and its median are off by
/// hundreds of microseconds. Its floor is steady. The floor gives the line its height, and
/// all of the stamps give its slope and show when that changes.
#[derive(Clone, Debug)]
pub struct Floor<From, To> {
    origin: Origin<From, To>,
    envelope: Envelope,
    likelihood: LikelihoodFit,
    next_sample: f64,
    slow_run: u32,
    /// The stamps since the last that was faster than the mean, and when that was.
    unconfirmed: (u32, f64),
    lag: Span,
    estimate: Estimate<From, To>,
    mean_delay: Span,
}

/// How a late stamp sits with those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Like the others.
    Usual,
    /// Far later than the others. That happens, but not many times in a row.
    Slow,
    /// Far earlier than the others: a rare fast stamp, or a clock that has been set.
    Early,
}

impl<From: Scale, To: Scale> Floor<From, To> {
    /// Starts from one event, stamped on time at `exact` and late at `late`.
    pub fn new(exact: Time<From>, late: Time<To>) -> Self {
        let line = Line { from: exact, to: late, skew: Skew::ZERO };
        let mut floor = Self {
            origin: Origin { from: exact, to: late },
            envelope: Envelope::default(),
            likelihood: LikelihoodFit::new(Delays::OneSided),
            next_sample: 0.0,
            slow_run: 0,
            unconfirmed: (0, 0.0),
            lag: Span::ZERO,
            estimate: Estimate {
                line,
                sigma: Span::ZERO,
                skew_sigma: Skew::from_fraction(UNKNOWN_SKEW),
            },
            mean_delay: Span::ZERO,
        };
        floor.add(exact, late);
        floor
    }

    /// Judges an event without adding it.
    pub fn judge(&self, exact: Time<From>, late: Time<To>) -> Verdict {
        let expected = self.estimate.moved_to(exact);
        let (delay, doubt) = (late - expected.line.to, expected.sigma * 8 + SLACK);
        // Some hosts are fast only once in a hundred frames, so a new floor can lie far down.
        if delay < -doubt - self.mean_delay * 2 {
            Verdict::Early
        } else if delay > doubt + self.mean_delay * 3 {
            Verdict::Slow
        } else {
            Verdict::Usual
        }
    }

    /// Adds an event.
    pub fn add(&mut self, exact: Time<From>, late: Time<To>) {
        let point = self.origin.point(exact, late);
        self.envelope.add(Side::Above, point);
        // The likelihood fit starts from the envelope's line. After a silence that has emptied the
        // window, that line misses the older samples, which would still lend it their weight.
        if self.envelope.count() <= 1.0 {
            self.likelihood = LikelihoodFit::new(Delays::OneSided);
        }
        let slow = self.judge(exact, late) == Verdict::Slow;
        self.slow_run = if slow { self.slow_run.saturating_add(1) } else { 0 };
        if point.x >= self.next_sample && !slow {
            self.next_sample = (self.next_sample + THINNING).max(point.x - 1.0);
            if !self.likelihood.add(point, Path::Common) {
                self.envelope = Envelope::default();
                self.likelihood.points().for_each(|point| self.envelope.add(Side::Above, point));
            }
        }
        let known = self.likelihood.fit(point.x, || Some(self.envelope.fit(point.x, None)?.fit));
        self.lag = Span::from_secs_f64(known.map_or(0.0, |known| known.lag));
        let (delay, (count, since)) = (late - self.estimate.line.at(exact), self.unconfirmed);
        self.unconfirmed =
            if delay > self.mean_delay { (count.saturating_add(1), since) } else { (0, point.x) };
        if self.slow_run >= SUSPECT_RUN {
            self.lag += delay;
        } else if self.unconfirmed.0 >= UNCONFIRMED.0 && point.x - since >= UNCONFIRMED.1 {
            self.lag += delay / 2;
        }
        if let Some(found) = self.envelope.fit(point.x, known.as_ref()) {
            self.estimate = self.origin.estimate(exact, &found.fit);
            self.mean_delay = Span::from_secs_f64(found.mean_delay);
        }
    }

    /// How far a step in rate can take the true line before it is noticed, as one sigma.
    pub(crate) fn lag(&self) -> Span {
        self.lag
    }

    /// The late clock, without its delay, as a function of the exact one.
    pub fn estimate(&self) -> &Estimate<From, To> {
        &self.estimate
    }
}
