//! The map of `meshtimectl retime`, for stamps that are packed as 64-bit integers.
//! python/meshtime/_retime.py turns arrays into those, and back.

use std::path::PathBuf;

use meshtime_retime::internal::{coverage, stamp_text};
use meshtime_retime::{self as retime, Aligned, Clock, Records, Skew, Span, Survey, Unaligned};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::errors::RetimeError;

/// Stands for no value. NumPy reads it as "not a time".
pub const MISSING: i64 = i64::MIN;

type Packed<'py> = Bound<'py, PyBytes>;

/// All nodes' records, on one axis.
#[pyclass(frozen, module = "meshtime._native")]
pub struct Axis {
    alignment: retime::Alignment,
    /// The damage that the records have.
    #[pyo3(get)]
    warnings: Vec<String>,
}

#[pymethods]
impl Axis {
    #[new]
    fn new(py: Python<'_>, paths: Vec<PathBuf>, wander_ppm: f64) -> PyResult<Self> {
        let mut records = Records::default().with_wander(Skew::from_ppm(wander_ppm));
        let mut warnings = Vec::new();
        for path in paths {
            for file in Records::files_in(&path).map_err(refuse)? {
                warnings.extend(py.detach(|| records.read(&file)).map_err(refuse)?);
                py.check_signals()?;
            }
        }
        if records.is_empty() {
            let cure = "`meshtimectl record FILE` writes a record";
            return Err(refuse(format!("there are no samples\nhint: {cure}")));
        }
        Ok(Self { alignment: py.detach(|| records.align()), warnings })
    }

    /// Each node's id and name, and whether it is on the axis.
    fn nodes(&self) -> Vec<(String, String, bool)> {
        let nodes = self.alignment.nodes().iter();
        nodes.map(|node| (node.id.to_string(), node.name.clone(), node.is_joined)).collect()
    }

    /// The times and the bounds of `stamps`, and why the first that has no time has none.
    fn place<'py>(
        &self,
        py: Python<'py>,
        stamps: &[u8],
        node: &str,
        clock: &str,
        boot: Option<&str>,
    ) -> PyResult<(Packed<'py>, Packed<'py>, Option<String>)> {
        let node = self.alignment.node(node).map_err(refuse)?;
        let clock: Clock = clock.parse().map_err(refuse)?;
        let map = self.alignment.map(node, clock, boot).map_err(refuse)?;
        let stamps = stamps.as_chunks().0.iter().map(|bytes| i64::from_ne_bytes(*bytes));
        let stamps = stamps.map(|nanos| (nanos != MISSING).then(|| Span::from_nanos(nanos)));

        let (mut times, mut bounds, mut first_miss) = (Vec::new(), Vec::new(), None);
        py.detach(|| {
            let mut survey = Survey::new(&map);
            stamps.clone().flatten().for_each(|stamp| survey.push(stamp));
            let mut sequence = survey.finish();
            for (index, stamp) in stamps.enumerate() {
                let aligned = stamp.and_then(|stamp| {
                    let note = |&why: &_| _ = first_miss.get_or_insert((index, stamp, why));
                    sequence.place(stamp).inspect_err(note).ok()
                });
                let [time, bound] = nanos(aligned);
                times.extend(time.to_ne_bytes());
                bounds.extend(bound.to_ne_bytes());
            }
        });
        let miss = first_miss.map(|(index, stamp, why)| {
            let boots = self.alignment.boots_of(node);
            let cure = match why {
                Unaligned::Outside => {
                    format!("check the node, clock and unit; {}", coverage(node, clock, &map))
                }
                Unaligned::Ambiguous(_) => format!(
                    "keep the stamps in the order in which they were taken, or name the boot:{boots}"
                ),
                _ => format!("add the records of nodes that met both; its boots are:{boots}"),
            };
            format!("no time for the stamp at index {index}, {}: {why}\nhint: {cure}", stamp_text(stamp))
        });
        Ok((PyBytes::new(py, &times), PyBytes::new(py, &bounds), miss))
    }
}

fn nanos(aligned: Option<Aligned>) -> [i64; 2] {
    aligned.map_or([MISSING; 2], |it| [it.utc.as_nanos(), it.bound.map_or(MISSING, Span::as_nanos)])
}

fn refuse(cause: impl ToString) -> PyErr {
    RetimeError::new_err(cause.to_string())
}
