//! Results for people and for programs.

mod csv;
mod figures;
mod summary;

pub use self::csv::{NodeCsv, write_series};
pub use meshtime_plot::{Curve, plot};
pub use summary::{figure, mean_of_reports, mean_of_site_reports, site_summary, summary};

use crate::TrueTime;
use crate::measure::Sample;

/// The largest error in `series`, as a line in a [`plot`].
pub fn curve(label: impl ToString, series: &[Sample]) -> Curve {
    let point = |sample: &Sample| Some((sample.at - TrueTime::ZERO, sample.max_error?));
    Curve::new(label, series.iter().filter_map(point))
}
