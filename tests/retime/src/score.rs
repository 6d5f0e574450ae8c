//! Judging a trial by pairs of nodes that stamped the same instant.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use meshtime_protocol::{Span, State};
use meshtime_record::FullSample;
use meshtime_retime::{Alignment, Clock};

use crate::{Instant, Plan};

/// Nodes count as connected from this long after a start or a return.
const SETTLING: Span = Span::from_secs(30);

/// One figure for the live clocks, and the same for the retimed ones.
#[derive(Clone, Copy, Debug, Default)]
pub struct Both {
    pub live_us: f64,
    pub retimed_us: f64,
}

impl Both {
    /// Retimed over live.
    pub fn ratio(self) -> f64 {
        self.retimed_us / self.live_us
    }
}

/// How a trial came out.
#[derive(Clone, Debug, Default)]
pub struct Score {
    /// Pairs of stamps of one instant.
    pub pairs: u64,
    /// Those that differ by at most the sum of their bounds.
    pub within_bounds: u64,
    /// The largest difference of a pair during the absence.
    pub away: Both,
    /// The root mean square of the differences while all nodes were connected.
    pub connected: Both,
}

impl Score {
    /// Retimes the raw stamps of the `claps`, and compares them with each other and with live time.
    pub fn of<'a>(
        plan: &Plan,
        alignment: &Alignment,
        claps: impl Iterator<Item = &'a Instant>,
    ) -> Result<Self> {
        let mut maps = BTreeMap::new();
        for node in alignment.nodes() {
            maps.insert(node.id, alignment.map(node, Clock::Raw, None)?);
        }
        let (mut score, mut connected_pairs) = (Self::default(), 0.0);
        for (at, samples) in claps {
            let stamp = |sample: &FullSample| -> Result<_> {
                let aligned = maps[&sample.node].at(sample.monotonic_raw_ns.since_origin())?;
                let live = sample.daemon.as_ref().context("no answer")?;
                let time = live.network_ns.context("no time")?;
                Ok((aligned.utc, aligned.bound.context("no bound")?, time, live.state))
            };
            let stamps = samples.iter().map(stamp).collect::<Result<Vec<_>>>()?;
            let is_connected = *at > SETTLING
                && !(plan.absence.start..plan.absence.end + SETTLING).contains(at)
                && stamps.iter().all(|stamp| stamp.3 == State::Synchronized);
            for (index, a) in stamps.iter().enumerate() {
                for b in &stamps[..index] {
                    score.pairs += 1;
                    score.within_bounds += u64::from((a.0 - b.0).abs() <= a.1 + b.1);
                    let [retimed, live] = [a.0 - b.0, a.2 - b.2].map(|it| it.abs().as_micros_f64());
                    if plan.absence.contains(at) {
                        score.away.live_us = score.away.live_us.max(live);
                        score.away.retimed_us = score.away.retimed_us.max(retimed);
                    } else if is_connected {
                        connected_pairs += 1.0;
                        score.connected.live_us += live * live;
                        score.connected.retimed_us += retimed * retimed;
                    }
                }
            }
        }
        for squares in [&mut score.connected.live_us, &mut score.connected.retimed_us] {
            *squares = (*squares / connected_pairs).sqrt();
        }
        Ok(score)
    }
}
