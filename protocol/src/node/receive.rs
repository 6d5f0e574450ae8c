//! A node's way in: which frames it believes.

use super::unicast::Exchange;
use super::{Node, State};
use crate::context::{Errand, PATIENCE, quote};
use crate::frame::Frame;
use crate::heard::Heard;
use crate::id::LinkId;
use crate::link::{Arrival, DropCause, ForeignBeacon};
use crate::neighbor::{Contact, LATEST_DELIVERY, Order, Reception, Stream};
use crate::path::Address;
use crate::radio_clock::Stamp;
use crate::time::{LocalTime, Span};

/// What is known of a frame that is fresh.
struct Admitted {
    /// It quotes one of ours.
    proven: bool,
    /// Another link has delivered it already.
    copy: bool,
    /// It has been held up on its way.
    late: bool,
}

/// Why a frame is not taken.
#[derive(Clone, Copy)]
struct Refusal {
    cause: DropCause,
    /// A proof of freshness would have helped.
    provable: bool,
}

impl From<DropCause> for Refusal {
    fn from(cause: DropCause) -> Self {
        Self { cause, provable: false }
    }
}

impl Node {
    /// Takes a payload that came in on `link`. A frame that is refused is counted, and moves
    /// neither the clock nor the neighbor table. The node's own frames are ignored.
    pub fn receive(&mut self, now: LocalTime, link: LinkId, payload: &[u8], arrival: Arrival) {
        self.take(now, link, payload, &arrival, None);
    }

    /// As [`Node::receive`], on a link that can tell where a frame came from.
    pub fn receive_from(
        &mut self,
        now: LocalTime,
        link: LinkId,
        payload: &[u8],
        arrival: Arrival,
        from: Address,
    ) {
        self.take(now, link, payload, &arrival, Some(from));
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
        if let Some(beacon) = beacon.filter(|_| !self.cx.ports[link.0].options.witness) {
            self.algorithm.overhear(&mut self.cx, link, &beacon, stamp);
        }
        self.conclude();
    }

    /// Counts a frame that the link itself refused.
    pub fn count_drop(&mut self, link: LinkId, cause: DropCause) {
        self.cx.ports[link.0].counters.count_drop(cause);
    }

    fn take(
        &mut self,
        now: LocalTime,
        link: LinkId,
        payload: &[u8],
        arrival: &Arrival,
        from: Option<Address>,
    ) {
        self.begin(now);
        if let Err(cause) = self.try_take(link, payload, arrival, from) {
            self.count_drop(link, cause);
        }
        self.conclude();
    }

    fn try_take(
        &mut self,
        link: LinkId,
        payload: &[u8],
        arrival: &Arrival,
        from: Option<Address>,
    ) -> Result<(), DropCause> {
        let frame = Frame::parse(payload)?;
        let (sender, exchange) = (frame.header.sender, Exchange::read(&frame));
        let own =
            sender.node == self.cx.id && self.cx.ports.iter().any(|p| p.session == sender.session);
        let for_another = |it: Exchange| {
            !self.takes_unicast(link) || it.addressee.is_some_and(|node| node != self.cx.id)
        };
        if own || exchange.is_some_and(for_another) {
            return Ok(());
        }
        frame.authenticate(&self.keyring).inspect_err(|&cause| {
            self.fleet.iter_mut().for_each(|fleet| fleet.refuse(self.cx.now, sender.node, cause));
        })?;
        let stamp = self.cx.ports[link.0].stamp(arrival);
        let admitted = self.admit(link, &frame, exchange, stamp);
        let lead = frame.header.time - self.cx.clock.read(stamp.local);
        if let Some(from) = from.filter(|_| exchange.is_none() && self.takes_unicast(link)) {
            let is_timed = admitted.is_ok() && frame.header.timeline == self.cx.timeline;
            let (now, port) = (self.cx.now, &mut self.cx.ports[link.0]);
            port.pace.heard(now, is_timed.then_some(-lead));
            // If its proof does not come, our broadcasts may not be reaching it.
            if admitted.as_ref().is_err_and(|it| it.provable) && port.pace.has_room(now) {
                port.directory.learn(now + PATIENCE / 2, from);
            }
        }
        if let Some((exchange, to)) = exchange.zip(from) {
            // A request gets an answer even if it may be a recording: that is how it can be proven.
            let fresh = admitted.is_ok();
            let errand =
                Errand { to, peer: Some(sender), quote: Some(quote(frame.tag)), answers: None };
            let (now, outbox) = (self.cx.now, &mut self.cx.ports[link.0].outbox);
            if !exchange.answer && admitted.as_ref().err().is_none_or(|it| it.provable) {
                outbox.push(now, Errand { answers: Some((payload.len(), fresh)), ..errand });
            } else if exchange.doubted && fresh {
                outbox.push(now, errand);
            }
        }
        let admitted = admitted.map_err(|it| it.cause)?;

        let cx = &mut self.cx;
        cx.ports[link.0].counters.received += 1;
        let reception = Reception {
            stream: Stream { link, unicast: exchange.is_some() },
            arrival: stamp.local,
            apparent_offset: lead,
            signal_dbm: arrival.signal_dbm,
            contact: from.map(|address| Contact { address, quote: quote(frame.tag) }),
            // A proof shows that a neighbor's clock has stood still, unless a late frame explains it.
            resets_timing: admitted.proven && !admitted.late,
        };
        let routed = cx.neighbors.record(frame.header, &reception).is_routed();
        if admitted.proven {
            cx.ports[link.0].last_echo = Some(cx.now);
        }
        if let Some(from) = from.filter(|_| self.takes_unicast(link)) {
            self.cx.ports[link.0].directory.heard(self.cx.now, from, routed);
            self.hear_of_member(link, &frame, from);
        }
        self.names.hear(&frame);
        let heard = Heard {
            link,
            frame,
            stamp,
            lead,
            serving: frame.header.state != Some(State::Listening),
            quotes_us: admitted.proven,
            unicast: exchange.is_some(),
            answer: exchange.is_some_and(|it| it.answer),
        };
        let name = || self.names.of(sender.node);
        if !self.fleet.as_mut().is_some_and(|fleet| fleet.hear(&self.cx, &heard, name())) {
            self.pass_on(&heard, &admitted);
        }
        Ok(())
    }

