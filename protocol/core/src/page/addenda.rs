//! What releases after 0.1 add to a record, in bytes that 0.1 leaves zero and does not read.

use super::{Memory, put, record};
use crate::id::EpochId;

const HAS_EPOCH_AT: usize = 168;
const EPOCH_AT: usize = 172;

/// The later part of a [`Record`](super::Record). The default is what release 0.1 publishes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Addenda {
    /// The epoch within which the bound holds, if the algorithm has epochs.
    pub epoch: Option<EpochId>,
}

impl Addenda {
    /// The same with that epoch.
    pub fn with_epoch(mut self, epoch: Option<EpochId>) -> Self {
        self.epoch = epoch;
        self
    }

    /// Reads those of the record that starts at `base`.
    #[inline(always)]
    pub fn decode<M: Memory + ?Sized>(page: &M, base: usize) -> Self {
        let epoch = EpochId(page.u32(base + EPOCH_AT));
        Self { epoch: (page.u32(base + HAS_EPOCH_AT) != 0).then_some(epoch) }
    }

    pub(super) fn encode(&self, record: &mut [u8; record::LEN]) {
        if let Some(epoch) = self.epoch {
            put(record, HAS_EPOCH_AT, 1u32.to_le_bytes());
            put(record, EPOCH_AT, epoch.0.to_le_bytes());
        }
    }
}
