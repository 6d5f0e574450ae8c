//! What a clock answers. Names and values are those of `meshtimectl time --json`.

use meshtime_client::{self as client, Span};
use pyo3::prelude::*;

/// Network time at one instant, and what it is worth.
#[pyclass(frozen, eq, module = "meshtime")]
#[derive(PartialEq)]
pub struct Reading(pub client::Reading);

#[pymethods]
impl Reading {
    /// Network time. It never decreases.
    #[getter]
    fn network_ns(&self) -> i64 {
        self.0.time.as_nanos()
    }

    /// time.CLOCK_MONOTONIC_RAW at the same instant.
    #[getter]
    fn monotonic_raw_ns(&self) -> i64 {
        self.0.raw.as_nanos()
    }

    /// How far it can be from the reference's clock; None while alone, or if that is unknown.
    #[getter]
    fn error_bound_ns(&self) -> Option<i64> {
        self.0.error_bound.map(Span::as_nanos)
    }

    /// "alone", "synchronized", "holdover" or "stale".
    #[getter]
    fn state(&self) -> String {
        self.0.state.to_string()
    }

    /// Times from different nodes compare only if this is the same.
    #[getter]
    fn timeline(&self) -> String {
        self.0.timeline.to_string()
    }

    /// With the same timeline and epoch, two nodes' readings of one instant differ by at most the
    /// sum of their bounds. None if the algorithm or the daemon has no epochs.
    #[getter]
    fn epoch(&self) -> Option<String> {
        self.0.epoch.map(|epoch| epoch.to_string())
    }

    /// The span between two readings is elapsed time only if this is the same.
    #[getter]
    fn steps(&self) -> u64 {
        self.0.steps
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        let fields = [
            "network_ns",
            "monotonic_raw_ns",
            "error_bound_ns",
            "state",
            "timeline",
            "epoch",
            "steps",
        ];
        repr(this, &fields)
    }
}

/// A network instant in UTC. Unlike network time, UTC may be corrected either way.
#[pyclass(frozen, eq, module = "meshtime")]
#[derive(PartialEq)]
pub struct Utc(pub client::Utc);

#[pymethods]
impl Utc {
    /// Unix time.
    #[getter]
    fn utc_ns(&self) -> i64 {
        self.0.time.as_nanos()
    }

    /// "unverified", "holdover" or "anchored".
    #[getter]
    fn trust(&self) -> &'static str {
        self.0.trust.name()
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        repr(this, &["utc_ns", "trust"])
    }
}

/// One turn of the slot that this node holds.
#[pyclass(frozen, eq, module = "meshtime")]
#[derive(PartialEq)]
pub struct Slot(pub client::Slot);

#[pymethods]
impl Slot {
    /// When it starts, in network time.
    #[getter]
    fn start_ns(&self) -> i64 {
        self.0.start.as_nanos()
    }

    /// How long it lasts.
    #[getter]
    fn length_ns(&self) -> i64 {
        self.0.length.as_nanos()
    }

    /// Its number, from zero.
    #[getter]
    fn index(&self) -> u32 {
        self.0.index
    }

    /// The number of slots in a frame.
    #[getter]
    fn count(&self) -> u32 {
        self.0.count
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        repr(this, &["start_ns", "length_ns", "index", "count"])
    }
}

/// As a dataclass shows itself.
fn repr(object: &Bound<'_, PyAny>, fields: &[&str]) -> PyResult<String> {
    let field = |&name| Ok(format!("{name}={}", object.getattr(name)?.repr()?));
    let fields: Vec<String> = fields.iter().map(field).collect::<PyResult<_>>()?;
    Ok(format!("{}({})", object.get_type().name()?, fields.join(", ")))
}
