//! One census or cue at one node.

use std::collections::{BTreeMap, BTreeSet};

use meshtime_core::internal::cue::Cue;

use super::flood::Flood;
use super::pace::{Route, Tempo};
use super::uplink::Uplink;
use super::wire::{self, CallField, CallId, Piece, PieceId, Subject, Testimony};
use crate::context::Context;
use crate::frame::FrameWriter;
use crate::heard::Heard;
use crate::id::{LinkId, NodeId};
use crate::random::Generator;
use crate::time::{LocalTime, Span};

/// How often a census is repeated for a neighbor. One of release 0.1 or 0.2 never answers.
const CENSUS_TRIES: u8 = 11;

/// For this long after a census has come, new neighbors get it too, and silent ones are reported.
const CENSUS_OPEN: Span = Span::from_secs(10);

/// Acknowledgements of a cue are still passed on this long after its instant.
pub(super) const CUE_AFTERMATH: Span = Span::from_secs(1);

/// The most neighbors that one frame names as lacking the call.
const MOST_WANTED: usize = 6;

/// The most receipts that wait for a frame. A neighbor that gets none sends its pieces again.
const MOST_RECEIPTS: usize = 512;

/// The most members that a node testifies of in one census.
const MOST_TESTIMONIES: usize = 1024;

#[derive(Debug)]
pub(super) struct Call {
    pub id: CallId,
    /// None for a census.
    pub cue: Option<Cue>,
    /// When it came here.
    pub came: LocalTime,
    pub tempo: Tempo,
    /// Until when it is passed on.
    open_until: LocalTime,
    /// Until when its replies are.
    pub ends: LocalTime,
    flood: Flood,
    /// None at the caller.
    uplink: Option<Uplink>,
    debts: BTreeMap<Route, Debt>,
    /// What this node has said, or has heard others say, of silent members.
    testified: BTreeSet<(NodeId, Testimony)>,
}

/// A frame that neighbors wait for.
#[derive(Debug)]
struct Debt {
    due: LocalTime,
    receipts: Vec<PieceId>,
}

impl Call {
    /// A census that goes on for `lifetime`.
    pub fn census(cx: &Context, id: CallId, lifetime: Span) -> Self {
        let tempo = Tempo::of_census(cx, cx.neighbors.len());
        let open = (CENSUS_OPEN + tempo.window * 2).min(lifetime);
        Self::new(cx, id, None, tempo, (open, lifetime))
    }

    pub fn cue(cx: &Context, id: CallId, cue: Cue) -> Self {
        let (tempo, lead) = (Tempo::of_cue(cx, cx.neighbors.len()), cue.instant - cx.time());
        Self::new(cx, id, Some(cue), tempo, (lead, lead + CUE_AFTERMATH))
    }

    /// Looks for neighbors that lack the call. The caller tells them at once.
    pub fn review(&mut self, cx: &Context, rng: &mut Generator) {
        if self.is_open(cx.now) {
            let at_once = self.uplink.is_none();
            self.flood.review(cx, if at_once { cx.now } else { self.tempo.scatter(cx.now, rng) });
        } else {
            self.flood.stop();
        }
    }

    pub fn is_open(&self, now: LocalTime) -> bool {
        now < self.open_until
    }

    /// Takes a frame of this call, whose sender is `hops` from the caller. At the caller, gives the
    /// pieces that have arrived.
    pub fn hear(
        &mut self,
        cx: &Context,
        heard: &Heard<'_>,
        hops: u8,
        rng: &mut Generator,
    ) -> Vec<Piece> {
        let (frame, peer) = (&heard.frame, heard.frame.header.sender);
        let neighbor = cx.neighbors.get(peer);
        let back = neighbor.and_then(|it| Route::over(cx, it, heard.link, heard.unicast));
        self.flood.hear_from(peer);
        for node in wire::read_wanted(frame) {
            self.flood.overhear_try(cx.now, node, rng);
            if let Some(route) = back.filter(|_| node == cx.id) {
                self.owe(route, self.tempo.scatter(cx.now, rng), None);
            }
        }
        if let Some(uplink) = &mut self.uplink {
            if let Some((neighbor, route)) = neighbor.zip(back) {
                uplink.offer(peer.node, route, hops, neighbor.loss());
            }
            let from_caller = peer.node == self.id.caller;
            wire::read_receipts(frame)
                .for_each(|id| uplink.note_receipt(id, peer.node, from_caller));
        }
        let Some((to, pieces)) = wire::read_replies(frame) else { return Vec::new() };
        for id in pieces.iter().map(|piece| piece.id) {
            match id.testimony {
                Testimony::Answer => self.flood.confirm(id.member),
                testimony => drop(self.note_testimony(id.member, testimony)),
            }
        }
        self.take_over(cx, (peer.node, back), to, pieces)
    }

