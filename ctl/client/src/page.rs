//! One clock page, open for reading.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use meshtime_core::page::{Addenda, BootId, Defect, Header, Offsets, Reader, Record, Served};
use meshtime_core::{LocalTime, NetworkTime, Span};

use crate::sys::{self, Mapping, RawClock};
use crate::{Error, Reading, State, Trust, Utc, namespace_offsets};

/// A daemon that runs wrote its record no longer than this before the record turns stale.
const LONGEST_LEASE: Span = Span::from_secs(3);

#[derive(Debug)]
pub(crate) struct Page {
    mapping: Mapping,
    reader: Reader,
    pub path: PathBuf,
    pub header: Header,
    inode: (u64, u64),
    /// This process's time namespace, when it opened the page.
    namespace: Option<Offsets>,
    /// How much more its clocks read than those that the page counts in, or why that is unknown.
    offsets: Result<Offsets, Error>,
}

/// A page's record, at an instant at which it was the current one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct View {
    /// On the page's raw clock.
    pub now: LocalTime,
    /// How far this process's raw clock is ahead of that.
    pub ahead: Span,
    pub record: Record,
    addenda: Addenda,
    /// Whether the system clock has gained on the raw clock since the record was written.
    pub has_leapt: bool,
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
        let namespace = namespace_offsets();
        let offsets = match namespace.zip(Offsets::of_page(&mapping)) {
            Some((own, page)) => Ok(own - page),
            None => guess_offsets(&mapping, namespace),
        };
        let (reader, inode) = (Reader::default(), inode(&metadata));
        Ok(Self { mapping, reader, path, header, inode, namespace, offsets })
    }

    /// The time, unless anything is out of the ordinary.
    #[inline(always)]
    pub fn try_now(&self) -> Option<Reading> {
        // First, so that no field of the record has to be kept across a call.
        let seconds = sys::system_seconds();
        let clock = RawClock { behind: self.offsets.as_ref().ok()?.monotonic };
        let (now, (served, addenda)) = Reader::try_read(
            &self.mapping,
            &clock,
            // As a call, this would make a reading a quarter dearer.
            #[inline(always)]
            |page, at| (Served::decode(page, at), Addenda::decode(page, at)),
        )?;
        let ordinary = served.has_time() && now <= served.fresh_until;
        (ordinary && !may_have_slept(&served, now, seconds))
            .then(|| Reading::of(&served, addenda, now, clock.behind))
    }

    pub fn view(&self) -> Result<View, Error> {
        let offsets = self.offsets.clone()?;
        let clock = RawClock { behind: offsets.monotonic };
        let decode = |page: &Mapping, at| (Record::decode(page, at), Addenda::decode(page, at));
        let read = self.reader.read(&self.mapping, &clock, decode);
        let (now, (record, addenda)) =
            read.map_err(|defect| Error::Defective(self.path.clone(), defect))?;
        if !record.served.has_time() {
            return Err(Error::NoTime);
        }
        let has_leapt = may_have_slept(&record.served, now, sys::system_seconds());
        let slept =
            if has_leapt { record.slept(sys::asleep() - offsets.asleep()) } else { Span::ZERO };
        Ok(View { now, ahead: offsets.monotonic, record, addenda, has_leapt, slept })
    }

    /// Whether it is known how this process's clocks stood to the page's when it was opened.
    pub fn has_offsets(&self) -> bool {
        self.offsets.is_ok()
    }

    /// Whether this process has entered another time namespace since, as a forked child may.
    pub fn is_of_another_namespace(&self) -> bool {
        namespace_offsets().is_some_and(|now| Some(now) != self.namespace)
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

    /// `time` in UTC; `None` if the record has no date.
    pub fn utc(&self, time: NetworkTime) -> Option<Utc> {
        // Without the daemon, no anchor's word arrives.
        let most = if self.is_fresh() { Trust::Anchored } else { Trust::Holdover };
        self.record.date.map(|date| Utc { time: date.line.at(time), trust: date.trust.min(most) })
    }

    /// What the record says of the instant `raw` on the page's clock.
    pub fn reading(&self, raw: LocalTime) -> Reading {
        let mut reading = Reading::of(&self.record.served, self.addenda, raw, self.ahead);
        reading.error_bound = self.record.served.bound_at(raw, self.slept);
        if !self.is_fresh() {
            reading.state = State::Stale;
        }
        reading
    }
}

/// The offsets from a page that does not state its namespace, or to a process that cannot see its
/// `own`.
fn guess_offsets(page: &Mapping, own: Option<Offsets>) -> Result<Offsets, Error> {
    let record = Reader::glance(page, Record::decode);
    if !record.served.has_time() {
        return Err(Error::NoTime);
    }
    let (raw, system) = sys::raw_and(libc::CLOCK_REALTIME);
    let guess = Offsets::guess(own, &record, raw, system - raw.since_origin());
    // A misfit of an old record means nothing: the system clock may have been set since.
    let lease_left = record.served.fresh_until.since_origin() + record.served.system_lead - system;
    match guess.misfit {
        Some(misfit) if (Span::ZERO..LONGEST_LEASE).contains(&lease_left) => {
            Err(Error::Namespace(misfit))
        }
        _ => Ok(guess.offsets),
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
