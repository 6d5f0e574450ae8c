//! Taking samples from a live daemon.

use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use meshtime_client::{Clock, Offsets, Stamp};
use meshtime_protocol::control::FullStatus;
use meshtime_protocol::{LocalTime, Span, UtcTime};
use nix::time::{ClockId, clock_gettime};

use super::{FullAnswer, FullSample, Sample, VERSION};
use crate::daemon::{Daemon, NoDaemon};
use crate::stop::Stop;

/// Sleeps are cut to whole milliseconds, and must not end before they are due.
const ROUNDING: Duration = Duration::from_millis(1);

/// Samples one daemon at a steady pace, through its restarts.
#[derive(Debug)]
pub struct Sampler {
    daemon: Daemon,
    runtime_dir: PathBuf,
    /// How far this process's clocks are ahead of the host's, in which a record counts.
    ahead: Offsets,
    interval: Duration,
    /// The last answer, which names the node while the daemon gives none.
    status: FullStatus,
    name: Option<String>,
    boot: String,
    clocks_only: bool,
}

impl Sampler {
    /// Fails if no daemon answers now. Without a `name`, the node goes by its own, or its host's.
    pub fn new(runtime_dir: &Path, interval: Span, name: Option<String>) -> Result<Self> {
        let daemon = Daemon::at(runtime_dir);
        let status = daemon.full_status()?;
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Ok(Self {
            runtime_dir: runtime_dir.to_owned(),
            ahead: meshtime_client::namespace_offsets().unwrap_or_default(),
            daemon: daemon.hurried(Duration::from_secs(1)),
            interval: interval.to_duration(),
            name,
            status,
            boot: boot.chars().take(8).collect(),
            clocks_only: false,
        })
    }

    /// Leaves the neighbors out of the samples, whose size then does not depend on the network's.
    pub fn clocks_only(self) -> Self {
        Self { clocks_only: true, ..self }
    }

    /// Calls `each` with a sample every interval, until `duration` is over or a signal comes.
    pub fn run(
        mut self,
        duration: Option<Span>,
        mut each: impl FnMut(&FullSample) -> Result<()>,
    ) -> Result<()> {
        let (stop, start) = (Stop::catch()?, Instant::now());
        let end = duration.map_or(Duration::MAX, Span::to_duration);
        let mut due = Duration::ZERO;
        loop {
            each(&self.sample()?)?;
            while due <= start.elapsed() {
                due += self.interval;
            }
            if due > end || stop.comes_within(due.saturating_sub(start.elapsed()) + ROUNDING)? {
                return Ok(());
            }
        }
    }

    fn sample(&mut self) -> Result<FullSample> {
        let asked = read(ClockId::CLOCK_MONOTONIC_RAW)?;
        let status = if_it_answers(self.daemon.full_status())?;
        let clocks = Clocks::read()?;
        let (mut raw, mut answer) = (clocks.raw, None);
        if let Some(status) = status {
            self.status = status;
            raw = self.raw_at_status(asked..=clocks.raw).unwrap_or(raw);
            answer = if_it_answers(self.complete_answer())?;
        }
        // The clocks were read a moment after the instant that the daemon spoke of.
        let late = clocks.raw - raw;
        let mut sample = FullSample::from(Sample {
            version: VERSION,
            node: self.status.node,
            name: self.name.clone().or_else(|| self.status.name.clone()).unwrap_or_else(host_name),
            network: self.status.network.clone(),
            algorithm: self.status.algorithm.to_string(),
            boot: self.boot.clone(),
            monotonic_raw_ns: LocalTime::ZERO + raw - self.ahead.monotonic,
            system_ns: UtcTime::ZERO + clocks.system - late,
            daemon: None,
        });
        sample.monotonic_ns = Some((clocks.monotonic - late - self.ahead.monotonic).as_nanos());
        sample.boottime_ns = Some((clocks.boottime - late - self.ahead.boottime).as_nanos());
        sample.daemon = answer;
        Ok(sample)
    }

    /// The raw clock at the very instant of the time in the last status, which was `asked` for then.
    fn raw_at_status(&self, asked: RangeInclusive<Span>) -> Option<Span> {
        let time = self.status.network_ns?;
        let theirs = time.since_origin() - Span::from_nanos(self.status.offset_ns?);
        if asked.contains(&theirs) {
            return Some(theirs);
        }
        // The daemon is in another time namespace, and its page converts.
        let ours = Clock::open_in(&self.runtime_dir).and_then(|it| it.stamp_of(Stamp::Raw, time));
        Some(ours.unwrap_or(theirs + self.ahead.monotonic))
    }

    /// Asks for what the last status does not tell.
    fn complete_answer(&self) -> Result<FullAnswer> {
        let neighbors = if self.clocks_only { Vec::new() } else { self.daemon.full_neighbors()? };
        let mut answer = FullAnswer::of(&self.status, &neighbors);
        if self.clocks_only {
            answer.witnessed.clear();
        }
        if answer.utc_ns.is_some() {
            answer.utc_evidence = self.daemon.date().ok().and_then(|date| date.evidence);
        } else if let Some(now) = answer.network_ns {
            let time = self.daemon.full_time()?;
            answer.utc_ns = time.utc_ns.zip(time.network_ns).map(|(utc, then)| utc + (now - then));
        }
        Ok(answer)
    }
}

/// Turns the failure that no daemon answers into `None`.
pub fn if_it_answers<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.is::<NoDaemon>() => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn host_name() -> String {
    nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned()
}

/// This process's clocks at one instant.
struct Clocks {
    raw: Span,
    monotonic: Span,
    boottime: Span,
    system: Span,
}

impl Clocks {
    /// The least interrupted of a few tries.
    fn read() -> Result<Self> {
        let attempt = || -> Result<(Span, Self)> {
            let before = read(ClockId::CLOCK_MONOTONIC_RAW)?;
            let monotonic = read(ClockId::CLOCK_MONOTONIC)?;
            let system = read(ClockId::CLOCK_REALTIME)?;
            let boottime = read(ClockId::CLOCK_BOOTTIME)?;
            let took = read(ClockId::CLOCK_MONOTONIC_RAW)? - before;
            Ok((took, Self { raw: before + took / 2, monotonic, boottime, system }))
        };
        let attempts = [attempt()?, attempt()?, attempt()?].into_iter();
        Ok(attempts.min_by_key(|attempt| attempt.0).expect("there are three").1)
    }
}

fn read(clock: ClockId) -> Result<Span> {
    Ok(Duration::from(clock_gettime(clock)?).into())
}
