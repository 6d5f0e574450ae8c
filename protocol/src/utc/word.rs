//! What a member tells its neighbors of its own date, beyond the label.

use std::collections::BTreeMap;

use super::Label;
use super::rule::NOISE;
use super::slew::Slew;
use super::standing::Standing;
use crate::frame::{FieldKind, Frame, Reader};
use crate::id::NodeId;
use crate::time::{NetworkTime, Skew, Span};

impl FieldKind {
    /// How far the sender's date is from its label's, while it is being corrected.
    pub const UTC_COURSE: Self = Self(67);
    /// The sender has missed some time, and asks for the label.
    pub const UTC_REQUEST: Self = Self(68);
}

/// Frames give a slew's rate in these parts of a ppm.
const RATE_UNITS: f64 = 64.0;

/// Dates that are further apart than this are different.
const DIFFERENT: Span = Span::from_millis(10);

/// A difference counts once it has lasted this long: a correction takes a moment to spread.
const LASTING: Span = Span::from_secs(5);

/// A neighbor's word is forgotten after this long, which is three of its repeats.
const MEMORY: Span = Span::from_secs(50);

/// The byte after a label. Releases before 0.3 neither send it nor pass it on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Flags {
    pub standing: Standing,
    /// Its date is not the label's yet, and a [`Progress`] tells by how much.
    pub correcting: bool,
    /// A person has stated or accepted the label's date.
    pub approved: bool,
}

impl Flags {
    pub fn encode(self) -> u8 {
        self.standing as u8 | u8::from(self.correcting) << 2 | u8::from(self.approved) << 3
    }

    fn decode(byte: u8) -> Self {
        let standing = Standing::from_code(byte);
        Self { standing, correcting: byte & 4 != 0, approved: byte & 8 != 0 }
    }
}

/// A member's course at the instant of one frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    /// Its label's UTC less network time. On a small link the label comes in another frame.
    pub offset: Span,
    /// The lead on the label that all members share.
    pub shared: Slew,
    /// The sender's further lead.
    pub own_lead: Span,
}

impl Progress {
    /// The course in a frame, if there is one.
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        Self::decode(frame.fields.get(FieldKind::UTC_COURSE)?, frame.header.time)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let own = self.own_lead.as_micros_f64() as i32;
        [&self.offset.as_nanos().to_be_bytes()[..], &encode_slew(&self.shared), &own.to_be_bytes()]
            .concat()
    }

    fn decode(value: &[u8], at: NetworkTime) -> Option<Self> {
        let mut reader = Reader::new(value);
        let (offset, shared) = (Span::from_nanos(reader.i64()?), decode_slew(&mut reader, at)?);
        Some(Self { offset, shared, own_lead: Span::from_micros(reader.i32()?.into()) })
    }

    /// The shared part as a lead on `label`, unless it leads to quite another date.
    fn toward(&self, label: &Label) -> Option<Slew> {
        let moved = label.offset_at(self.shared.from) - self.offset;
        let lead = self.shared.lead - if moved.abs() > NOISE { moved } else { Span::ZERO };
        (moved.abs() <= DIFFERENT).then_some(Slew { lead, ..self.shared })
    }
}

/// A slew's lead and rate.
pub(super) fn encode_slew(slew: &Slew) -> Vec<u8> {
    let rate = (slew.rate.as_ppm() * RATE_UNITS).round() as i16;
    [&slew.lead.as_nanos().to_be_bytes()[..], &rate.to_be_bytes()].concat()
}

pub(super) fn decode_slew(reader: &mut Reader<'_>, at: NetworkTime) -> Option<Slew> {
    let lead = Span::from_nanos(reader.i64()?);
    Some(Slew::new(at, lead, Skew::from_ppm(f64::from(reader.i16()?) / RATE_UNITS)))
}

/// All that a neighbor says of its date.
#[derive(Clone, Copy, Debug)]
pub(super) struct Word {
    pub label: Label,
    /// None from a member that takes every correction at once.
    pub flags: Option<Flags>,
    /// The shared part of its course, if that is known.
    pub course: Option<Slew>,
}

