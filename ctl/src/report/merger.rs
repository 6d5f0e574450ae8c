//! Gathering the samples of all nodes.

use std::collections::{BTreeMap, BTreeSet};

use meshtime_protocol::{LocalTime, NodeId, Span, TimelineId, UtcTime};
use meshtime_retime::Records;

use super::point::Point;
use super::store::{Series, Store};
use super::{Boot, Track, Trial, axis, digest, limit};
use crate::record::{FullSample, RecordError, Sample};

/// The most bytes of samples that wait for their blocks to fill.
const MOST_PENDING: usize = 32 << 20;

/// Longer names are cut.
const LONGEST_NAME: usize = 255;

/// Samples on their way into a [`Trial`]. Their order does not matter, nor do repeats.
///
/// All but the first few hours of them wait in a temporary file, in `TMPDIR` or /var/tmp.
#[derive(Debug, Default)]
pub struct Merger {
    store: Store,
    piles: BTreeMap<NodeId, Pile>,
    /// Every node that is spoken of, with the last name that a neighbor gave it.
    names: BTreeMap<NodeId, Option<String>>,
    counts: Counts,
    retimed: Retimed,
    /// Why [`Merger::add`] took no more.
    failure: Option<RecordError>,
}

/// The samples as `retime` takes them; none once they are past its limits.
#[derive(Debug)]
struct Retimed(Option<Records>);

impl Default for Retimed {
    fn default() -> Self {
        Self(Some(Records::for_clocks(&[])))
    }
}

/// One node's samples.
#[derive(Debug, Default)]
struct Pile {
    /// The date of its latest sample, and the name, network and algorithm in that.
    latest: Option<(UtcTime, [String; 3])>,
    /// Each boot's samples, and how many of them served each timeline.
    boots: BTreeMap<String, (Series, BTreeMap<TimelineId, u64>)>,
    senders: BTreeSet<NodeId>,
}

#[derive(Debug, Default)]
struct Counts {
    samples: u64,
    entries: u64,
    links: u64,
    boots: u64,
    timelines: u64,
    pending: usize,
    last: Option<(NodeId, LocalTime)>,
    repeats: u64,
}

impl Merger {
    /// Takes a sample of any node. Should that fail, so do [`page`](super::page) and
    /// [`write_csv`](super::write_csv).
    pub fn add(&mut self, sample: Sample) {
        if self.failure.is_none() {
            self.failure = self.try_add(sample.into()).err();
        }
    }

    /// Takes a sample of any node. It fails past a limit, or if the temporary file does.
    pub fn try_add(&mut self, mut sample: FullSample) -> Result<(), RecordError> {
        self.retimed.0.take_if(|records| records.add(&sample).is_err());
        self.note_names(&mut sample);
        let (counts, item) = (&mut self.counts, (sample.monotonic_raw_ns, Point::encode(&sample)));
        let pile = self.piles.entry(sample.node).or_default();
        if pile.latest.as_ref().is_none_or(|latest| sample.system_ns > latest.0) {
            pile.latest =
                Some((sample.system_ns, [sample.name, sample.network, sample.algorithm].map(cut)));
        }
        let (series, timelines) = pile.boots.entry(cut(sample.boot)).or_insert_with(|| {
            counts.boots += 1;
            Default::default()
        });
        if let Some(answer) = &sample.daemon {
            let witnessed = answer.witnessed.iter().map(|it| it.node);
            for sender in answer.neighbors.iter().map(|it| it.node).chain(witnessed) {
                counts.entries += 1;
                if pile.senders.insert(sender) {
                    counts.links += 1;
                    self.names.entry(sender).or_default();
                }
            }
            if answer.network_ns.is_some() {
                let samples = timelines.entry(answer.timeline).or_default();
                counts.timelines += u64::from(*samples == 0);
                *samples += 1;
            }
        }
        let is_repeat = counts.last.replace((sample.node, item.0)) == Some((sample.node, item.0));
        counts.repeats = if is_repeat { counts.repeats + 1 } else { 0 };
        counts.samples += 1;

        counts.pending -= series.pending;
        let pushed = series.push(&mut self.store, item);
        counts.pending += series.pending;
        pushed.and_then(|()| self.relieve()).map_err(|error| limit::no_room(&error))?;
        self.check_limits()
    }

