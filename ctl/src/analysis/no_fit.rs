//! The causes for which a skew is unknown.

use serde::Serialize;

/// Why there is no skew.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum NoFit {
    NoTimestamp,
    NoStamps,
    TooFew,
    TimerFrozen,
    StampsFrozen,
    Erratic,
    TooNoisy,
}

impl NoFit {
    /// The cause in a few words, and what they mean.
    pub fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::NoTimestamp => {
                ("no timestamp", "its frames carry no time, as in 802.15.4 beacons")
            }
            Self::NoStamps => ("no stamps", "the capture does not say when its frames arrived"),
            Self::TooFew => ("too few", "a skew takes five frames; capture for longer"),
            Self::TimerFrozen => ("timer frozen", "all its frames carry the same time"),
            Self::StampsFrozen => ("stamps frozen", "the capture gives all its frames one stamp"),
            Self::Erratic => (
                "erratic",
                "its timer and the receiver's clock jump, or differ by over 1000 ppm; \
                 several senders may share its address",
            ),
            Self::TooNoisy => {
                ("too noisy", "the stamps leave more than 25 ppm of doubt; capture for longer")
            }
        }
    }
}
