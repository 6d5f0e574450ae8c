//! What a member says of itself in a census.

use super::wire::{MAX_REPLY, counted, put_counted};
use crate::frame::Reader;
use crate::id::{EpochId, TimelineId};
use crate::key::Fingerprint;
use crate::state::State;
use crate::time::Span;

/// The most bytes of a name.
const NAME_LEN: usize = 63;
/// The most bytes of a release's number.
const RELEASE_LEN: usize = 16;
/// The most keys in a card, as in a key file.
const MOST_KEYS: usize = 4;
/// The most warnings in a card.
const MOST_WARNINGS: usize = 4;
/// The most bytes of a warning.
const WARNING_LEN: usize = 120;

const HAS_EPOCH: u8 = 1;
const HAS_BOUND: u8 = 2;
const HAS_SYSTEM_OFFSET: u8 = 4;
const KEY_PROMOTED: u8 = 8;

/// The part of a member's card that only its driver knows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HostFacts {
    /// The daemon's release.
    pub release: String,
    /// How far the host's system clock is ahead of the network's UTC.
    pub system_offset: Option<Span>,
    /// The key that seals has been promoted, so the others are on their way out.
    pub key_promoted: bool,
    /// What `status` warns of. A card has room for the first lines of the first few.
    pub warnings: Vec<String>,
}

/// One member at one instant. A card that a neighbor writes for it has only what its frames show.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Card {
    pub name: String,
    pub state: Option<State>,
    pub timeline: TimelineId,
    pub epoch: Option<EpochId>,
    pub bound: Option<Span>,
    /// The first one seals.
    pub keys: Vec<Fingerprint>,
    pub host: HostFacts,
}

impl Card {
    pub(super) fn encode(&self) -> Vec<u8> {
        let flags = [
            (self.epoch.is_some(), HAS_EPOCH),
            (self.bound.is_some(), HAS_BOUND),
            (self.host.system_offset.is_some(), HAS_SYSTEM_OFFSET),
            (self.host.key_promoted, KEY_PROMOTED),
        ];
        let flags = flags.iter().filter(|flag| flag.0).map(|flag| flag.1).sum();
        let mut bytes = vec![self.state.map_or(u8::MAX, State::code), flags];
        bytes.extend(self.timeline.0.to_be_bytes());
        bytes.extend(self.epoch.map_or(0, |epoch| epoch.0).to_be_bytes());
        bytes.extend(rounded_up(self.bound.unwrap_or_default()).to_be_bytes());
        bytes.extend(rounded_up(self.host.system_offset.unwrap_or_default()).to_be_bytes());
        let keys = self.keys.iter().take(MOST_KEYS).flat_map(|key| key.0.to_be_bytes());
        put_counted(&mut bytes, &Vec::from_iter(keys));
        put_counted(&mut bytes, cut(&self.host.release, RELEASE_LEN).as_bytes());
        put_counted(&mut bytes, cut(&self.name, NAME_LEN).as_bytes());
        let warnings = &self.host.warnings[..self.host.warnings.len().min(MOST_WARNINGS)];
        bytes.push(warnings.len() as u8);
        for warning in warnings {
            put_counted(&mut bytes, abridged(warning).as_bytes());
        }
        debug_assert!(bytes.len() <= MAX_REPLY);
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(bytes);
        let (state, flags) = (State::from_code(reader.u8()?), reader.u8()?);
        let has = |flag| flags & flag != 0;
        let (timeline, epoch) = (TimelineId(reader.u32()?), EpochId(reader.u32()?));
        let mut span = || Some(Span::from_nanos(f32::from_be_bytes(reader.bytes()?) as i64));
        let (bound, system_offset) = (span()?, span()?);
        let keys = counted(&mut reader)?.as_chunks().0.iter().take(MOST_KEYS);
        let release = text(counted(&mut reader)?, RELEASE_LEN);
        let name = name(counted(&mut reader)?);
        let warnings = (0..reader.u8()?).take(MOST_WARNINGS);
        let warnings = warnings.map(|_| Some(text(counted(&mut reader)?, WARNING_LEN)));
        Some(Self {
            name,
            state,
            timeline,
            epoch: has(HAS_EPOCH).then_some(epoch),
            bound: has(HAS_BOUND).then_some(bound.max(Span::ZERO)),
            keys: keys.map(|&key| Fingerprint(u32::from_be_bytes(key))).collect(),
            host: HostFacts {
                release,
                system_offset: has(HAS_SYSTEM_OFFSET).then_some(system_offset),
                key_promoted: has(KEY_PROMOTED),
                warnings: warnings.collect::<Option<_>>()?,
            },
        })
    }
}

/// A member's name from outside bytes.
pub(super) fn name(bytes: &[u8]) -> String {
    text(bytes, NAME_LEN)
}

fn text(bytes: &[u8], limit: usize) -> String {
    cut(&String::from_utf8_lossy(bytes), limit).to_owned()
}

/// As many whole characters as fit in `limit` bytes.
fn cut(text: &str, limit: usize) -> &str {
    let end = (0..=limit.min(text.len())).rfind(|&end| text.is_char_boundary(end));
    &text[..end.unwrap_or(0)]
}

/// A warning's first line, with a mark where that had to be cut.
fn abridged(warning: &str) -> String {
    const MARK: &str = "…";
    match warning.lines().next().unwrap_or_default() {
        line if line.len() <= WARNING_LEN => line.to_owned(),
        line => [cut(line, WARNING_LEN - MARK.len()), MARK].concat(),
    }
}

/// Nanoseconds to seven digits. A bound must not shrink on its way.
fn rounded_up(span: Span) -> f32 {
    let nearest = span.as_nanos() as f32;
    if (nearest as i64) < span.as_nanos() { nearest.next_up() } else { nearest }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn card() -> Card {
        Card {
            name: "mast-3".into(),
            state: Some(State::Holdover),
            timeline: TimelineId(1),
            epoch: Some(EpochId(2)),
            bound: Some(Span::from_micros(12)),
            keys: vec![Fingerprint(3), Fingerprint(4)],
            host: HostFacts {
                release: "0.3.0".into(),
                system_offset: Some(Span::from_micros(-5)),
                key_promoted: true,
                warnings: vec!["the disk is full".into()],
            },
        }
    }

    #[test]
    fn a_card_reads_back_past_what_a_later_release_adds_but_not_when_it_is_cut() {
        let bytes = card().encode();
        assert_eq!(Card::decode(&[&bytes[..], b"more"].concat()), Some(card()));
        assert!((0..bytes.len()).all(|length| Card::decode(&bytes[..length]).is_none()));
    }

    #[test]
    fn the_longest_card_fits_in_a_reply_and_shows_where_it_was_cut() {
        let long = "é".repeat(500);
        let warnings = vec![long.clone(); 9];
        let host = HostFacts { release: long.clone(), warnings, ..card().host };
        let bytes = Card { name: long, keys: vec![Fingerprint(1); 9], host, ..card() }.encode();
        assert!(bytes.len() <= MAX_REPLY);
        let warnings = Card::decode(&bytes).unwrap().host.warnings;
        assert!(warnings.len() == MOST_WARNINGS && warnings[0].ends_with("é…"), "{warnings:?}");
    }

    #[test]
    fn a_bound_never_shrinks_on_its_way() {
        for nanos in [16_777_217, 1_000_000_001, 86_400_000_000_001] {
            let bound = Some(Span::from_nanos(nanos));
            assert!(Card::decode(&Card { bound, ..card() }.encode()).unwrap().bound >= bound);
        }
    }
}
