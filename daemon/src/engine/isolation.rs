//! What a node that agrees with nobody has lately heard.

use meshtime_protocol::control::Isolation;
use meshtime_protocol::link::DropCause;
use meshtime_protocol::node::NeighborReport;
use meshtime_protocol::{LocalTime, Node, Span};
use meshtime_radio::LinkConfig;

/// What was heard longer ago than this explains nothing. A member speaks every few seconds.
const LATELY: Span = Span::from_secs(6);

/// What dropped frames suggest, from the most telling.
const CLUES: [(DropCause, Isolation); 6] = [
    (DropCause::Unproven, Isolation::NotHeard),
    (DropCause::WrongKey, Isolation::WrongKey),
    (DropCause::OtherNetwork, Isolation::OtherNetwork),
    (DropCause::Version, Isolation::OtherVersion),
    (DropCause::Damaged, Isolation::Damaged),
    (DropCause::Foreign, Isolation::OnlyForeign),
];

/// For each of the [`CLUES`], its count over the links that carry time, and when that last rose.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hearing([(u64, Option<LocalTime>); CLUES.len()]);

impl Hearing {
    /// Looks at the node's counters. Call it every second or so.
    pub fn note(&mut self, now: LocalTime, node: &Node, links: &[LinkConfig]) {
        for (seen, (cause, _)) in self.0.iter_mut().zip(CLUES) {
            let ports = node.ports().iter().zip(links).filter(|(_, link)| !link.witness);
            let count = ports.map(|(port, _)| port.counters.dropped(cause)).sum();
            if count != seen.0 {
                *seen = (count, Some(now));
            }
        }
    }

    /// The likeliest reason, for a node that has a link up.
    pub fn explain(mut self, now: LocalTime, node: &Node, links: &[LinkConfig]) -> Isolation {
        self.note(now, node, links);
        let lately = |at: LocalTime| now - at < LATELY;
        let heard = || lately_heard(now, node, links);
        let alike = || heard().filter(|it| it.neighbor.header.algorithm == Some(node.algorithm()));
        if node.refused_step().is_some_and(|step| lately(step.at)) {
            Isolation::StepRefused
        } else if alike().any(|report| report.hears_us != Some(false)) {
            Isolation::NoAgreement
        } else if alike().next().is_some() {
            Isolation::NotHeard
        } else if heard().next().is_some() {
            Isolation::OtherAlgorithm
        } else {
            let mut clues = self.0.iter().zip(CLUES);
            let clue = clues.find(|((_, rose), _)| rose.is_some_and(lately));
            clue.map_or(Isolation::NothingHeard, |(_, (_, isolation))| isolation)
        }
    }
}

/// Whether neighbors have been asked something by unicast, and none has answered.
pub fn unicast_fails(now: LocalTime, node: &Node, links: &[LinkConfig]) -> bool {
    let paths = lately_heard(now, node, links).map(|it| node.path_to(it.neighbor.header.sender));
    paths.filter_map(|path| path.answers).max() == Some(false)
}

/// A link that has a `latency`, and on which a neighbor's clock seems faulty.
pub fn suspect_latency(now: LocalTime, node: &Node, links: &[LinkConfig]) -> Option<String> {
    let faulty = lately_heard(now, node, links).filter(|it| it.faulty);
    let link = faulty.map(|it| &links[it.neighbor.link.0]).find(|link| link.latency > Span::ZERO);
    link.map(ToString::to_string)
}

fn lately_heard<'a>(
    now: LocalTime,
    node: &'a Node,
    links: &[LinkConfig],
) -> impl Iterator<Item = NeighborReport<'a>> {
    node.neighbors().filter(move |NeighborReport { neighbor, .. }| {
        now - neighbor.last_heard < LATELY && !links[neighbor.link.0].witness
    })
}
