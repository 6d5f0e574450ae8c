//! Judging one run by its scenario's limits.

use std::fmt;

use meshtime_protocol::Span;

use super::expectation::Expectation;
use crate::compare::fine_percent;
use crate::measure::pairs::{PairSample, coverage, epoch_share};
use crate::measure::{Sample, seconds};
use crate::{Site, SiteOutcome, TrueTime};

/// The least share of pairs within their bounds: among sound clocks, and where one is at fault.
const LEAST_COVERAGE: f64 = 0.9999;
const LEAST_COVERAGE_WITH_A_FAULTY_CLOCK: f64 = 0.999;

/// The first minute's rate includes the slewing of nodes that join.
const SHORTEST_FOR_A_RATE: Span = Span::from_secs(120);

/// What a run is judged by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Promise {
    /// The code does not panic.
    NoPanic,
    /// Pairs of nodes are within their bounds.
    Bound,
    /// Clocks are close.
    Error,
    /// No clock goes back, and none steps but at a join or a merge.
    Steps,
    /// Network time runs at about the rate of the members' oscillators.
    Rate,
    /// Connected nodes share an epoch.
    Epochs,
    /// Time does not go round a loop.
    Hops,
    /// The members leave most of the air to others.
    Air,
}

impl fmt::Display for Promise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoPanic => "panic",
            Self::Bound => "bound",
            Self::Error => "error",
            Self::Steps => "steps",
            Self::Rate => "rate",
            Self::Epochs => "epochs",
            Self::Hops => "hops",
            Self::Air => "air",
        })
    }
}

/// A promise that a run broke.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Breach {
    /// Which.
    pub promise: Promise,
    /// How, as a clause for people.
    pub how: String,
}

/// How one run went.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// The promises that it broke.
    pub breaches: Vec<Breach>,
    /// The largest error once the nodes have settled. `None` if the run leaves them no time to.
    pub settled_error: Option<Span>,
}

impl Verdict {
    /// Judges the outcome of a run of `site`.
    pub fn of(site: &Site, outcome: &SiteOutcome) -> Self {
        let (expectation, mut verdict) = (Expectation::of(site), Self::default());
        verdict.judge_bounds(&expectation, outcome);
        verdict.judge_errors(site, &expectation, outcome);
        verdict.judge_steps(&expectation, outcome);
        verdict.judge_rate(site, outcome);
        verdict.judge_unity(site, &expectation, outcome);
        let share = outcome.report.air_share;
        if share > site.limits.air_share {
            verdict.add(Promise::Air, format!("frames filled {:.0}% of it", share * 100.0));
        }
        verdict
    }

    /// The verdict on a run that panicked.
    pub fn of_panic() -> Self {
        let mut verdict = Self::default();
        verdict.add(Promise::NoPanic, "it panicked");
        verdict
    }

    /// Whether it broke that promise.
    pub fn breaks(&self, promise: Promise) -> bool {
        self.breaches.iter().any(|breach| breach.promise == promise)
    }

    fn add(&mut self, promise: Promise, how: impl Into<String>) {
        self.breaches.push(Breach { promise, how: how.into() });
    }

    fn judge_bounds(&mut self, expectation: &Expectation, outcome: &SiteOutcome) {
        let judged = || outcome.pairs.iter().filter(|sample| expectation.is_bounded(sample.at));
        let least = match expectation.has_faulty_clock {
            true => LEAST_COVERAGE_WITH_A_FAULTY_CLOCK,
            false => LEAST_COVERAGE,
        };
        match (coverage(judged()), outcome.report.worst_pair_miss) {
            (None, _) => self.add(Promise::Epochs, "no two nodes ever stated bounds in one"),
            (Some(share), Some(worst)) if share < least => {
                self.add(Promise::Bound, format!("held for {}, and {worst}", fine_percent(share)));
            }
            _ => {}
        }
    }

