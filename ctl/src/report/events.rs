//! What befell each node: its spells in each condition, and its steps.

use std::collections::BTreeMap;

use meshtime_protocol::control::Steps;
use meshtime_protocol::utc::StepCause;
use meshtime_protocol::{LocalTime, NodeId, Span, State, TimelineId};
use serde::Serialize;

use super::point::Point;
use super::{Track, Trial};

/// A silence of this many intervals is a hole in the record.
const HOLE: i64 = 4;

/// No shorter silence is a hole, since a disk can stall the recorder for that long.
const SHORTEST_HOLE: Span = Span::from_secs(3);

/// The parts of the trial that a chart of conditions tells apart.
const COLUMNS: i64 = 400;

/// How a node was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    Running(State),
    NoDaemon,
    NoRecord,
}

/// A time that a node spent in one condition.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spell {
    pub condition: Condition,
    pub from: Span,
    pub until: Span,
}

/// A step or an outage.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Event {
    /// Since the trial's first sample.
    pub at_ns: i64,
    pub node: NodeId,
    /// `step`, `new_timeline`, `date_step`, `system_step`, or the name of a condition.
    pub kind: &'static str,
    /// How far it stepped, or how long the outage lasted.
    pub span_ns: Option<i64>,
    /// How many steps it stands for: several may fall between two samples.
    pub steps: u64,
    /// Why the date or the system clock stepped. It and the span are those of the last such step.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<StepCause>,
}

/// What befell one node.
#[derive(Debug, Default)]
pub(super) struct History {
    /// Steps and new timelines.
    pub steps: u64,
    pub outages: u64,
    pub events: Vec<Event>,
    /// The events that there was no room for.
    pub unlisted: u64,
    /// For each condition, its spells, joined where a chart could not show the gap.
    pub spells: [Vec<Spell>; Condition::ALL.len()],
    /// One step from each part of the trial that has any.
    pub marks: BTreeMap<i64, Span>,
}

/// Goes through one node's samples.
#[derive(Debug)]
pub(super) struct Chronicle {
    node: NodeId,
    interval: Span,
    column: Span,
    most_events: usize,
    history: History,
    /// The spell that reaches the last sample.
    spell: Option<Spell>,
    /// It is still in the search for a network that a record begins with, which is no outage.
    is_searching: bool,
    /// The daemon's count of steps at its last answer.
    counted: Option<u64>,
    /// The steps since the last sample with a time, and the clocks in that.
    pending: u64,
    served: Option<(LocalTime, TimelineId, Span)>,
    /// The steps of the date and of the system clock, as of the daemon's last answer.
    dated: Option<[Option<Steps>; 2]>,
}

impl Condition {
    pub const ALL: [Self; 6] = [
        Self::Running(State::Synchronized),
        Self::Running(State::Holdover),
        Self::Running(State::Alone),
        Self::Running(State::Listening),
        Self::NoDaemon,
        Self::NoRecord,
    ];

    fn position(self) -> usize {
        Self::ALL.iter().position(|&it| it == self).expect("all are listed")
    }

    pub fn of(point: &Point) -> Self {
        point.answer.as_ref().map_or(Self::NoDaemon, |answer| Self::Running(answer.state))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Running(state) => state.name(),
            Self::NoDaemon => "no_daemon",
            Self::NoRecord => "no_record",
        }
    }
}

impl Chronicle {
    pub fn new(trial: &Trial, track: &Track, most_events: usize) -> Self {
        Self {
            node: track.node,
            interval: track.interval,
            column: (trial.axis.length / COLUMNS).max(Span::from_nanos(1)),
            most_events,
            history: History::default(),
            spell: None,
            is_searching: true,
            counted: None,
            pending: 0,
            served: None,
            dated: None,
        }
    }

    pub fn add(&mut self, point: &Point) {
        if let Some(last) = self.spell.map(|spell| spell.until)
            && point.at - last > (self.interval * HOLE).max(SHORTEST_HOLE)
        {
            self.enter(Condition::NoRecord, last + self.interval);
        }
        self.enter(Condition::of(point), point.at);
        self.count_steps(point);
        self.list_steps_of_the_date(point);
    }