    /// Sends a reply of this node's on its way. At the caller, gives it back.
    pub fn reply(&mut self, own: NodeId, due: LocalTime, pieces: Vec<Piece>) -> Vec<Piece> {
        let Some(uplink) = &mut self.uplink else { return pieces };
        for piece in pieces {
            uplink.take(piece, own, due);
        }
        Vec::new()
    }

    /// The neighbors that have given no sign of this call.
    pub fn silent_neighbors(&self, cx: &Context) -> BTreeSet<NodeId> {
        let peers = || cx.neighbors.iter().map(|neighbor| neighbor.header.sender);
        let mut silent: BTreeSet<_> = peers().map(|peer| peer.node).collect();
        for peer in peers().filter(|&peer| !self.flood.is_silent(peer)) {
            silent.remove(&peer.node);
        }
        silent
    }

    /// Notes that `testimony` of `member` is on its way, and says whether that is news.
    pub fn note_testimony(&mut self, member: NodeId, testimony: Testimony) -> bool {
        self.testified.len() < MOST_TESTIMONIES && self.testified.insert((member, testimony))
    }

    /// When, and on which of the link's routes, its next frame is due.
    pub fn plan(&self, link: LinkId) -> Option<(LocalTime, Route)> {
        let debts = self.debts.iter().map(|(&route, debt)| (debt.due, route));
        let plans =
            self.flood.plans().chain(debts).chain(self.uplink.iter().flat_map(Uplink::plan));
        plans.filter(|(_, route)| route.link == link).min()
    }

    /// Writes a frame with all that there is to say on `route`, as far as it fits.
    pub fn write(
        &mut self,
        now: LocalTime,
        route: Route,
        frame: &mut FrameWriter<'_>,
        rng: &mut Generator,
    ) {
        let wanted = self.flood.repeat(now, route, rng);
        let subject = match &self.cue {
            None => Subject::Census(self.ends - now),
            Some(cue) => Subject::Cue(wanted.is_some().then(|| cue.clone())),
        };
        let hops = self.uplink.as_ref().map_or(0, Uplink::hops);
        CallField { id: self.id, hops, subject }.write(frame);
        let mut wanted = wanted.unwrap_or_default();
        let (wanted, _) = rand::seq::SliceRandom::partial_shuffle(&mut *wanted, rng, MOST_WANTED);
        wire::write_wanted(frame, wanted);
        if let Some(mut debt) = self.debts.remove(&route) {
            wire::write_receipts(frame, &mut debt.receipts);
            if !debt.receipts.is_empty() {
                self.debts.insert(route, debt);
            }
        }
        if let Some(uplink) = &mut self.uplink {
            uplink.write(now, route, frame, rng);
        }
    }

    fn new(
        cx: &Context,
        id: CallId,
        cue: Option<Cue>,
        tempo: Tempo,
        (open, lifetime): (Span, Span),
    ) -> Self {
        Self {
            id,
            came: cx.now,
            tempo,
            open_until: cx.now + open,
            ends: cx.now + lifetime,
            flood: Flood::new(tempo, if cue.is_some() { u8::MAX } else { CENSUS_TRIES }),
            uplink: (id.caller != cx.id).then(|| Uplink::new(tempo)),
            cue,
            debts: BTreeMap::new(),
            testified: BTreeSet::new(),
        }
    }

    /// Takes the pieces that a neighbor has addressed `to` a node, and owes receipts for those that
    /// are now this node's to deliver. The caller takes all that it hears.
    fn take_over(
        &mut self,
        cx: &Context,
        (from, back): (NodeId, Option<Route>),
        to: NodeId,
        mut pieces: Vec<Piece>,
    ) -> Vec<Piece> {
        // The wait lets one frame carry the receipts for several.
        let due = cx.now + self.tempo.turnaround / 4;
        if let Some(uplink) = &mut self.uplink {
            uplink.note_child(from, to == cx.id);
            if to != cx.id {
                pieces.iter().for_each(|piece| uplink.overhear(piece.id, cx.id));
                return Vec::new();
            }
            pieces.retain(|piece| uplink.take(piece.clone(), from, due));
        }
        if let Some(route) = back {
            pieces.iter().for_each(|piece| self.owe(route, due, Some(piece.id)));
        }
        if self.uplink.is_some() { Vec::new() } else { pieces }
    }

    fn owe(&mut self, route: Route, due: LocalTime, receipt: Option<PieceId>) {
        let owed: usize = self.debts.values().map(|debt| debt.receipts.len().max(1)).sum();
        if owed < MOST_RECEIPTS {
            let debt = self.debts.entry(route).or_insert(Debt { due, receipts: Vec::new() });
            debt.due = debt.due.min(due);
            let receipt = receipt.filter(|id| !debt.receipts.contains(id));
            debt.receipts.extend(receipt);
        }
    }
}
