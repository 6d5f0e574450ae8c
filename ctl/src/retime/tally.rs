//! What became of a recording's stamps.

use meshtime_protocol::{Span, UtcTime};
use meshtime_retime::{Aligned, Unaligned};
use serde::Serialize;

#[derive(Debug, Default, Serialize)]
pub struct Tally {
    pub aligned: u64,
    pub outside: Missed,
    pub ambiguous: Missed,
    pub unjoined: Missed,
    /// Cells that hold something other than a stamp.
    pub unreadable: Missed,
    pub start_utc_ns: Option<UtcTime>,
    pub end_utc_ns: Option<UtcTime>,
    /// None if any stamp has no bound.
    pub largest_bound_ns: Option<i64>,
}

/// Stamps that got no place for one reason.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Missed {
    pub count: u64,
    /// The line or the message of the first, counted from 1.
    pub first: Option<u64>,
}

impl Missed {
    pub fn note(&mut self, position: u64) {
        self.count += 1;
        self.first.get_or_insert(position);
    }
}

impl Tally {
    /// Counts the stamp of that line or message.
    pub fn note(&mut self, position: u64, outcome: Result<Aligned, Unaligned>) {
        match outcome {
            Ok(Aligned { utc, bound, .. }) => {
                let largest = if self.aligned == 0 { Some(0) } else { self.largest_bound_ns };
                self.largest_bound_ns =
                    largest.zip(bound.map(Span::as_nanos)).map(|(a, b)| a.max(b));
                self.start_utc_ns = Some(self.start_utc_ns.map_or(utc, |start| start.min(utc)));
                self.end_utc_ns = self.end_utc_ns.max(Some(utc));
                self.aligned += 1;
            }
            Err(Unaligned::Ambiguous(_)) => self.ambiguous.note(position),
            Err(Unaligned::Unjoined) => self.unjoined.note(position),
            Err(_) => self.outside.note(position),
        }
    }

    pub fn missed(&self) -> u64 {
        [self.outside, self.ambiguous, self.unjoined, self.unreadable]
            .iter()
            .map(|it| it.count)
            .sum()
    }
}
