//! Time namespaces, in which the kernel adds a constant to the raw clock.
//!
//! A page counts in the raw clock of the daemon that made it, and says in which namespace that was.
//! Whoever uses the page from another, a later daemon too, converts.

use std::ops::Sub;

use super::{LEN, Memory, Record, put};
use crate::time::{LocalTime, Skew, Span};

const STATED_AT: usize = 40;
const MONOTONIC_AT: usize = 48;
const BOOTTIME_AT: usize = 56;

/// What reading two clocks in turn, and a change of NTP's steering, may add to their difference.
const LEAD_NOISE: Span = Span::from_millis(5);

/// How fast NTP steers the system clock, unless it is closing a large gap.
const USUAL_STEERING: Skew = Skew::from_ppm(500.0);

/// How much more the clocks read in one time namespace than in another, or than on the host.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offsets {
    /// Of `CLOCK_MONOTONIC` and `CLOCK_MONOTONIC_RAW`.
    pub monotonic: Span,
    /// Of `CLOCK_BOOTTIME`.
    pub boottime: Span,
}

impl Offsets {
    /// Those of a process outside any time namespace.
    pub const NONE: Self = Self { monotonic: Span::ZERO, boottime: Span::ZERO };

    /// Parses the text of `/proc/self/timens_offsets`.
    pub fn parse(text: &str) -> Option<Self> {
        // Linux 5.6 gives the clocks by number.
        let offset = |names: [&str; 2]| {
            let mut rows = text.lines().map(str::split_whitespace);
            let mut row = rows.find_map(|mut row| names.contains(&row.next()?).then_some(row))?;
            let (secs, nanos) = (row.next()?.parse().ok()?, row.next()?.parse().ok()?);
            Some(Span::from_secs(secs) + Span::from_nanos(nanos))
        };
        Some(Self { monotonic: offset(["monotonic", "1"])?, boottime: offset(["boottime", "7"])? })
    }

    /// Those of the clocks in which a page counts. Release 0.1 does not state them.
    pub fn of_page(page: &(impl Memory + ?Sized)) -> Option<Self> {
        let span = |at| Span::from_nanos(page.i64(at));
        (page.u32(STATED_AT) == 1)
            .then(|| Self { monotonic: span(MONOTONIC_AT), boottime: span(BOOTTIME_AT) })
    }

    /// States them on a blank page.
    pub fn state_on(&self, page: &mut [u8; LEN]) {
        put(page, STATED_AT, 1u32.to_le_bytes());
        put(page, MONOTONIC_AT, self.monotonic.as_nanos().to_le_bytes());
        put(page, BOOTTIME_AT, self.boottime.as_nanos().to_le_bytes());
    }

    /// What they add to [`Record::asleep`].
    pub fn asleep(&self) -> Span {
        self.boottime - self.monotonic
    }

    /// The likeliest offsets from a page to a process, where those of either from the host are
    /// unknown. The system clock is the same in every namespace, so `record` is held against the
    /// process's `raw` clock and the `system_lead` over that.
    pub fn guess(own: Option<Self>, record: &Record, raw: LocalTime, system_lead: Span) -> Guess {
        let misfit = |offsets: &Self| record.served.system_lead - (system_lead + offsets.monotonic);
        // The page is the host's, or was made in the process's own namespace.
        let candidates = own.into_iter().chain([Self::NONE]);
        let offsets = candidates.min_by_key(|offsets| misfit(offsets).abs()).unwrap_or(Self::NONE);
        let age = (raw - offsets.monotonic - record.served.fresh_until).abs() + Span::from_secs(3);
        let steered = age * (USUAL_STEERING + Skew::from(record.monotonic_rate).abs());
        let misfit = Some(misfit(&offsets)).filter(|misfit| misfit.abs() > LEAD_NOISE + steered);
        Guess { offsets, misfit }
    }
}

impl Sub for Offsets {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self {
            monotonic: self.monotonic - other.monotonic,
            boottime: self.boottime - other.boottime,
        }
    }
}

/// What [`Offsets::guess`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Guess {
    /// The offsets that fit best.
    pub offsets: Offsets,
    /// How far the raw clock is still ahead of the page's, if that is too far. Then there is
    /// another namespace, or the system clock has leapt since the record was written.
    pub misfit: Option<Span>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::page::Header;

    const DAY: Span = Span::from_secs(86_400);

    #[test]
    fn the_kernels_text_is_read_and_stated_on_a_page() {
        let offsets = Offsets::parse("monotonic   -2 500000000\nboottime  86400  0\n").unwrap();
        assert_eq!(offsets, Offsets { monotonic: Span::from_millis(-1500), boottime: DAY });
        assert_eq!(Offsets::parse("1 -2 500000000\n7 86400 0\n"), Some(offsets));
        assert_eq!(Offsets::parse("monotonic 1 0\n"), None);

        let mut page = Header { boot: None, began: LocalTime::ZERO }.blank_page();
        assert_eq!(Offsets::of_page(&page[..]), None);
        offsets.state_on(&mut page);
        assert_eq!(Offsets::of_page(&page[..]), Some(offsets));
    }

    #[test]
    fn the_system_clock_shows_in_whose_namespace_a_page_was_made() {
        let own = Offsets { monotonic: DAY, boottime: DAY };
        let record = Record::decode(&[][..], 0);
        let guess = |own, ahead: Span| {
            let guess = Offsets::guess(own, &record, LocalTime::ZERO + ahead, -ahead);
            (guess.offsets, guess.misfit)
        };
        assert_eq!(guess(Some(own), DAY), (own, None));
        assert_eq!(guess(Some(own), Span::from_micros(30)), (Offsets::NONE, None));
        assert_eq!(guess(None, DAY), (Offsets::NONE, Some(DAY)));
        assert_eq!(guess(Some(Offsets::NONE), -DAY), (Offsets::NONE, Some(-DAY)));
    }
}
