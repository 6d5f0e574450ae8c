//! All that the page and the summary need of one node's samples, from one pass over them.

use std::collections::BTreeMap;

use meshtime_protocol::{NodeId, Span, State};

use super::absence::Arrivals;
use super::allan::Allan;
use super::correction::{self, Corrections};
use super::distribution::Distribution;
use super::events::{Chronicle, History};
use super::peaks::Peaks;
use super::point::Point;
use super::summary::{Deviation, LinkSummary, NodeSummary};
use super::topology::Hearing;
use super::witness::{Witness, WitnessPeaks, WitnessSummary};
use super::{PROGRESS_STEP, Track, Trial, limit};
use crate::record::FullAnswer;

#[derive(Debug)]
pub(super) struct Digest {
    pub node: NodeSummary,
    pub links: Vec<LinkSummary>,
    pub history: History,
    pub hearing: Hearing,
    /// The distance to its furthest neighbor.
    pub offsets: Peaks,
    pub bounds: Peaks,
    pub corrections: Corrections,
    /// The share of its neighbors' frames that it missed.
    pub losses: Peaks,
    pub witnessed: Vec<WitnessSummary>,
    pub witness_peaks: WitnessPeaks,
}

/// A digest in the making.
struct Pass<'a> {
    track: &'a Track,
    samples: u64,
    answers: u64,
    synchronized: u64,
    offsets: (Distribution, Peaks),
    bounds: (Distribution, Peaks),
    corrections: Corrections,
    losses: Peaks,
    links: BTreeMap<NodeId, Link>,
    chronicle: Chronicle,
    allan: Allan,
    hearing: Hearing,
    witness: Witness,
}

/// What one node has made of another so far.
struct Link {
    /// The answers in which it was heard, and the number of the last of them.
    answers: u64,
    last_answer: u64,
    /// A sender that is heard on two links has two entries in one answer.
    entries: u64,
    loss: f64,
    signals: Distribution,
    offsets: Distribution,
}

/// The digest of each track. `progress` is told the samples done.
pub(super) fn all(trial: &Trial, progress: impl Fn(u64)) -> Vec<Digest> {
    let mut done = 0_u64;
    let digest = |track: &Track| {
        let (mut pass, mut arrivals) = (Pass::new(trial, track), Arrivals::new());
        for boot in &track.boots {
            let map = correction::map_of(trial, track.node, boot);
            for mut point in trial.points(boot) {
                trial.axis.absences.mark(&mut point, &mut arrivals);
                pass.add(&point);
                map.iter().for_each(|map| pass.corrections.add(map, &point));
                done += 1;
                if done.is_multiple_of(PROGRESS_STEP) {
                    progress(done);
                }
            }
            pass.chronicle.end_boot();
            pass.allan.end_stretch();
        }
        pass.finish(trial)
    };
    trial.tracks.iter().map(digest).collect()
}

impl<'a> Pass<'a> {
    fn new(trial: &Trial, track: &'a Track) -> Self {
        let series = || (Distribution::one_of(1), Peaks::new(trial));
        Self {
            track,
            samples: 0,
            answers: 0,
            synchronized: 0,
            offsets: series(),
            bounds: series(),
            corrections: Corrections::new(trial),
            losses: Peaks::new(trial),
            links: BTreeMap::new(),
            chronicle: Chronicle::new(trial, track, limit::LISTED_EVENTS / trial.tracks.len()),
            allan: Allan::new(track.interval),
            hearing: Hearing::new(trial, track),
            witness: Witness::new(trial, track.node, track.senders),
        }
    }

    fn add(&mut self, point: &Point) {
        self.samples += 1;
        self.chronicle.add(point);
        self.allan.add(point);
        let Some(answer) = &point.answer else { return };
        self.answers += 1;
        self.synchronized += u64::from(answer.state == State::Synchronized);
        for ((values, peaks), span) in [
            (&mut self.offsets, answer.largest_offset()),
            (&mut self.bounds, answer.error_bound_ns.map(Span::from_nanos)),
        ] {
            span.into_iter().for_each(|span| values.add(span.as_nanos()));
            peaks.add_span(point.at, span);
        }
        self.add_links(point.at, answer);
        self.hearing.add(point.at, answer);
        self.witness.add(point.at, answer);
    }

    fn add_links(&mut self, at: Span, answer: &FullAnswer) {
        let (mut heard, mut lost) = (0.0, 0.0);
        for neighbor in answer.heard() {
            let link = self.links.entry(neighbor.node).or_insert_with(|| {
                let [signals, offsets] = [(); 2].map(|()| Distribution::one_of(self.track.senders));
                Link { answers: 0, last_answer: 0, entries: 0, loss: 0.0, signals, offsets }
            });
            link.answers += u64::from(link.last_answer != self.answers);
            (link.last_answer, link.entries) = (self.answers, link.entries + 1);
            link.loss += neighbor.loss;
            neighbor.signal_dbm.into_iter().for_each(|dbm| link.signals.add(dbm.into()));
            answer.distance_to(neighbor).into_iter().for_each(|it| link.offsets.add(it.as_nanos()));
            (heard, lost) = (heard + 1.0, lost + neighbor.loss.clamp(0.0, 1.0));
        }
        if heard > 0.0 {
            self.losses.add(at, lost / heard);
        }
    }

    fn finish(self, trial: &Trial) -> Digest {
        let (node, history) = (self.track.node, self.chronicle.finish());
        let link = |(sender, link): (NodeId, Link)| LinkSummary {
            listener: node,
            sender,
            heard: link.answers as f64 / self.answers as f64,
            loss: link.loss / link.entries as f64,
            signal_dbm: link.signals.quantile(0.5).and_then(|dbm| dbm.try_into().ok()),
            offset: link.offsets.spread(),
        };
        let deviation =
            |(tau, deviation): (Span, f64)| Deviation { tau_ns: tau.as_nanos(), deviation };
        let (witnessed, witness_peaks) = self.witness.finish();
        Digest {
            node: NodeSummary {
                node,
                name: self.track.name.clone(),
                label: trial.label(node),
                samples: self.samples,
                synchronized: self.synchronized as f64 / self.samples as f64,
                steps: history.steps,
                outages: history.outages,
                offset: self.offsets.0.spread(),
                error_bound: self.bounds.0.spread(),
                allan_deviation: self.allan.deviations().map(deviation).collect(),
            },
            links: self.links.into_iter().map(link).collect(),
            history,
            hearing: self.hearing,
            offsets: self.offsets.1,
            bounds: self.bounds.1,
            corrections: self.corrections,
            losses: self.losses,
            witnessed,
            witness_peaks,
        }
    }
}
