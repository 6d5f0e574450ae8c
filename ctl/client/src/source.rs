//! The page that a clock reads, and the move to a new one when the file is replaced.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use meshtime_core::page::{Host, LONGEST_WAIT};
use meshtime_core::{LocalTime, Span};

use crate::Error;
use crate::page::{Page, View};
use crate::sys::{Latest, RawClock};

/// How often a page that is not fresh is checked against the file of its name.
const LOOK_INTERVAL: Span = Span::from_millis(10);

#[derive(Debug)]
pub(crate) struct Source {
    page: Latest<Page>,
    /// When the file was last looked at, and what came of it. The lock is held over every reading
    /// of a page that is not fresh, so none is taken while a new page is catching up with it.
    last_look: Mutex<(LocalTime, Result<(), Error>)>,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let last_look = Mutex::new((LocalTime::MAX, Ok(())));
        Ok(Self { page: Latest::new(Page::open(path)?), last_look })
    }

    #[inline(always)]
    pub fn page(&self) -> &Page {
        self.page.get()
    }

    pub fn view(&self) -> Result<View, Error> {
        if let Some(view) =
            self.page().view().ok().filter(|view| view.is_fresh() && !view.has_leapt)
        {
            return Ok(view);
        }
        let mut last_look = self.last_look.lock().unwrap_or_else(PoisonError::into_inner);
        let now = RawClock::OWN.now();
        // In another time namespace, the last look may lie ahead.
        if (now - last_look.0).abs() >= LOOK_INTERVAL {
            *last_look = (now, self.follow_the_file());
        }
        last_look.1.clone()?;
        self.page().view()
    }

    /// Moves to the file that now has the page's name, if that keeps readings from decreasing.
    fn follow_the_file(&self) -> Result<(), Error> {
        let old = self.page();
        if !old.has_offsets() || old.is_of_another_namespace() {
            return self.reopen();
        }
        let is_cut = matches!(old.view(), Err(Error::Defective(..)));
        if !is_cut && !old.is_replaced() {
            return Ok(());
        }
        let new = Page::open(&old.path)?;
        let View { now, ahead, record, .. } = match new.view() {
            Ok(view) => view,
            Err(error @ Error::Namespace(_)) => return Err(error),
            Err(_) => return Ok(()),
        };
        match old.view() {
            Ok(last) => {
                let floor = last.record.served.ramp.read(last.now);
                if floor - record.served.ramp.read(now) > LONGEST_WAIT {
                    return Err(Error::Restarted);
                }
                RawClock { behind: ahead }.catch_up(&record.served.ramp, floor);
                // The daemon may have slowed down meanwhile; then the next look tries again.
                let view = new.view()?;
                if view.reading(view.now).time < floor {
                    return Ok(());
                }
            }
            Err(Error::NoTime) => {}
            Err(_) if new.header.began == old.header.began => {}
            Err(_) => return Err(Error::Restarted),
        }
        self.page.replace(new);
        Ok(())
    }

    /// Opens the page anew, to find how this process's clocks stand to it.
    fn reopen(&self) -> Result<(), Error> {
        let (old, new) = (self.page(), Page::open(&self.page().path)?);
        new.view()?;
        if old.has_offsets() && new.header.began != old.header.began {
            return Err(Error::Restarted);
        }
        self.page.replace(new);
        Ok(())
    }
}
