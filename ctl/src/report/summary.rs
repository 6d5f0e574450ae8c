//! A trial's figures, for the page and for scripts.

use std::fmt;

use meshtime_protocol::{NodeId, Span, UtcTime};
use serde::Serialize;

use super::Trial;
use super::distribution::Spread;
use super::events::Event;
use super::witness::WitnessSummary;
use crate::output::{Table, count, nanos};

/// What the records say of a trial. All but `witnessed` is the nodes' own estimates.
#[derive(Debug, Serialize)]
pub struct Summary {
    /// The date of the first sample: the network's UTC, or failing that a host's.
    pub(super) start_utc_ns: Option<UtcTime>,
    pub(super) duration_ns: i64,
    pub(super) nodes: Vec<NodeSummary>,
    pub(super) links: Vec<LinkSummary>,
    pub(super) events: Vec<Event>,
    /// The events that there was no room for. The nodes' figures count them.
    pub(super) unlisted_events: u64,
    /// What witness links measured.
    pub(super) witnessed: Vec<WitnessSummary>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct NodeSummary {
    pub node: NodeId,
    pub name: String,
    #[serde(skip)]
    pub label: String,
    pub samples: u64,
    /// The share of its samples in which it was.
    pub synchronized: f64,
    pub steps: u64,
    pub outages: u64,
    /// Of the distance to its furthest neighbor.
    pub offset: Option<Spread>,
    pub error_bound: Option<Spread>,
    pub allan_deviation: Vec<Deviation>,
}

/// What one node made of another.
#[derive(Clone, Debug, Serialize)]
pub(super) struct LinkSummary {
    pub listener: NodeId,
    pub sender: NodeId,
    /// The share of the listener's answers in which it heard the sender.
    pub heard: f64,
    /// The mean over those.
    pub loss: f64,
    pub signal_dbm: Option<i8>,
    /// Of its size, while both served a time on one timeline.
    pub offset: Option<Spread>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Deviation {
    pub tau_ns: i64,
    pub deviation: f64,
}

impl Summary {
    /// Works the figures out.
    pub fn of(trial: &Trial) -> Self {
        let digests = || trial.digests.iter();
        let mut events: Vec<Event> = digests().flat_map(|it| &it.history.events).copied().collect();
        events.sort_by_key(|event| event.at_ns);
        Self {
            start_utc_ns: trial.axis.date,
            duration_ns: trial.axis.length.as_nanos(),
            nodes: digests().map(|digest| digest.node.clone()).collect(),
            links: digests().flat_map(|digest| &digest.links).cloned().collect(),
            events,
            unlisted_events: digests().map(|digest| digest.history.unlisted).sum(),
            witnessed: digests().flat_map(|digest| &digest.witnessed).cloned().collect(),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(&[
            "NODE",
            ">SYNCHRONIZED",
            ">STEPS",
            ">OUTAGES",
            ">OFFSET P95",
            ">BOUND P95",
        ]);
        for node in &self.nodes {
            table.row([
                node.label.clone(),
                format!("{:.1}%", node.synchronized * 100.0),
                node.steps.to_string(),
                node.outages.to_string(),
                nanos(node.offset.map(|spread| spread.p95_ns)),
                nanos(node.error_bound.map(|spread| spread.p95_ns)),
            ]);
        }
        let (nodes, length) = (count(self.nodes.len(), "node"), Span::from_nanos(self.duration_ns));
        write!(f, "{nodes} over {length}, by their own estimates:\n\n{table}")?;
        let sum = |part: fn(&WitnessSummary) -> u64| self.witnessed.iter().map(part).sum::<u64>();
        if let Some(largest) = self.witnessed.iter().filter_map(|it| Some(it.error?.max_ns)).max() {
            let [all, held, broken] =
                [sum(|it| it.measurements), sum(|it| it.held), sum(|it| it.broken)];
            writeln!(
                f,
                "\nMeasured from outside, the largest error was {}.",
                Span::from_nanos(largest)
            )?;
            writeln!(
                f,
                "In {}, the bounds held in {held} and broke in {broken}; {} gave no verdict.",
                count(all, "measurement"),
                all - held - broken
            )?;
        }
        Ok(())
    }
}
