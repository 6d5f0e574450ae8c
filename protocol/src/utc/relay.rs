//! When a statement gets a place in a frame.

use crate::frame::{FieldKind, FrameWriter};
use crate::id::LinkId;
use crate::time::{LocalTime, Span};

/// The things that a node passes on.
#[derive(Clone, Copy, Debug)]
pub(super) enum Topic {
    Label,
    Course,
    Request,
    AnchorConflict,
    RefusedDate,
}

impl Topic {
    /// Those that tell the node's own date.
    pub const DATE: [Self; 2] = [Self::Label, Self::Course];

    const COUNT: usize = Self::RefusedDate as usize + 1;

    /// Puts `value` into a frame if that leaves `reserved` bytes, and says whether it did.
    pub fn put(self, value: &[u8], frame: &mut FrameWriter<'_>, reserved: usize) -> bool {
        let kind = match self {
            Self::Label => FieldKind::UTC_LABEL,
            Self::Course => FieldKind::UTC_COURSE,
            Self::Request => FieldKind::UTC_REQUEST,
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
    sent: [Option<LocalTime>; Topic::COUNT],
    /// The topic that was sent last. Where a frame holds only one, they take turns.
    last: usize,
    /// The last frame carried a statement, so the next is all the algorithm's.
    resting: bool,
}

impl Relay {
    pub fn new(links: usize) -> Self {
        Self(vec![Turns { sent: [None; Topic::COUNT], last: 0, resting: false }; links])
    }

    /// Sends `topic` on every link as soon as a frame has room.
    pub fn announce(&mut self, topic: Topic) {
        self.0.iter_mut().for_each(|turns| turns.sent[topic as usize] = None);
    }

    /// Likewise for several.
    pub fn announce_all(&mut self, topics: [Topic; 2]) {
        topics.into_iter().for_each(|topic| self.announce(topic));
    }

    /// Likewise on one link, where a neighbor has shown that it is behind.
    pub fn correct(&mut self, topics: [Topic; 2], link: LinkId) {
        topics.into_iter().for_each(|topic| self.0[link.0].sent[topic as usize] = None);
    }

    /// Puts those of `topics` that are news, or have not been sent for `repeat`, into a frame, as
    /// far as that leaves the bytes that the algorithm has `reserved`.
    pub fn write(
        &mut self,
        (now, link): (LocalTime, LinkId),
        repeat: Span,
        frame: &mut FrameWriter<'_>,
        reserved: usize,
        mut topics: Vec<(Topic, Vec<u8>)>,
    ) {
        let turns = &mut self.0[link.0];
        if std::mem::take(&mut turns.resting) {
            return;
        }
        topics.sort_by_key(|&(topic, _)| topic as usize <= turns.last);
        for (topic, value) in topics {
            let sent = &mut turns.sent[topic as usize];
            if sent.is_none_or(|at| now - at >= repeat) && topic.put(&value, frame, reserved) {
                (*sent, turns.last, turns.resting) = (Some(now), topic as usize, true);
            }
        }
    }
}
