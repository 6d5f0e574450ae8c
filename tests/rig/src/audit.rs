//! The bound's promise, judged by pairs: two readings of one instant, with the same timeline and
//! epoch, differ by at most the sum of their bounds.

use std::fmt::{self, Write};

use anyhow::{Context, Result};
use meshtime_client::{Error, Reading, Stamp, State};
use meshtime_protocol::{EpochId, LocalTime, NetworkTime, Span, TimelineId};

use crate::series::INTERVAL;
use crate::{Daemon, Point, Probe, Sample, Series, raw_now, sleep};

/// All that some daemons' clock pages said, about ten times a second. Unlike a [`Series`], it may
/// begin before they serve a time.
#[derive(Clone, Debug, Default)]
pub struct Audit {
    names: Vec<String>,
    rounds: Vec<Round>,
}

#[derive(Clone, Debug)]
struct Round {
    raw: LocalTime,
    readings: Vec<Option<Reading>>,
}

/// Counts of pairs of readings that were taken at one instant, and that both state a bound.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pairs {
    /// Those with one timeline.
    pub all: u64,
    /// Those of them that differ by more than the sum of their bounds.
    pub outside: u64,
    /// Those with one timeline and epoch. A release that states no epoch is held to any.
    pub promised: u64,
    /// Those of them that differ by more than the sum of their bounds.
    pub broken: u64,
    /// The largest difference among them, as a multiple of that sum.
    pub worst: f64,
}

impl Audit {
    /// Reads the daemons' pages for that long.
    pub fn record(daemons: &[Daemon], length: Span) -> Result<Self> {
        let names = daemons.iter().map(|it| it.name().to_owned()).collect();
        let (mut audit, end) = (Self { names, rounds: Vec::new() }, raw_now() + length);
        while raw_now() < end {
            let raw = raw_now();
            let read =
                |daemon: &Daemon| match daemon.clock().time_of(Stamp::Raw, raw.since_origin()) {
                    Err(Error::NoTime) => Ok(None),
                    reading => {
                        reading.map(Some).with_context(|| format!("cannot read {}", daemon.name()))
                    }
                };
            audit
                .rounds
                .push(Round { raw, readings: daemons.iter().map(read).collect::<Result<_>>()? });
            sleep(INTERVAL);
        }
        Ok(audit)
    }

    /// The readings from that long after the first.
    pub fn after(&self, span: Span) -> Self {
        let late = self.rounds.iter().filter(|round| self.age(round) >= span);
        Self { names: self.names.clone(), rounds: late.cloned().collect() }
    }

    /// How long after the first reading all were `synchronized` on one timeline, and stayed so.
    pub fn synchronized_from(&self) -> Option<Span> {
        let first = self.rounds.iter().rev().take_while(|round| round.is_synchronized()).last();
        first.map(|round| self.age(round))
    }

    /// How the bounds held.
    pub fn pairs(&self) -> Pairs {
        let mut pairs = Pairs::default();
        for Round { readings, .. } in &self.rounds {
            let claims: Vec<_> = readings.iter().flatten().filter_map(Claim::of).collect();
            for (index, one) in claims.iter().enumerate() {
                claims[..index].iter().for_each(|other| pairs.count(one, other));
            }
        }
        pairs
    }

    /// The times alone. It fails if a clock served none, or did not advance.
    pub fn series(&self) -> Result<Series> {
        let mut series = Series { names: self.names.clone(), samples: Vec::new() };
        for Round { raw, readings } in &self.rounds {
            let points = readings.iter().map(|it| it.map(Point::from)).collect::<Option<_>>();
            series
                .push(Sample { raw: *raw, points: points.context("a daemon served no time")? })?;
        }
        Ok(series)
    }

    /// As [`Series::to_csv`], with each reading's state, timeline and epoch.
    pub fn to_csv(&self) -> String {
        let mut csv =
            String::from("seconds,node,offset_ns,error_ns,bound_ns,steps,state,timeline,epoch\n");
        for round in &self.rounds {
            let (seconds, mut first) = (self.age(round).as_secs_f64(), None);
            for (name, reading) in self.names.iter().zip(&round.readings) {
                let Some(reading @ Reading { time, steps, state, timeline, .. }) = reading else {
                    continue;
                };
                let offset = time.as_nanos() - round.raw.as_nanos();
                let error = (*time - *first.get_or_insert(*time)).as_nanos();
                let bound =
                    reading.error_bound.map(|it| it.as_nanos().to_string()).unwrap_or_default();
                let epoch = reading.epoch.map(|it| it.to_string()).unwrap_or_default();
                let _ = writeln!(
                    csv,
                    "{seconds:.3},{name},{offset},{error},{bound},{steps},{state:?},{timeline},{epoch}"
                );
            }
        }
        csv
    }

    fn age(&self, round: &Round) -> Span {
        round.raw - self.rounds[0].raw
    }
}

impl Round {
    fn is_synchronized(&self) -> bool {
        let timeline = |reading: &Option<Reading>| {
            reading.filter(|it| it.state == State::Synchronized).map(|it| it.timeline)
        };
        self.readings
            .iter()
            .map(timeline)
            .all(|it| it.is_some() && it == timeline(&self.readings[0]))
    }
}

/// What the promise is about.
#[derive(Clone, Copy, Debug)]
struct Claim {
    time: NetworkTime,
    bound: Span,
    timeline: TimelineId,
    epoch: Option<EpochId>,
}

impl Claim {
    fn of(reading: &Reading) -> Option<Self> {
        let Reading { time, timeline, epoch, .. } = *reading;
        Some(Self { time, bound: reading.error_bound?, timeline, epoch })
    }
}

impl Pairs {
    fn count(&mut self, one: &Claim, other: &Claim) {
        if one.timeline != other.timeline {
            return;
        }
        let (apart, allowed) = ((one.time - other.time).abs(), one.bound + other.bound);
        self.all += 1;
        self.outside += u64::from(apart > allowed);
        if one.epoch.zip(other.epoch).is_none_or(|(one, other)| one == other) {
            self.promised += 1;
            self.broken += u64::from(apart > allowed);
            self.worst = self.worst.max(apart.as_secs_f64() / allowed.as_secs_f64());
        }
    }
}

impl fmt::Display for Pairs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { all, outside, promised, broken, worst } = self;
        write!(f, "{outside} of {all} pairs outside their bounds; ")?;
        write!(f, "in one epoch {broken} of {promised}, the worst at {worst:.2} times the sum")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pair_with_one_timeline_and_epoch_can_break_the_promise() {
        let claim = |micros, timeline, epoch: Option<_>| Claim {
            time: NetworkTime::ZERO + Span::from_micros(micros),
            bound: Span::from_micros(10),
            timeline: TimelineId(timeline),
            epoch: epoch.map(EpochId),
        };
        let mut pairs = Pairs::default();
        for other in [
            claim(20, 1, Some(1)),
            claim(30, 1, Some(1)),
            claim(21, 1, None),
            claim(90, 1, Some(2)),
            claim(90, 2, Some(1)),
        ] {
            pairs.count(&claim(0, 1, Some(1)), &other);
        }
        assert_eq!([pairs.all, pairs.outside, pairs.promised, pairs.broken], [4, 3, 3, 2]);
        assert!((pairs.worst - 1.5).abs() < 1e-9);
    }
}
