//! Whether a neighbor served a time, where the record does not say.
//!
//! A node that is listening takes the network's timeline before its clock has settled, and no
//! application sees that clock. Release 0.1 does not record a neighbor's state. So it is taken from
//! the neighbor's own record, or failing that from its having just come from another timeline.

use std::collections::BTreeMap;
use std::ops::Range;

use meshtime_protocol::{NodeId, Span, State};

use super::point::Point;
use crate::output::millis;

/// How long a node that has no record of that time may have been listening.
const LISTENING: Span = Span::from_secs(5);

/// No more absences are kept. They take no memory to speak of, unless a record is made up.
const MOST: usize = 100_000;

/// For each node that has a record, the times in which it may have served none, in order.
#[derive(Debug, Default)]
pub(super) struct Absences {
    of: BTreeMap<NodeId, Vec<Range<Span>>>,
    count: usize,
}

/// Finds the absences in one boot. Each reaches from a sample with a time to the next.
pub(super) struct Watch<'a> {
    found: &'a mut Vec<Range<Span>>,
    count: &'a mut usize,
    last: Option<Span>,
    since: Option<Span>,
}

/// When one listener last heard each sender on another timeline.
pub(super) type Arrivals = BTreeMap<NodeId, Span>;

impl Absences {
    pub fn watch(&mut self, node: NodeId) -> Watch<'_> {
        Watch {
            found: self.of.entry(node).or_default(),
            count: &mut self.count,
            last: None,
            since: None,
        }
    }

    /// The same, counted from `start`.
    pub fn since(mut self, start: Span) -> Self {
        for absences in self.of.values_mut() {
            absences.iter_mut().for_each(|it| *it = it.start - start..it.end - start);
            absences.sort_by_key(|absence| absence.start);
        }
        self
    }

    /// Marks the neighbors in a listener's next point that may have been listening.
    pub fn mark(&self, point: &mut Point, arrivals: &mut Arrivals) {
        let Some(answer) = &mut point.answer else { return };
        for neighbor in answer.neighbors.iter_mut().filter(|it| it.state.is_none()) {
            let heard = point.at - millis(neighbor.last_heard_ms);
            let is_absent = match self.of.get(&neighbor.node) {
                Some(absences) => {
                    let begun = &absences[..absences.partition_point(|it| it.start <= heard)];
                    begun.last().is_some_and(|absence| absence.contains(&heard))
                }
                None if neighbor.timeline != answer.timeline => {
                    // A listener that is joining sees everyone on another timeline.
                    if answer.state == State::Synchronized {
                        arrivals.insert(neighbor.node, heard);
                    }
                    false
                }
                None => arrivals.get(&neighbor.node).is_some_and(|&at| heard - at < LISTENING),
            };
            neighbor.state = is_absent.then_some(State::Listening);
        }
    }
}

impl Watch<'_> {
    pub fn add(&mut self, point: &Point) {
        if point.served().is_none() {
            self.since.get_or_insert(self.last.unwrap_or(point.at - LISTENING));
        } else {
            self.end(point.at);
        }
        self.last = Some(point.at);
    }

    pub fn finish(mut self) {
        self.end(self.last.unwrap_or_default() + LISTENING);
    }

    fn end(&mut self, at: Span) {
        if let Some(since) = self.since.take().filter(|_| *self.count < MOST) {
            self.found.push(since..at);
            *self.count += 1;
        }
    }
}
