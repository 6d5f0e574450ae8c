//! Who is in the network, and cues for all of them. docs/fleet.md describes it for users.
//!
//! A census and a cue are both a [`Call`]: it floods outward from one node ([`flood`]), and every
//! member's reply travels back hop by hop ([`uplink`]). While there is no call, only [`gossip`] is
//! on the air. Fleet frames pass the same checks as any other, and the algorithm never sees them.

mod call;
mod calls;
mod card;
mod census;
mod cues;
mod explain;
mod flood;
mod gossip;
mod key_change;
mod muster;
mod pace;
mod roster;
mod testimony;
mod uplink;
mod view;
mod wire;

use meshtime_core::internal::cue::{Cue, CueName};
use rand::SeedableRng;

pub(crate) use card::Card;
pub use card::HostFacts;
pub use cues::{CueError, LONGEST_LEAD, MAX_CUES, SHORTEST_LEAD};
pub use explain::explain_fleet_field;
pub(crate) use pace::Route;
pub use roster::{MAX_MEMBERS, Roster, SavedMember};
pub(crate) use testimony::NamedEpoch;
pub(crate) use view::View;

use self::call::Call;
use self::calls::Calls;
use self::gossip::Gossip;
use self::muster::Muster;
use self::pace::Pace;
use self::testimony::Observations;
use self::wire::{CallField, Piece, Testimony};
use crate::context::{Context, Gate};
use crate::frame::FrameWriter;
use crate::heard::Heard;
use crate::id::{LinkId, NodeId};
use crate::link::DropCause;
use crate::random::Generator;
use crate::time::{LocalTime, Span};

/// A neighbor goes on the roster with this many frames, so that a flood of ids on an open network
/// does not push members off it.
const FRAMES_TO_ENROL: u64 = 3;

/// How often lists are brought in line with the neighbor table.
const REVIEW_INTERVAL: Span = Span::from_secs(1);

/// The same, while a call is open.
const BUSY_REVIEW_INTERVAL: Span = Span::from_millis(250);

/// A neighbor that has given no sign of a census within this time, and two windows, is silent.
const SILENT_AFTER: Span = Span::from_millis(750);

/// One node's part in the fleet.
#[derive(Debug)]
pub(crate) struct Fleet {
    pub host: HostFacts,
    pub muster: Muster,
    calls: Calls,
    observations: Observations,
    links: Vec<FleetLink>,
    next_review: LocalTime,
    /// Its own, so that the algorithm draws the same numbers whether or not anybody asks.
    rng: Generator,
}

#[derive(Debug)]
struct FleetLink {
    pace: Pace,
    gossip: Gossip,
    /// When the next frame is due, whatever the pace.
    due: LocalTime,
    /// With slots: the last turn went to a fleet frame, so this one is the algorithm's.
    had_turn: bool,
}

/// What the fleet needs to know of its node, beyond the [`Context`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standing {
    pub epoch: Option<NamedEpoch>,
    /// A neighbor that is there is heard within this time.
    pub neighbor_lifetime: Span,
    /// The time from one of the node's slots to the next; zero without slots.
    pub slot_cycle: Span,
}

impl Fleet {
    pub fn new(cx: &Context, roster: Roster, seed: u64) -> Self {
        let mut rng = Generator::seed_from_u64(seed);
        let link = |_| FleetLink {
            pace: Pace::new(cx.now),
            gossip: Gossip::new(cx.now),
            due: LocalTime::MAX,
            had_turn: false,
        };
        Self {
            host: HostFacts::default(),
            muster: Muster::new(cx, roster),
            calls: Calls::new(&mut rng),
            observations: Observations::default(),
            links: cx.links().map(link).collect(),
            next_review: cx.now,
            rng,
        }
    }

