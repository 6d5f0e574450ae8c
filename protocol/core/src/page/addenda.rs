//! What releases after 0.1 add to a record, in bytes that 0.1 leaves zero and does not read.

use super::{Memory, put, record};
use crate::id::EpochId;

const HAS_EPOCH_AT: usize = 168;
const EPOCH_AT: usize = 172;
const DATE_MEMO_AT: usize = 176;

/// The later part of a [`Record`](super::Record). The default is what release 0.1 publishes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Addenda {
    /// The epoch within which the bound holds, if the algorithm has epochs.
    pub epoch: Option<EpochId>,
    /// It is only written with the rest: readers have no use for it, and no time to spare.
    date_memo: Option<DateMemo>,
}

/// What one run of the daemon leaves to the next, so that it carries the date on. Only the daemon
/// knows what the bytes mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DateMemo([u8; Self::LEN]);

impl DateMemo {
    const LEN: usize = 48;

    /// As many of `bytes` as fit, then zeros.
    pub fn new(bytes: &[u8]) -> Self {
        Self(std::array::from_fn(|n| bytes.get(n).copied().unwrap_or(0)))
    }

    /// Its bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Reads that of the record that starts at `base`, if it has one.
    pub fn decode<M: Memory + ?Sized>(page: &M, base: usize) -> Option<Self> {
        let byte = |n: usize| page.u32(base + DATE_MEMO_AT + n / 4 * 4).to_le_bytes()[n % 4];
        Some(Self(std::array::from_fn(byte))).filter(|memo| memo.0 != [0; Self::LEN])
    }
}

impl Addenda {
    /// The same with that epoch.
    pub fn with_epoch(mut self, epoch: Option<EpochId>) -> Self {
        self.epoch = epoch;
        self
    }

    /// The same with that memo.
    #[doc(hidden)]
    pub fn with_date_memo(mut self, memo: Option<DateMemo>) -> Self {
        self.date_memo = memo;
        self
    }

    /// Reads those of the record that starts at `base`.
    #[inline(always)]
    pub fn decode<M: Memory + ?Sized>(page: &M, base: usize) -> Self {
        let epoch = EpochId(page.u32(base + EPOCH_AT));
        Self { epoch: (page.u32(base + HAS_EPOCH_AT) != 0).then_some(epoch), date_memo: None }
    }

    pub(super) fn encode(&self, record: &mut [u8; record::LEN]) {
        if let Some(epoch) = self.epoch {
            put(record, HAS_EPOCH_AT, 1u32.to_le_bytes());
            put(record, EPOCH_AT, epoch.0.to_le_bytes());
        }
        if let Some(memo) = self.date_memo {
            put(record, DATE_MEMO_AT, memo.0);
        }
    }
}
