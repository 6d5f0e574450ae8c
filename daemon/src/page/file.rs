//! The file that holds the clock page.
//!
//! Readers map it. The daemon writes it with `pwrite`, so that a full disk or a file that someone
//! cut short is an error and not a signal.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use meshtime_protocol::page::{
    self, Addenda, BootId, DateMemo, Header, Offsets, Reader, Record, Writer,
};
use nix::fcntl::OFlag;
use tracing::warn;

use super::host::{PageClocks, Survey};
use crate::folder::is_at;

/// What stays the same on a page, and on any that carries its time on.
#[derive(Clone, Copy, Debug)]
pub struct Heading {
    pub header: Header,
    /// The time namespace that it counts in, if that is known.
    pub namespace: Option<Offsets>,
    pub clocks: PageClocks,
}

#[derive(Debug)]
pub struct PageFile {
    file: File,
    writer: Writer,
    clocks: PageClocks,
}

impl PageFile {
    /// Takes over the page that an earlier run left in this boot, so that applications which
    /// have it mapped notice nothing. `None` if there is no such page, or if it is not known how
    /// its clocks stand to those of the time namespace `own`.
    pub fn adopt(
        path: &Path,
        boot: Option<BootId>,
        own: Option<Offsets>,
    ) -> Option<(Self, Heading, Record, Option<DateMemo>)> {
        let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
        let mut file =
            File::options().read(true).write(true).custom_flags(flags.bits()).open(path).ok()?;
        let mut bytes = [0; page::LEN];
        file.read_exact(&mut bytes).ok()?;
        let header = Header::read(&bytes[..]).ok().filter(|h| !h.is_of_another_boot(boot))?;
        let clocks = PageClocks(match own.zip(Offsets::of_page(&bytes[..])) {
            Some((own, page)) => own - page,
            None => guess_offsets(&header, &Reader::glance(&bytes[..], Record::decode), own)?,
        });
        let (writer, record) = Writer::adopt(&bytes, &clocks, store_in(&file)).ok()?;
        let heading = Heading { header, namespace: own.map(|own| own - clocks.0), clocks };
        Some((
            Self { file, writer, clocks },
            heading,
            record,
            Reader::glance(&bytes[..], DateMemo::decode),
        ))
    }

    /// Puts a new page in the place of whatever is at `path`, whole or not at all.
    pub fn create(
        path: &Path,
        heading: &Heading,
        record: Option<(&Record, &Addenda)>,
    ) -> io::Result<Self> {
        let draft = path.with_extension("new");
        // Should this fail on a file that is there, creating the draft fails too and says why.
        let _ = fs::remove_file(&draft);
        let mut file = File::create_new(&draft)?;
        file.set_permissions(Permissions::from_mode(0o644))?;
        let mut blank = heading.header.blank_page();
        if let Some(namespace) = heading.namespace {
            namespace.state_on(&mut blank);
        }
        file.write_all(&blank)?;
        let mut page = Self { file, writer: Writer::default(), clocks: heading.clocks };
        if let Some((record, addenda)) = record {
            page.publish(record, addenda)?;
        }
        fs::rename(draft, path)?;
        Ok(page)
    }

    pub fn publish(&mut self, record: &Record, addenda: &Addenda) -> io::Result<()> {
        self.writer.publish_with(record, addenda, &self.clocks, store_in(&self.file))
    }

    /// Whether this is still the file at `path`, and whole.
    pub fn is_at(&self, path: &Path) -> bool {
        self.file.metadata().is_ok_and(|ours| is_at(&ours, path) && ours.len() >= page::LEN as u64)
    }
}

/// The offsets from a page that does not state its namespace, or to a daemon that cannot see its
/// `own`. To carry a time on with the wrong ones would step the whole network, so doubt gives none.
fn guess_offsets(header: &Header, record: &Record, own: Option<Offsets>) -> Option<Offsets> {
    if !record.served.has_time() {
        return None;
    }
    let now = Survey::take(PageClocks(Offsets::NONE), None);
    let guess = Offsets::guess(own, record, now.at, now.system_lead);
    // A page that names no boot may be of any age, so the system clock is no evidence against it.
    let is_unverifiable = header.boot.is_none() && own == Some(Offsets::NONE);
    let Some(misfit) = guess.misfit.filter(|_| !is_unverifiable) else {
        return Some(guess.offsets);
    };
    warn!(
        "starting cold: the clock page is {} off this process's clocks, so it was made in another \
         time namespace, or the system clock has leapt since",
        misfit.abs()
    );
    None
}

fn store_in(file: &File) -> impl FnMut(usize, &[u8]) -> io::Result<()> {
    |at, bytes| file.write_all_at(bytes, at as u64)
}
