//! How rosters spread while nobody asks: now and then a frame lists a few members.

use rand::seq::IteratorRandom;

use super::card;
use super::pace::Route;
use super::roster::{LastHeard, Member, Patience, Roster};
use super::wire::{MEMBER_NAME, ROSTER};
use crate::context::Context;
use crate::frame::{Frame, FrameWriter, Reader};
use crate::id::{LinkId, NodeId};
use crate::random::Generator;
use crate::time::{LocalTime, Span};

/// A link sends one such frame after this many others, which keeps their share of its air small.
const FRAMES_BETWEEN: u64 = 40;

/// However busy the link is, they are at least this far apart.
const SHORTEST_PAUSE: Span = Span::from_secs(30);

/// A frame may have been held up for this long. Its word counts as that much older, so that word
/// which goes round in a circle never seems new.
const TRANSIT: Span = Span::from_secs(2);

/// A member's id, and the seconds since it was heard.
const ENTRY_LEN: usize = 6;

/// Even the smallest frame lists this many members beside a short name.
const ENTRIES_PER_FRAME: usize = 8;

/// On a quiet link, a frame goes out about every 80 s. This allows for seven that are lost.
const PATIENCE_PER_FRAME: Span = Span::from_secs(640);

/// How long a node may go without word of a distant member, on a roster of that size.
pub(super) fn patience(members: usize) -> Span {
    PATIENCE_PER_FRAME * members.div_ceil(ENTRIES_PER_FRAME).max(1) as i64
}

/// One link's turn to list members.
#[derive(Debug)]
pub(super) struct Gossip {
    /// How many frames the link must have sent before the next, and when that may go at the earliest.
    next: (u64, LocalTime),
    /// The route of a frame that is due.
    pub due: Option<Route>,
    /// The last member that was listed. The next frame goes on from there.
    listed: NodeId,
}

impl Gossip {
    pub fn new(now: LocalTime) -> Self {
        Self { next: (FRAMES_BETWEEN, now), due: None, listed: NodeId(0) }
    }

    /// Looks whether a frame is due, and picks a neighbor for it. A pair has nothing to tell.
    pub fn review(&mut self, cx: &Context, link: LinkId, roster: &Roster, rng: &mut Generator) {
        let is_time = cx.ports[link.0].counters.sent >= self.next.0 && cx.now >= self.next.1;
        if is_time && roster.iter().len() > 1 {
            let routes = cx.neighbors.iter().filter_map(|neighbor| Route::to(cx, neighbor));
            self.due = routes.filter(|route| route.link == link).choose(rng);
        }
    }

    /// Writes the frame that is due: the name of one member, and as many of the present as fit.
    pub fn write(
        &mut self,
        cx: &Context,
        (roster, patience): (&Roster, Patience),
        frame: &mut FrameWriter<'_>,
        rng: &mut Generator,
    ) {
        let Some(route) = self.due.take() else { return };
        let sent = cx.ports[route.link.0].counters.sent;
        self.next = (sent + 1 + FRAMES_BETWEEN, cx.now + SHORTEST_PAUSE);
        let present = || roster.iter().filter(|(_, member)| member.is_present(cx.now, patience));
        let names = present().filter_map(|(node, member)| Some((node, member.name.as_ref()?)));
        let name =
            names.choose(rng).map(|(node, name)| [&node.0.to_be_bytes(), name.as_bytes()].concat());
        let name = name.filter(|name| name.len() + 2 + ENTRY_LEN <= frame.room());

        let room = frame.room() - name.as_ref().map_or(0, |name| name.len() + 2);
        let (listed, mut value) = (self.listed, Vec::new());
        let in_turn =
            present().filter(|it| it.0 > listed).chain(present().filter(|it| it.0 <= listed));
        for (node, member) in in_turn.take(room / ENTRY_LEN) {
            value.extend(node.0.to_be_bytes());
            value.extend(seconds_since(member, cx.now).to_be_bytes());
            self.listed = node;
        }
        frame.put(ROSTER, &value);
        name.map(|name| frame.put(MEMBER_NAME, &name));
    }
}

/// Takes what a frame says of other members.
pub(super) fn hear(cx: &Context, frame: &Frame<'_>, roster: &mut Roster) {
    let mut reader = Reader::new(frame.fields.get(ROSTER).unwrap_or_default());
    while let Some((node, seconds)) = reader.u32().map(NodeId).zip(reader.u16()) {
        if node != cx.id && seconds < u16::MAX {
            roster.hear_of(cx.now, node, cx.now - Span::from_secs(seconds.into()) - TRANSIT);
        }
    }
    let mut reader = Reader::new(frame.fields.get(MEMBER_NAME).unwrap_or_default());
    // A name at second hand may be out of date, so it only fills a gap.
    if let Some(node) = reader.u32().map(NodeId)
        && roster.get(node).is_some_and(|member| member.name.is_none())
    {
        roster.name(node, &card::name(reader.rest()));
    }
}

/// Rounded up. The largest number stands for any time that is too long to say.
fn seconds_since(member: &Member, now: LocalTime) -> u16 {
    let LastHeard::At(at) = member.heard else { return u16::MAX };
    (now - at).as_secs_f64().ceil() as u16
}