    /// The next boot's daemon counts its steps from zero.
    pub fn end_boot(&mut self) {
        (self.counted, self.served) = (Some(0), None);
        self.dated = Some([None; 2]);
    }

    pub fn finish(mut self) -> History {
        self.end_spell();
        self.history
    }

    fn enter(&mut self, condition: Condition, at: Span) {
        let at = self.spell.map_or(at, |spell| spell.until.max(at));
        if let Some(spell) = &mut self.spell {
            spell.until = at;
            if spell.condition == condition {
                return;
            }
        }
        self.end_spell();
        self.spell = Some(Spell { condition, from: at, until: at });
    }

    fn end_spell(&mut self) {
        let Some(spell) = self.spell.take() else { return };
        let spells = &mut self.history.spells[spell.condition.position()];
        match spells.last_mut() {
            Some(last) if spell.from - last.until < self.column => last.until = spell.until,
            _ => spells.push(spell),
        }
        self.is_searching &=
            matches!(spell.condition, Condition::Running(State::Listening | State::Alone));
        if !self.is_searching && spell.condition != Condition::Running(State::Synchronized) {
            self.history.outages += 1;
            self.list(spell.from, spell.condition.name(), Some(spell.until - spell.from), 0);
        }
    }

    /// Notes the breaks in the time that the node served, at the first sample after them.
    fn count_steps(&mut self, point: &Point) {
        let Some(answer) = &point.answer else { return };
        // A count that has fallen is that of a daemon which started cold.
        let was = self.counted.replace(answer.steps).unwrap_or(answer.steps);
        self.pending =
            self.pending.saturating_add(answer.steps.checked_sub(was).unwrap_or(answer.steps));

        let Some((timeline, time)) = point.served() else { return };
        let before = self.served.replace((point.raw, timeline, time));
        let jump = before.map(|(raw, _, then)| (time - then) - (point.raw - raw));
        let is_new = before.is_some_and(|(_, was, _)| was != timeline);
        let steps = std::mem::take(&mut self.pending);
        let (kind, span) = match jump.filter(|&jump| steps > 0 && jump > Span::ZERO) {
            Some(jump) => ("step", Some(jump)),
            None if is_new => ("new_timeline", None),
            None if steps > 0 => ("step", None),
            None => return,
        };
        self.history.steps = self.history.steps.saturating_add(steps.max(1));
        self.history.marks.entry(point.at.as_nanos() / self.column.as_nanos()).or_insert(point.at);
        self.list(point.at, kind, span, steps.max(1));
    }

    /// Notes the steps of the date and of the system clock that the daemon has counted.
    fn list_steps_of_the_date(&mut self, point: &Point) {
        let Some(answer) = &point.answer else { return };
        let now = [answer.date_steps, answer.system_steps];
        let before = self.dated.replace(now).unwrap_or(now);
        for ((kind, now), before) in ["date_step", "system_step"].into_iter().zip(now).zip(before) {
            let Some((count, last)) = now.and_then(|it| Some((it.count, it.last?))) else {
                continue;
            };
            let steps = match before.and_then(|it| Some((it.count, it.last?))) {
                Some((was, _)) if was < count => count - was,
                Some((was, then)) if was == count && then.ago_ms <= last.ago_ms => continue,
                // The daemon has started again, and counts from zero.
                _ => count,
            };
            let (at_ns, span_ns, cause) = (point.at.as_nanos(), Some(last.by_ns), Some(last.cause));
            self.push(Event { at_ns, node: self.node, kind, span_ns, steps, cause });
        }
    }

    fn list(&mut self, at: Span, kind: &'static str, span: Option<Span>, steps: u64) {
        let (at_ns, span_ns) = (at.as_nanos(), span.map(Span::as_nanos));
        self.push(Event { at_ns, node: self.node, kind, span_ns, steps, cause: None });
    }

    fn push(&mut self, event: Event) {
        if self.history.events.len() < self.most_events {
            self.history.events.push(event);
        } else {
            self.history.unlisted += 1;
        }
    }
}
