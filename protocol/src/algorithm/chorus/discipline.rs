//! Running the last stages: from the selection to the state, the served clock and its bound.

use super::bound::Terms;
use super::state::{Reading, State};
use super::tuning::{ALARM_LASTS, ALONE_AFTER, GOOD_RATE, HEARTBEAT, LARGEST_SLEW, SIGMAS};
use crate::config::Resumed;
use crate::context::{Context, ErrorBound, STEP_THRESHOLD};
use crate::estimate::Estimate;
use crate::id::TimelineId;
use crate::neighbor::allowed;
use crate::time::{LocalTime, NetworkTime, Skew, Span};

/// A gap is slewed away in this time, if the clock's limit allows.
const SLEW_TIME: Span = Span::from_millis(100);

/// A node that has found a network serves its time once it knows the rate, or after this long.
const LONGEST_JOIN: Span = Span::from_millis(600);

/// What the selection comes to, given now.
#[derive(Clone, Copy, Debug)]
pub(super) struct Input {
    pub parent: Reading,
    pub blend: Reading,
    pub reference_sigma: Span,
    /// What the parent's error may be beyond its sigmas.
    pub margin: Span,
    pub margin_growth: Skew,
    pub timeline: TimelineId,
    /// When the latest heartbeat came; `None` on the reference.
    pub heartbeat: Option<LocalTime>,
}

impl Input {
    /// How far the parent's offer can be from the truth.
    fn doubt(&self) -> Span {
        self.parent.sigma * SIGMAS + self.margin
    }

    /// Whether a clock that is `gap` behind steps forward, or slews. On its own timeline it steps
    /// only if it is certain to be far behind, so no delay can make it.
    fn needs_step(&self, gap: Span, timeline: TimelineId) -> bool {
        gap > if timeline == self.timeline { LARGEST_SLEW + self.doubt() } else { STEP_THRESHOLD }
    }
}

#[derive(Debug)]
pub(super) struct Discipline {
    /// `None` while the node knows nothing of its network's time.
    state: Option<State>,
    /// What the bound was last worked out from.
    last: Input,
    bound: Option<ErrorBound>,
    /// When the node last agreed with a neighbor, and the silence that their link's loss makes usual.
    agreed: Option<(LocalTime, Span)>,
    /// Until then, a restarted node knows only when it began, and the bound that it was left with.
    inherited: Option<(LocalTime, Option<Span>)>,
    joining_since: Option<LocalTime>,
    /// When two clocks were seen to have come apart, and how far.
    alarm: Option<(LocalTime, Span)>,
    /// No neighbor's clock keeps pace with ours, so ours may be the broken one.
    pub suspect: bool,
}

impl Discipline {
    pub fn new(own: &Reading, timeline: TimelineId, resumed: Option<Resumed>) -> Self {
        let inherited = resumed.filter(|it| it.shared).map(|it| (own.line.from, it.error_bound));
        let (reference_sigma, margin) = (Span::ZERO, Span::ZERO);
        let input = Input {
            parent: *own,
            blend: *own,
            reference_sigma,
            margin,
            margin_growth: Skew::ZERO,
            timeline,
            heartbeat: None,
        };
        let mut discipline = Self {
            state: Some(State::new(*own)),
            last: input,
            bound: None,
            agreed: None,
            inherited,
            joining_since: None,
            alarm: None,
            suspect: false,
        };
        discipline.state_bound(&input, own, own.line.to);
        discipline
    }

    /// The best guess at network time of a node that has the offer `parent`.
    pub fn estimate(&self, parent: &Reading) -> Reading {
        self.state.map_or(*parent, |state| state.updated(parent, self.last.margin).estimate)
    }

    /// The parent's offer on the host's clock, when the node last steered.
    pub fn parent(&self) -> Reading {
        self.last.parent
    }

    pub fn reference_sigma(&self) -> Span {
        self.last.reference_sigma
    }

    pub fn bound(&self) -> Option<ErrorBound> {
        self.bound.filter(|_| !self.suspect)
    }

    pub fn is_alone(&self, now: LocalTime) -> bool {
        self.agreed.is_none_or(|(at, silence)| now - at > allowed(ALONE_AFTER, silence))
    }

    /// The usual silence of the neighbor that the node last agreed with.
    pub fn silence(&self) -> Span {
        self.agreed.map_or(Span::ZERO, |(_, silence)| silence)
    }

