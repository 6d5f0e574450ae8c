//! What a series of measurements over a witness link comes to.

use meshtime_protocol::control::{FullStatus, Verdict, WitnessStatus};
use meshtime_protocol::{NodeId, Span, State};
use serde::Serialize;

use super::Measurements;
use crate::output::named;

/// The result of `verify`.
#[derive(Debug, Serialize)]
pub struct Findings {
    /// `Broken` if any neighbor's is, `Held` if every neighbor's is, and otherwise none.
    pub verdict: Option<Verdict>,
    /// Why what was asked cannot be told, with the cure on a line that starts with `hint:`.
    pub problem: Option<String>,
    pub neighbors: Vec<Neighbor>,
    /// This node first, then its neighbors.
    pub calibration: Option<Vec<Correction>>,
}

/// One neighbor. Its figures are medians, but for the largest.
#[derive(Debug, Serialize)]
pub struct Neighbor {
    pub node: NodeId,
    pub name: Option<String>,
    pub samples: usize,
    /// How far its time is ahead of ours.
    pub offset_ns: i64,
    pub largest_offset_ns: i64,
    pub uncertainty_ns: i64,
    pub our_bound_ns: Option<i64>,
    pub their_bound_ns: Option<i64>,
    pub verdict: Verdict,
    #[serde(skip)]
    on_our_timeline: bool,
}

/// What one node's `latency` lacks.
#[derive(Debug, Serialize)]
pub struct Correction {
    pub node: NodeId,
    pub name: Option<String>,
    pub add_latency_ns: i64,
    /// The setting that results, where the present one is known.
    pub latency_ns: Option<i64>,
}

impl Findings {
    pub fn of(status: &FullStatus, measurements: &Measurements, calibrate: bool) -> Self {
        let neighbors: Vec<_> =
            measurements.values().filter_map(|series| Neighbor::of(series, status)).collect();
        let with = |verdict| neighbors.iter().filter(|it| it.verdict == verdict).count();
        let verdict = if with(Verdict::Broken) > 0 {
            Some(Verdict::Broken)
        } else {
            (!neighbors.is_empty() && with(Verdict::Held) == neighbors.len())
                .then_some(Verdict::Held)
        };
        let problem = if neighbors.is_empty() {
            Some(why_nobody(status))
        } else if calibrate {
            obstacle_to_calibrating(status, &neighbors)
        } else {
            neighbors.iter().find_map(Neighbor::why_no_verdict).filter(|_| verdict.is_none())
        };
        let calibration = (calibrate && problem.is_none()).then(|| corrections(status, &neighbors));
        Self { verdict, problem, neighbors, calibration }
    }
}

impl Neighbor {
    fn of(series: &[WitnessStatus], status: &FullStatus) -> Option<Self> {
        let last = series.last()?;
        // What was measured before the two met would drown what their bounds speak of.
        let promised: Vec<_> = series.iter().filter(|it| it.promised().is_some()).collect();
        let on_last_timeline = || series.iter().filter(|it| it.timeline == last.timeline).collect();
        let judged: Vec<_> = if promised.is_empty() { on_last_timeline() } else { promised };
        let with = |verdict| judged.iter().filter(|it| it.verdict() == verdict).count();
        let verdict = match (with(Verdict::Broken), with(Verdict::Held), with(Verdict::TooNoisy)) {
            (1.., ..) => Verdict::Broken,
            (_, 0, 0) => Verdict::NoPromise,
            (_, held, open) if held > open => Verdict::Held,
            _ => Verdict::TooNoisy,
        };
        let offsets = || judged.iter().map(|it| it.offset_ns);
        Some(Self {
            node: last.node,
            name: last.name.clone(),
            samples: judged.len(),
            offset_ns: median(offsets())?,
            largest_offset_ns: offsets().max_by_key(|offset| offset.unsigned_abs())?,
            uncertainty_ns: median(judged.iter().map(|it| it.uncertainty_ns))?,
            our_bound_ns: median(judged.iter().filter_map(|it| it.our_bound_ns)),
            their_bound_ns: median(judged.iter().filter_map(|it| it.their_bound_ns)),
            verdict,
            on_our_timeline: last.timeline == status.timeline,
        })
    }

