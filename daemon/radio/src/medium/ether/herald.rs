//! Heralds: PTP messages that go just ahead of a frame, for adapters that stamp nothing else.
//!
//! A herald is a bare Sync in a domain of its own, which names the frame by its tag. Both ends
//! take its stamps for the frame's. Nobody without the key knows a tag before its sender has sent
//! it, so a forged herald can make a frame seem late, but never earlier than it left.

use std::collections::VecDeque;

use meshtime_protocol::frame::MAGIC;
use meshtime_protocol::key::TAG_LEN;
use meshtime_protocol::{LocalTime, Span};

use crate::host_clock::LONGEST_WAIT;

pub const ETHER_TYPE: u16 = 0x88f7;

/// Where a herald has [`MAGIC`]: in the place of its sender's port number.
pub const MAGIC_OFFSET: usize = 28;

/// A Sync of PTP version 2 with 44 bytes, in domain 109, whose time does not count (two-step).
const START: [u8; 8] = [0x00, 0x02, 0, 44, 109, 0, 0x02, 0];

/// Heralds that can wait for their frames, and neighbors that are remembered.
const WAITING: usize = 32;
const NEIGHBORS: usize = 256;

/// A neighbor that has sent no herald for this long gets none.
const MEMORY: Span = Span::from_secs(20);

type Station = [u8; 6];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Herald {
    pub tag: [u8; TAG_LEN],
    /// Its sender's adapter stamps only PTP, so it asks for heralds in return.
    pub asks: bool,
}

impl Herald {
    pub fn encode(self, [a, b, c, d, e, f]: Station) -> Vec<u8> {
        let identity = [a, b, c, 0xff, 0xfe, d, e, f];
        // Some drivers match a stamp with its message by the sequence number.
        let sequence = &self.tag[..2];
        let (control_and_interval, flags) = ([0, 0x7f], [0, u8::from(self.asks)]);
        [
            &START,
            &[0; 12][..],
            &identity,
            &MAGIC,
            sequence,
            &control_and_interval,
            &flags,
            &self.tag,
        ]
        .concat()
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.first_chunk::<44>()?;
        let is_herald = bytes[..5] == START[..5] && bytes[MAGIC_OFFSET..].starts_with(&MAGIC);
        is_herald.then_some(Self { tag: *bytes.last_chunk()?, asks: bytes[35] & 1 != 0 })
    }
}

/// The heralds that a link has heard, and who would make use of its own.
#[derive(Debug, Default)]
pub struct Heralds {
    /// Oldest first, each with its stamp.
    waiting: VecDeque<([u8; TAG_LEN], LocalTime)>,
    /// The one that was heard last comes last.
    neighbors: VecDeque<Neighbor>,
    last_advertised: Option<LocalTime>,
}

#[derive(Debug)]
struct Neighbor {
    station: Station,
    heard: LocalTime,
    /// When its last herald came, and whether that asked for heralds.
    herald: Option<(LocalTime, bool)>,
}

impl Heralds {
    pub fn hear(&mut self, herald: Herald, from: Station, at: LocalTime) {
        self.note(from, at, Some((at, herald.asks)));
        if self.waiting.len() == WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back((herald.tag, at));
    }

    /// Notes a `payload` that came at `now`, and returns the stamp of its herald.
    pub fn take(&mut self, payload: &[u8], from: Station, now: LocalTime) -> Option<LocalTime> {
        self.note(from, now, None);
        let position = self.waiting.iter().position(|(tag, _)| payload.ends_with(tag))?;
        self.waiting.remove(position).map(|(_, at)| at).filter(|&at| now - at < LONGEST_WAIT)
    }