    /// Puts all samples on one axis, and works out their figures.
    pub fn finish(self) -> Trial {
        self.finish_with_progress(|_| {})
    }

    /// As [`Merger::finish`], and now and then tells `progress` what share is done.
    pub(crate) fn finish_with_progress(mut self, progress: impl Fn(f64)) -> Trial {
        let mut tracks = Vec::new();
        for (node, pile) in self.piles {
            let mut boots = Vec::new();
            for (id, (mut series, timelines)) in pile.boots {
                if let Err(error) = series.sort(&mut self.store) {
                    self.failure.get_or_insert(limit::no_room(&error));
                }
                boots.push(Boot { id, series, timelines, place: axis::Place::default() });
            }
            let [name, network, algorithm] = pile.latest.map(|it| it.1).unwrap_or_default();
            self.names.insert(node, Some(name.clone()));
            let (senders, interval) = (pile.senders.len(), Span::ZERO);
            tracks.push(Track { node, name, network, algorithm, boots, senders, interval });
        }
        tracks.sort_by_cached_key(|track| (track.name.trim().to_owned(), track.node));
        let names = self.names.into_iter().filter_map(|(node, name)| Some((node, name?))).collect();

        // Each sample is gone through twice, and the second time takes some four times as long.
        let total = 5.0 * self.counts.samples as f64;
        let axis = axis::place(&mut tracks, &self.store, |done| progress(done as f64 / total));
        let (store, failure) = (self.store, self.failure.map(|failure| failure.to_string()));
        let (alignment, digests) = (self.retimed.0.map(Records::align), Vec::new());
        let mut trial = Trial { store, tracks, digests, names, axis, alignment, failure };
        trial.digests = digest::all(&trial, |done| progress(0.2 + 4.0 * done as f64 / total));
        trial
    }

    /// Moves the neighbors' names out of a sample.
    fn note_names(&mut self, sample: &mut FullSample) {
        let Some(answer) = &mut sample.daemon else { return };
        let heard = answer.neighbors.iter_mut().map(|it| (it.node, it.name.take()));
        let witnessed = answer.witnessed.iter_mut().map(|it| (it.node, it.name.take()));
        for (node, name) in heard.chain(witnessed).filter(|(_, name)| name.is_some()) {
            self.names.insert(node, name.map(cut));
        }
    }

    /// Closes all blocks early, if so many boots come in turn that their samples fill the memory.
    fn relieve(&mut self) -> std::io::Result<()> {
        if self.counts.pending > MOST_PENDING {
            for (series, _) in self.piles.values_mut().flat_map(|pile| pile.boots.values_mut()) {
                self.counts.pending -= series.pending;
                series.flush(&mut self.store)?;
            }
        }
        Ok(())
    }

    fn check_limits(&self) -> Result<(), RecordError> {
        let counted = [
            (limit::SAMPLES, self.counts.samples),
            (limit::ENTRIES, self.counts.entries),
            (limit::REPEATS, self.counts.repeats),
            (limit::RECORDED, self.piles.len() as u64),
            (limit::NODES, self.names.len() as u64),
            (limit::LINKS, self.counts.links),
            (limit::BOOTS, self.counts.boots),
            (limit::TIMELINES, self.counts.timelines),
        ];
        counted.into_iter().try_for_each(|(limit, count)| limit.check(count))
    }
}

fn cut(text: String) -> String {
    if text.len() <= LONGEST_NAME { text } else { text.chars().take(LONGEST_NAME).collect() }
}
