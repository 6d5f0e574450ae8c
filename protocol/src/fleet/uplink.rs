//! The replies' way back: each node hands them to one neighbor that is nearer to the caller, and
//! keeps them until that one sends a receipt. This is convergecast, as in the Collection Tree
//! Protocol, over a tree that lasts for one call.

use std::collections::BTreeMap;

use super::pace::{Route, Tempo};
use super::wire::{self, Piece, PieceId, Testimony};
use crate::frame::FrameWriter;
use crate::id::NodeId;
use crate::random::Generator;
use crate::time::LocalTime;

/// The most pieces that wait at a node. A neighbor that brings more gets no receipt, and keeps them.
const MOST_WAITING: usize = 512;
/// The most pieces that a node remembers, so as not to pass them on twice.
const MOST_REMEMBERED: usize = 4096;
/// The most neighbors that are kept in mind as parents.
const MOST_CANDIDATES: usize = 32;
/// A piece is given up after this many frames with no receipt.
const MOST_TRIES: u8 = 24;

/// A hop more is as bad as this many frames with no receipt.
const HOP_COST: f64 = 4.0;
/// A link that loses every frame is as bad as this many.
const LOSS_COST: f64 = 8.0;

/// The replies to one call that pass through this node.
#[derive(Debug)]
pub(super) struct Uplink {
    candidates: BTreeMap<NodeId, Candidate>,
    waiting: BTreeMap<PieceId, Waiting>,
    /// Each piece that has been here, and who brought it.
    taken: BTreeMap<PieceId, NodeId>,
    tempo: Tempo,
}

/// A neighbor that has the call, and so a way to the caller.
#[derive(Clone, Copy, Debug)]
struct Candidate {
    route: Route,
    hops: u8,
    loss: f64,
    /// Repeats that it has been sent since its last receipt.
    unanswered: u8,
    /// Its own way leads through this node.
    is_child: bool,
}

#[derive(Debug)]
struct Waiting {
    piece: Piece,
    due: LocalTime,
    tries: u8,
    sent_to: Option<NodeId>,
}

impl Uplink {
    pub fn new(tempo: Tempo) -> Self {
        let (candidates, waiting, taken) = Default::default();
        Self { candidates, waiting, taken, tempo }
    }

    /// Notes a neighbor that is so many `hops` from the caller, on a link with that `loss`.
    pub fn offer(&mut self, node: NodeId, route: Route, hops: u8, loss: f64) {
        let new = Candidate { route, hops, loss, unanswered: 0, is_child: false };
        let known = self.candidates.entry(node).or_insert(new);
        *known = Candidate { route, hops, loss, ..*known };
        if self.candidates.len() > MOST_CANDIDATES {
            let worst = self.candidates.iter().max_by(|a, b| a.1.cost().total_cmp(&b.1.cost()));
            worst.map(|(&node, _)| node).and_then(|node| self.candidates.remove(&node));
        }
    }

    /// Notes whether `node` has just handed its replies to this node or to another.
    pub fn note_child(&mut self, node: NodeId, is_child: bool) {
        self.candidates.entry(node).and_modify(|candidate| candidate.is_child = is_child);
    }

    /// How far this node is from the caller.
    pub fn hops(&self) -> u8 {
        self.parent().map_or(u8::MAX, |(_, parent)| parent.hops.saturating_add(1))
    }

    /// Takes a piece over from a neighbor or from this node itself, unless there is no room.
    pub fn take(&mut self, piece: Piece, from: NodeId, due: LocalTime) -> bool {
        if self.waiting.len() >= MOST_WAITING {
            return false;
        }
        // An answer that another neighbor brings again has been turned back on its way. Testimony
        // comes from many neighbors, and once is enough.
        let is_new = match self.remember(piece.id, from) {
            None => true,
            Some(before) => before != from && piece.id.testimony == Testimony::Answer,
        };
        if is_new {
            let waiting = Waiting { piece, due, tries: 0, sent_to: None };
            self.waiting.entry(waiting.piece.id).or_insert(waiting);
        }
        true
    }

    /// Notes a piece that a neighbor has handed to another node. What that one says of a member,
    /// this node, which is `own`, need not say too.
    pub fn overhear(&mut self, id: PieceId, own: NodeId) {
        let unsent = self.waiting.get(&id).is_some_and(|it| it.sent_to.is_none());
        if unsent && id.testimony != Testimony::Answer && self.taken.get(&id) == Some(&own) {
            self.waiting.remove(&id);
            // That neighbor may yet turn to this node with it.
            self.taken.remove(&id);
        }
    }

    /// Takes a receipt that `from` has sent. The caller's counts whoever it was meant for.
    pub fn note_receipt(&mut self, id: PieceId, from: NodeId, from_caller: bool) {
        let sent_there = self.waiting.get(&id).is_some_and(|it| it.sent_to == Some(from));
        if sent_there || from_caller {
            self.waiting.remove(&id);
        }
        if sent_there {
            self.candidates.entry(from).and_modify(|candidate| candidate.unanswered = 0);
        }
    }

    /// When, and on which route, the next piece is due.
    pub fn plan(&self) -> Option<(LocalTime, Route)> {
        let due = self.waiting.values().map(|waiting| waiting.due).min()?;
        Some((due, self.parent()?.1.route))
    }

    /// Adds the pieces that are due to a frame, if its `route` leads to the parent.
    pub fn write(
        &mut self,
        now: LocalTime,
        route: Route,
        frame: &mut FrameWriter<'_>,
        rng: &mut Generator,
    ) {
        let Some((parent, _)) = self.parent().filter(|it| it.1.route == route) else { return };
        // A piece that has yet to be sent goes early, where a frame leaves anyway.
        let ready = self.waiting.values_mut().filter(|it| it.due <= now || it.tries == 0);
        let mut ready: Vec<&mut Waiting> = ready.collect();
        ready.sort_by_key(|waiting| waiting.due);
        let count = wire::write_replies(frame, parent, ready.iter().map(|it| &it.piece));
        let sent = &mut ready[..count];
        if sent.iter().any(|waiting| waiting.sent_to == Some(parent)) {
            let parent = self.candidates.entry(parent);
            parent.and_modify(|parent| parent.unanswered = parent.unanswered.saturating_add(1));
        }
        let tries = sent.iter().map(|waiting| waiting.tries + 1).max().unwrap_or(0);
        let due = now + Tempo::pause(self.tempo.turnaround, tries, rng);
        for waiting in sent {
            (waiting.due, waiting.tries, waiting.sent_to) = (due, waiting.tries + 1, Some(parent));
        }
        self.waiting.retain(|_, waiting| waiting.tries < MOST_TRIES);
    }

    fn parent(&self) -> Option<(NodeId, Candidate)> {
        let best = self.candidates.iter().min_by(|a, b| a.1.cost().total_cmp(&b.1.cost()));
        best.map(|(&node, &candidate)| (node, candidate))
    }

    /// Notes who has brought a piece, and gives who brought it before.
    fn remember(&mut self, id: PieceId, from: NodeId) -> Option<NodeId> {
        if self.taken.len() >= MOST_REMEMBERED {
            self.taken.clear();
        }
        self.taken.insert(id, from)
    }
}

impl Candidate {
    fn cost(&self) -> f64 {
        if self.is_child {
            return f64::INFINITY;
        }
        f64::from(self.hops) * HOP_COST + self.loss * LOSS_COST + f64::from(self.unanswered)
    }
}
