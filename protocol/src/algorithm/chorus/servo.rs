//! Bringing the served clock to what the node believes, and saying how far off it can be.

use super::stamp::aged;
use super::tuning::Tuning;
use crate::config::Resumed;
use crate::context::{Context, ErrorBound, STEP_THRESHOLD};
use crate::estimate::{Estimate, Line};
use crate::id::TimelineId;
use crate::time::scale::{Local, Network};
use crate::time::{LocalTime, Skew, Span};

/// Heartbeats come this far apart.
const HEARTBEAT: Span = Span::from_secs(1);

/// What the node can show network time to be, given now.
#[derive(Clone, Copy, Debug)]
pub(super) struct Aim {
    pub estimate: Estimate<Local, Network>,
    /// A better guess, which cannot be shown.
    pub sharper: Option<Estimate<Local, Network>>,
    /// What the bound must cover beyond the estimate's sigmas.
    pub margin: Span,
    pub timeline: TimelineId,
    /// When the latest heartbeat came; never, on the reference.
    pub heartbeat: Option<LocalTime>,
}

#[derive(Debug)]
pub(super) struct Servo {
    tuning: &'static Tuning,
    /// The last aim.
    proven: Estimate<Local, Network>,
    /// What the clock was last steered to, if that is of any use to the next aim.
    served: Option<Estimate<Local, Network>>,
    /// When an aim of the present epoch last bore that out.
    confirmed: Option<LocalTime>,
    /// The error of the reference's own served clock, which no frame shows.
    pub reference_sigma: Span,
    bound: Option<ErrorBound>,
    /// When the node last agreed with a neighbor.
    agreed: Option<LocalTime>,
    /// Until then, a restarted node knows only the bound that it was left with, if any, and when.
    inherited: Option<(LocalTime, Option<Span>)>,
    joining_since: Option<LocalTime>,
    /// There is evidence that a clock is off by so much, from then on. It may be ours.
    alarm: Option<(LocalTime, Span)>,
    /// No neighbor's clock keeps pace with ours, so ours may be the broken one.
    pub suspect: bool,
}

impl Servo {
    pub fn new(
        now: LocalTime,
        line: Line<Local, Network>,
        resumed: Option<Resumed>,
        tuning: &'static Tuning,
    ) -> Self {
        let inherited =
            resumed.filter(|resumed| resumed.shared).map(|resumed| (now, resumed.error_bound));
        let mut servo = Self {
            tuning,
            proven: Estimate::exact(line),
            served: None,
            confirmed: None,
            reference_sigma: Span::ZERO,
            bound: None,
            agreed: None,
            inherited,
            joining_since: None,
            alarm: None,
            suspect: false,
        };
        servo.state_bound(now, None, Span::ZERO);
        servo
    }

    pub fn proven(&self) -> &Estimate<Local, Network> {
        &self.proven
    }

    /// What the clock is steered to, if that is better than what the node can show.
    pub fn held(&self) -> Option<&Estimate<Local, Network>> {
        self.served.as_ref().filter(|&served| *served != self.proven)
    }

    pub fn bound(&self) -> Option<ErrorBound> {
        self.bound.filter(|_| !self.suspect)
    }

    pub fn is_alone(&self, now: LocalTime) -> bool {
        self.agreed.is_none_or(|at| now - at > self.tuning.alone_after)
    }

    /// Notes a neighbor with the same time.
    pub fn agreed(&mut self, cx: &mut Context) {
        (self.agreed, self.inherited, self.suspect) = (Some(cx.now), None, false);
        cx.agree();
    }

    /// Widens the bound for a while, because our clock and a neighbor's have come `apart`.
    pub fn alarm(&mut self, now: LocalTime, apart: Span) {
        self.alarm = Some((now, apart));
    }

    /// Notes a new reference that carries on the time that the node had.
    pub fn carry_on(&mut self, now: LocalTime) {
        self.confirmed = None;
        if let Some((_, bound)) = self.inherited.take() {
            let sigma = bound.and(self.bound).map(|bound| bound.at(now) / self.tuning.sigmas);
            self.served = sigma.map(|sigma| Estimate { sigma, ..self.proven });
        }
    }