    /// Takes any frame that the node has accepted, and says whether it was the fleet's.
    pub fn hear(&mut self, cx: &Context, heard: &Heard<'_>, name: Option<&str>) -> bool {
        let (frame, roster) = (&heard.frame, &mut self.muster.roster);
        let peer = frame.header.sender;
        if cx.neighbors.get(peer).is_some_and(|neighbor| neighbor.frames >= FRAMES_TO_ENROL) {
            roster.hear(cx.now, peer.node);
            roster.name(peer.node, name.unwrap_or_default());
            self.observations.hear(frame);
        }
        if !wire::is_fleet_frame(frame) {
            return false;
        }
        gossip::hear(cx, frame, roster);
        if let Some(field) = CallField::read(frame)
            && let Some(call) = self.calls.join(cx, &field, &mut self.rng)
        {
            let arrived = call.hear(cx, heard, field.hops, &mut self.rng);
            self.muster.take(cx, field.id, arrived);
            self.next_review = self.next_review.min(cx.now + BUSY_REVIEW_INTERVAL);
            self.plan();
        }
        true
    }

    /// Takes note of a frame with the id `node`, which was refused for its tag. Once in 255 times
    /// two keys have the same id, and then a member's frames look damaged.
    pub fn refuse(&mut self, now: LocalTime, node: NodeId, cause: DropCause) {
        if matches!(cause, DropCause::WrongKey | DropCause::Damaged)
            && !self.muster.roster.refuse_key(now, node)
            && cause == DropCause::WrongKey
        {
            self.observations.refuse_stranger(now, node);
        }
    }

    /// Asks every member for its card, unless a census is under way.
    pub fn begin_census(&mut self, cx: &Context) {
        if !self.muster.is_asking() {
            let id = self.calls.begin_census(cx, &mut self.rng);
            self.muster.begin_census(cx.now, id);
            self.next_review = cx.now;
            self.plan();
        }
    }

    /// Gives a cue that fires `lead` from now.
    pub fn give_cue(&mut self, cx: &Context, name: CueName, lead: Span) -> Result<Cue, CueError> {
        if cx.listening {
            return Err(CueError::Listening);
        }
        if !(SHORTEST_LEAD..=LONGEST_LEAD).contains(&lead) {
            return Err(CueError::Lead(lead));
        }
        let cue = Cue { name, timeline: cx.timeline, instant: cx.time() + lead };
        let call = self.calls.begin_cue(cx, cue.clone(), &mut self.rng)?;
        self.muster.cues.add(cx.now, call.id, cue.clone(), call.ends);
        self.plan();
        Ok(cue)
    }

    /// A cue that the host's programs have yet to be told of, and who gave it.
    pub fn take_cue(&mut self) -> Option<(Cue, NodeId)> {
        self.calls.take_cue()
    }

    /// Whether a census waits for this node's card.
    pub fn owes_card(&self) -> bool {
        self.calls.owes_card()
    }

    /// Answers the censuses that wait for this node's card.
    pub fn answer(&mut self, cx: &Context, card: &Card) {
        self.calls.answer(cx, &card.encode(), &mut self.rng);
        self.plan();
    }

    /// When [`Fleet::wake`] is next due.
    pub fn next_wake(&self) -> LocalTime {
        self.next_review
    }

    pub fn wake(&mut self, cx: &Context, standing: Standing) {
        if cx.now < self.next_review {
            return;
        }
        // The table keeps a neighbor for longer than it is safe to vouch for it.
        let lately = cx.now - standing.neighbor_lifetime / 2;
        self.observations.expire(cx, lately);
        self.calls.review(cx, &mut self.rng);
        for call in self.calls.open_censuses(cx.now) {
            let wait = SILENT_AFTER + call.tempo.window * 2 + standing.slot_cycle * 4;
            if cx.now >= call.came + wait {
                let roster = &self.muster.roster;
                let pieces = testify(cx, call, (&self.observations, roster), standing, lately);
                let arrived = call.reply(cx.id, call.tempo.scatter(cx.now, &mut self.rng), pieces);
                self.muster.take(cx, call.id, arrived);
            }
        }
        self.muster.review(cx, standing);
        for (link, own) in cx.links().zip(&mut self.links) {
            own.gossip.review(cx, link, &self.muster.roster, &mut self.rng);
        }
        let busy = self.muster.is_asking() || self.calls.any_is_open(cx.now);
        self.next_review = cx.now + if busy { BUSY_REVIEW_INTERVAL } else { REVIEW_INTERVAL };
        self.plan();
    }

