//! UTC, as a label on network time that all members share. docs/utc.md describes the rules.
//!
//! A [`Label`] says what UTC is at one network instant, and how the two rates differ. Each node
//! keeps the best label that it has heard, and passes it on in some of the frames that it sends
//! anyway. So UTC is as exact as network time is, however far the label has travelled.

mod anchor;

mod evidence;
mod label;
mod offer;
mod rank;
mod refusal;
mod relay;
mod state;
mod track;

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