    fn pass_on(&mut self, heard: &Heard<'_>, admitted: &Admitted) {
        let header = &heard.frame.header;
        if self.cx.ports[heard.link.0].options.witness {
            let promise = self.promise();
            return self.witness.receive(&self.cx, heard, promise);
        }
        if admitted.copy && self.algorithm.longest_hold().is_none() {
            return;
        }
        if !admitted.late && !admitted.copy {
            self.hear_slots(heard);
        }
        if header.algorithm == Some(self.kind) {
            let cx = &mut self.cx;
            if heard.serving && !cx.listening && header.timeline == cx.timeline {
                cx.utc.hear(cx.time(), heard, self.algorithm.longest_hold());
            }
            self.algorithm.receive(cx, heard);
        }
    }

    /// Refuses an authentic frame unless it is also fresh.
    ///
    /// A frame is fresh if it quotes one that we just sent, if it follows punctually on its
    /// sender's earlier ones, or if it states the present time on our own timeline: that time has
    /// never come before, so no recording holds it.
    fn admit(
        &mut self,
        link: LinkId,
        frame: &Frame<'_>,
        exchange: Option<Exchange>,
        stamp: Stamp,
    ) -> Result<Admitted, Refusal> {
        let hold = self.algorithm.longest_hold().unwrap_or(LATEST_DELIVERY);
        let (cx, header) = (&mut self.cx, &frame.header);
        let known = cx.neighbors.get(header.sender);
        let order = known.map_or(Order::Next, |it| {
            it.order(Stream { link, unicast: exchange.is_some() }, header.sequence)
        });
        if order == Order::Past {
            return Err(DropCause::Replayed.into());
        }
        let handshakes = &mut cx.ports[link.0].handshakes;
        let proven = match exchange {
            Some(exchange) => handshakes.is_ours(cx.now, &exchange.quote),
            None => handshakes.proves(cx.now, frame, &mut cx.rng),
        };
        let twin = header.sender.node == cx.id;
        // How late the frame is, if that can be told.
        let (lateness, cause) = match known {
            Some(known) => (Some(known.lateness(header, stamp.local)), DropCause::Replayed),
            None if twin => (None, DropCause::Unproven),
            None if cx.open => (Some(Span::ZERO), DropCause::Unproven),
            None => {
                // After a sleep, our present time is one that has come before.
                let lateness = cx.clock.read(stamp.local) - header.time;
                let comparable = header.timeline == cx.timeline && !cx.may_be_behind;
                (
                    Some(lateness).filter(|&it| comparable && it >= -LATEST_DELIVERY),
                    DropCause::Unproven,
                )
            }
        };
        self.twin |= twin && proven;
        if twin || !(proven || lateness.is_some_and(|it| it <= hold)) {
            if exchange.is_none() && !proven {
                handshakes.challenge(cx.now, frame, &mut cx.rng);
            }
            return Err(Refusal { cause, provable: true });
        }
        if known.is_none()
            && let Some(displaced) = cx.neighbors.make_room()?
        {
            self.algorithm.forget(displaced);
            self.witness.forget(displaced);
        }
        cx.ports[link.0].handshakes.admitted(header.sender);
        let late = lateness.is_some_and(|it| it > LATEST_DELIVERY && it <= hold);
        Ok(Admitted { proven, copy: order == Order::Copy, late })
    }
}
