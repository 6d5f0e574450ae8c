//! Records: what one node said of itself over a run, as one line of JSON for each sample.
//!
//! Every line stands alone and carries the format's version. So a file may be cut anywhere, joined
//! to another or appended to by a later release, and only a damaged line is lost.

#![forbid(unsafe_code)]

mod first;
#[cfg(feature = "read")]
mod read;
mod sample;
#[cfg(feature = "read")]
mod unpack;
#[cfg(feature = "read")]
mod utf16;

pub use first::{Answer, Neighbor, Sample};
#[cfg(feature = "read")]
pub use read::{Damage, RecordError, Skipped, read, read_full};
pub use sample::{FullAnswer, FullSample, NeighborEntry};

/// The format's version. Readers skip fields that they do not know, so adding one leaves it alone.
pub const VERSION: u32 = 1;

/// What meshtime's own crates need. It may change in any release.
#[cfg(feature = "read")]
#[doc(hidden)]
pub mod internal {
    pub use crate::unpack::{Peeked, unpack};
    pub use crate::utf16::as_utf8;
}
