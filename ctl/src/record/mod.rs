//! Records: what one node said of itself over a run, as one line of JSON for each sample.
//!
//! Every line stands alone and carries the format's version. So a file may be cut anywhere, joined
//! to another or appended to by a later release, and only a damaged line is lost.

mod first;
#[cfg(feature = "analysis")]
mod read;
mod sample;
mod sampler;
#[cfg(feature = "analysis")]
mod utf16;
mod writer;

pub use first::{Answer, Neighbor, Sample};
#[cfg(feature = "analysis")]
pub use read::{Damage, RecordError, Skipped, read, read_full};
pub use sample::{FullAnswer, FullSample, NeighborEntry};
pub(crate) use sampler::Sampler;
pub(crate) use writer::Writer;

/// The format's version. Readers skip fields that they do not know, so adding one leaves it alone.
pub const VERSION: u32 = 1;

/// How every line begins.
const LINE_START: &[u8] = b"{\"meshtime_record\":";
