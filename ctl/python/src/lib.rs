//! The Python face of `meshtime-client`. python/meshtime/_native.pyi has its types.

#![forbid(unsafe_code)]

mod alignment;
mod answers;
mod errors;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use meshtime_client::internal::{Deadline, Polled, Wait};
use meshtime_client::{self as client, NetworkTime, Span, Stamp, UtcTime};
use pyo3::exceptions::{PyTimeoutError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use answers::{Cue, Reading, Slot, Utc};
use errors::raise;

/// A sleeper runs Python's signal handlers this often, since another thread may catch the signal.
const LONGEST_NAP: Span = Span::from_millis(100);

/// Network time on this host. Threads may share a clock, and it outlasts restarts of the daemon.
///
/// `runtime_dir` is the daemon's runtime folder, /run/meshtime by default.
#[pyclass(frozen, module = "meshtime")]
struct Clock(Mutex<Option<Arc<client::Clock>>>);

#[pymethods]
impl Clock {
    #[new]
    #[pyo3(signature = (runtime_dir = None))]
    fn new(runtime_dir: Option<PathBuf>) -> PyResult<Self> {
        let clock = runtime_dir.map_or_else(client::Clock::open, client::Clock::open_in);
        Ok(Self(Mutex::new(Some(Arc::new(clock.map_err(raise)?)))))
    }

    /// The time now.
    fn now(&self) -> PyResult<Reading> {
        self.ask(|clock| Reading::dated(clock.now()?, clock))
    }

    /// Waits until the node is synchronized, with an error bound of at most `within_ns` if that is
    /// given, and gives the time then. Raises TimeoutError if `timeout_ns` runs out first.
    #[pyo3(signature = (*, within_ns = None, timeout_ns = None))]
    fn wait(
        &self,
        py: Python<'_>,
        within_ns: Option<i64>,
        timeout_ns: Option<i64>,
    ) -> PyResult<Reading> {
        let wait = Wait::new(within_ns.map(Span::from_nanos), timeout_ns.map(Span::from_nanos));
        loop {
            match py.detach(|| self.ask(|clock| wait.poll(clock)))? {
                Polled::Ready(now) => return self.ask(|clock| Reading::dated(now, clock)),
                Polled::Pending | Polled::Interrupted => py.check_signals()?,
                Polled::TimedOut => {
                    let message =
                        "the node is not synchronized as asked\nhint: see `meshtimectl status`";
                    return Err(PyTimeoutError::new_err(message));
                }
            }
        }
    }

    /// The time at which `clock_id` read `stamp_ns`. It is worked back from now, and its bound grows
    /// with the stamp's age.
    ///
    /// The clocks are time.CLOCK_MONOTONIC_RAW, CLOCK_MONOTONIC, CLOCK_BOOTTIME and CLOCK_REALTIME.
    /// If the last has stepped since the stamp, the answer is wrong by that step.
    fn time_of(&self, clock_id: i32, stamp_ns: i64) -> PyResult<Reading> {
        let kind = kind_of(clock_id)?;
        self.ask(|clock| Reading::dated(clock.time_of(kind, Span::from_nanos(stamp_ns))?, clock))
    }

    /// What `clock_id` reads at `network_ns`: the reverse of `time_of`.
    fn stamp_of(&self, clock_id: i32, network_ns: i64) -> PyResult<i64> {
        let (kind, time) = (kind_of(clock_id)?, NetworkTime::from_nanos(network_ns));
        self.ask(|clock| clock.stamp_of(kind, time)).map(Span::as_nanos)
    }

    /// A network instant as Unix time; None until the node has learned a date.
    fn to_utc(&self, network_ns: i64) -> PyResult<Option<Utc>> {
        Ok(self.ask(|clock| clock.to_utc(NetworkTime::from_nanos(network_ns)))?.map(Utc::of))
    }

    /// The network instant that is `utc_ns`; None until the node has learned a date.
    fn time_at_utc(&self, utc_ns: i64) -> PyResult<Option<i64>> {
        let time = self.ask(|clock| clock.time_at_utc(UtcTime::from_nanos(utc_ns)))?;
        Ok(time.map(NetworkTime::as_nanos))
    }

    /// Sleeps until `network_ns`, and gives the time on waking, which is never earlier. Other
    /// threads and signal handlers run meanwhile.
    fn sleep_until(&self, py: Python<'_>, network_ns: i64) -> PyResult<Reading> {
        self.sleep(py, Deadline::at(NetworkTime::from_nanos(network_ns)))
    }

    /// As `sleep_until`, but for `span_ns` at the network's rate. The step of a merge does not
    /// shorten that.
    fn sleep_for(&self, py: Python<'_>, span_ns: i64) -> PyResult<Reading> {
        self.sleep(py, Deadline::after(&self.ask(client::Clock::now)?, Span::from_nanos(span_ns)))
    }

    /// As `sleep_until`, but until the network's date is `utc_ns`. The step of a merge does not
    /// move that instant.
    fn sleep_until_utc(&self, py: Python<'_>, utc_ns: i64) -> PyResult<Reading> {
        self.sleep(py, Deadline::at_utc(UtcTime::from_nanos(utc_ns)))
    }

    /// The instant of the earliest cue called `name` that lies after `after_ns`, which is now by
    /// default; None if this node has been given none. It does not wait.
    #[pyo3(signature = (name, *, after_ns = None))]
    fn next_cue(&self, name: &str, after_ns: Option<i64>) -> PyResult<Option<i64>> {
        let after = after_ns.map_or(self.now()?.time, NetworkTime::from_nanos);
        Ok(self.ask(|clock| clock.next_cue(name, after))?.map(NetworkTime::as_nanos))
    }

    /// Sleeps until a cue called `name` fires whose instant lies after `after_ns`, which is now by
    /// default. None if `timeout_ns` runs out first. Other threads and signal handlers run meanwhile.
    #[pyo3(signature = (name, *, after_ns = None, timeout_ns = None))]
    fn wait_for_cue(
        &self,
        py: Python<'_>,
        name: &str,
        after_ns: Option<i64>,
        timeout_ns: Option<i64>,
    ) -> PyResult<Option<Cue>> {
        let began = self.now()?;
        let after = after_ns.map_or(began.time, NetworkTime::from_nanos);
        let timeout = timeout_ns.map_or(Span::MAX, Span::from_nanos);
        loop {
            let left = timeout - (self.now()?.raw - began.raw);
            let nap = Some(left.min(LONGEST_NAP));
            let cue = py.detach(|| self.ask(|clock| clock.wait_for_cue(name, after, nap)))?;
            py.check_signals()?;
            match cue {
                // Taking the interpreter back can take milliseconds, so the time is read after that.
                Some(cue) => return Ok(Some(Cue { instant: cue.instant, woke: self.now()? })),
                None if left <= LONGEST_NAP => return Ok(None),
                None => {}
            }
        }
    }

    /// The next turn of this node's slot; None if it holds no slot.
    fn next_slot(&self) -> PyResult<Option<Slot>> {
        Ok(self.ask(client::Clock::next_slot)?.map(Slot::of))
    }

    /// Lets go of the clock page. Further calls raise ValueError.
    fn close(&self) {
        self.lock().take();
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_args))]
    fn __exit__(&self, _args: &Bound<'_, PyTuple>) {
        self.close();
    }
}

