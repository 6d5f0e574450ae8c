//! What a clock answers. Names and values are those of `meshtimectl time --json`.

use std::fmt::Display;

use meshtime_client::{
    self as client, EpochId, LocalTime, NetworkTime, Span, Stamp, State, TimelineId, Trust, UtcTime,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};

/// Network time at one instant, and what it is worth.
#[pyclass(frozen, eq, module = "meshtime")]
#[derive(Clone, PartialEq)]
pub struct Reading {
    pub time: NetworkTime,
    pub raw: LocalTime,
    error_bound: Option<Span>,
    state: State,
    timeline: TimelineId,
    epoch: Option<EpochId>,
    steps: u64,
    utc: Option<UtcTime>,
}

impl Reading {
    const FIELDS: &[&str] = &[
        "network_ns",
        "monotonic_raw_ns",
        "error_bound_ns",
        "state",
        "timeline",
        "epoch",
        "steps",
        "utc_ns",
    ];

    /// A reading of `clock`, with the date of its instant.
    pub fn dated(reading: client::Reading, clock: &client::Clock) -> Result<Self, client::Error> {
        let client::Reading { time, raw, error_bound, state, timeline, epoch, steps, .. } = reading;
        let utc = clock.utc_of(Stamp::Raw, raw.since_origin())?.map(|utc| utc.time);
        Ok(Self { time, raw, error_bound, state, timeline, epoch, steps, utc })
    }
}

#[pymethods]
impl Reading {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "pickle gives one for each field")]
    fn new(
        network_ns: i64,
        monotonic_raw_ns: i64,
        error_bound_ns: Option<i64>,
        state: &str,
        timeline: &str,
        epoch: Option<&str>,
        steps: u64,
        utc_ns: Option<i64>,
    ) -> PyResult<Self> {
        let states = [State::Alone, State::Synchronized, State::Holdover, State::Stale];
        let id = |text| u32::from_str_radix(text, 16);
        Ok(Self {
            time: NetworkTime::from_nanos(network_ns),
            raw: LocalTime::from_nanos(monotonic_raw_ns),
            error_bound: error_bound_ns.map(Span::from_nanos),
            state: named(states, state)?,
            timeline: TimelineId(id(timeline)?),
            epoch: epoch.map(id).transpose()?.map(EpochId),
            steps,
            utc: utc_ns.map(UtcTime::from_nanos),
        })
    }

    /// Network time. It never decreases.
    #[getter]
    fn network_ns(&self) -> i64 {
        self.time.as_nanos()
    }

    /// time.CLOCK_MONOTONIC_RAW at the same instant.
    #[getter]
    fn monotonic_raw_ns(&self) -> i64 {
        self.raw.as_nanos()
    }

    /// How far it can be from the reference's clock; None while alone, or if that is unknown.
    #[getter]
    fn error_bound_ns(&self) -> Option<i64> {
        self.error_bound.map(Span::as_nanos)
    }

    /// "alone", "synchronized", "holdover" or "stale".
    #[getter]
    fn state(&self) -> String {
        self.state.to_string()
    }

    /// Times from different nodes compare only if this is the same.
    #[getter]
    fn timeline(&self) -> String {
        self.timeline.to_string()
    }

    /// With the same timeline and epoch, two nodes' readings of one instant differ by at most the
    /// sum of their bounds. None if the algorithm or the daemon has no epochs.
    #[getter]
    fn epoch(&self) -> Option<String> {
        self.epoch.map(|epoch| epoch.to_string())
    }

    /// The span between two readings is elapsed time only if this is the same.
    #[getter]
    fn steps(&self) -> u64 {
        self.steps
    }

    /// Unix time at the same instant; None until the node has learned a date.
    #[getter]
    fn utc_ns(&self) -> Option<i64> {
        self.utc.map(UtcTime::as_nanos)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        repr(this, Self::FIELDS)
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Recipe<'py>> {
        recipe(this, Self::FIELDS)
    }
}

