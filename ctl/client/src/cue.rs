//! Waiting for a cue. The daemon lists cues in a file beside the clock page.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use meshtime_core::internal::cue::{self, CueName};
use meshtime_core::{NetworkTime, Span, TimelineId};

use crate::{Clock, Error, Reading, sys};

/// A waiting program reads the list this often. A daemon takes no cue with under 50 ms to go.
const LOOK_INTERVAL: Span = Span::from_millis(20);

/// No daemon writes a longer list.
const MOST_BYTES: u64 = 64 * 1024;

/// A cue that has fired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cue {
    /// Its instant, which is the same on every node.
    pub instant: NetworkTime,
    /// The time on waking, which is never earlier.
    pub woke: Reading,
}

/// How a wait for a cue has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waited {
    /// The cue's instant has come.
    Fired(Cue),
    /// The time-out has run out.
    TimedOut,
    /// A signal handler has run.
    Interrupted,
}

/// As [`Clock::wait_for_cue`], but it also ends once a signal handler has run.
pub fn wait_for_cue_or_signal(
    clock: &Clock,
    name: &str,
    after: NetworkTime,
    timeout: Option<Span>,
) -> Result<Waited, Error> {
    let began = clock.now()?.raw;
    loop {
        let now = clock.now()?;
        let next = earliest(clock.page_path(), name, now.timeline, after)?;
        // The last nap is a precise one, and no time-out cuts it short.
        if let Some(instant) = next.filter(|&instant| instant - now.time <= LOOK_INTERVAL * 2) {
            match clock.sleep_until_or_signal(instant)? {
                None => return Ok(Waited::Interrupted),
                Some(woke) if woke.timeline == now.timeline => {
                    return Ok(Waited::Fired(Cue { instant, woke }));
                }
                // It was a step onto another timeline that passed the instant.
                Some(_) => continue,
            }
        }
        let left = timeout.map_or(Span::MAX, |timeout| timeout - (now.raw - began));
        if left <= Span::ZERO {
            return Ok(Waited::TimedOut);
        }
        if !sys::sleep(left.min(LOOK_INTERVAL)) {
            return Ok(Waited::Interrupted);
        }
    }
}

/// The first instant after `after` that the list beside `page` has for `name` on `timeline`.
pub(crate) fn earliest(
    page: &Path,
    name: &str,
    timeline: TimelineId,
    after: NetworkTime,
) -> Result<Option<NetworkTime>, Error> {
    let name: CueName = name.parse().map_err(|_| Error::CueName(name.to_owned()))?;
    let (path, mut bytes) = (page.with_file_name(cue::FILE_NAME), Vec::new());
    // Without the flag, opening a named pipe would block.
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(&path);
    match file.and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes)) {
        Ok(_) => {}
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(Error::CuesUnreadable(path, error.into())),
    }
    let text = String::from_utf8_lossy(&bytes);
    let named = cue::Cue::listed_in(&text).filter(|it| it.name == name && it.timeline == timeline);
    Ok(named.map(|cue| cue.instant).filter(|&instant| instant > after).min())
}
