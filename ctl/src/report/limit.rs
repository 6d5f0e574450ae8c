//! How much one report takes. Within these limits its memory is bounded, whatever the samples hold.

use std::io;

use meshtime_text::TextError;

use crate::record::RecordError;

/// The most of something, and what that is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limit(pub u64, &'static str);

/// A month of ten nodes, at one sample a second.
pub(super) const SAMPLES: Limit = Limit(30_000_000, "samples");
pub(super) const ENTRIES: Limit = Limit(300_000_000, "entries of neighbor tables");
/// A recorder that is stuck or a program that repeats itself would take long to reach the others.
pub(super) const REPEATS: Limit = Limit(100_000, "copies of one sample in a row");
pub(super) const RECORDED: Limit = Limit(500, "nodes with a record");
pub(super) const NODES: Limit = Limit(5_000, "nodes");
pub(super) const LINKS: Limit = Limit(100_000, "pairs of a listener and a sender");
pub(super) const BOOTS: Limit = Limit(5_000, "boots");
pub(super) const TIMELINES: Limit = Limit(100_000, "timelines");

/// Steps and outages beyond this many are counted, and not listed.
pub(super) const LISTED_EVENTS: usize = 100_000;

impl Limit {
    pub fn check(self, count: u64) -> Result<(), RecordError> {
        let Self(most, what) = self;
        if count <= most {
            return Ok(());
        }
        let cause = format!("one report takes no more than {most} {what}");
        Err(TextError::new(cause, "report on fewer records, or on a part of each").into())
    }
}

/// Explains a failure of the temporary file.
pub(super) fn no_room(error: &io::Error) -> RecordError {
    let cause = format!("cannot keep the samples in a temporary file: {error}");
    TextError::new(cause, "let TMPDIR name a folder with room for a quarter of the records' size")
        .into()
}
