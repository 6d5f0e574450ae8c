//! One node's slot: taking it, sending in it, and giving it up.

use rand::Rng;
use rand::seq::IndexedRandom;

use super::neighborhood::{Held, Neighborhood};
use super::{Claim, Holders, Layout, SlotReport, SlotState, Tdma, Tenure};
use crate::context::Context;
use crate::frame::Room;
use crate::frame::{FieldKind, FrameWriter};
use crate::heard::Heard;
use crate::id::LinkId;
use crate::time::{LocalTime, NetworkTime, Span};

/// A slot that has carried this many beacons is [`Tenure::Settled`].
const SETTLED_AFTER: u32 = 8;

/// A node that finds no free slot sends in a random one of every so many frames. It must stay
/// known to its neighbors, and may be the only witness of a clash between two of them.
const GUEST_FRAMES: u32 = 8;

/// A frame has room to spare if this many holders fit beside all that the algorithm wants.
const AMPLE_HOLDERS: usize = 4;

/// A chance to send one frame on each link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Turn {
    /// A frame that has not left by then might end outside the slot.
    pub until: LocalTime,
    /// Whether to send even if nobody has asked to.
    pub beacon: bool,
}

#[derive(Debug)]
pub(crate) struct Schedule {
    layout: Layout,
    /// The slot from the settings, until it has been taken.
    wish: Option<(u16, Tenure)>,
    held: Option<Held>,
    neighborhood: Neighborhood,
    /// The start of the slot of the next turn, and the instant in it at which to send.
    next_turn: (NetworkTime, NetworkTime),
    /// The last search for a slot found none.
    crowded_out: bool,
    moves: u64,
    lists: Vec<ListProgress>,
}

/// How far the list of holders has got on one link.
#[derive(Clone, Copy, Debug, Default)]
struct ListProgress {
    next_slot: u16,
    in_last_frame: bool,
}

