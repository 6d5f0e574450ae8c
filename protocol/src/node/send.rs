//! A node's way out: what goes into a frame.

use super::Node;
use crate::algorithm::Sent;
use crate::frame::{FrameWriter, Header};
use crate::id::{LinkId, PeerId};
use crate::link::{SendStamp, SendToken, Transmission};
use crate::time::LocalTime;

impl Node {
    /// The frame to send on `link` at this instant, after [`Action::Send`](super::Action::Send).
    /// `None` if the node has changed its mind since, as when a neighbor's beacon came first.
    pub fn transmit(&mut self, now: LocalTime, link: LinkId) -> Option<Transmission> {
        self.begin(now);
        let port = &mut self.cx.ports[link.0];
        port.announced = false;
        let transmission = port.wants_to_send(self.cx.now).then(|| self.compose(link));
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
        self.algorithm.stamped(&mut self.cx, token.link, token.sequence, stamp);
        self.conclude();
    }

    fn compose(&mut self, link: LinkId) -> Transmission {
        let keepalive = self.keepalive.then(|| self.keepalive_interval());
        let cx = &mut self.cx;
        let header = Header {
            sender: PeerId { node: cx.id, session: cx.ports[link.0].session },
            sequence: cx.ports[link.0].next_sequence,
            timeline: cx.timeline,
            time: cx.time(),
            algorithm: Some(self.kind),
            state: Some(self.state),
        };
        let port = &mut cx.ports[link.0];
        let mut writer = FrameWriter::new(&self.keyring, &header, port.profile.max_payload);
        let beacon = std::mem::take(&mut port.beacon_wanted) || self.algorithm.fills_every_frame();
        if beacon {
            // Quotes may take a quarter of a beacon; the rest is the algorithm's.
            let room = writer.room() / 4;
            port.handshakes.write(&mut writer, room);
        }
        cx.calendar.write((cx.now, link), &header, &mut writer, self.algorithm.room().needed);
        if let Some(schedule) = &mut self.schedule {
            schedule.write(cx, link, &mut writer, self.algorithm.room());
        }
        self.names.write(header.sequence, &mut writer, self.algorithm.room().needed);
        if beacon {
            self.algorithm.compose(cx, link, &mut writer);
        }
        let room = writer.room();
        cx.ports[link.0].handshakes.write(&mut writer, room);
        let (payload, tag) = writer.seal();

        if let Some(interval) = keepalive {
            cx.ports[link.0].keepalive_due = cx.now + interval - cx.random_span(interval / 4);
        }
        let port = &mut cx.ports[link.0];
        port.next_sequence = header.sequence.wrapping_add(1);
        port.counters.sent += 1;
        port.gate.close();
        port.handshakes.sent(cx.now, tag, &mut cx.rng);
        self.algorithm.sent(cx, &Sent { link, sequence: header.sequence, tag });
        Transmission {
            payload,
            token: SendToken { link, sequence: header.sequence, destination: None },
        }
    }
}
