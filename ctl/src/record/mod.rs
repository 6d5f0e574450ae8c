//! Records: what one node said of itself over a run, as one line of JSON for each sample.
//!
//! The format and its reader are those of the crate `meshtime-record`.

mod rotating;
mod sampler;
mod writer;

pub use meshtime_record::{
    Answer, FullAnswer, FullSample, Neighbor, NeighborEntry, Sample, VERSION,
};
#[cfg(feature = "analysis")]
pub use meshtime_record::{Damage, RecordError, Skipped, read, read_full};
pub(crate) use rotating::RotatingLog;
pub(crate) use sampler::{Sampler, if_it_answers};
pub(crate) use writer::Writer;

/// How every line begins.
const LINE_START: &[u8] = b"{\"meshtime_record\":";
