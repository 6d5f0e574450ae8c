//! A node's way out: what goes into a frame.

use super::Node;
use super::unicast::{SERVICE_LEN, gossip};
use crate::algorithm::Sent;
use crate::algorithm::chorus::Promise;
use crate::frame::{FrameWriter, Header};
use crate::id::{LinkId, PeerId};
use crate::link::{SendStamp, SendToken, Transmission};
use crate::path::Address;
use crate::time::{LocalTime, Span};

/// The longest time between two frames on a witness link.
const WITNESS_INTERVAL: Span = Span::from_millis(200);

impl Node {
    /// The frame to send on `link` at this instant, after [`Action::Send`](super::Action::Send).
    /// `None` if the node has changed its mind since, as when a neighbor's beacon came first.
    pub fn transmit(&mut self, now: LocalTime, link: LinkId) -> Option<Transmission> {
        self.begin(now);
        let port = &mut self.cx.ports[link.0];
        port.announced = false;
        let transmission = match port.outbox.pop() {
            Some(errand) => Some(self.compose_unicast(link, errand)),
            None => self.compose_for_fleet(link).or_else(|| {
                self.cx.ports[link.0].wants_to_send(self.cx.now).then(|| self.compose(link))
            }),
        };
        self.conclude();
        transmission
    }

    /// Takes the stamp of a frame that was sent.
    pub fn sent(&mut self, now: LocalTime, token: SendToken, stamp: SendStamp) {
        self.begin(now);
        // A token from before a restart may name a link that is gone.
        let Some(port) = self.cx.ports.get(token.link.0) else { return };
        let stamp = match stamp {
            SendStamp::After(at) => SendStamp::After(at - port.profile.latency),
            before => before,
        };
        if port.options.witness {
            self.witness.stamped(&self.cx, token.link, token.sequence, stamp);
        } else {
            self.algorithm.stamped(&mut self.cx, token.link, token.sequence, stamp);
        }
        self.conclude();
    }

    pub(super) fn header(&self, link: LinkId, sequence: u32) -> Header {
        Header {
            sender: PeerId { node: self.cx.id, session: self.cx.ports[link.0].session },
            sequence,
            timeline: self.cx.timeline,
            time: self.cx.time(),
            algorithm: Some(self.kind),
            state: Some(self.state),
        }
    }

    /// Notes a sealed frame that goes to its link now.
    pub(super) fn hand_over(
        &mut self,
        sent: &Sent,
        payload: Vec<u8>,
        destination: Option<Address>,
    ) -> Transmission {
        let limited = self.takes_unicast(sent.link);
        let (now, port) = (self.cx.now, &mut self.cx.ports[sent.link.0]);
        port.counters.sent += 1;
        port.handshakes.sent(now, sent.tag);
        if limited {
            port.outbox.note_frame(now);
            if destination.is_none() {
                port.pace.sent(now, &mut self.cx.rng);
            }
        }
        Transmission {
            payload,
            token: SendToken { link: sent.link, sequence: sent.sequence, destination },
        }
    }

    pub(super) fn promise(&self) -> Promise {
        Promise {
            bound: self.error_bound().map(|bound| bound.at(self.cx.now)),
            epoch: self.epoch(),
        }
    }

    fn compose(&mut self, link: LinkId) -> Transmission {
        let port = &self.cx.ports[link.0];
        let (header, witness) = (self.header(link, port.next_sequence), port.options.witness);
        let promise = witness.then(|| self.promise());
        let keepalive = match witness {
            true => Some(WITNESS_INTERVAL),
            false => self.keepalive.then(|| self.keepalive_interval()),
        };
        let (cx, room) = (&mut self.cx, self.algorithm.room());
        let port = &mut cx.ports[link.0];
        let mut writer = FrameWriter::new(&self.keyring, &header, port.profile.max_payload);
        let beacon = std::mem::take(&mut port.beacon_wanted) || self.algorithm.fills_every_frame();
        if beacon {
            // Quotes may take a quarter of a beacon; the rest is the algorithm's.
            let room = writer.room() / 4;
            port.handshakes.write(&mut writer, room);
        }
        if let Some(promise) = promise {
            self.names.write(header.sequence, &mut writer, room.needed + room.wanted);
            self.witness.compose(cx, link, promise, &mut writer);
        } else {
            cx.utc.write((cx.now, link), &header, &mut writer, room.needed);
            if let Some(schedule) = &mut self.schedule {
                schedule.write(cx, link, &mut writer, room);
            }
            self.names.write(header.sequence, &mut writer, room.needed + SERVICE_LEN);
            gossip(cx, link, &header, &mut writer);
            if beacon {
                self.algorithm.compose(cx, link, &mut writer);
            }
        }
        let room = writer.room();
        cx.ports[link.0].handshakes.write(&mut writer, room);
        let (payload, tag) = writer.seal();

        if let Some(interval) = keepalive {
            cx.ports[link.0].keepalive_due = cx.now + interval - cx.random_span(interval / 4);
        }
        let port = &mut cx.ports[link.0];
        port.next_sequence = header.sequence.wrapping_add(1);
        port.gate.close();
        port.handshakes.broadcast(cx.now, &mut cx.rng);
        let sent = Sent { link, sequence: header.sequence, tag, unicast: None };
        if witness {
            self.witness.sent(cx, &sent)
        } else {
            self.algorithm.sent(cx, &sent)
        }
        self.hand_over(&sent, payload, None)
    }
}
