//! What can happen to a network during a run.

use meshtime_protocol::Span;
use serde::Deserialize;

/// A fault that strikes some nodes for a while.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Event {
    /// When it first strikes.
    #[serde(default)]
    pub at: Span,
    /// How long it lasts, if not to the end of the run.
    pub lasting: Option<Span>,
    /// The time from one strike to the next, if it strikes again.
    pub every: Option<Span>,
    /// Whom it strikes. A fault of the daemon or its clock spares hosts that are down or broken.
    pub nodes: Target,
    /// What happens.
    pub fault: Fault,
}

/// Whom an event strikes.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "a list of node numbers, or a name in quotes")]
pub enum Target {
    /// The nodes with these numbers.
    Numbers(Vec<usize>),
    /// A group, or one of [`Target::ROLES`].
    Name(String),
}

impl Target {
    /// Every node; the reference that most nodes name, or else the fastest; the node with the
    /// fastest oscillator; one node drawn anew for each strike.
    pub const ROLES: [&str; 4] = ["all", "reference", "fastest", "random"];
}

/// What happens to a node.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Fault {
    /// The nodes hear only each other.
    Partition,
    /// The host is off. It comes back with a cold start and the rate that it had learned.
    PowerOff,
    /// The daemon is killed. The next one carries its timeline on.
    Kill,
    /// The daemon is stopped. Frames queue up, and applications still read its clock.
    Pause,
    /// The host sleeps, and its raw clock with it.
    Suspend,
    /// The host's clock stands still.
    Freeze,
    /// The host's oscillator runs this much faster than it did.
    SkewPpm(f64),
    /// The daemon restarts on a timeline that is this far ahead.
    Ahead(Span),
    /// The adapter's counter misbehaves.
    Counter(CounterFault),
    /// This further share of receptions fails.
    Loss(f64),
    /// The host holds some frames up, on their way in and on their way out.
    LateFrames {
        /// The share of frames.
        share: f64,
        /// How long.
        by: Span,
    },
    /// Every frame on the air is recorded, and played to the nodes this much later.
    Replay(Span),
    /// The nodes hear a foreign access point.
    AccessPoint {
        /// A forger plays each beacon to each node with that node's own delay, up to this.
        #[serde(default)]
        forged_delay: Span,
    },
}

impl Fault {
    /// Whether it stops the daemon or breaks the clock. A host has one such fault at a time.
    pub(crate) const fn needs_a_sound_host(self) -> bool {
        use Fault::{Ahead, Freeze, Kill, Pause, PowerOff, SkewPpm, Suspend};
        matches!(self, PowerOff | Kill | Pause | Suspend | Freeze | SkewPpm(_) | Ahead(_))
    }

    /// The name in reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Partition => "partition",
            Self::PowerOff => "power_off",
            Self::Kill => "kill",
            Self::Pause => "pause",
            Self::Suspend => "suspend",
            Self::Freeze => "freeze",
            Self::SkewPpm(_) => "skew_ppm",
            Self::Ahead(_) => "ahead",
            Self::Counter(_) => "counter",
            Self::Loss(_) => "loss",
            Self::LateFrames { .. } => "late_frames",
            Self::Replay(_) => "replay",
            Self::AccessPoint { .. } => "access_point",
        }
    }
}

/// How an adapter's counter misbehaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CounterFault {
    /// It keeps only 32 bits from now on, which wrap every 71 minutes.
    Wrap,
    /// It starts again from zero.
    Reset,
    /// One reading is off by 2^32 µs.
    Slip,
    /// It stands still.
    Freeze,
}
