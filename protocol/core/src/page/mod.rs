//! The clock page: a small file through which applications read network time without a lock and
//! without a call to the daemon.
//!
//! docs/clock-page.md gives the exact layout. This module holds the format and both sides of
//! the hand-over between records; the daemon and the client library supply the file and the clock.

mod addenda;
mod handover;
mod namespace;
mod ramp;
mod record;

pub use addenda::Addenda;
#[doc(hidden)]
pub use addenda::DateMemo;
pub use handover::{Host, LONGEST_WAIT, Reader, Writer};
pub use namespace::{Guess, Offsets};
pub use ramp::{Ramp, Rate};
pub use record::{Bound, OwnSlot, Record, Served, most_missed};

use crate::time::LocalTime;

/// The runtime folder of a daemon whose settings name none.
pub const DEFAULT_RUNTIME_DIR: &str = "/run/meshtime";

/// The page's name in the runtime folder.
pub const FILE_NAME: &str = "clock";

/// The page's length in bytes. A longer file is read as if it ended here.
pub const LEN: usize = 1024;

/// The format's version. Fields added in reserved bytes do not change it.
pub const VERSION: u32 = 1;

const MAGIC: i64 = i64::from_le_bytes(*b"meshtime");
const END_MARK: u32 = u32::from_le_bytes(*b"end.");

const MAGIC_AT: usize = 0;
const VERSION_AT: usize = 8;
const SEQUENCE_AT: usize = 12;
const BOOT_AT: usize = 16;
const BEGAN_AT: usize = 32;
const RECORDS_AT: [usize; 2] = [256, 512];
const END_MARK_AT: usize = LEN - 4;

/// The bytes of a page. Offsets are aligned and lie within [`LEN`]; numbers are little-endian.
pub trait Memory {
    /// The four bytes at that offset, read in one piece.
    fn u32(&self, at: usize) -> u32;

    /// The eight bytes at that offset, which may be read in two pieces.
    #[inline]
    fn i64(&self, at: usize) -> i64 {
        i64::from(self.u32(at)) | i64::from(self.u32(at + 4)) << 32
    }
}

/// A copy of a page. What lies past its end reads as zero, as in a mapped file that was cut.
impl Memory for [u8] {
    fn u32(&self, at: usize) -> u32 {
        self.get(at..).and_then(<[u8]>::first_chunk).copied().map_or(0, u32::from_le_bytes)
    }
}

/// Why a file cannot be read as a clock page.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Defect {
    /// Its end is missing.
    #[error("it is cut short")]
    Cut,
    /// It is some other file.
    #[error("it is not a clock page")]
    Foreign,
    /// Its format is another than [`VERSION`].
    #[error("it has version {0} of the format, and this program reads version {VERSION}")]
    Version(u32),
}

/// The kernel's name for one boot. `CLOCK_MONOTONIC_RAW` means nothing in another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BootId(pub [u8; 16]);

impl BootId {
    /// Where the kernel shows it.
    pub const PATH: &str = "/proc/sys/kernel/random/boot_id";

    /// Parses the text at [`BootId::PATH`].
    pub fn parse(text: &str) -> Option<Self> {
        let mut bytes = [0; 16];
        hex::decode_to_slice(text.trim().replace('-', ""), &mut bytes).ok().map(|()| Self(bytes))
    }
}

/// The part of a page that never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The boot in which it was written, if the daemon could tell.
    pub boot: Option<BootId>,
    /// When this host's run of time began. A page that replaces another with the same value
    /// carries that page's time on.
    pub began: LocalTime,
}

impl Header {
    /// Checks a page and reads its header.
    pub fn read(page: &(impl Memory + ?Sized)) -> Result<Self, Defect> {
        match (page.i64(MAGIC_AT), page.u32(VERSION_AT)) {
            (MAGIC, VERSION) if page.u32(END_MARK_AT) == END_MARK => {}
            (MAGIC, VERSION) | (MAGIC | 0, 0) => return Err(Defect::Cut),
            (MAGIC, other) => return Err(Defect::Version(other)),
            _ => return Err(Defect::Foreign),
        }
        let boot = std::array::from_fn(|n| page.u32(BOOT_AT + n / 4 * 4).to_le_bytes()[n % 4]);
        Ok(Self {
            boot: (boot != [0; 16]).then_some(BootId(boot)),
            began: LocalTime::from_nanos(page.i64(BEGAN_AT)),
        })
    }

    /// Whether the page is known to be left over from another boot than `present`.
    pub fn is_of_another_boot(&self, present: Option<BootId>) -> bool {
        self.boot.zip(present).is_some_and(|(written, present)| written != present)
    }

    /// A whole page with this header, which serves no time yet.
    pub fn blank_page(&self) -> [u8; LEN] {
        let mut page = [0; LEN];
        put(&mut page, MAGIC_AT, MAGIC.to_le_bytes());
        put(&mut page, VERSION_AT, VERSION.to_le_bytes());
        put(&mut page, BOOT_AT, self.boot.map_or([0; 16], |boot| boot.0));
        put(&mut page, BEGAN_AT, self.began.as_nanos().to_le_bytes());
        put(&mut page, END_MARK_AT, END_MARK.to_le_bytes());
        page
    }
}

fn put<const N: usize>(bytes: &mut [u8], at: usize, value: [u8; N]) {
    bytes[at..at + N].copy_from_slice(&value);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn header() -> Header {
        let boot = BootId::parse("0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0\n");
        assert!(boot.is_some());
        Header { boot, began: LocalTime::from_nanos(1 << 40) }
    }

    #[test]
    fn a_header_reads_back() {
        assert_eq!(Header::read(&header().blank_page()[..]), Ok(header()));
    }

    #[test]
    fn a_page_is_refused_wherever_it_is_cut() {
        let page = header().blank_page();
        for length in 0..LEN {
            assert!(Header::read(&page[..length]).is_err(), "{length}");
        }
        assert_eq!(Header::read(&page[..500]), Err(Defect::Cut));
    }

    #[test]
    fn a_newer_page_is_told_from_another_file_whatever_its_length() {
        assert_eq!(Header::read(&b"meshtime\x02\0\0\0"[..]), Err(Defect::Version(2)));
        assert_eq!(Header::read(&b"network = \"field-trial\""[..]), Err(Defect::Foreign));
    }
}
