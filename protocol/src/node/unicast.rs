//! Requests and answers between two members.
//!
//! Both are padded to one length, so they take equally long on the air, and an answer is never
//! larger than its request. Each quotes the last frame from the other side, which proves it fresh.

use rand::Rng;
use rand::seq::IteratorRandom;

use super::Node;
use crate::algorithm::Sent;
use crate::context::{Context, Errand, PATIENCE, Quote, decode_member, encode_member};
use crate::frame::{FieldKind, Frame, FrameWriter, Header, Reader};
use crate::id::{LinkId, NodeId};
use crate::link::Transmission;
use crate::path::Address;

/// Bytes for the algorithm's fields beyond those that it needs in a broadcast.
pub(super) const SERVICE_LEN: usize = 5;

/// A member that broadcasts reach is told of one that they do not in one frame of this many.
const GOSSIP_EVERY: u32 = 8;

/// What makes a frame a request or an answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exchange {
    pub answer: bool,
    /// Of an answer: the request may have been a recording, so another should follow.
    pub doubted: bool,
    pub addressee: Option<NodeId>,
    pub quote: Quote,
}

impl Exchange {
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        let mut reader = Reader::new(frame.fields.get(FieldKind::EXCHANGE)?);
        let (flags, addressee, quote) = (reader.u8()?, NodeId(reader.u32()?), reader.bytes()?);
        Some(Self {
            answer: flags & 1 != 0,
            doubted: flags & 2 != 0,
            addressee: (flags & 4 != 0).then_some(addressee),
            quote,
        })
    }

    pub fn write(&self, frame: &mut FrameWriter<'_>) {
        let flags = u8::from(self.answer)
            | u8::from(self.doubted) << 1
            | u8::from(self.addressee.is_some()) << 2;
        let addressee = self.addressee.map_or(0, |node| node.0).to_be_bytes();
        frame.put(FieldKind::EXCHANGE, &[&[flags][..], &addressee, &self.quote].concat());
    }
}

impl Node {
    pub(super) fn compose_unicast(&mut self, link: LinkId, errand: Errand) -> Transmission {
        let sequence = self.cx.ports[link.0].take_unicast_sequence();
        let header = self.header(link, sequence);
        let longest = self.cx.ports[link.0].profile.max_payload;
        let length = errand.answers.map_or(longest, |(request, _)| request.min(longest));
        let mut writer = FrameWriter::new(&self.keyring, &header, length);
        let exchange = Exchange {
            answer: errand.answers.is_some(),
            doubted: errand.answers.is_some_and(|(_, fresh)| !fresh),
            addressee: errand.peer.map(|peer| peer.node),
            quote: errand.quote.unwrap_or_default(),
        };
        exchange.write(&mut writer);

        // A member that no broadcast reaches learns everything from these frames, a little in each.
        let neighbor = errand.peer.and_then(|peer| self.cx.neighbors.get(peer));
        if neighbor.is_some_and(|neighbor| neighbor.is_routed()) {
            let reserved = self.algorithm.room().needed + SERVICE_LEN;
            match self.cx.rng.random_range(0..3) {
                0 => self.cx.utc.write_to_one(&header, &mut writer, reserved),
                1 => self.names.write_any(self.cx.rng.random(), &mut writer, reserved),
                _ => tell_of_member(&mut self.cx, link, exchange.addressee, &mut writer),
            }
        }
        self.algorithm.compose_unicast(&mut self.cx, link, errand.peer, &mut writer);
        writer.pad();
        let (payload, tag) = writer.seal();
        let sent = Sent { link, sequence, tag, unicast: Some(errand.peer) };
        self.algorithm.sent(&mut self.cx, &sent);
        self.hand_over(&sent, payload, Some(errand.to))
    }

    /// Makes the calls that are due on members that no broadcast reaches.
    pub(super) fn call_routed_members(&mut self) {
        for link in self.cx.links() {
            if !self.takes_unicast(link) {
                continue;
            }
            let cx = &mut self.cx;
            let Some(to) = cx.ports[link.0].directory.call(cx.now) else { continue };
            let there = cx
                .neighbors
                .iter()
                .filter(|it| it.contact(link).is_some_and(|it| it.address == to));
            let there = there.max_by_key(|it| it.last_heard);
            // Whoever answered at that address may have made way for another.
            let patience = PATIENCE.max(cx.ports[link.0].directory.keepalive() * 2);
            match there.filter(|it| cx.now - it.last_heard < patience).map(|it| it.header.sender) {
                Some(peer) => cx.request(link, peer),
                None => cx.ports[link.0]
                    .outbox
                    .push(cx.now, Errand { to, peer: None, quote: None, answers: None }),
            }
        }
    }

    /// Whether the node sends and answers requests on `link`.
    pub(super) fn takes_unicast(&self, link: LinkId) -> bool {
        self.cx.ports[link.0].can_unicast() && self.algorithm.longest_hold().is_some()
    }

    /// Learns of a member from a fresh frame. Without a key anyone could have the node call any
    /// address, so then only its own `peers` are listened to.
    pub(super) fn hear_of_member(&mut self, link: LinkId, frame: &Frame<'_>, from: Address) {
        let cx = &mut self.cx;
        let directory = &mut cx.ports[link.0].directory;
        if let Some((node, address)) =
            frame.fields.get(FieldKind::MEMBER).and_then(|it| decode_member(it, from))
            && (!cx.open || directory.is_configured(from))
            && node != cx.id
            && !cx.neighbors.has(node)
        {
            directory.learn(cx.now, address);
        }
    }
}

/// Now and then adds to a broadcast the address of a member that no broadcast reaches.
pub(super) fn gossip(cx: &mut Context, link: LinkId, header: &Header, frame: &mut FrameWriter<'_>) {
    if cx.ports[link.0].can_unicast() && header.sequence % GOSSIP_EVERY == GOSSIP_EVERY / 2 {
        tell_of_member(cx, link, None, frame);
    }
}

/// Names any neighbor to the one that a frame is for, or a routed one to all.
fn tell_of_member(cx: &mut Context, link: LinkId, to: Option<NodeId>, frame: &mut FrameWriter<'_>) {
    let news = cx
        .neighbors
        .iter()
        .filter(|it| to.map_or(it.is_routed(), |to| it.header.sender.node != to));
    let members =
        news.filter_map(|it| encode_member(it.header.sender.node, it.contact(link)?.address));
    if let Some(value) = members.choose(&mut cx.rng) {
        frame.put(FieldKind::MEMBER, &value);
    }
}
