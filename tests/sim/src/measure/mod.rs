//! What is measured, from outside the nodes and with knowledge of true time.

mod dates;
mod episode;
mod histogram;
pub mod pairs;
mod rate;
mod report;
mod sample;
pub mod series;
mod site_report;
mod slots;
mod traffic;
mod unity;
mod yardstick;

use meshtime_protocol::{NetworkTime, NodeId, Span, State};

pub use self::dates::DateReport;
pub(crate) use self::dates::DateWatch;
pub use episode::EpisodeReport;
pub(crate) use episode::Outline;
pub use rate::RateReport;
pub use report::{BoundMiss, Outcome, Report, Step};
pub use sample::{ASYNCHRONISM, Reading, Sample, Snapshot};
pub use site_report::{SiteOutcome, SiteReport};
pub use slots::SlotFigures;

use self::histogram::Histogram;
use self::pairs::PairMeter;
use self::rate::RateMeter;
use self::slots::SlotMeter;
use self::traffic::Traffic;
use self::unity::UnityMeter;
use self::yardstick::Yardstick;
use crate::radio::Channel;
use crate::{Run, TrueTime};

/// Comparing all neighbors costs more than the rest of a sample, so it is done less often.
const NEIGHBOR_INTERVAL: Span = Span::from_secs(1);

/// The most steps that a report lists.
const LISTED_STEPS: usize = 1000;

/// Gathers the figures of one run.
pub(crate) struct Meter<'a> {
    run: Run<'a>,
    yardstick: Yardstick,
    /// What each node serves in the sample at hand.
    served: Vec<Option<NetworkTime>>,
    series: Vec<Sample>,
    neighbors_due: TrueTime,
    errors: Histogram,
    bounds: Histogram,
    bounds_stated: u64,
    bound_misses: u64,
    worst_miss: Option<BoundMiss>,
    rate: RateMeter,
    slots: Option<SlotMeter>,
    pairs: PairMeter,
    unity: UnityMeter,
    synchronized_since: Option<TrueTime>,
    traffic: Traffic,
    steps: u64,
    first_steps: Vec<Step>,
    backward_steps: u64,
}

impl<'a> Meter<'a> {
    pub fn new(run: Run<'a>, ids: impl ExactSizeIterator<Item = NodeId>) -> Self {
        let nodes = ids.len();
        Self {
            run,
            yardstick: Yardstick::new(ids),
            served: vec![None; nodes],
            series: Vec::new(),
            neighbors_due: TrueTime::ZERO + NEIGHBOR_INTERVAL,
            errors: Histogram::default(),
            bounds: Histogram::default(),
            bounds_stated: 0,
            bound_misses: 0,
            worst_miss: None,
            rate: RateMeter::new(nodes),
            slots: SlotMeter::new(&run),
            pairs: PairMeter::default(),
            unity: UnityMeter::default(),
            synchronized_since: None,
            traffic: Traffic::new(nodes, TrueTime::ZERO + run.scenario.duration / 2),
            steps: 0,
            first_steps: Vec::new(),
            backward_steps: 0,
        }
    }

    /// Counts a frame. It is `clear` if it collided nowhere.
    pub fn sent(&mut self, at: TrueTime, node: usize, bytes: usize, clear: bool) {
        self.traffic.count(at, node, bytes, clear);
    }

    /// Notes that an event begins or ends.
    pub fn upset(&mut self, now: TrueTime) {
        self.pairs.upset(now);
    }

    /// Notes that a daemon starts, or that a fault keeps nodes from each other, until then.
    pub fn parted(&mut self, until: TrueTime) {
        self.unity.parted(until);
    }

    /// Counts the nodes that got a frame, of those in range.
    pub fn delivered(&mut self, at: TrueTime, received: usize, in_range: usize, clear: bool) {
        if let Some(slots) = &mut self.slots {
            slots.aired(at, received, in_range, clear);
        }
    }

    pub fn stepped(&mut self, at: TrueTime, node: usize, by: Span) {
        self.steps += 1;
        self.rate.stepped(node);
        let step = Step { at_s: seconds(at), node, by_us: by.as_micros_f64() };
        self.unity.stepped(step);
        if self.first_steps.len() < LISTED_STEPS {
            self.first_steps.push(step);
        }
    }

    pub fn went_back(&mut self) {
        self.backward_steps += 1;
    }

    /// Takes the readings of one instant, and fills in their errors. Those `left_out` count only
    /// as references and in pairs. `islands` gives nodes that are connected one number.
    pub fn sample(
        &mut self,
        now: TrueTime,
        readings: &mut [Reading<'_>],
        left_out: &[Reading<'_>],
        channel: &Channel<'_>,
        islands: impl FnOnce() -> Vec<Option<usize>>,
    ) -> Sample {
        let pairs = self.pairs.sample(now, readings, left_out, islands);
        self.unity.sample(readings, &pairs, self.served.len());
        let synchronized = readings.iter().filter(|it| it.node.state() == State::Synchronized);
        let all = synchronized.count() == self.served.len();
        self.synchronized_since = all.then(|| self.synchronized_since.unwrap_or(now));
        self.rate.sample(now, self.run.scenario.sample_interval, readings);
        if let Some(slots) = &mut self.slots {
            slots.sample(now, readings, channel);
            slots.fold(readings);
        }
        self.served.fill(None);
        for reading in readings.iter() {
            self.served[reading.number] = Some(reading.time);
        }
        self.yardstick.find_errors(readings, left_out);
        readings.iter().for_each(|reading| self.judge(now, reading));

        let mut sample = Sample::of(now, readings);
        if now >= self.neighbors_due {
            self.neighbors_due = now.next_multiple(NEIGHBOR_INTERVAL);
            sample.neighbor_error = self.neighbor_error(readings, channel);
        }
        self.series.push(sample);
        sample
    }

    fn halfway(&self) -> TrueTime {
        TrueTime::ZERO + self.run.scenario.duration / 2
    }

    fn judge(&mut self, now: TrueTime, reading: &Reading<'_>) {
        self.errors.add(reading.error);
        let Some(bound) = reading.bound else { return };
        // In a pair, half of all bounds would be the reference's, which is next to nothing.
        if reading.node.reference().is_none_or(|it| it.1 > 0) {
            self.bounds.add(bound);
        }
        self.bounds_stated += 1;
        if reading.error.abs() > bound {
            self.bound_misses += 1;
            let miss = BoundMiss {
                at_s: seconds(now),
                node: reading.number,
                error_us: reading.error.as_micros_f64(),
                bound_us: bound.as_micros_f64(),
            };
            if self.worst_miss.is_none_or(|worst| miss.excess_us() > worst.excess_us()) {
                self.worst_miss = Some(miss);
            }
        }
    }

    fn neighbor_error(&self, readings: &[Reading<'_>], channel: &Channel<'_>) -> Option<Span> {
        let times = || readings.iter().map(|reading| reading.time);
        let (earliest, latest) = (times().min()?, times().max()?);
        let mut largest = None;
        for reading in readings {
            if largest >= Some((latest - reading.time).max(reading.time - earliest)) {
                continue;
            }
            channel.each_hearer(reading.number, |other, _| {
                largest = largest.max(self.served[other].map(|t| (t - reading.time).abs()));
            });
        }
        largest
    }
}

/// The seconds since the start of the run.
pub fn seconds(at: TrueTime) -> f64 {
    at.since_origin().as_secs_f64()
}
