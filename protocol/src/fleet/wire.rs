//! The fields of fleet frames. docs/frames.md gives their layout.

use meshtime_core::internal::cue::Cue;

use crate::frame::{FieldKind, Frame, FrameWriter, Reader};
use crate::id::NodeId;
use crate::time::{NetworkTime, Span};

/// The kinds of field that belong to the fleet.
const KINDS: std::ops::RangeInclusive<u8> = 80..=95;

/// A call for every member's card.
pub(super) const CENSUS: FieldKind = FieldKind(80);
/// A call that carries a cue.
pub(super) const CUE: FieldKind = FieldKind(81);
/// Neighbors that have not shown that they have the call.
pub(super) const WANTED: FieldKind = FieldKind(82);
/// Replies on their way to the caller, and the neighbor that is to pass them on.
pub(super) const REPLIES: FieldKind = FieldKind(83);
/// Replies that the sender has taken over.
pub(super) const RECEIPTS: FieldKind = FieldKind(84);
/// Members, and how long ago each was heard.
pub(super) const ROSTER: FieldKind = FieldKind(85);
/// The name of one member.
pub(super) const MEMBER_NAME: FieldKind = FieldKind(86);

/// The most bytes in one piece of a reply. A piece fits in the smallest frame, so it can be passed
/// on over any link.
const PIECE_LEN: usize = 40;

/// The most bytes in a reply.
pub(super) const MAX_REPLY: usize = 16 * PIECE_LEN;

/// Whether a frame is the fleet's, and so of no use for keeping time.
pub(super) fn is_fleet_frame(frame: &Frame<'_>) -> bool {
    let mut kinds = frame.fields.map(|(kind, _)| kind);
    kinds.find(|&kind| kind != FieldKind::EXCHANGE).is_some_and(|kind| KINDS.contains(&kind.0))
}

/// Tells one call from all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CallId {
    pub caller: NodeId,
    pub serial: u16,
}

/// What a frame says of the call that all its fields belong to.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct CallField {
    pub id: CallId,
    /// How far the frame's sender is from the caller.
    pub hops: u8,
    pub subject: Subject,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Subject {
    /// A census, and for how long it goes on. That is rounded down at each hop, so it dies out.
    Census(Span),
    /// A cue, which is left out of frames for neighbors that have it.
    Cue(Option<Cue>),
}

impl CallField {
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        let (kind, value) = { frame.fields }.find(|(kind, _)| [CENSUS, CUE].contains(kind))?;
        let mut reader = Reader::new(value);
        let id = CallId { caller: NodeId(reader.u32()?), serial: reader.u16()? };
        let hops = reader.u8()?;
        let subject = if kind == CENSUS {
            Subject::Census(Span::from_secs(reader.u8()?.into()))
        } else {
            Subject::Cue(reader.i64().and_then(|instant| {
                let name = str::from_utf8(counted(&mut reader)?).ok()?.parse().ok()?;
                let instant = NetworkTime::from_nanos(instant);
                Some(Cue { name, timeline: frame.header.timeline, instant })
            }))
        };
        Some(Self { id, hops, subject })
    }

    pub fn write(&self, frame: &mut FrameWriter<'_>) {
        let mut value = self.id.caller.0.to_be_bytes().to_vec();
        value.extend(self.id.serial.to_be_bytes());
        value.push(self.hops);
        let kind = match &self.subject {
            Subject::Census(left) => {
                value.push(left.to_duration().as_secs().try_into().unwrap_or(u8::MAX));
                CENSUS
            }
            Subject::Cue(None) => CUE,
            Subject::Cue(Some(cue)) => {
                value.extend(cue.instant.as_nanos().to_be_bytes());
                put_counted(&mut value, cue.name.as_str().as_bytes());
                CUE
            }
        };
        frame.put(kind, &value);
    }
}

/// What a reply says of the member that it is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Testimony {
    /// The member's own answer: its card, or for a cue nothing but its id.
    Answer,
    /// A neighbor has heard it since the call came, but no answer from it.
    HeardSince,
    /// A neighbor heard it shortly before the call came.
    HeardBefore,
    /// A neighbor hears frames with its id, sealed with a key that is not accepted.
    KeyRefused,
}

/// Tells one piece of a reply from all others of its call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PieceId {
    pub member: NodeId,
    pub testimony: Testimony,
    /// The number of its reply's last piece.
    pub last: u8,
    pub number: u8,
}

/// A reply, or a part of one that is too long for a frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub id: PieceId,
    pub bytes: Vec<u8>,
}

impl PieceId {
    const LEN: usize = 6;

