//! The papers' timing constants, as settings.

use serde::Deserialize;

use crate::time::Span;

/// The timing constants of the papers' algorithms: the `[timing]` table of settings and scenarios.
///
/// User space cannot keep the papers' 20 µs contention slots, so the defaults are wider.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Timing {
    /// The time from one round of beacons to the next (aBeaconPeriod in IEEE 802.11: 100 ms).
    pub beacon_interval: Span,
    /// The unit of the random wait before a beacon (aSlotTime: 50 µs for FHSS, 20 µs for DSSS).
    pub contention_slot: Span,
    /// The longest such wait, in slots (W in Huang and Lai: 30 for FHSS, 62 for DSSS).
    pub contention_window: u32,
    /// `atsp`: the most beacon intervals between a node's attempts to send (I_max: 10).
    pub longest_period: u32,
    /// `asp`: how strongly slow nodes hold back (α in Sheu, Chao and Sun: 3).
    pub priority_exponent: u32,
    /// `asp`: how much the delay from a beacon's timestamp to the air may vary. A link with exact
    /// send stamps ignores it.
    pub send_jitter: Span,
    /// `leader`: the wait between a reference packet and the beacon of a node that barely leads
    /// (S in Heo et al., 200 µs there).
    pub election_wait: Span,
    /// `leader`: the longest random addition to that wait, which parts nodes that agree.
    pub election_spread: Span,
    /// `leader`: the least time between the two reference packets that give a rate.
    pub rate_baseline: Span,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            beacon_interval: Span::from_millis(100),
            contention_slot: Span::from_millis(1),
            contention_window: 62,
            longest_period: 10,
            priority_exponent: 3,
            send_jitter: Span::from_millis(2),
            election_wait: Span::from_millis(10),
            election_spread: Span::from_millis(10),
            rate_baseline: Span::from_secs(1),
        }
    }
}

/// A setting that no network can run with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct InvalidSetting {
    /// The setting's name within its table.
    pub key: &'static str,
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub cure: String,
}

impl InvalidSetting {
    /// Refuses `value` unless it lies from `least` to `most`.
    pub(crate) fn unless_within<T: PartialOrd + std::fmt::Display>(
        key: &'static str,
        value: T,
        least: T,
        most: T,
    ) -> Result<(), Self> {
        if least <= value && value <= most {
            return Ok(());
        }
        let cause = format!("`{key}` cannot be {value}");
        Err(Self { key, cause, cure: format!("choose a value from {least} to {most}") })
    }
}

impl Timing {
    /// Refuses values that no network can run with.
    pub fn check(&self) -> Result<(), InvalidSetting> {
        let span = InvalidSetting::unless_within::<Span>;
        let count = InvalidSetting::unless_within::<u32>;
        let (interval, minute) = (self.beacon_interval, Span::from_secs(60));
        span("beacon_interval", interval, Span::from_millis(1), minute)?;
        span("contention_slot", self.contention_slot, Span::from_micros(1), interval)?;
        count("longest_period", self.longest_period, 1, 1000)?;
        count("priority_exponent", self.priority_exponent, 1, 10)?;
        span("send_jitter", self.send_jitter, Span::ZERO, Span::from_secs(1))?;
        span("election_wait", self.election_wait, Span::ZERO, interval)?;
        span("election_spread", self.election_spread, Span::ZERO, interval)?;
        span("rate_baseline", self.rate_baseline, Span::from_millis(1), minute)?;
        if self.window() >= interval {
            return Err(InvalidSetting {
                key: "contention_window",
                cause: format!(
                    "{} contention slots of {} do not fit in a beacon interval of {interval}",
                    self.contention_window, self.contention_slot
                ),
                cure: "lower `contention_window` or `contention_slot`, or raise `beacon_interval`"
                    .to_owned(),
            });
        }
        Ok(())
    }

    /// The longest random wait before a beacon.
    pub(crate) fn window(&self) -> Span {
        self.contention_slot * i64::from(self.contention_window)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn impossible_timing_is_refused_by_name() {
        let refused = |timing: Timing| timing.check().err().map(|error| error.key);
        let usual = Timing::default();
        assert_eq!(refused(usual), None);
        assert_eq!(
            refused(Timing { beacon_interval: Span::ZERO, ..usual }),
            Some("beacon_interval")
        );
        assert_eq!(refused(Timing { contention_window: 100, ..usual }), Some("contention_window"));
        assert_eq!(refused(Timing { longest_period: 0, ..usual }), Some("longest_period"));
    }
}
