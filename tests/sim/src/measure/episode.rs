//! How the network took each strike of an event.

use meshtime_protocol::Span;
use meshtime_protocol::node::STEP_THRESHOLD;
use serde::Serialize;

use super::series::{between, mean_error_us, peak_error_us};
use super::{Sample, seconds};
use crate::TrueTime;

/// The stretch before a strike that it is compared with.
const BEFORE: Span = Span::from_secs(10);

/// When an event struck, and whom.
pub(crate) struct Outline<'a> {
    pub name: &'static str,
    pub begins: TrueTime,
    pub ends: TrueTime,
    pub nodes: &'a [usize],
}

/// One strike of an event, and the largest error around it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct EpisodeReport {
    /// The fault's name.
    pub fault: &'static str,
    /// When it struck.
    pub at_s: f64,
    /// When it ended, if it did.
    pub until_s: Option<f64>,
    /// Whom it struck.
    pub nodes: Vec<usize>,
    /// The mean over the ten seconds before it.
    pub error_before_us: Option<f64>,
    /// The mean while it lasted.
    pub mean_error_us: Option<f64>,
    /// The peak while it lasted.
    pub peak_error_us: Option<f64>,
    /// The time from its end until all nodes were on one timeline, and less than a step apart.
    pub one_timeline_after_s: Option<f64>,
}

impl EpisodeReport {
    pub(super) fn new(outline: &Outline<'_>, series: &[Sample]) -> Self {
        let Outline { name, begins, ends, nodes } = *outline;
        let during = between(series, begins, ends);
        let united = between(series, ends, TrueTime::MAX)
            .iter()
            .find(|sample| sample.one_timeline && sample.max_error <= Some(STEP_THRESHOLD));
        Self {
            fault: name,
            at_s: seconds(begins),
            until_s: series.last().filter(|last| ends <= last.at).map(|_| seconds(ends)),
            nodes: nodes.to_vec(),
            error_before_us: mean_error_us(between(series, begins - BEFORE, begins)),
            mean_error_us: mean_error_us(during),
            peak_error_us: peak_error_us(during),
            one_timeline_after_s: united.map(|sample| (sample.at - ends).as_secs_f64()),
        }
    }
}
