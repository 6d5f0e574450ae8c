//! Taking samples from a live daemon.

use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use meshtime_client::{Clock, Stamp};
use meshtime_protocol::control::{FullNeighbor, FullStatus};
use meshtime_protocol::{LocalTime, NetworkTime, Span, UtcTime};
use nix::time::{ClockId, clock_gettime};

use super::{FullAnswer, FullSample, NeighborEntry, VERSION};
use crate::daemon::{Daemon, NoDaemon};
use crate::stop::Stop;

/// Sleeps are cut to whole milliseconds, and must not end before they are due.
const ROUNDING: Duration = Duration::from_millis(1);

/// Samples one daemon at a steady pace, through its restarts.
#[derive(Debug)]
pub struct Sampler {
    daemon: Daemon,
    runtime_dir: PathBuf,
    /// How far this process's raw clock is ahead of the host's, in which a record counts.
    ahead: Span,
    interval: Duration,
    /// The last answer, which names the node while the daemon gives none.
    status: FullStatus,
    name: String,
    boot: String,
}

impl Sampler {
    /// Fails if no daemon answers now. Without a `name`, the node goes by its own, or its host's.
    pub fn new(runtime_dir: &Path, interval: Span, name: Option<String>) -> Result<Self> {
        let daemon = Daemon::at(runtime_dir);
        let status = daemon.full_status()?;
        let host = || nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Ok(Self {
            runtime_dir: runtime_dir.to_owned(),
            ahead: meshtime_client::namespace_offsets().unwrap_or_default().monotonic,
            daemon: daemon.hurried(Duration::from_secs(1)),
            interval: interval.to_duration(),
            name: name.or_else(|| status.name.clone()).unwrap_or_else(host),
            status,
            boot: boot.chars().take(8).collect(),
        })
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
        let now = |clock| clock_gettime(clock).map(|time| Span::from(Duration::from(time)));
        let before = now(ClockId::CLOCK_MONOTONIC_RAW)?;
        let answer = match self.ask() {
            Err(error) if error.is::<NoDaemon>() => None,
            answer => Some(answer?),
        };
        let after = now(ClockId::CLOCK_MONOTONIC_RAW)?;
        let time = answer.as_ref().and_then(|answer| answer.network_ns);
        let raw = time.and_then(|time| self.raw_at(time, before..=after)).unwrap_or(after);
        Ok(FullSample {
            version: VERSION,
            node: self.status.node,
            name: self.name.clone(),
            network: self.status.network.clone(),
            algorithm: self.status.algorithm.to_string(),
            boot: self.boot.clone(),
            monotonic_raw_ns: LocalTime::ZERO + raw - self.ahead,
            system_ns: UtcTime::ZERO + now(ClockId::CLOCK_REALTIME)?,
            daemon: answer,
        })
    }

    /// The raw clock at the very instant of the `time` in the last status, which was `asked` for then.
    fn raw_at(&self, time: NetworkTime, asked: RangeInclusive<Span>) -> Option<Span> {
        let theirs = time.since_origin() - Span::from_nanos(self.status.offset_ns?);
        if asked.contains(&theirs) {
            return Some(theirs);
        }
        // The daemon is in another time namespace, and its page converts.
        let ours = Clock::open_in(&self.runtime_dir).and_then(|it| it.stamp_of(Stamp::Raw, time));
        Some(ours.unwrap_or(theirs + self.ahead))
    }

    fn ask(&mut self) -> Result<FullAnswer> {
        self.status = self.daemon.full_status()?;
        let (time, neighbors) = (self.daemon.full_time()?, self.daemon.full_neighbors()?);
        let mut answer = FullAnswer::of(&self.status, &neighbors);
        if let (Some(utc), Some(then), Some(now)) =
            (time.utc_ns, time.network_ns, answer.network_ns)
        {
            answer.utc_ns = Some(utc + (now - then));
        }
        Ok(answer)
    }
}

impl FullAnswer {
    /// All but UTC, which not every status tells.
    pub(crate) fn of(status: &FullStatus, neighbors: &[FullNeighbor]) -> Self {
        let rounded = |value: f64| (value * 1e4).round() / 1e4;
        // No time passes over a witness link, so it joins no groups.
        let keeps_time =
            |it: &&FullNeighbor| status.links.get(it.link).is_none_or(|link| !link.witness);
        let neighbor = |neighbor: &FullNeighbor| NeighborEntry {
            node: neighbor.node,
            name: neighbor.name.clone(),
            state: neighbor.state,
            timeline: neighbor.timeline,
            offset_ns: neighbor.offset_ns,
            last_heard_ms: neighbor.last_heard_ms,
            loss: rounded(neighbor.loss),
            signal_dbm: neighbor.signal_dbm,
        };
        Self {
            state: status.state,
            timeline: status.timeline,
            epoch: status.epoch,
            steps: status.steps,
            network_ns: status.network_ns,
            utc_ns: None,
            error_bound_ns: status.error_bound_ns,
            slope_ppm: rounded(status.slope_ppm),
            reference: status.reference,
            neighbors: neighbors.iter().filter(keeps_time).map(neighbor).collect(),
            witnessed: status.witnessed.clone(),
        }
    }
}
