//! The names that nodes tell each other.

use std::collections::BTreeMap;

use crate::frame::{FieldKind, Frame, FrameWriter, Reader};
use crate::id::NodeId;

/// The most bytes of a name.
pub const MAX_NAME: usize = 63;

/// After its first few, one frame in this many carries the name.
const EVERY: u32 = 8;

/// This node's name and its neighbors'.
#[derive(Debug, Default)]
pub(super) struct Names {
    own: String,
    others: BTreeMap<NodeId, Name>,
}

#[derive(Debug, Default)]
struct Name {
    whole: Option<String>,
    /// The start of a name that comes in pieces, and how long it will be.
    pieces: Vec<u8>,
    length: u8,
}

impl Names {
    pub fn set_own(&mut self, name: &str) {
        let end = (0..=MAX_NAME.min(name.len())).rfind(|&end| name.is_char_boundary(end));
        name[..end.unwrap_or(0)].clone_into(&mut self.own);
    }

    pub fn own(&self) -> Option<&str> {
        Some(self.own.as_str()).filter(|name| !name.is_empty())
    }

    pub fn of(&self, node: NodeId) -> Option<&str> {
        self.others.get(&node)?.whole.as_deref()
    }

    /// Adds the name to the broadcast with that sequence number, if it is its turn.
    pub fn write(&self, sequence: u32, frame: &mut FrameWriter<'_>, reserved: usize) {
        let early = sequence < EVERY && frame.room() >= reserved + 2 + self.own.len();
        if early || sequence.is_multiple_of(EVERY) {
            self.write_any(sequence / EVERY, frame, reserved);
        }
    }

    /// Adds the name to a frame. Where that must keep all but a few bytes for `reserved`, it adds
    /// the piece whose `turn` it is.
    pub fn write_any(&self, turn: u32, frame: &mut FrameWriter<'_>, reserved: usize) {
        let (name, room) = (self.own.as_bytes(), frame.room().saturating_sub(reserved + 2));
        if name.is_empty() || room == 0 {
            return;
        }
        let start = turn as usize % name.len().div_ceil(room) * room;
        let piece = &name[start..name.len().min(start + room)];
        frame.put(FieldKind::NAME, &[&[name.len() as u8, start as u8], piece].concat());
    }

    pub fn hear(&mut self, frame: &Frame<'_>) {
        let Some(mut reader) = frame.fields.get(FieldKind::NAME).map(Reader::new) else { return };
        let (Some(length), Some(start)) = (reader.u8(), reader.u8().map(usize::from)) else {
            return;
        };
        let name = self.others.entry(frame.header.sender.node).or_default();
        if start > 0 && (start > name.pieces.len() || length != name.length) {
            return;
        }
        name.length = length;
        name.pieces.truncate(start);
        name.pieces.extend(reader.rest());
        let whole = usize::from(length).min(MAX_NAME);
        if name.pieces.len() >= whole {
            name.pieces.truncate(whole);
            let text = String::from_utf8_lossy(&std::mem::take(&mut name.pieces)).into_owned();
            name.whole = Some(text).filter(|text| !text.is_empty());
        }
    }

    /// Forgets the names of those who are no longer neighbors.
    pub fn retain(&mut self, is_neighbor: impl Fn(NodeId) -> bool) {
        self.others.retain(|&node, _| is_neighbor(node));
    }
}
