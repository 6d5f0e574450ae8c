//! A node's way in: which frames it believes.

use super::{Node, State};
use crate::frame::Frame;
use crate::heard::Heard;
use crate::id::LinkId;
use crate::link::{Arrival, DropCause, ForeignBeacon};
use crate::neighbor::LATEST_DELIVERY;
use crate::path::Address;
use crate::radio_clock::Stamp;
use crate::time::LocalTime;

impl Node {
    /// Takes a payload that came in on `link`. A frame that is refused is counted, and moves
    /// neither the clock nor the neighbor table. The node's own frames are ignored.
    pub fn receive(&mut self, now: LocalTime, link: LinkId, payload: &[u8], arrival: Arrival) {
        self.begin(now);
        if let Err(cause) = self.try_receive(link, payload, &arrival) {
            self.count_drop(link, cause);
        }
        self.conclude();
    }

    /// As [`Node::receive`], on a link that can tell where a frame came from.
    pub fn receive_from(
        &mut self,
        now: LocalTime,
        link: LinkId,
        payload: &[u8],
        arrival: Arrival,
        _from: Address,
    ) {
        self.receive(now, link, payload, arrival);
    }

    /// Takes note of a frame that is not meshtime's. Its stamps help to relate the adapter's
    /// counter to local time, and a beacon can serve for common view. It counts as foreign.
    pub fn overhear(
        &mut self,
        now: LocalTime,
        link: LinkId,
        arrival: Arrival,
        beacon: Option<ForeignBeacon<'_>>,
    ) {
        self.begin(now);
        self.count_drop(link, DropCause::Foreign);
        let stamp = self.cx.ports[link.0].stamp(&arrival);
        if let Some(beacon) = beacon {
            self.algorithm.overhear(&mut self.cx, link, &beacon, stamp);
        }
        self.conclude();
    }

    /// Counts a frame that the link itself refused.
    pub fn count_drop(&mut self, link: LinkId, cause: DropCause) {
        self.cx.ports[link.0].counters.count_drop(cause);
    }

    fn try_receive(
        &mut self,
        link: LinkId,
        payload: &[u8],
        arrival: &Arrival,
    ) -> Result<(), DropCause> {
        let frame = Frame::parse(payload)?;
        let header = frame.header;
        let session = header.sender.session;
        if header.sender.node == self.cx.id && self.cx.ports.iter().any(|p| p.session == session) {
            return Ok(());
        }
        frame.authenticate(&self.keyring)?;
        let stamp = self.cx.ports[link.0].stamp(arrival);
        let quotes_us = self.admit(link, &frame, stamp)?;

        let cx = &mut self.cx;
        let lead = header.time - cx.clock.read(stamp.local);
        cx.ports[link.0].counters.received += 1;
        cx.neighbors.record(link, header, stamp.local, lead, arrival.signal_dbm);
        let serving = header.state != Some(State::Listening);
        let heard = Heard { link, frame, stamp, lead, serving, quotes_us };
        self.names.hear(&frame);
        self.hear_slots(&heard);
        if header.algorithm == Some(self.kind) {
            let cx = &mut self.cx;
            if serving && !cx.listening && header.timeline == cx.timeline {
                cx.calendar.hear(cx.time(), &heard);
            }
            self.algorithm.receive(cx, &heard);
        }
        Ok(())
    }

    /// Refuses an authentic frame unless it is also fresh, and says whether it quotes one of ours.
    ///
    /// A frame is fresh if it quotes one that we just sent, if it follows punctually on its
    /// sender's last, or if it states the present time on our own timeline: that time has never
    /// come before, so no recording holds it.
    fn admit(&mut self, link: LinkId, frame: &Frame<'_>, stamp: Stamp) -> Result<bool, DropCause> {
        let (cx, header) = (&mut self.cx, &frame.header);
        let known = cx.neighbors.get(header.sender);
        if known.is_some_and(|known| !known.precedes(header)) {
            return Err(DropCause::Replayed);
        }
        let handshakes = &mut cx.ports[link.0].handshakes;
        let proven = handshakes.proves(cx.now, frame, &mut cx.rng);
        let (fresh, cause) = match known {
            Some(known) => (known.is_punctual(header, stamp.local), DropCause::Replayed),
            None => {
                let current = header.timeline == cx.timeline
                    && (header.time - cx.clock.read(stamp.local)).abs() <= LATEST_DELIVERY;
                (cx.open || current, DropCause::Unproven)
            }
        };
        if !fresh && !proven {
            handshakes.challenge(cx.now, frame, &mut cx.rng);
            return Err(cause);
        }
        if known.is_none()
            && let Some(displaced) = cx.neighbors.make_room()?
        {
            self.algorithm.forget(displaced);
        }
        Ok(proven)
    }
}
