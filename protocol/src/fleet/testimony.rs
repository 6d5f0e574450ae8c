//! What a node can say of neighbors that do not answer a census: those of release 0.1 and 0.2, and
//! those with another key.

use std::collections::BTreeMap;

use super::card::{Card, HostFacts};
use super::roster::Roster;
use super::wire::Testimony;
use crate::context::Context;
use crate::frame::{FieldKind, Frame, Reader};
use crate::id::{EpochId, NodeId};
use crate::neighbor::Neighbor;
use crate::time::{LocalTime, Span};

/// The unit of the time since a neighbor was heard.
const TICK: Span = Span::from_millis(100);

/// The most nodes with a refused key that are kept in mind although they are not on the roster.
/// Anyone can forge their frames.
const MOST_STRANGERS: usize = 8;

/// A node's own epoch, and the term and the reference that frames name it by.
pub(crate) type NamedEpoch = (EpochId, u32, NodeId);

/// What neighbors' frames show beyond their headers.
#[derive(Debug, Default)]
pub(super) struct Observations {
    neighbors: BTreeMap<NodeId, Observed>,
    /// When each was last refused.
    strangers: BTreeMap<NodeId, LocalTime>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Observed {
    key_id: u8,
    /// The term and the reference of its last announce.
    reference: Option<(u32, NodeId)>,
}

impl Observations {
    pub fn hear(&mut self, frame: &Frame<'_>) {
        let observed = self.neighbors.entry(frame.header.sender.node).or_default();
        observed.key_id = frame.key_id;
        let mut announce = Reader::new(frame.fields.get(FieldKind::ANNOUNCE).unwrap_or_default());
        observed.reference = announce.u32().zip(announce.u32().map(NodeId)).or(observed.reference);
    }

    pub fn refuse_stranger(&mut self, now: LocalTime, node: NodeId) {
        if self.strangers.len() < MOST_STRANGERS || self.strangers.contains_key(&node) {
            self.strangers.insert(node, now);
        }
    }

    /// Drops what is known of former neighbors, and of strangers that were last heard before `limit`.
    pub fn expire(&mut self, cx: &Context, limit: LocalTime) {
        self.neighbors.retain(|&node, _| cx.neighbors.has(node));
        self.strangers.retain(|&node, at| *at >= limit && !cx.neighbors.has(node));
    }

    /// The nodes whose key has been refused since `limit`.
    pub fn refused(&self, roster: &Roster, limit: LocalTime) -> Vec<NodeId> {
        let members = roster.iter().filter(|(_, member)| member.key_refused >= Some(limit));
        members.map(|(node, _)| node).chain(self.strangers.keys().copied()).collect()
    }

    /// A reply on behalf of `neighbor`: how long ago it was heard, and its card.
    pub fn describe(
        &self,
        cx: &Context,
        neighbor: &Neighbor,
        name: Option<&str>,
        own: Option<NamedEpoch>,
    ) -> Vec<u8> {
        let header = &neighbor.header;
        let observed = self.neighbors.get(&header.sender.node).copied().unwrap_or_default();
        // Under term 0, each node has an epoch of its own.
        let shared = own.filter(|&(_, term, reference)| {
            term != 0
                && observed.reference == Some((term, reference))
                && header.timeline == cx.timeline
        });
        let card = Card {
            name: name.unwrap_or_default().to_owned(),
            state: header.state,
            timeline: header.timeline,
            epoch: shared.map(|(epoch, ..)| epoch),
            bound: None,
            keys: Vec::from_iter(cx.keyring.fingerprint_of(observed.key_id)),
            host: HostFacts::default(),
        };
        let ticks = (cx.now - neighbor.last_heard).as_nanos() / TICK.as_nanos();
        [&ticks.clamp(0, u16::MAX.into()).to_be_bytes()[6..], &card.encode()].concat()
    }
}

/// What can be said of `neighbor` in a census that `came` then.
pub(super) fn of(neighbor: &Neighbor, came: LocalTime) -> Testimony {
    if neighbor.last_heard >= came { Testimony::HeardSince } else { Testimony::HeardBefore }
}

/// How long ago the member in a neighbor's reply was heard, and its card.
pub(super) fn read(reply: &[u8]) -> Option<(Span, Card)> {
    let mut reader = Reader::new(reply);
    Some((TICK * i64::from(reader.u16()?), Card::decode(reader.rest())?))
}
