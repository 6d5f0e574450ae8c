//! Several nodes' records, merged and turned into a page and a table.
//!
//! A `merger` sorts the samples into a `store`, which may be far larger than memory. One pass over
//! them finds the time `axis`, and another makes each node's `digest`: all that the page shows.

mod absence;
mod allan;
mod axis;
mod chart;
mod correction;
mod digest;
mod distribution;
mod events;
mod html;
mod limit;
mod markup;
mod merger;
mod palette;
mod peaks;
mod point;
mod store;
mod summary;
mod table;
mod tables;
mod topology;
mod witness;

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use meshtime_protocol::{NodeId, Span, TimelineId};
use meshtime_retime::Alignment;

pub use html::{PAGE_START, page};
pub use merger::Merger;
pub use summary::Summary;
pub(crate) use table::write_csv_with_progress;
pub use table::{CSV_START, write_csv};

use crate::output::plain;
use axis::{Axis, Place};
use digest::Digest;
use point::{Detail, Point};
use store::{Series, Store};

/// Longer names are cut on the page, and in its pictures.
const LONGEST_LABEL: usize = 40;
const LONGEST_IN_PICTURES: usize = 12;

/// Progress is told after this many samples.
const PROGRESS_STEP: u64 = 1 << 14;

/// The records of one run, on one time axis.
#[derive(Debug)]
pub struct Trial {
    store: Store,
    /// In the order of their names.
    tracks: Vec<Track>,
    /// One for each track.
    digests: Vec<Digest>,
    /// Of nodes with and without a record.
    names: BTreeMap<NodeId, String>,
    axis: Axis,
    /// What `retime` makes of the same samples; none if they are past its limits.
    alignment: Option<Alignment>,
    /// Why samples are missing.
    failure: Option<String>,
}

/// One node's samples.
#[derive(Debug)]
struct Track {
    node: NodeId,
    name: String,
    network: String,
    algorithm: String,
    /// In order.
    boots: Vec<Boot>,
    /// How many nodes it speaks of.
    senders: usize,
    /// The usual time between samples.
    interval: Span,
}

/// The samples of one boot of a host.
#[derive(Debug)]
struct Boot {
    /// The start of the kernel's boot id.
    id: String,
    series: Series,
    /// How many of them served each timeline.
    timelines: BTreeMap<TimelineId, u64>,
    place: Place,
}

impl Trial {
    /// The position of a node's track; none if it left no record.
    fn position(&self, node: NodeId) -> Option<usize> {
        self.tracks.iter().position(|track| track.node == node)
    }

    /// A node's name, made fit to show; empty if none is known.
    fn name(&self, node: NodeId) -> String {
        let name = self.names.get(&node).map_or("", |name| name.trim());
        plain(name).chars().take(LONGEST_LABEL).collect()
    }

    /// The end of that, which is where the names of like nodes differ.
    fn short_name(&self, node: NodeId) -> String {
        let name = self.name(node);
        match name.char_indices().nth_back(LONGEST_IN_PICTURES - 1) {
            Some((cut @ 1.., _)) => format!("…{}", &name[cut..]),
            _ => name,
        }
    }

    /// A node's name beside its id.
    fn label(&self, node: NodeId) -> String {
        format!("{} {node}", self.name(node)).trim_start().to_owned()
    }

    /// The time in which every node takes a sample. It is never zero.
    fn longest_interval(&self) -> Span {
        self.tracks.iter().map(|track| track.interval).fold(Span::from_nanos(1), Span::max)
    }

    /// The samples of a boot, in order, each at its time since the trial's first.
    fn points<'a>(&'a self, boot: &'a Boot) -> impl Iterator<Item = Point> + 'a {
        let points = boot.points(&self.store, Detail::All);
        points.map(|point| Point { at: point.at - self.axis.start, ..point })
    }

    /// Fails if any sample was refused or lost.
    fn check(&self) -> Result<()> {
        match (&self.failure, self.store.fault.get()) {
            (Some(failure), _) => bail!("{failure}"),
            (None, Some(fault)) => Err(limit::no_room(fault).into()),
            (None, None) => Ok(()),
        }
    }
}

impl Boot {
    fn points<'a>(&'a self, store: &'a Store, detail: Detail) -> impl Iterator<Item = Point> + 'a {
        self.place
            .apply(self.series.read(store, move |raw, bytes| Point::decode(raw, bytes, detail)))
    }
}
