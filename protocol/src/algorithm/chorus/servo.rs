//! Bringing the served clock to what the node believes, and saying how far off it can be.

use crate::config::Resumed;
use crate::context::{Context, ErrorBound, STEP_THRESHOLD};
use crate::estimate::{Estimate, Line};
use crate::id::TimelineId;
use crate::time::scale::{Local, Network};
use crate::time::{LocalTime, Skew, Span};

/// A gap is slewed away in this time, if the clock's limit allows.
const SLEW_TIME: Span = Span::from_millis(100);

/// The bound is this many sigmas, plus a margin for rounding.
const SIGMAS: i64 = 4;
const RESOLUTION: Span = Span::from_nanos(200);

/// What a change of temperature can do to a crystal while nothing is heard.
const HOLDOVER_DRIFT: Skew = Skew::from_ppm(1.0);

/// A node that has agreed with nobody for this long is on its own.
const ALONE_AFTER: Span = Span::from_secs(4);

/// A node that has found a network serves its time once it has the rate this well, or after this long.
const GOOD_RATE: Skew = Skew::from_ppm(1.0);
const LONGEST_JOIN: Span = Span::from_secs(3);

/// Until then its clock stays this far behind: more than it can gain meanwhile.
const JOINING_MARGIN: Span = Span::from_millis(10);

#[derive(Debug)]
pub(super) struct Servo {
    target: Estimate<Local, Network>,
    /// The error of the reference's own served clock, which no frame shows.
    reference_sigma: Span,
    bound: Option<ErrorBound>,
    /// When the node last had word from the timeline; never, if the timeline is its own alone.
    informed: Option<LocalTime>,
    agreed: Option<LocalTime>,
    /// Until there is word, a restarted node knows only the bound that it was left with, if any.
    inherited: Option<Option<Span>>,
    joining_since: Option<LocalTime>,
}

impl Servo {
    pub fn new(now: LocalTime, line: Line<Local, Network>, resumed: Option<Resumed>) -> Self {
        let shared = resumed.filter(|resumed| resumed.shared);
        let inherited = shared.map(|resumed| resumed.error_bound);
        let sigma = inherited.flatten().unwrap_or_default() / SIGMAS;
        let mut servo = Self {
            target: Estimate { sigma, ..Estimate::exact(line) },
            reference_sigma: Span::ZERO,
            bound: None,
            informed: shared.map(|_| now),
            agreed: None,
            inherited,
            joining_since: None,
        };
        servo.state_bound(now, Span::ZERO);
        servo
    }

    /// What the clock was last steered to.
    pub fn target(&self) -> &Estimate<Local, Network> {
        &self.target
    }

    pub fn reference_sigma(&self) -> Span {
        self.reference_sigma
    }

    pub fn set_reference_sigma(&mut self, sigma: Span) {
        self.reference_sigma = sigma;
    }

    pub fn bound(&self) -> Option<ErrorBound> {
        self.bound
    }

    /// The bound of a restarted node that has had no word yet.
    pub fn inherited_bound(&self, now: LocalTime) -> Option<Span> {
        self.inherited.and(self.bound).map(|bound| bound.at(now))
    }

    pub fn is_alone(&self, now: LocalTime) -> bool {
        self.agreed.is_none_or(|at| now - at > ALONE_AFTER)
    }

    pub fn is_starved(&self, now: LocalTime) -> bool {
        self.informed.is_none_or(|at| now - at > ALONE_AFTER)
    }

    /// Notes word from the timeline.
    pub fn informed(&mut self, now: LocalTime) {
        (self.informed, self.inherited) = (Some(now), None);
    }

    /// Notes a neighbor with the same time. To the reference, that is word from the timeline.
    pub fn agreed(&mut self, cx: &mut Context, leading: bool) {
        self.agreed = Some(cx.now);
        cx.agree();
        if leading {
            self.informed(cx.now);
        }
    }

    /// A counter that has just come into use says little of local time. Until it says more, the
    /// last target is better than `new`, if the two agree.
    pub fn held_against(
        &self,
        new: &Estimate<Local, Network>,
        host_sigma: Span,
    ) -> Estimate<Local, Network> {
        let mut held = self.target.moved_to(new.line.from);
        held.sigma += (new.line.from - self.target.line.from) * HOLDOVER_DRIFT / SIGMAS;
        let agree = (held.line.to - new.line.to).abs() <= new.sigma * SIGMAS;
        if self.target.sigma > Span::ZERO && agree && held.sigma * 3 < host_sigma {
            held
        } else {
            *new
        }
    }

    /// Steps or slews to `target`, which is given now. A listening node stays safely behind until
    /// the target is good, because it cannot take back a step that went too far.
    pub fn steer(
        &mut self,
        cx: &mut Context,
        target: &Estimate<Local, Network>,
        timeline: TimelineId,
        following: bool,
    ) {
        let inherited = self.inherited.flatten().unwrap_or_default() / SIGMAS;
        self.target = Estimate { sigma: target.sigma + inherited, ..*target };
        let joining = cx.listening && following;
        if joining {
            let waited = cx.now - *self.joining_since.get_or_insert(cx.now);
            if target.skew_sigma > GOOD_RATE && waited < LONGEST_JOIN {
                let margin = target.sigma * SIGMAS + JOINING_MARGIN;
                cx.advance(target.line.to - cx.time() - margin, timeline);
                cx.join(timeline);
                return;
            }
        }
        let gap = target.line.to - cx.time();
        if joining
            || gap
                > STEP_THRESHOLD
                    + if timeline == cx.timeline() { target.sigma * 3 } else { Span::ZERO }
        {
            cx.advance(gap, timeline);
        }
        cx.join(timeline);
        let gap = target.line.to - cx.time();
        cx.steer(target.line.skew, gap, SLEW_TIME);
        self.state_bound(cx.now, gap.abs());
        if joining {
            self.agreed(cx, false);
        }
    }

    fn state_bound(&mut self, now: LocalTime, gap: Span) {
        let silence = self.informed.map(|at| now - at);
        let sigma = self.target.sigma.as_secs_f64().hypot(self.reference_sigma.as_secs_f64());
        let doubt = Span::from_secs_f64(sigma) * SIGMAS
            + RESOLUTION
            + gap
            + silence.unwrap_or_default() * HOLDOVER_DRIFT;
        let growth = Skew::from_fraction(self.target.skew_sigma.as_fraction() * SIGMAS as f64);
        let growth = growth + silence.map_or(Skew::ZERO, |_| HOLDOVER_DRIFT);
        let known = self.inherited != Some(None);
        self.bound = known.then_some(ErrorBound { since: now, bound: doubt, growth });
    }
}
