//! A call's way out: a node repeats it until each of its neighbors has shown that it has it.
//!
//! Any frame of the call shows that. A repeat names the neighbors that it is for, and one that has
//! the call already sends a frame to say so. As in Trickle (RFC 6206), a node holds back when
//! others have just done its work, so a silent member is not called by its whole neighborhood.

use std::collections::{BTreeMap, BTreeSet};

use super::pace::{Route, Tempo};
use crate::context::Context;
use crate::id::{NodeId, PeerId};
use crate::random::Generator;
use crate::time::LocalTime;

/// Others' tries count as this node's own, up to this many. It may have the only good link.
const MOST_BORROWED_TRIES: u8 = 9;

/// The neighbors that lack one call.
#[derive(Debug)]
pub(super) struct Flood {
    /// By session, so that a neighbor that restarts gets the call again.
    informed: BTreeSet<PeerId>,
    lacking: BTreeMap<PeerId, Lack>,
    tempo: Tempo,
    most_tries: u8,
}

#[derive(Clone, Copy, Debug)]
struct Lack {
    route: Route,
    tries: u8,
    due: LocalTime,
}

impl Flood {
    pub fn new(tempo: Tempo, most_tries: u8) -> Self {
        Self { informed: BTreeSet::new(), lacking: BTreeMap::new(), tempo, most_tries }
    }

    /// Brings the list in line with the neighbor table. Newcomers get their first try at `due`.
    pub fn review(&mut self, cx: &Context, due: LocalTime) {
        self.informed.retain(|&peer| cx.neighbors.get(peer).is_some());
        self.lacking.retain(|&peer, _| cx.neighbors.get(peer).is_some());
        for neighbor in cx.neighbors.iter() {
            let peer = neighbor.header.sender;
            if let Some(route) = Route::to(cx, neighbor).filter(|_| !self.informed.contains(&peer))
            {
                self.lacking.entry(peer).or_insert(Lack { route, tries: 0, due }).route = route;
            }
        }
    }

    /// Ends the repeats.
    pub fn stop(&mut self) {
        self.lacking.clear();
    }

    /// Notes that `node` has the call, whichever of its links has shown that.
    pub fn confirm(&mut self, node: NodeId) {
        let sessions = self.lacking.keys().filter(|peer| peer.node == node);
        for peer in Vec::from_iter(sessions.copied()) {
            self.lacking.remove(&peer);
            self.informed.insert(peer);
        }
    }

    /// Notes that a frame of the call has come from `peer`, which may be a new neighbor.
    pub fn hear_from(&mut self, peer: PeerId) {
        self.informed.insert(peer);
        self.confirm(peer.node);
    }

    /// Notes that another node has just repeated the call for `node`.
    pub fn overhear_try(&mut self, now: LocalTime, node: NodeId, rng: &mut Generator) {
        for (_, lack) in self.lacking.iter_mut().filter(|(peer, _)| peer.node == node) {
            if (1..MOST_BORROWED_TRIES).contains(&lack.tries) {
                lack.note_try(now, self.tempo, rng);
            }
        }
    }

    /// The neighbors that have shown nothing, with those that the fleet has no way to.
    pub fn is_silent(&self, peer: PeerId) -> bool {
        !self.informed.contains(&peer)
    }

    /// When, and on which route, each repeat is due.
    pub fn plans(&self) -> impl Iterator<Item = (LocalTime, Route)> {
        let open = self.lacking.values().filter(|lack| lack.tries < self.most_tries);
        open.map(|lack| (lack.due, lack.route))
    }

    /// Notes a frame on `route`. If it counts as a repeat, gives the neighbors that it is to name.
    pub fn repeat(
        &mut self,
        now: LocalTime,
        route: Route,
        rng: &mut Generator,
    ) -> Option<Vec<NodeId>> {
        let is_open = |lack: &Lack| lack.route == route && lack.tries < self.most_tries;
        let is_due = |lack: &Lack| is_open(lack) && (lack.tries == 0 || lack.due <= now);
        if !self.lacking.values().any(is_due) {
            return None;
        }
        // One broadcast serves all. The first names nobody: they will reply anyway.
        let mut wanted = Vec::new();
        for (peer, lack) in self.lacking.iter_mut().filter(|(_, lack)| is_open(lack)) {
            if lack.tries > 0 {
                wanted.push(peer.node);
            }
            lack.note_try(now, self.tempo, rng);
        }
        wanted.dedup();
        Some(wanted)
    }
}

impl Lack {
    fn note_try(&mut self, now: LocalTime, tempo: Tempo, rng: &mut Generator) {
        // A cue that lies far ahead is repeated for as long as it takes.
        self.tries = self.tries.saturating_add(1).min(u8::MAX - 1);
        self.due = now + Tempo::pause(tempo.window + tempo.turnaround, self.tries, rng);
    }
}