    /// When `link` next needs a frame for the fleet. With slots it never does: it takes turns that
    /// the node has anyway.
    pub fn due(&self, cx: &Context, link: LinkId) -> LocalTime {
        let (own, port) = (&self.links[link.0], &cx.ports[link.0]);
        if port.gate != Gate::Absent {
            return LocalTime::MAX;
        }
        let due = own.due.max(own.pace.free_from());
        port.outbox.free_from().map_or(due, |free| due.max(free))
    }

    /// The route of a fleet frame, if one is to go on `link` now. Frames that keep time go first.
    /// With slots, they get at least every second turn.
    pub fn claim(&mut self, cx: &Context, link: LinkId) -> Option<Route> {
        if self.calls.drop_stranded_cues(cx) {
            self.plan();
        }
        let port = &cx.ports[link.0];
        let may_send = if port.gate == Gate::Absent {
            !port.wants_to_send(cx.now) && self.due(cx, link) <= cx.now
        } else {
            let own = &mut self.links[link.0];
            let has_turn = port.wants_to_send(cx.now) && !port.options.witness;
            own.had_turn = has_turn && !own.had_turn && own.due <= cx.now;
            own.had_turn
        };
        let route = || self.calls.next(cx.now, link).map(|(_, route)| route);
        may_send.then(|| route().or(self.links[link.0].gossip.due)).flatten()
    }

    /// Writes the frame that [`Fleet::claim`] has asked for.
    pub fn compose(
        &mut self,
        cx: &Context,
        link: LinkId,
        standing: Standing,
        frame: &mut FrameWriter<'_>,
    ) {
        let own = &mut self.links[link.0];
        if !self.calls.write(cx.now, link, frame, &mut self.rng) {
            let roster = (&self.muster.roster, self.muster.patience(standing));
            own.gossip.write(cx, roster, frame, &mut self.rng);
        }
        own.pace.note_frame(cx.now);
        self.plan();
    }

    fn plan(&mut self) {
        for (index, own) in self.links.iter_mut().enumerate() {
            let for_gossip = own.gossip.due.map(|_| own.pace.free_from());
            own.due = for_gossip.unwrap_or_else(|| self.calls.due(LinkId(index)));
        }
    }
}

/// What there is to say in a census of nodes that were heard since `lately`, and give no sign of it.
fn testify(
    cx: &Context,
    call: &mut Call,
    (observations, roster): (&Observations, &Roster),
    standing: Standing,
    lately: LocalTime,
) -> Vec<Piece> {
    let (silent, mut pieces) = (call.silent_neighbors(cx), Vec::new());
    let mut neighbors = Vec::from_iter(cx.neighbors.iter().filter(|it| it.last_heard >= lately));
    // Of a neighbor with several entries, the freshest speaks.
    neighbors.sort_by_key(|it| (it.header.sender.node, std::cmp::Reverse(it.last_heard)));
    neighbors.dedup_by_key(|it| it.header.sender.node);
    for neighbor in neighbors {
        let (node, testimony) = (neighbor.header.sender.node, testimony::of(neighbor, call.came));
        if let Some(member) = roster.get(node).filter(|_| silent.contains(&node))
            && call.note_testimony(node, testimony)
        {
            let reply = observations.describe(cx, neighbor, member.name.as_deref(), standing.epoch);
            pieces.extend(Piece::split(node, testimony, &reply));
        }
    }
    for node in observations.refused(roster, lately) {
        if call.note_testimony(node, Testimony::KeyRefused) {
            pieces.extend(Piece::split(node, Testimony::KeyRefused, &[]));
        }
    }
    pieces
}