    /// The sum of the two bounds.
    pub fn bounds(&self) -> Option<Span> {
        let (ours, theirs) = self.our_bound_ns.zip(self.their_bound_ns)?;
        Some(Span::from_nanos(ours) + Span::from_nanos(theirs))
    }

    fn who(&self) -> String {
        named(self.node, self.name.as_deref())
    }

    fn why_no_verdict(&self) -> Option<String> {
        match self.verdict {
            Verdict::Held | Verdict::Broken => None,
            Verdict::TooNoisy => Some(self.too_noisy()),
            _ if self.on_our_timeline && self.bounds().is_none() => Some(format!(
                "this node or {} states no bound\nhint: only chorus knows one",
                self.who()
            )),
            _ => Some(self.apart()),
        }
    }

    fn too_noisy(&self) -> String {
        format!(
            "the witness link to {} is too noisy to judge by: it is uncertain by {}\n\
             hint: use a direct cable that carries nothing else, and let both hosts be idle",
            self.who(),
            Span::from_nanos(self.uncertainty_ns)
        )
    }

    fn apart(&self) -> String {
        format!(
            "this node and {} do not follow one reference, so they promise each other nothing\n\
             hint: wait until both are synchronized over their other links; `meshtimectl status` says why not",
            self.who()
        )
    }
}

fn why_nobody(status: &FullStatus) -> String {
    let links: Vec<_> = status.links.iter().filter(|link| link.witness).collect();
    let names = links.iter().map(|link| link.name.as_str()).collect::<Vec<_>>().join(", ");
    match links.first() {
        None => "this node has no witness link\n\
                 hint: join it to another by cable, and give both a [[link]] there with `witness = true`"
            .to_owned(),
        Some(link) if links.iter().all(|link| !link.up) => {
            format!("the witness link {} is down: {}", link.name, link.problem.as_deref().unwrap_or("?"))
        }
        Some(_) => format!(
            "no neighbor answers on the witness link {names}\n\
             hint: check the cable, and that the node at its other end has `witness = true` there"
        ),
    }
}

fn obstacle_to_calibrating(status: &FullStatus, neighbors: &[Neighbor]) -> Option<String> {
    neighbors.iter().find_map(|it| {
        let epochs_differ = it.verdict == Verdict::NoPromise && it.bounds().is_some();
        let error = Span::from_nanos(it.offset_ns).abs();
        // A link that sees neither the error nor the bounds has nothing to add to them.
        let blind =
            Span::from_nanos(it.uncertainty_ns) > error.max(it.bounds().unwrap_or_default());
        if status.state != State::Synchronized || !it.on_our_timeline || epochs_differ {
            Some(it.apart())
        } else {
            blind.then(|| it.too_noisy())
        }
    })
}

/// A node whose receive stamps are late ends up behind by as much. Only differences can be seen,
/// and a latency cannot be negative, so the node that is furthest ahead keeps its setting.
fn corrections(status: &FullStatus, neighbors: &[Neighbor]) -> Vec<Correction> {
    let foremost = neighbors.iter().map(|it| it.offset_ns).fold(0, i64::max);
    let mut latencies =
        status.links.iter().filter(|link| !link.witness).map(|link| link.latency_ns);
    let present = latencies.next().flatten().filter(|&first| latencies.all(|it| it == Some(first)));
    let own = Correction {
        node: status.node,
        name: status.name.clone(),
        add_latency_ns: foremost,
        latency_ns: present.map(|present| present.saturating_add(foremost)),
    };
    let others = neighbors.iter().map(|it| Correction {
        node: it.node,
        name: it.name.clone(),
        add_latency_ns: foremost.saturating_sub(it.offset_ns),
        latency_ns: None,
    });
    [own].into_iter().chain(others).collect()
}

fn median(values: impl Iterator<Item = i64>) -> Option<i64> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values.get(values.len() / 2).copied()
}
