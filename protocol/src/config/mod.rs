//! What a node is given when it starts.

mod tdma;
mod timing;
mod variants;

pub use tdma::{Layout, PulseRole, Tdma};
pub use timing::{InvalidSetting, Timing};
pub use variants::{AdjustAt, RateRatio, RateSource, Variants};

use crate::algorithm_kind::AlgorithmKind;
use crate::id::{NodeId, TimelineId};
use crate::key::Keyring;
use crate::link::LinkProfile;
use crate::time::{NetworkTime, Skew, Span};

/// A node's settings.
#[derive(Clone, Debug)]
pub struct Config {
    /// Its name.
    pub id: NodeId,
    /// The network that it belongs to.
    pub keyring: Keyring,
    /// How it keeps time.
    pub algorithm: AlgorithmKind,
    /// The timing constants of the papers' algorithms.
    pub timing: Timing,
    /// Its time slots. Settings that [`Tdma::check`] refuses count as none.
    pub tdma: Option<Tdma>,
    /// Its links; a [`LinkId`](crate::LinkId) is a position in this list.
    pub links: Vec<LinkProfile>,
    /// How long it listens for a network before it serves a time of its own.
    pub listen: Span,
    /// Once it has been synchronized, it refuses and reports larger steps.
    pub max_step: Option<Span>,
    /// It says that it is there even when its algorithm has nothing to say. The papers'
    /// scenarios turn this off.
    pub keepalive: bool,
    /// The name of a kernel-run IBSS whose beacons `tsf` follows, on an open network only.
    pub follow_ibss: Option<Vec<u8>>,
}

impl Config {
    /// The defaults, for a node with these links.
    pub fn new(
        id: NodeId,
        keyring: Keyring,
        algorithm: AlgorithmKind,
        links: Vec<LinkProfile>,
    ) -> Self {
        Self {
            id,
            keyring,
            algorithm,
            timing: Timing::default(),
            tdma: None,
            links,
            listen: Span::from_secs(2),
            max_step: None,
            keepalive: true,
            follow_ibss: None,
        }
    }
}

/// Where a node's clock starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Start {
    /// Seeds all of the node's randomness. It must differ from every earlier start's, because
    /// the protection against replays rests on it.
    pub seed: u64,
    /// Network time at the start.
    pub time: NetworkTime,
    /// The rate that an earlier run learned.
    pub slope: Skew,
    /// What an earlier run in the same boot left; `None` begins a new timeline.
    pub resumed: Option<Resumed>,
}

impl Start {
    /// A cold start at zero.
    pub const fn cold(seed: u64) -> Self {
        Self { seed, time: NetworkTime::ZERO, slope: Skew::ZERO, resumed: None }
    }
}

/// A timeline that a node carries on after a restart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Resumed {
    /// The timeline.
    pub timeline: TimelineId,
    /// The steps counted so far.
    pub steps: u64,
    /// Whether the node had ever agreed with another on it.
    pub shared: bool,
    /// How far from the timeline the clock may be by now, if that is known.
    pub error_bound: Option<Span>,
}
