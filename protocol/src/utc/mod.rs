//! UTC, as a label on network time that all members share. docs/utc.md describes the rules.
//!
//! A [`Label`] says what UTC is at one network instant, and how the two rates differ. Each node
//! keeps the best label that it has heard, and passes it on in some of the frames that it sends
//! anyway. So UTC is as exact as network time is, however far the label has travelled.
//!
//! Two questions are kept apart. `rank` decides which label is right, by its evidence. `rule`
//! decides how the date that a node serves gets there: by a step, or by a `slew` that all members
//! make together.

mod anchor;
mod change;
mod course;
mod evidence;
mod label;
mod notices;
mod offer;
mod rank;
mod refusal;
mod relay;
mod rule;
mod served;
mod slew;
mod standing;
mod state;
mod track;
mod word;

/// What only the daemon and the simulator need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use super::anchor::AnchorFault;
    pub use super::offer::Sources;
    pub use super::slew::Slew;
    pub use super::word::Progress;
}

pub use change::{Correction, DateStep, StepCause};
pub use evidence::Evidence;
pub use label::{AnchorConflict, Basis, Label};
pub use meshtime_core::{Date, Trust};
pub use refusal::{Objection, RefusedDate};
pub use state::StateDateError;
pub(crate) use state::UtcState;

use crate::time::{LocalTime, Span, UtcTime};

/// The earlier name of [`AnchorConflict`].
#[deprecated(since = "0.2.0", note = "renamed to `AnchorConflict`")]
pub type Dissent = AnchorConflict;

/// One reading of the host's system clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SystemReading {
    /// When it was taken.
    pub local: LocalTime,
    /// What the system clock said.
    pub utc: UtcTime,
    /// Whether someone has set it since the last reading.
    pub was_set: bool,
    /// If the node counts as an anchor at this instant: how far another may differ unreported.
    pub anchor_tolerance: Option<Span>,
}