    /// Notes another network's time, of which the clock so far and a bound from before a restart say nothing.
    pub fn let_go(&mut self) {
        (self.inherited, self.served, self.confirmed) = (None, None, None);
    }

    /// Steps or slews to `aim`. A listening node stays safely behind until the aim is good,
    /// because it cannot take back a step that went too far.
    pub fn steer(&mut self, cx: &mut Context, aim: &Aim) {
        let tuning = self.tuning;
        self.proven = aim.estimate;
        let joining = cx.listening && aim.heartbeat.is_some();
        if joining {
            let waited = cx.now - *self.joining_since.get_or_insert(cx.now);
            if aim.estimate.skew_sigma > tuning.good_rate && waited < tuning.longest_join {
                let margin = aim.estimate.sigma * tuning.sigmas + tuning.joining_margin;
                cx.advance(aim.estimate.line.to - cx.time() - margin, aim.timeline);
                return cx.join(aim.timeline);
            }
        }
        let target = self.choose(aim);
        self.served = Some(target);
        let gap = target.line.to - cx.time();
        let same_timeline = aim.timeline == cx.timeline();
        if joining
            || gap
                > if same_timeline {
                    tuning.largest_slew + target.sigma * 3
                } else {
                    STEP_THRESHOLD
                }
        {
            cx.advance(gap, aim.timeline);
        }
        cx.join(aim.timeline);
        let gap = target.line.to - cx.time();
        cx.steer(target.line.skew, gap, tuning.slew_time);
        if joining {
            self.agreed(cx);
        }
        let held_off = (target.line.to - aim.estimate.line.to).abs();
        self.state_bound(cx.now, aim.heartbeat, aim.margin + gap.abs() + held_off);
        if let Some(bound) = &mut self.bound {
            bound.growth = bound.growth + (target.line.skew - aim.estimate.line.skew).abs();
        }
    }

    /// After a takeover, a restart, a false alarm or a change of stamp clock, what the node can show is for a
    /// while much worse than what it had. The clock keeps to that while the two agree, and for a moment
    /// if the aim has leapt. The bound rests on the aim alone, and covers the gap.
    fn choose(&mut self, aim: &Aim) -> Estimate<Local, Network> {
        let (tuning, new) = (self.tuning, aim.sharper.unwrap_or(aim.estimate));
        let now = new.line.from;
        let Some(served) = self.served else { return new };
        let mut held = aged(&served, now);
        held.sigma += (now - served.line.from) * tuning.holdover_drift / tuning.sigmas;
        let gap = (held.line.to - new.line.to).abs();
        let is_better = held.sigma * 2 < new.sigma && gap <= new.sigma * tuning.sigmas + aim.margin;
        let stays =
            is_better || (aim.heartbeat.is_some() && self.has_leapt(&held, &new, aim.margin));
        if !stays || gap <= held.sigma * tuning.sigmas {
            self.confirmed = Some(now);
        }
        if stays { held } else { new }
    }

    /// Whether `new` has just left `held` by more than their doubts and rates explain. No crystal does
    /// that, but frames that come late or by a detour do, and seldom for long.
    fn has_leapt(
        &self,
        held: &Estimate<Local, Network>,
        new: &Estimate<Local, Network>,
        margin: Span,
    ) -> bool {
        let tuning = self.tuning;
        let Some(age) = self.confirmed.map(|at| new.line.from - at) else { return false };
        let rate_doubt = (held.skew_sigma + new.skew_sigma).as_ppm() * tuning.sigmas as f64;
        let drift = (held.line.skew - new.line.skew).abs() + Skew::from_ppm(rate_doubt);
        let explained = (held.sigma + new.sigma) * tuning.sigmas
            + margin
            + (age + tuning.unnoticed_lurch) * drift.limited_to(tuning.largest_lurch);
        age < tuning.alarm_lasts
            && held.skew_sigma < tuning.lurch
            && (explained..tuning.prompt).contains(&(held.line.to - new.line.to).abs())
    }