impl Word {
    pub fn standing(&self) -> Option<Standing> {
        self.flags.map(|flags| flags.standing)
    }
}

/// The latest of each neighbor's fields.
#[derive(Debug, Default)]
pub(super) struct Words(BTreeMap<NodeId, Entry>);

#[derive(Clone, Copy, Debug)]
struct Entry {
    heard: NetworkTime,
    label: Option<(Label, Option<Flags>)>,
    progress: Option<Progress>,
    /// Since when its date has differed from ours, and how far it was last ahead.
    apart: Option<(NetworkTime, Span)>,
}

impl Words {
    /// Takes a frame's fields. Returns its sender's word, if they add to it.
    pub fn hear(&mut self, frame: &Frame<'_>, now: NetworkTime) -> Option<Word> {
        let flags = frame.fields.get(FieldKind::UTC_LABEL).and_then(|it| it.get(Label::LEN));
        let label = Label::read(frame).map(|label| (label, flags.copied().map(Flags::decode)));
        let progress = Progress::read(frame);
        if label.is_none() && progress.is_none() {
            return None;
        }
        self.0.retain(|_, entry| now - entry.heard < MEMORY);
        let blank = Entry { heard: now, label: None, progress: None, apart: None };
        let entry = self.0.entry(frame.header.sender.node).or_insert(blank);
        let (label, flags) = match label {
            Some(label) => *entry.label.insert(label),
            None => {
                entry.progress = progress;
                entry.label.filter(|(_, flags)| flags.is_some_and(|it| it.correcting))?
            }
        };
        let correcting = flags.is_some_and(|flags| flags.correcting);
        (entry.heard, entry.progress) = (now, progress.or(entry.progress).filter(|_| correcting));
        let course = if correcting {
            entry.progress.and_then(|it| it.toward(&label))
        } else {
            Some(Slew::NONE)
        };
        Some(Word { label, flags, course })
    }

    /// Holds the date of `node`, whose `word` was just heard, against our UTC less network time.
    pub fn compare(&mut self, node: NodeId, word: &Word, offset: Span, now: NetworkTime) {
        let (Some(entry), Some(course)) = (self.0.get_mut(&node), word.course) else { return };
        let own_lead = entry.progress.map_or(Span::ZERO, |it| it.own_lead);
        let ahead = word.label.offset_at(now) + course.at(now).lead + own_lead - offset;
        let since = entry.apart.map_or(now, |(since, _)| since);
        entry.apart = (ahead.abs() > DIFFERENT).then_some((since, ahead));
    }

    /// The neighbor whose date has for a while been furthest from ours, and how far it is ahead.
    pub fn furthest(&self, now: NetworkTime) -> Option<(NodeId, Span)> {
        let lasting = self.0.iter().filter_map(|(&node, entry)| {
            let (since, ahead) = entry.apart?;
            (entry.heard - since >= LASTING && now - entry.heard < MEMORY).then_some((node, ahead))
        });
        lasting.max_by_key(|&(_, ahead)| ahead.abs())
    }

    /// Forgets all, when network time or our date has stepped.
    pub fn clear(&mut self) {
        self.0.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_of_this_release_keep_their_meaning() {
        let value = hex::decode("17979cfe362a00000000000059682f00830000000010").unwrap();
        let shared = Slew::new(NetworkTime::ZERO, Span::from_millis(1500), Skew::from_ppm(-500.0));
        let (offset, own_lead) = (Span::from_secs(1_700_000_000), Span::from_micros(16));
        let progress = Progress { offset, shared, own_lead };
        assert_eq!(Progress::decode(&value, NetworkTime::ZERO), Some(progress));
        assert_eq!(progress.encode(), value);
        let flags = Flags { standing: Standing::Young, correcting: false, approved: true };
        assert_eq!((flags.encode(), Flags::decode(0xfa)), (0x0a, flags));
    }
}