    /// Whether a frame to one station or to all should have a herald, from a link that `asks` for
    /// them or does not. All who get it must know heralds: any other would take the frame's later
    /// arrival for an offset.
    pub fn are_due(&self, to: Option<Station>, asks: bool, now: LocalTime) -> bool {
        let addressed = |it: &&Neighbor| to.map_or(now - it.heard < MEMORY, |to| it.station == to);
        let mut wishes = self.neighbors.iter().filter(addressed).map(|it| it.asks(now));
        wishes.clone().all(|it| it.is_some()) && wishes.any(|it| asks || it == Some(true))
    }

    /// Whether to broadcast a herald of no frame now, by which neighbors learn that this link
    /// knows heralds.
    pub fn advertise(&mut self, asks: bool, now: LocalTime) -> bool {
        let is_due = self.last_advertised.is_none_or(|at| now - at >= MEMORY / 4)
            && (asks || self.neighbors.iter().any(|it| it.asks(now) == Some(true)));
        if is_due {
            self.last_advertised = Some(now);
        }
        is_due
    }

    fn note(&mut self, station: Station, heard: LocalTime, herald: Option<(LocalTime, bool)>) {
        let known = self.neighbors.iter().position(|it| it.station == station);
        let herald = herald.or(known.and_then(|at| self.neighbors.remove(at)?.herald));
        if self.neighbors.len() == NEIGHBORS {
            self.neighbors.pop_front();
        }
        self.neighbors.push_back(Neighbor { station, heard, herald });
    }
}

impl Neighbor {
    /// `None` if it has sent no herald lately.
    fn asks(&self, now: LocalTime) -> Option<bool> {
        self.herald.filter(|&(at, _)| now - at < MEMORY).map(|(_, asks)| asks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: LocalTime = LocalTime::from_nanos(1_000_000);

    #[test]
    fn a_herald_is_a_bare_sync_and_no_other_sync_is_a_herald() {
        let herald = Herald { tag: *b"the tag.", asks: true };
        let mut bytes = herald.encode([2; 6]);
        assert_eq!((bytes.len(), Herald::parse(&bytes)), (44, Some(herald)));
        assert_eq!(Herald::parse(&bytes[..43]), None);
        bytes[MAGIC_OFFSET] = 0;
        assert_eq!(Herald::parse(&bytes), None);
    }

    #[test]
    fn a_frame_takes_the_first_stamp_of_its_own_herald() {
        let mut heralds = Heralds::default();
        for (tag, nanos) in [(b"other...", 1), (b"the tag.", 2), (b"the tag.", 3)] {
            heralds.hear(Herald { tag: *tag, asks: true }, [2; 6], LocalTime::from_nanos(nanos));
        }
        assert_eq!(heralds.take(b"mt and the tag.", [2; 6], NOW), Some(LocalTime::from_nanos(2)));
        assert_eq!(heralds.take(b"mt and no herald", [2; 6], NOW), None);
    }

    #[test]
    fn heralds_go_only_where_one_end_needs_them_and_all_know_them() {
        let (asker, answerer, older) = ([2; 6], [4; 6], [6; 6]);
        let mut heralds = Heralds::default();
        let due = |heralds: &Heralds, asks, now| {
            [None, Some(asker), Some(answerer), Some(older)]
                .map(|to| heralds.are_due(to, asks, now))
        };
        heralds.hear(Herald { tag: [0; TAG_LEN], asks: false }, answerer, NOW);
        assert_eq!(due(&heralds, false, NOW), [false; 4]);
        heralds.hear(Herald { tag: [1; TAG_LEN], asks: true }, asker, NOW);
        assert_eq!(due(&heralds, false, NOW), [true, true, false, false]);
        assert_eq!(due(&heralds, true, NOW), [true, true, true, false]);
        heralds.take(b"mt and no herald", older, NOW);
        assert_eq!(due(&heralds, true, NOW), [false, true, true, false]);
        assert_eq!([NOW, NOW].map(|now| heralds.advertise(false, now)), [true, false]);
        assert_eq!(due(&heralds, true, NOW + MEMORY), [false; 4]);
        assert!(!heralds.advertise(false, NOW + MEMORY));
    }
}