impl Schedule {
    pub fn new(tdma: &Tdma, cx: &mut Context) -> Self {
        let preassigned = tdma.own_slot.map(|index| (index, Tenure::Preassigned));
        let mut schedule = Self {
            layout: tdma.layout(),
            wish: preassigned.or(tdma.first_slot.map(|index| (index, Tenure::New))),
            held: None,
            neighborhood: Neighborhood::new(cx.id, tdma.layout()),
            next_turn: (NetworkTime::MAX, NetworkTime::MAX),
            crowded_out: false,
            moves: 0,
            lists: vec![ListProgress::default(); cx.ports.len()],
        };
        schedule.plan(cx, cx.time());
        schedule
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    pub fn slot(&self) -> Option<u16> {
        self.held.map(|held| held.index)
    }

    pub fn next_wake(&self, cx: &Context) -> LocalTime {
        let first_choice = self.wants_slot(cx) && !self.crowded_out;
        if first_choice { cx.now } else { cx.clock().model().local_at(self.next_turn.1) }
    }

    /// Returns the turn that begins now, if one does. A turn that the node has slept or stepped
    /// through is lost.
    pub fn wake(&mut self, cx: &mut Context) -> Option<Turn> {
        let (time, (start, send_at)) = (cx.time(), self.next_turn);
        if self.wants_slot(cx) && !self.crowded_out {
            self.plan(cx, time);
            return None;
        }
        if time < send_at {
            return None;
        }
        let beacon =
            self.held.is_some() || self.crowded_out && cx.rng.random_ratio(1, GUEST_FRAMES);
        self.neighborhood.expire(cx.now);
        // A node without a slot gets one turn in each frame too.
        let frame_end = start.next_multiple(self.layout.frame()) - self.layout.slot;
        self.plan(cx, if self.held.is_some() { time } else { time.max(frame_end) });
        let left = start + self.layout.slot / 2 - time;
        (left >= Span::ZERO).then_some(Turn { until: cx.now + left, beacon })
    }

    /// Takes an accepted frame. Returns whether the node has given its slot up for it.
    pub fn hear(&mut self, cx: &mut Context, heard: &Heard<'_>, claim: Claim) -> bool {
        let node = heard.frame.header.sender.node;
        if claim.layout != self.layout || node == cx.id {
            return false;
        }
        let mut clash = self.neighborhood.hear_claim(cx.now, node, claim.held, self.held);
        if let Some(list) = Holders::read(&heard.frame) {
            // A node that is still joining may have refused our frames as unproven.
            let judged = self.held.filter(|_| heard.serving && !clash);
            clash |= self.neighborhood.hear_holders(node, &list, judged);
        }
        let yields = self.held.take_if(|held| clash && held.tenure != Tenure::Preassigned);
        if yields.is_some() {
            self.moves += 1;
            self.neighborhood.moved();
            self.plan(cx, cx.time());
        }
        yields.is_some()
    }

    /// Adds the node's claim and its list of holders, leaving the algorithm its `room`. On a link
    /// with small frames, the list and what the algorithm can do without take turns.
    pub fn write(&mut self, cx: &Context, link: LinkId, frame: &mut FrameWriter<'_>, room: Room) {
        if frame.room() < Claim::LEN + room.needed {
            return;
        }
        if let Some(held) = &mut self.held {
            held.beacons = held.beacons.saturating_add(1);
            if held.beacons >= SETTLED_AFTER * cx.ports.len() as u32 {
                held.tenure = held.tenure.max(Tenure::Settled);
            }
        }
        let held = self.held.map(|held| (held.index, held.tenure));
        frame.put(FieldKind::SLOT_CLAIM, &Claim { layout: self.layout, held }.to_bytes());

        let heard = self.neighborhood.heard(cx.now);
        let progress = &mut self.lists[link.0];
        let beside = |bytes| Holders::capacity(frame.room().saturating_sub(bytes));
        let capacity = match beside(room.needed + room.wanted) {
            ample if ample >= AMPLE_HOLDERS.min(heard.len().max(1)) => ample,
            _ if progress.in_last_frame && room.wanted > 0 => 0,
            _ => beside(room.needed),
        };
        progress.in_last_frame = capacity > 0;
        if capacity > 0 {
            let (first, slots) = (progress.next_slot, self.layout.slots);
            let mut entries = heard.range(first..).chain(heard.range(..first));
            let heard = entries.by_ref().take(capacity).map(|(&index, &id)| (index, id)).collect();
            progress.next_slot = entries.next().map_or(first, |(&index, _)| index);
            let last = (progress.next_slot + slots - 1) % slots;
            frame.put(FieldKind::SLOT_HOLDERS, &Holders { first, last, heard }.to_bytes());
        }
    }

    pub fn report(&self, now: LocalTime) -> SlotReport {
        let holders: Vec<_> = self.neighborhood.holders(now).into_iter().collect();
        let state = match self.slot() {
            Some(slot) if holders.iter().any(|&(index, _)| index == slot) => SlotState::Clashing,
            Some(_) => SlotState::Holding,
            None if self.crowded_out => SlotState::NoFreeSlot,
            None => SlotState::Listening,
        };
        SlotReport { layout: self.layout, slot: self.slot(), state, moves: self.moves, holders }
    }

    fn wants_slot(&self, cx: &Context) -> bool {
        self.held.is_none() && !cx.listening && cx.ports.iter().any(|p| !p.profile.listen_only)
    }

    /// Takes a slot if the node needs one, and plans the first turn after `time`.
    fn plan(&mut self, cx: &mut Context, time: NetworkTime) {
        let index = self.slot().unwrap_or_else(|| self.choose(cx));
        let start = self.layout.next_start(index, time);
        // The margin absorbs clock error. The random part lets carrier sense separate neighbors
        // that share a slot, so that they hear of each other.
        let slot = self.layout.slot;
        self.next_turn = (start, start + slot / 16 + cx.random_span(slot / 4));
    }

    /// The slot to send in next. The node holds it from now on, if it may.
    fn choose(&mut self, cx: &mut Context) -> u16 {
        let free = self.neighborhood.free_slots(cx.now);
        let wish = self
            .wish
            .filter(|(index, tenure)| *tenure == Tenure::Preassigned || free.contains(index));
        let choice = wish.or_else(|| Some((*free.choose(&mut cx.rng)?, Tenure::New)));
        if self.wants_slot(cx) {
            self.held = choice.map(|(index, tenure)| Held { index, tenure, beacons: 0 });
            (self.wish, self.crowded_out) = (None, choice.is_none());
        }
        choice.map_or_else(|| cx.rng.random_range(0..self.layout.slots), |(index, _)| index)
    }
}
