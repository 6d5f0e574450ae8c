//! One clock page, open for reading.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use meshtime_core::page::{BootId, Defect, Header, Reader, Record, Served};
use meshtime_core::{LocalTime, Span};

use crate::sys::{self, Mapping, RawClock};
use crate::{Error, Reading, State};

#[derive(Debug)]
pub(crate) struct Page {
    mapping: Mapping,
    reader: Reader,
    pub path: PathBuf,
    pub header: Header,
    inode: (u64, u64),
}

/// A page's record, at an instant at which it was the current one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct View {
    pub now: LocalTime,
    pub record: Record,
    /// How long the host has been suspended since the record was written.
    slept: Span,
}

impl Page {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::NotFound => Error::Missing(path.into()),
            _ => Error::Unreadable(path.into(), error.into()),
        };
        let defective = |defect| Error::Defective(path.into(), defect);
        // Without the flag, opening a named pipe would block.
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path);
        let file = file.map_err(failed)?;
        let metadata = file.metadata().map_err(failed)?;
        if !metadata.is_file() {
            return Err(defective(Defect::Foreign));
        }
        let mapping = Mapping::new(&file).map_err(failed)?;
        let header = Header::read(&mapping).map_err(defective)?;
        let boot = fs::read_to_string(BootId::PATH).ok().as_deref().and_then(BootId::parse);
        if header.is_of_another_boot(boot) {
            return Err(Error::EarlierBoot(path.into()));
        }
        let path = std::path::absolute(path).map_err(failed)?;
        Ok(Self { mapping, reader: Reader::default(), path, header, inode: inode(&metadata) })
    }

    /// The time, unless anything is out of the ordinary.
    #[inline(always)]
    pub fn try_now(&self) -> Option<Reading> {
        // First, so that no field of the record has to be kept across a call.
        let seconds = sys::system_seconds();
        let (now, served) = Reader::try_read(&self.mapping, &RawClock, Served::decode)?;
        let ordinary = served.has_time() && now <= served.fresh_until;
        (ordinary && !may_have_slept(&served, now, seconds)).then(|| Reading::of(&served, now))
    }

    pub fn view(&self) -> Result<View, Error> {
        let read = self.reader.read(&self.mapping, &RawClock, Record::decode);
        let (now, record) = read.map_err(|defect| Error::Defective(self.path.clone(), defect))?;
        if !record.served.has_time() {
            return Err(Error::NoTime);
        }
        let suspect = may_have_slept(&record.served, now, sys::system_seconds());
        let slept = if suspect { record.slept(sys::asleep()) } else { Span::ZERO };
        Ok(View { now, record, slept })
    }

    /// Whether another file has taken this one's name.
    pub fn is_replaced(&self) -> bool {
        fs::metadata(&self.path).is_ok_and(|there| inode(&there) != self.inode)
    }
}

impl View {
    pub fn is_fresh(&self) -> bool {
        self.now <= self.record.served.fresh_until && self.slept == Span::ZERO
    }

    /// What the record says of the instant `raw`.
    pub fn reading(&self, raw: LocalTime) -> Reading {
        let mut reading = Reading::of(&self.record.served, raw);
        reading.error_bound = self.record.served.bound_at(raw, self.slept);
        if !self.is_fresh() {
            reading.state = State::Stale;
        }
        reading
    }
}

/// The raw clock stands still while the host is suspended, and the system clock does not. Its
/// whole seconds cost next to nothing to read, and show any suspension longer than one.
#[inline(always)]
fn may_have_slept(served: &Served, now: LocalTime, system_seconds: i64) -> bool {
    let expected = now.as_nanos().wrapping_add(served.system_lead.as_nanos());
    system_seconds.wrapping_mul(1_000_000_000) > expected
}

fn inode(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}