/// A network instant in UTC. Unlike network time, UTC may be corrected either way.
#[pyclass(frozen, eq, get_all, module = "meshtime")]
#[derive(PartialEq)]
pub struct Utc {
    /// Unix time.
    utc_ns: i64,
    /// "unverified", "holdover" or "anchored".
    trust: &'static str,
}

impl Utc {
    const FIELDS: &[&str] = &["utc_ns", "trust"];

    pub fn of(utc: client::Utc) -> Self {
        Self { utc_ns: utc.time.as_nanos(), trust: utc.trust.name() }
    }
}

#[pymethods]
impl Utc {
    #[new]
    fn new(utc_ns: i64, trust: &str) -> PyResult<Self> {
        let names = [Trust::Unverified, Trust::Holdover, Trust::Anchored].map(Trust::name);
        Ok(Self { utc_ns, trust: named(names, trust)? })
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        repr(this, Self::FIELDS)
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Recipe<'py>> {
        recipe(this, Self::FIELDS)
    }
}

/// One turn of the slot that this node holds.
#[pyclass(frozen, eq, get_all, module = "meshtime")]
#[derive(PartialEq)]
pub struct Slot {
    /// When it starts, in network time.
    start_ns: i64,
    /// How long it lasts.
    length_ns: i64,
    /// Its number, from zero.
    index: u32,
    /// The number of slots in a frame.
    count: u32,
}

impl Slot {
    const FIELDS: &[&str] = &["start_ns", "length_ns", "index", "count"];

    pub fn of(slot: client::Slot) -> Self {
        Self::new(slot.start.as_nanos(), slot.length.as_nanos(), slot.index, slot.count)
    }
}

#[pymethods]
impl Slot {
    #[new]
    fn new(start_ns: i64, length_ns: i64, index: u32, count: u32) -> Self {
        Self { start_ns, length_ns, index, count }
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        repr(this, Self::FIELDS)
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Recipe<'py>> {
        recipe(this, Self::FIELDS)
    }
}

/// A cue that has fired.
#[pyclass(frozen, eq, module = "meshtime")]
#[derive(PartialEq)]
pub struct Cue {
    pub instant: client::NetworkTime,
    pub woke: Reading,
}

#[pymethods]
impl Cue {
    /// Its instant, which is the same on every node.
    #[getter]
    fn network_ns(&self) -> i64 {
        self.instant.as_nanos()
    }

    /// The time on waking, which is never earlier.
    #[getter]
    fn woke(&self) -> Reading {
        self.woke.clone()
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        repr(this, &["network_ns", "woke"])
    }
}

/// As a dataclass shows itself.
fn repr(object: &Bound<'_, PyAny>, fields: &[&str]) -> PyResult<String> {
    let field = |&name| Ok(format!("{name}={}", object.getattr(name)?.repr()?));
    let fields: Vec<String> = fields.iter().map(field).collect::<PyResult<_>>()?;
    Ok(format!("{}({})", object.get_type().name()?, fields.join(", ")))
}

/// What pickle stores: a class, and the arguments that make the object again.
type Recipe<'py> = (Bound<'py, PyType>, Bound<'py, PyTuple>);

fn recipe<'py>(object: &Bound<'py, PyAny>, fields: &[&str]) -> PyResult<Recipe<'py>> {
    let values: Vec<_> =
        fields.iter().map(|&name| object.getattr(name)).collect::<PyResult<_>>()?;
    Ok((object.get_type(), PyTuple::new(object.py(), values)?))
}

/// The one of `choices` that is called `name`.
fn named<T: Display>(choices: impl IntoIterator<Item = T>, name: &str) -> PyResult<T> {
    let found = choices.into_iter().find(|choice| choice.to_string() == name);
    found.ok_or_else(|| PyValueError::new_err(format!("{name:?} is not one of the known names")))
}