    fn judge_errors(&mut self, site: &Site, expectation: &Expectation, outcome: &SiteOutcome) {
        let limits = &site.limits;
        // Nodes that move may part and meet at any time.
        let moves = site.scenario.groups.iter().any(|group| group.movement.is_some());
        let (mut settled, mut joining) = (Excess::default(), Excess::default());
        for (sample, pairs) in outcome.series.iter().zip(&outcome.pairs) {
            let at = sample.at;
            if expectation.is_settled(at) {
                let apart = moves || are_islands(sample, pairs);
                let error = if apart { pairs.synchronized_error } else { sample.max_error };
                self.settled_error = self.settled_error.max(error);
                settled.note(at, error, limits.error.unwrap_or_else(|| expectation.error(at)));
            } else {
                let limit = limits.joining_error.unwrap_or_else(|| expectation.joining_error(at));
                joining.note(at, pairs.synchronized_error, limit);
            }
        }
        for (excess, who) in [(settled, "settled"), (joining, "`synchronized`")] {
            if let Some((at, error, limit)) = excess.0 {
                let at = seconds(at);
                let how = format!("at {at:.1} s {who} clocks were {error} apart, over {limit}");
                self.add(Promise::Error, how);
            }
        }
        if limits.error.is_some() && self.settled_error.is_none() {
            self.add(Promise::Error, "the run ends before the nodes have had `recovery` to settle");
        }
        let p95 = outcome.report.settled_p95_error_us.map(|us| Span::from_secs_f64(us / 1e6));
        match (p95, limits.p95_error) {
            (None, Some(_)) => self.add(Promise::Error, "no two nodes served a time"),
            (Some(p95), Some(limit)) if p95 > limit => {
                self.add(Promise::Error, format!("its p95 was {p95}, over {limit}"));
            }
            _ => {}
        }
    }

    fn judge_steps(&mut self, expectation: &Expectation, outcome: &SiteOutcome) {
        let report = &outcome.report;
        if report.backward_steps > 0 {
            self.add(Promise::Steps, format!("time went back {} times", report.backward_steps));
        }
        if let Some(first) = report.first_stray_step.filter(|_| !expectation.has_faulty_clock) {
            let how = format!(
                "{} at no join or merge, first node {} at {:.1} s by {:.0} µs",
                report.stray_steps, first.node, first.at_s, first.by_us
            );
            self.add(Promise::Steps, how);
        }
    }

    fn judge_rate(&mut self, site: &Site, outcome: &SiteOutcome) {
        match outcome.report.last_rate_excess_ppm {
            _ if site.scenario.duration < SHORTEST_FOR_A_RATE => {}
            None => self.add(Promise::Rate, "no node served a time"),
            Some(ppm) if ppm > site.limits.rate_ppm => {
                self.add(Promise::Rate, format!("it ended {ppm:.1} ppm outside every crystal's"));
            }
            Some(_) => {}
        }
    }

    fn judge_unity(&mut self, site: &Site, expectation: &Expectation, outcome: &SiteOutcome) {
        let (nodes, is_settled) = (site.scenario.nodes(), |at| expectation.is_settled(at));
        let share = epoch_share(outcome.pairs.iter().filter(|sample| is_settled(sample.at)));
        if share.is_some_and(|share| share < site.limits.epoch_share) {
            let (share, count) = (fine_percent(share), outcome.report.epochs);
            self.add(Promise::Epochs, format!("{count} in all, and one for {share} once settled"));
        }
        let is_short = |it: &&Sample| is_settled(it.at) && (it.serving as usize) < nodes;
        if let Some(Sample { at, serving, .. }) = outcome.series.iter().rfind(is_short) {
            let how = format!("at {:.1} s only {serving} nodes served a time", seconds(*at));
            self.add(Promise::Epochs, how);
        }
        if let Some(hops) = outcome.report.most_hops.filter(|&hops| usize::from(hops) >= nodes) {
            self.add(Promise::Hops, format!("{hops} among {nodes} nodes"));
        }
    }
}

/// The breaches on one line.
impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let each = self.breaches.iter().map(|Breach { promise, how }| format!("{promise}: {how}"));
        f.write_str(&Vec::from_iter(each).join("; "))
    }
}

/// Whether the nodes have several timelines only because they cannot reach each other.
fn are_islands(sample: &Sample, pairs: &PairSample) -> bool {
    !sample.one_timeline && pairs.one_epoch == Some(true)
}

/// The instant at which an error lay furthest over its limit, with both.
#[derive(Default)]
struct Excess(Option<(TrueTime, Span, Span)>);

impl Excess {
    fn note(&mut self, at: TrueTime, error: Option<Span>, limit: Span) {
        let worst = self.0.map_or(Span::ZERO, |(_, error, limit)| error - limit);
        if let Some(error) = error.filter(|&error| error - limit > worst) {
            self.0 = Some((at, error, limit));
        }
    }
}
