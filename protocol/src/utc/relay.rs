//! When a statement gets a place in a frame.

use crate::frame::{FieldKind, FrameWriter};
use crate::id::LinkId;
use crate::time::{LocalTime, Span};

/// The things that a node passes on.
#[derive(Clone, Copy, Debug)]
pub(super) enum Topic {
    Label,
    AnchorConflict,
    RefusedDate,
}

impl Topic {
    /// Puts `value` into a frame if that leaves `reserved` bytes, and says whether it did.
    pub fn put(self, value: &[u8], frame: &mut FrameWriter<'_>, reserved: usize) -> bool {
        let kind = match self {
            Self::Label => FieldKind::UTC_LABEL,
            Self::AnchorConflict => FieldKind::UTC_ANCHOR_CONFLICT,
            Self::RefusedDate => FieldKind::UTC_REFUSED_DATE,
        };
        frame.room() >= value.len() + reserved && frame.put(kind, value)
    }
}

#[derive(Debug)]
pub(super) struct Relay(Vec<Turns>);

#[derive(Clone, Copy, Debug)]
struct Turns {
    /// When each topic was last sent on the link; never, if it has news.
    sent: [Option<LocalTime>; 3],
    /// The last frame carried a statement, so the next is all the algorithm's.
    resting: bool,
}

impl Relay {
    pub fn new(links: usize) -> Self {
        Self(vec![Turns { sent: [None; 3], resting: false }; links])
    }

    /// Sends `topic` on every link as soon as a frame has room.
    pub fn announce(&mut self, topic: Topic) {
        self.0.iter_mut().for_each(|turns| turns.sent[topic as usize] = None);
    }

    /// Likewise on one link, where a neighbor has shown that it is behind.
    pub fn correct(&mut self, topic: Topic, link: LinkId) {
        self.0[link.0].sent[topic as usize] = None;
    }

    /// Puts the first of `topics` that is news, or has not been sent for `repeat`, into a frame,
    /// if that leaves the bytes that the algorithm has `reserved`.
    pub fn write(
        &mut self,
        (now, link): (LocalTime, LinkId),
        repeat: Span,
        frame: &mut FrameWriter<'_>,
        reserved: usize,
        topics: impl IntoIterator<Item = (Topic, Vec<u8>)>,
    ) {
        let turns = &mut self.0[link.0];
        if std::mem::take(&mut turns.resting) {
            return;
        }
        let is_due = |topic: Topic| turns.sent[topic as usize].is_none_or(|at| now - at >= repeat);
        let Some((topic, value)) = topics.into_iter().find(|(topic, _)| is_due(*topic)) else {
            return;
        };
        if topic.put(&value, frame, reserved) {
            (turns.sent[topic as usize], turns.resting) = (Some(now), true);
        }
    }
}