    fn state_bound(&mut self, now: LocalTime, heartbeat: Option<LocalTime>, margin: Span) {
        let tuning = self.tuning;
        // To the reference, a neighbor that agrees is what a heartbeat is to the others.
        let word = heartbeat.or(self.agreed).or(self.inherited.map(|(since, _)| since - HEARTBEAT));
        let overdue = word.map(|at| (now - at - HEARTBEAT).max(Span::ZERO));
        let sigma = self.proven.sigma.as_secs_f64().hypot(self.reference_sigma.as_secs_f64());
        let doubt = Span::from_secs_f64(sigma) * tuning.sigmas
            + tuning.resolution
            + margin
            + overdue.unwrap_or_default() * tuning.holdover_drift;
        let growth =
            Skew::from_fraction(self.proven.skew_sigma.as_fraction() * tuning.sigmas as f64)
                + overdue.map_or(Skew::ZERO, |_| tuning.holdover_drift);
        self.alarm.take_if(|(since, _)| now - *since > tuning.alarm_lasts);
        let (doubt, growth) = self.alarm.map_or((doubt, growth), |(since, apart)| {
            (doubt + apart + (now - since) * tuning.largest_lurch, growth + tuning.largest_lurch)
        });
        let inherited = self.inherited.map_or(Some(Span::ZERO), |(_, bound)| bound);
        self.bound =
            inherited.map(|inherited| ErrorBound { since: now, bound: doubt + inherited, growth });
    }
}

#[cfg(test)]
mod tests {
    use super::super::tuning::TUNING;
    use super::*;
    use crate::time::NetworkTime;

    /// An aim that is `lead_us` ahead of a clock that has run evenly.
    fn aim(second: i64, lead_us: i64, ppm: f64, sigma_us: i64, margin_us: i64) -> Aim {
        let since = Span::from_secs(second);
        let (from, to) = (LocalTime::ZERO + since, NetworkTime::ZERO + since);
        let line = Line { from, to: to + Span::from_micros(lead_us), skew: Skew::from_ppm(ppm) };
        let (sigma, skew_sigma) = (Span::from_micros(sigma_us), Skew::from_ppm(0.1));
        Aim {
            estimate: Estimate { line, sigma, skew_sigma },
            sharper: None,
            margin: Span::from_micros(margin_us),
            timeline: TimelineId(1),
            heartbeat: Some(from),
        }
    }

    /// Whether a settled clock is steered to each of `aims` in turn.
    fn followed<const N: usize>(aims: [Aim; N]) -> [bool; N] {
        let settled = aim(0, 0, 0.0, 2, 0);
        let mut servo = Servo::new(LocalTime::ZERO, settled.estimate.line, None, &TUNING);
        let mut follows = |aim: Aim| {
            servo.served = Some(servo.choose(&aim));
            servo.served == Some(aim.estimate)
        };
        assert!(follows(settled) && follows(settled));
        aims.map(follows)
    }

    #[test]
    fn a_rough_aim_moves_no_clock_that_lies_within_its_round_trip() {
        assert_eq!(followed([aim(9, 1300, 0.0, 100, 2000)]), [false]);
        assert_eq!(followed([aim(9, 1300, 0.0, 100, 0)]), [true]);
    }

    #[test]
    fn a_nodes_own_time_is_not_held_against_another_networks() {
        let (own, theirs) = (aim(0, 0, 0.0, 0, 0), aim(1, 50, 20.0, 100, 300));
        let mut servo = Servo::new(LocalTime::ZERO, own.estimate.line, None, &TUNING);
        servo.served = Some(own.estimate);
        servo.let_go();
        assert_eq!(servo.choose(&theirs), theirs.estimate);
    }

    #[test]
    fn a_leap_is_followed_once_it_has_lasted() {
        let leapt = |second| aim(second, 700, 0.0, 2, 0);
        assert_eq!(followed([1, 4, 5].map(leapt)), [false, false, true]);
    }

    #[test]
    fn a_gap_that_a_step_in_rate_explains_is_followed_at_once() {
        assert_eq!(followed([aim(1, 400, 200.0, 2, 0)]), [true]);
    }
}
