//! A wired adapter's stamps in local time, checked against the kernel's stamps of the same frames.

use meshtime_protocol::control::HardwareClock;
use meshtime_protocol::{LocalTime, RadioTime, Span};

use super::device::Device;
use super::map::{BASELINE, ClockMap, Converted};
use super::stamping::Coverage;
use crate::host_clock::raw_now;

/// An adapter's stamp that is further from the kernel's is taken to be another frame's.
const LONGEST_LATENCY: Span = Span::from_millis(10);

/// Stamps count as in use for this long after the last. Members speak every few seconds.
const LATELY: Span = Span::from_secs(10);

/// The clock of an adapter whose stamps are on.
#[derive(Debug)]
pub struct WiredClock {
    device: Device,
    pub coverage: Coverage,
    map: ClockMap,
    last_arrival: Option<LocalTime>,
    last_departure: Option<LocalTime>,
}

impl WiredClock {
    pub(super) fn new(device: Device, coverage: Coverage) -> Self {
        let map = ClockMap::default();
        Self { device, coverage, map, last_arrival: None, last_departure: None }
    }

    /// A link must be opened again when this changes.
    pub fn identity(&self) -> (u32, Coverage) {
        (self.device.number, self.coverage)
    }

    /// Keeps track of the clock while no frame comes. Call it every second or so.
    pub fn observe(&mut self) {
        self.read_after(raw_now() - BASELINE);
    }

    /// When a frame came in; `None` unless that proves more than the `kernel`'s later stamp does.
    pub fn arrival(&mut self, stamp: RadioTime, kernel: LocalTime) -> Option<Converted> {
        self.read_after(kernel)?;
        let converted = self.map.convert(stamp, kernel)?;
        let is_better = (converted.uncertainty..LONGEST_LATENCY).contains(&(kernel - converted.at));
        is_better.then_some(converted).inspect(|_| self.last_arrival = Some(kernel))
    }

    /// When a frame left; `None` unless that proves more than the `kernel`'s earlier stamp does.
    pub fn departure(&mut self, stamp: RadioTime, kernel: LocalTime) -> Option<Converted> {
        self.read_after(raw_now())?;
        let converted = self.map.convert(stamp, kernel)?;
        let is_better = (converted.uncertainty..LONGEST_LATENCY).contains(&(converted.at - kernel));
        is_better.then_some(converted).inspect(|_| self.last_departure = Some(kernel))
    }

    pub fn status(&self) -> HardwareClock {
        let is_recent = |last: Option<LocalTime>| last.is_some_and(|at| raw_now() - at < LATELY);
        let mut status = HardwareClock::default();
        status.device = self.device.path();
        status.frames = if self.coverage == Coverage::All { "all" } else { "ptp" }.to_owned();
        status.uncertainty_ns = self.map.latest().map(|it| it.uncertainty.as_nanos());
        status.steered = self.map.is_steered();
        status.receiving = is_recent(self.last_arrival);
        status.sending = is_recent(self.last_departure);
        status
    }

    /// Sees to it that the latest reading is from after `instant`; `None` if the clock fails.
    fn read_after(&mut self, instant: LocalTime) -> Option<()> {
        if self.map.latest().is_none_or(|latest| latest.local - latest.uncertainty <= instant) {
            self.map.add(self.device.read().ok()?);
        }
        Some(())
    }
}