    /// Notes a neighbor with the same time, on a link that loss keeps silent for so long.
    ///
    /// Over a doubtful path nearly any time is the same. So this makes the node synchronized only
    /// once its clock has come to where it is being steered.
    pub fn agreed(&mut self, cx: &mut Context, silence: Span) {
        (self.agreed, self.inherited, self.suspect) = (Some((cx.now, silence)), None, false);
        let gap = self.state.map_or(Span::ZERO, |it| it.estimate.line.at(cx.now) - cx.time());
        if cx.listening || gap.abs() <= STEP_THRESHOLD {
            cx.agree();
        }
    }

    /// Widens the bound for a while, because our clock and a neighbor's have come `apart`.
    pub fn alarm(&mut self, now: LocalTime, apart: Span) {
        self.alarm = Some((now, apart));
    }

    /// Notes a new epoch. Unless it `carries_on` the time that the node had, that says nothing of it.
    pub fn begin_epoch(&mut self, now: LocalTime, carries_on: bool) {
        // The time of a restarted node is only as good as its bound.
        let sigma = match self.inherited.take() {
            Some(_) => self.bound.map(|bound| bound.at(now) / SIGMAS),
            None => Some(Span::ZERO),
        };
        let kept = self.state.map(|it| it.estimate).zip(sigma).filter(|_| carries_on);
        self.state =
            kept.map(|(it, sigma)| State::new(Estimate { sigma: it.sigma.max(sigma), ..it }));
    }

    /// Updates the state, steps or slews to it, and states the bound.
    pub fn steer(&mut self, cx: &mut Context, input: &Input) {
        let state = self.updated(input);
        self.last = *input;
        let target = self.state.insert(state).estimate;
        let gap = target.line.to - cx.time();
        let joining = cx.listening && input.heartbeat.is_some();
        if joining
            && cx.now - *self.joining_since.get_or_insert(cx.now) < LONGEST_JOIN
            && target.skew_sigma > GOOD_RATE
        {
            // A step that went too far cannot be taken back, so the clock stays safely behind.
            cx.advance(gap - input.doubt() - LARGEST_SLEW / 2, input.timeline);
            return cx.join(input.timeline);
        }
        if joining || input.needs_step(gap.min(input.parent.line.to - cx.time()), cx.timeline()) {
            cx.advance(gap, input.timeline);
        }
        cx.join(input.timeline);
        cx.steer(target.line.skew, target.line.to - cx.time(), SLEW_TIME);
        if joining {
            self.agreed(cx, self.silence());
        }
        self.state_bound(input, &target, cx.time());
    }

    /// The reference's own time is right by definition.
    fn updated(&self, input: &Input) -> State {
        match self.state.filter(|_| input.heartbeat.is_some()) {
            Some(state) => state.updated(&input.blend, input.margin),
            None => State::new(input.blend),
        }
    }

    fn state_bound(&mut self, input: &Input, target: &Reading, clock: NetworkTime) {
        let now = input.parent.line.from;
        self.alarm.take_if(|(since, _)| now - *since > ALARM_LASTS);
        // To the reference, a neighbor that agrees is what a heartbeat is to the others.
        let heard = input.heartbeat.or(self.agreed.map(|(at, _)| at));
        let due = heard.map(|at| at + HEARTBEAT).or(self.inherited.map(|(since, _)| since));
        let inherited = self.inherited.map_or(Some(Span::ZERO), |(_, bound)| bound);
        let terms = inherited.map(|inherited| Terms {
            parent: input.parent,
            reference_sigma: input.reference_sigma,
            margin: input.margin + inherited,
            margin_growth: input.margin_growth,
            target: *target,
            clock,
            overdue: due.map(|due| (now - due).max(Span::ZERO)),
            alarm: self.alarm.map(|(since, apart)| (apart, now - since)),
        });
        self.bound = terms.map(|terms| terms.bound());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::Line;

    #[test]
    fn no_gap_that_a_delay_can_explain_is_stepped() {
        let (ms, ours, theirs) = (Span::from_millis, TimelineId(1), TimelineId(2));
        let exact = Estimate::exact(Line::IDENTITY);
        let behind_a_queue = Input {
            parent: exact,
            blend: exact,
            reference_sigma: Span::ZERO,
            margin: ms(100),
            margin_growth: Skew::ZERO,
            timeline: ours,
            heartbeat: None,
        };
        let steps = |gap, timeline| behind_a_queue.needs_step(ms(gap), timeline);
        assert_eq!([steps(110, ours), steps(130, ours), steps(2, theirs)], [false, true, true]);
    }
}