    /// The id, and the length that shares a byte with it.
    fn read(reader: &mut Reader<'_>) -> Option<(Self, usize)> {
        use Testimony::*;
        let (member, numbers, bits) = (NodeId(reader.u32()?), reader.u8()?, reader.u8()?);
        let testimony = [Answer, HeardSince, HeardBefore, KeyRefused][usize::from(bits >> 6)];
        let id = Self { member, testimony, last: numbers >> 4, number: numbers & 15 };
        let length = usize::from(bits & 63);
        (id.number <= id.last && length <= PIECE_LEN).then_some((id, length))
    }

    fn write(&self, length: usize, value: &mut Vec<u8>) {
        value.extend(self.member.0.to_be_bytes());
        value.extend([self.last << 4 | self.number, (self.testimony as u8) << 6 | length as u8]);
    }
}

impl Piece {
    /// A reply of at most [`MAX_REPLY`] bytes, in pieces.
    pub fn split(member: NodeId, testimony: Testimony, reply: &[u8]) -> Vec<Self> {
        let mut chunks: Vec<&[u8]> = reply.chunks(PIECE_LEN).collect();
        chunks.resize(chunks.len().clamp(1, MAX_REPLY / PIECE_LEN), &[]);
        let last = chunks.len() as u8 - 1;
        let piece = |(number, bytes): (u8, &[u8])| Self {
            id: PieceId { member, testimony, last, number },
            bytes: bytes.to_vec(),
        };
        (0..).zip(chunks).map(piece).collect()
    }
}

/// The replies in a frame, and the neighbor that they are for.
pub(super) fn read_replies(frame: &Frame<'_>) -> Option<(NodeId, Vec<Piece>)> {
    let mut reader = Reader::new(frame.fields.get(REPLIES)?);
    let to = NodeId(reader.u32()?);
    let piece = || {
        let (id, length) = PieceId::read(&mut reader)?;
        Some(Piece { id, bytes: take(&mut reader, length)?.to_vec() })
    };
    Some((to, std::iter::from_fn(piece).collect()))
}

/// Writes as many of the first `pieces` as fit, and says how many that is.
pub(super) fn write_replies<'a>(
    frame: &mut FrameWriter<'_>,
    to: NodeId,
    pieces: impl Iterator<Item = &'a Piece>,
) -> usize {
    let (mut value, mut count) = (to.0.to_be_bytes().to_vec(), 0);
    for piece in pieces {
        if value.len() + PieceId::LEN + piece.bytes.len() > frame.room() {
            break;
        }
        piece.id.write(piece.bytes.len(), &mut value);
        value.extend(&piece.bytes);
        count += 1;
    }
    if count > 0 {
        frame.put(REPLIES, &value);
    }
    count
}

pub(super) fn read_receipts<'a>(frame: &Frame<'a>) -> impl Iterator<Item = PieceId> + use<'a> {
    let mut reader = Reader::new(frame.fields.get(RECEIPTS).unwrap_or_default());
    std::iter::from_fn(move || Some(PieceId::read(&mut reader)?.0))
}

/// Moves as many of `receipts` into the frame as fit.
pub(super) fn write_receipts(frame: &mut FrameWriter<'_>, receipts: &mut Vec<PieceId>) {
    let (count, mut value) = ((frame.room() / PieceId::LEN).min(receipts.len()), Vec::new());
    receipts.drain(..count).for_each(|id| id.write(0, &mut value));
    if count > 0 {
        frame.put(RECEIPTS, &value);
    }
}

pub(super) fn read_wanted<'a>(frame: &Frame<'a>) -> impl Iterator<Item = NodeId> + use<'a> {
    let ids = frame.fields.get(WANTED).unwrap_or_default().as_chunks().0;
    ids.iter().map(|&id| NodeId(u32::from_be_bytes(id)))
}

/// Writes as many of the first `nodes` as fit.
pub(super) fn write_wanted(frame: &mut FrameWriter<'_>, nodes: &[NodeId]) {
    let ids = nodes.iter().take(frame.room() / size_of::<NodeId>());
    let value: Vec<u8> = ids.flat_map(|node| node.0.to_be_bytes()).collect();
    if !value.is_empty() {
        frame.put(WANTED, &value);
    }
}

/// The bytes that follow a byte which counts them.
pub(super) fn counted<'a>(reader: &mut Reader<'a>) -> Option<&'a [u8]> {
    let length = reader.u8()?;
    take(reader, length.into())
}

/// Appends up to 255 `bytes`, after a byte which counts them.
pub(super) fn put_counted(value: &mut Vec<u8>, bytes: &[u8]) {
    let length = u8::try_from(bytes.len()).unwrap_or(u8::MAX);
    value.push(length);
    value.extend(&bytes[..length.into()]);
}

fn take<'a>(reader: &mut Reader<'a>, length: usize) -> Option<&'a [u8]> {
    let (bytes, rest) = reader.clone().rest().split_at_checked(length)?;
    *reader = Reader::new(rest);
    Some(bytes)
}
