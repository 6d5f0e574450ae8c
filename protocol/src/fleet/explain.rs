//! The fleet's fields in words, for those who read captures.

use super::wire::{self, CallField, PieceId, Subject};
use crate::frame::{FieldKind, Frame, Reader};
use crate::id::NodeId;

/// The name of a frame's field of that kind, and what it says. None if the fleet has no such kind.
pub fn explain_fleet_field(
    frame: &Frame<'_>,
    kind: FieldKind,
) -> Option<(&'static str, Option<String>)> {
    let mut value = Reader::new(frame.fields.get(kind)?);
    Some(match kind {
        wire::CENSUS => ("census", call(frame)),
        wire::CUE => ("cue", call(frame)),
        wire::WANTED => ("wanted", Some(list(wire::read_wanted(frame).map(|it| it.to_string())))),
        wire::REPLIES => {
            let replies = wire::read_replies(frame).map(|(to, pieces)| {
                format!("for {to}: {}", list(pieces.into_iter().map(|it| piece(it.id))))
            });
            ("replies", replies)
        }
        wire::RECEIPTS => ("receipts", Some(list(wire::read_receipts(frame).map(piece)))),
        wire::ROSTER => {
            let entry = || Some(format!("{} {} s ago", NodeId(value.u32()?), value.u16()?));
            ("roster", Some(list(std::iter::from_fn(entry))))
        }
        wire::MEMBER_NAME => {
            let node = value.u32().map(NodeId);
            let name = String::from_utf8_lossy(value.rest());
            ("member_name", node.map(|node| format!("{node} is {name}")))
        }
        _ => return None,
    })
}

fn call(frame: &Frame<'_>) -> Option<String> {
    let CallField { id, hops, subject } = CallField::read(frame)?;
    let subject = match subject {
        Subject::Census(left) => format!(", {left} left"),
        Subject::Cue(Some(cue)) => format!(", {} at {} s", cue.name, cue.instant),
        Subject::Cue(None) => String::new(),
    };
    Some(format!("call {} of {}, hops {hops}{subject}", id.serial, id.caller))
}

fn piece(PieceId { member, testimony, last, number }: PieceId) -> String {
    format!("{member} ({testimony:?}, {} of {})", number + 1, last + 1)
}

fn list(items: impl Iterator<Item = String>) -> String {
    Vec::from_iter(items).join(", ")
}
