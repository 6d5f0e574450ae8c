//! Watching the dates that applications read: for steps back, silent steps, and agreement.

use meshtime_protocol::clock::ClockModel;
use meshtime_protocol::node::STEP_THRESHOLD;
use meshtime_protocol::utc::Date;
use meshtime_protocol::{LocalTime, Node, Skew, Span, State, UtcTime};

use super::seconds;
use crate::TrueTime;

/// A host's date may go back until it has run for this long.
const YOUTH: Span = Span::from_secs(300);

/// A step was asked for if it ends this close to a date that a person stated or accepted. That
/// date drifts with network time, and a correction of under 2 s may have followed.
const ASKED_WITHIN: Span = Span::from_secs(3);

/// While a daemon does not run, the date on its page keeps the rate of any slew.
const UNTENDED: Skew = Skew::from_ppm(1000.0);

/// Dates are one if they are no further apart than this, and their network times.
const ONE_DATE: Span = Span::from_millis(1);

/// Agreement that has lasted this long has outlasted an anchor's last word.
const LASTING: Span = Span::from_secs(90);

/// How the dates of one run behaved.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DateReport {
    /// The promises that they broke, each as a clause for people.
    pub broken: Vec<String>,
    /// Steps forward, and steps back that the promise allows.
    pub steps: (u32, u32),
    /// Whether a correction slewed, and whether one waited for a person.
    pub corrections: (bool, bool),
    /// How long the run went on.
    pub duration: Span,
}

pub(crate) struct DateWatch {
    members: Vec<Member>,
    /// The errors of the dates that people have asked for.
    asked: Vec<Span>,
    /// Since when all have had one date, or else how far apart they are.
    agreement: Result<TrueTime, Span>,
    report: DateReport,
}

#[derive(Clone, Copy)]
struct Member {
    booted: TrueTime,
    /// It has had one date with another member in this boot.
    has_met: bool,
    /// What its page last said, and when.
    page: Option<(Date, ClockModel, LocalTime)>,
    /// How long it has been suspended since.
    slept: Span,
}

impl Member {
    fn booted_at(now: TrueTime) -> Self {
        Self { booted: now, has_met: false, page: None, slept: Span::ZERO }
    }
}

impl DateWatch {
    pub fn new(hosts: usize) -> Self {
        let members = vec![Member::booted_at(TrueTime::ZERO); hosts];
        Self {
            members,
            asked: Vec::new(),
            agreement: Err(Span::MAX),
            report: DateReport::default(),
        }
    }

    pub fn booted(&mut self, number: usize, now: TrueTime) {
        self.members[number] = Member::booted_at(now);
    }

    pub fn slept(&mut self, number: usize, span: Span) {
        self.members[number].slept = span;
    }

    pub fn asked_for(&mut self, error: Span) {
        self.asked.push(error);
    }

    /// Holds a node's date against what its page said before the last event.
    pub fn look(
        &mut self,
        number: usize,
        node: &mut Node,
        local: LocalTime,
        (now, truth): (TrueTime, UtcTime),
    ) {
        let announced = std::iter::from_fn(|| node.take_date_step()).count() > 0;
        let (Some(date), member) = (node.date(), &mut self.members[number]) else { return };
        let Some((was, clock, then)) = member.page.replace((date, *node.clock(), local)) else {
            return;
        };
        let utc = date.line.at(node.clock().read(local));
        let jump = utc - was.line.at(clock.read(local)) - std::mem::take(&mut member.slept);
        if jump.abs() <= STEP_THRESHOLD + (local - then) * UNTENDED {
            return;
        }
        let is_asked = self.asked.iter().any(|&error| (utc - truth - error).abs() <= ASKED_WITHIN);
        let may_go_back = now - member.booted < YOUTH || !member.has_met || is_asked;
        let at = seconds(now);
        if jump > Span::ZERO {
            self.report.steps.0 += 1;
        } else if may_go_back {
            self.report.steps.1 += 1;
        } else {
            self.report.broken.push(format!("at {at:.0} s node {number} went back by {}", -jump));
        }
        if !announced {
            self.report
                .broken
                .push(format!("at {at:.0} s node {number} stepped by {jump} in silence"));
        }
    }

    /// Compares the dates of all hosts, each with its node and local time if it runs.
    pub fn compare<'a>(
        &mut self,
        now: TrueTime,
        nodes: impl Iterator<Item = Option<(&'a Node, LocalTime)>>,
    ) {
        let read = |(node, local): (&'a Node, LocalTime)| {
            let time = node.time(local).filter(|_| node.state() == State::Synchronized)?;
            Some((node, time, node.date()?.line.at(time)))
        };
        let readings = Vec::from_iter(nodes.map(|it| it.and_then(read)));
        let mut worst = Span::ZERO;
        for (number, reading) in readings.iter().enumerate() {
            let Some((node, time, utc)) = *reading else { continue };
            if let Some(correction) = node.date_correction() {
                self.report.corrections.0 |= !correction.waits;
                self.report.corrections.1 |= correction.waits;
            }
            let others = readings.iter().enumerate().filter(|&(other, _)| other != number);
            for (_, &(other, others_time, others_utc)) in
                others.filter_map(|(n, it)| Some((n, it.as_ref()?)))
            {
                let same_timeline = other.timeline() == node.timeline();
                let excused = if same_timeline { (time - others_time).abs() } else { Span::ZERO };
                let apart = (utc - others_utc).abs() - excused;
                self.members[number].has_met |= same_timeline && apart <= ONE_DATE;
                worst = worst.max(apart);
            }
        }
        self.agreement = match self.agreement {
            _ if readings.iter().any(Option::is_none) => Err(Span::MAX),
            _ if worst > ONE_DATE => Err(worst),
            agreement => agreement.or(Ok(now)),
        };
    }

    /// Whether all have had one date for a while, not counting the time before `calm`.
    pub fn has_long_agreed(&self, calm: TrueTime, now: TrueTime) -> bool {
        self.agreement.is_ok_and(|since| now - since.max(calm) >= LASTING)
    }

    pub fn report(mut self, now: TrueTime) -> DateReport {
        self.report.broken.extend(self.agreement.err().map(|apart| match apart {
            Span::MAX => "it ended with a node that was not synchronized".to_owned(),
            _ => format!("it ended with dates {apart} apart"),
        }));
        DateReport { duration: now.since_origin(), ..self.report }
    }
}