impl Clock {
    fn sleep(&self, py: Python<'_>, mut deadline: Deadline) -> PyResult<Reading> {
        loop {
            // Taking the interpreter back can take milliseconds, so the time is read after that.
            py.detach(|| self.ask(|clock| deadline.sleep(clock, LONGEST_NAP)))?;
            py.check_signals()?;
            let (now, instant) = self.ask(|clock| deadline.check(clock))?;
            if now.time >= instant {
                return self.ask(|clock| Reading::dated(now, clock));
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Arc<client::Clock>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn ask<T>(
        &self,
        question: impl FnOnce(&client::Clock) -> Result<T, client::Error>,
    ) -> PyResult<T> {
        let clock = self.lock().clone();
        let clock = clock.ok_or_else(|| PyValueError::new_err("the clock is closed"))?;
        question(&clock).map_err(raise)
    }
}

fn kind_of(clock_id: i32) -> PyResult<Stamp> {
    let known =
        "only time.CLOCK_MONOTONIC_RAW, _MONOTONIC, _REALTIME and _BOOTTIME can be converted";
    Stamp::from_clock_id(clock_id).ok_or_else(|| PyValueError::new_err(known))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::alignment::Axis;
    #[pymodule_export]
    use super::errors::{
        BadPageError, Error, NamespaceError, NoPageError, NoTimeError, RestartedError, RetimeError,
        VersionError,
    };
    #[pymodule_export]
    use super::{Clock, Cue, Reading, Slot, Utc};

    #[pymodule_export]
    const MISSING: i64 = super::alignment::MISSING;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
