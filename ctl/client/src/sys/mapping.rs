//! A clock page in this process's memory.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU32, Ordering};

use memmap2::{MmapOptions, MmapRaw};
use meshtime_core::page::{self, Memory};

use super::guard::Guard;

/// A read-only mapping that another process writes. What the file lacks reads as zero.
#[derive(Debug)]
pub(crate) struct Mapping {
    // Fields drop in order, and the address must not be guarded once others can map it.
    _guard: Guard,
    map: MmapRaw,
}

impl Mapping {
    pub fn new(file: &File) -> io::Result<Self> {
        let map = MmapOptions::new().len(page::LEN).map_raw_read_only(file)?;
        Ok(Self { _guard: Guard::new(map.as_ptr()), map })
    }

    #[inline(always)]
    fn field<Atomic>(&self, at: usize) -> *const Atomic {
        assert!(at.is_multiple_of(size_of::<Atomic>()) && at < page::LEN);
        self.map.as_ptr().wrapping_add(at).cast()
    }
}

// On read-only memory, Rust allows only relaxed atomic loads, and none wider than a pointer. So
// 32-bit targets read a long field in halves, and fences do the ordering.
impl Memory for Mapping {
    #[inline(always)]
    fn u32(&self, at: usize) -> u32 {
        // SAFETY: the field is aligned and within the mapping, and is only loaded from.
        u32::from_le(unsafe { &*self.field::<AtomicU32>(at) }.load(Ordering::Relaxed))
    }

    #[cfg(target_pointer_width = "64")]
    #[inline(always)]
    fn i64(&self, at: usize) -> i64 {
        use std::sync::atomic::AtomicI64;
        // SAFETY: as above.
        i64::from_le(unsafe { &*self.field::<AtomicI64>(at) }.load(Ordering::Relaxed))
    }
}
