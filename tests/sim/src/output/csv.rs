//! A run's samples as CSV.

use std::io::Write;

use meshtime_protocol::id::EpochId;
use meshtime_protocol::{NodeId, Span, State, TimelineId};
use serde::Serialize;

use crate::measure::{Sample, Snapshot, seconds};

#[derive(Serialize)]
struct SeriesRow {
    time_s: f64,
    max_error_us: Option<f64>,
    neighbor_error_us: Option<f64>,
    serving: u32,
    one_timeline: bool,
}

/// Writes a row for each sample.
pub fn write_series(series: &[Sample], to: impl Write) -> csv::Result<()> {
    let mut writer = csv::Writer::from_writer(to);
    for sample in series {
        writer.serialize(SeriesRow {
            time_s: seconds(sample.at),
            max_error_us: sample.max_error.map(Span::as_micros_f64),
            neighbor_error_us: sample.neighbor_error.map(Span::as_micros_f64),
            serving: sample.serving,
            one_timeline: sample.one_timeline,
        })?;
    }
    Ok(writer.flush()?)
}

#[derive(Serialize)]
struct NodeRow {
    time_s: f64,
    node: usize,
    id: NodeId,
    state: State,
    timeline: TimelineId,
    reference: Option<NodeId>,
    hops: Option<u8>,
    error_us: f64,
    bound_us: Option<f64>,
    /// Served time less true time.
    offset_us: f64,
    slope_ppm: f64,
    oscillator_ppm: f64,
    steps: u64,
    sent: u64,
    received: u64,
    epoch: Option<EpochId>,
}

/// Writes a row for each node in each sample, as the run goes.
pub struct NodeCsv<W: Write> {
    writer: csv::Writer<W>,
    result: csv::Result<()>,
}

impl<W: Write> NodeCsv<W> {
    /// Writes to `to`.
    pub fn new(to: W) -> Self {
        Self { writer: csv::Writer::from_writer(to), result: Ok(()) }
    }

    /// Writes the rows of one sample, unless an earlier one failed.
    pub fn write(&mut self, snapshot: &Snapshot<'_>) {
        if self.result.is_err() {
            return;
        }
        let at = snapshot.sample.at;
        self.result = snapshot.readings.iter().try_for_each(|reading| {
            let (node, counters) = (reading.node, &reading.node.ports()[0].counters);
            let (reference, hops) = node.reference().unzip();
            self.writer.serialize(NodeRow {
                time_s: seconds(at),
                node: reading.number,
                id: node.id(),
                state: node.state(),
                timeline: node.timeline(),
                reference,
                hops,
                error_us: reading.error.as_micros_f64(),
                bound_us: reading.bound.map(Span::as_micros_f64),
                offset_us: (reading.time.since_origin() - at.since_origin()).as_micros_f64(),
                slope_ppm: (node.clock().slope.as_ppm() * 1e4).round() / 1e4,
                oscillator_ppm: (reading.oscillator.as_ppm() * 1e4).round() / 1e4,
                steps: node.steps(),
                sent: counters.sent,
                received: counters.received,
                epoch: node.epoch(),
            })
        });
    }

    /// Flushes the rows, and tells of the first that could not be written.
    pub fn finish(mut self) -> csv::Result<()> {
        self.result?;
        Ok(self.writer.flush()?)
    }
}
