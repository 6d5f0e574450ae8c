//! A frame's way from one node to the others.
//!
//! With ideal stamps a node writes its frame at the instant that it wins the channel. A real host
//! writes it first, and the frame then waits in the adapter.

use std::rc::Rc;

use meshtime_protocol::AlgorithmKind::{Asp, Atsp, Tsf};
use meshtime_protocol::link::{Arrival, SendStamp, Transmission};
use meshtime_protocol::{NetworkTime, Span};

use super::World;
use super::host::{Activity, Delivery, LINK, Outgoing};
use super::queue::Due;
use super::sockets::address_of;
use crate::TrueTime;
use crate::model::{Stamps, happens};
use crate::scenario::{Attachment, WhenBusy};

/// The most frames that wait in a host, in either direction. Later ones are lost.
const QUEUE_LENGTH: usize = 256;

impl World<'_> {
    /// Takes a node's wish to send.
    pub(super) fn request(&mut self, number: usize) {
        if self.network.is_some() {
            return self.send_datagram(number);
        }
        if self.run.stamps == Stamps::Ideal {
            let common = self.run.scenario.radio.common_window && self.contends_for_beacons();
            let at = if common { self.slot_in_common_window(number) } else { self.now };
            return self.contend(number, at);
        }
        let Some(mut frame) = self.compose(number) else { return };
        if let Some(token) = frame.token.take_if(|_| self.hosts[number].kind.no_send_report) {
            let queued = self.now + Stamps::stack_delay(&mut self.rng);
            let stamp = SendStamp::Before(self.hosts[number].local(queued));
            self.enqueue(number, queued, Delivery::SendStamp(token, stamp));
        }
        let host = &mut self.hosts[number];
        let ready =
            self.now + Stamps::send_delay(&mut self.rng) + host.trouble.hold_up(&mut self.rng);
        if host.outbox.len() < QUEUE_LENGTH {
            host.outbox.push_back((ready, frame));
            self.contend(number, ready);
        }
    }

    /// Sends if the channel is free.
    pub(super) fn access(&mut self, number: usize) {
        let (radio, ideal) = (&self.run.scenario.radio, self.run.stamps == Stamps::Ideal);
        if let Some(free) = self.channel.busy_until(number, self.now) {
            return if radio.when_busy == WhenBusy::GiveUp && self.contends_for_beacons() {
                self.queue.push(free, Due::GiveUp(number as u32))
            } else {
                let retry = free + self.channel.backoff(&mut self.rng);
                self.queue.push(retry, Due::Access(number as u32))
            };
        }
        let host = &mut self.hosts[number];
        host.contending = false;
        let frame = if ideal { self.compose(number) } else { host.outbox.pop_front().map(|f| f.1) };
        if let Some(frame) = frame {
            let end = self.now + radio.air_time(frame.payload.len());
            self.channel.begin(number, self.now, end);
            self.hosts[number].on_air = Some((self.now, frame));
            self.queue.push(end, Due::FrameEnd(number as u32));
        }
        if let Some(&(ready, _)) = self.hosts[number].outbox.front() {
            self.contend(number, ready);
        }
        self.act(number);
    }

    pub(super) fn give_up(&mut self, number: usize) {
        self.hosts[number].contending = false;
        drop(self.compose(number));
        self.act(number);
    }

    pub(super) fn end_frame(&mut self, sender: usize) {
        let Some((start, Outgoing { payload, token })) = self.hosts[sender].on_air.take() else {
            return;
        };
        let (payload, air_time): (Rc<[u8]>, _) = (payload.into(), self.now - start);
        let mut heard = std::mem::take(&mut self.heard);
        let (in_range, mut received) = (self.channel.audience(sender), 0);
        self.hosts[sender].air_time += air_time;
        let clear = self.channel.end(sender, &mut heard);
        self.meter.sent(start, sender, payload.len(), clear);
        for &(number, flight) in &heard {
            let lost = happens(self.run.scenario.radio.loss, &mut self.rng)
                || happens(1.0 - self.channel.space.delivery(sender, number), &mut self.rng);
            if !lost {
                received += 1;
                let frame =
                    |arrival| Delivery::Frame(Rc::clone(&payload), arrival, address_of(sender));
                self.receive(number, start + flight, air_time, frame);
            }
        }
        self.heard = heard;
        self.meter.delivered(start, received, in_range, clear);
        self.record(&payload);

        if let Some(token) = token.filter(|_| self.run.stamps != Stamps::Ideal) {
            let latency = self.latency(sender, self.now);
            let stamp = SendStamp::After(self.hosts[sender].local(start + latency));
            self.enqueue(sender, self.now + latency, Delivery::SendStamp(token, stamp));
        }
    }

    /// Stamps a frame that reached a host at `start`, and passes it to the kernel.
    pub(super) fn receive(
        &mut self,
        number: usize,
        start: TrueTime,
        air_time: Span,
        delivery: impl FnOnce(Arrival) -> Delivery,
    ) {
        let host = &self.hosts[number];
        if host.activity == Activity::Down || happens(host.trouble.loss, &mut self.rng) {
            return;
        }
        let latency = self.latency(number, start + air_time);
        let host = &self.hosts[number];
        let at_end = host.kind.stamp_at_end && host.counter.is_none();
        let unknown = if at_end { air_time } else { Span::ZERO };
        let delivery = delivery(self.hosts[number].arrival(start, unknown + latency));
        if self.run.stamps == Stamps::Ideal && latency == Span::ZERO {
            // The daemon has it at once, so a beacon stops a rival in the very next slot.
            return self.enqueue(number, self.now, delivery);
        }
        self.enqueue(number, start + air_time + latency, delivery);
    }

    /// Hands a daemon all that it can read by now.
    pub(super) fn deliver(&mut self, number: usize) {
        loop {
            let host = &mut self.hosts[number];
            let readable = host.inbox.front().is_some_and(|&(from, _)| from <= self.now);
            if !readable || host.activity != Activity::Running {
                return;
            }
            if let Some((_, delivery)) = host.inbox.pop_front() {
                host.hand_over(self.now, delivery);
                self.act(number);
            }
        }
    }

    pub(super) fn enqueue(&mut self, number: usize, from: TrueTime, delivery: Delivery) {
        let host = &mut self.hosts[number];
        if from <= self.now && host.inbox.is_empty() && host.activity == Activity::Running {
            host.hand_over(self.now, delivery);
            self.act(number);
        } else if host.inbox.len() < QUEUE_LENGTH {
            host.inbox.push_back((from, delivery));
            self.queue.push(from, Due::Delivery(number as u32));
        }
    }

    /// How late a host notices a frame that ends at `end`. No frame overtakes another.
    fn latency(&mut self, number: usize, end: TrueTime) -> Span {
        let host = &self.hosts[number];
        let usual = match &host.kind.trace {
            _ if self.run.stamps == Stamps::Ideal => Span::ZERO,
            None if host.kind.attach == Attachment::Wire => {
                host.floor + Stamps::wired_latency(&mut self.rng)
            }
            own => host.floor + own.as_ref().unwrap_or(self.run.latency).draw(&mut self.rng),
        };
        let behind = host.inbox.back().map_or(Span::ZERO, |&(from, _)| from - end);
        (usual + host.trouble.hold_up(&mut self.rng)).max(behind)
    }

    /// Whether the papers' rules for 802.11's beacon window can apply. A Linux host cannot keep them.
    fn contends_for_beacons(&self) -> bool {
        self.run.stamps == Stamps::Ideal && matches!(self.run.algorithm, Tsf | Atsp | Asp)
    }

    fn contend(&mut self, number: usize, at: TrueTime) {
        if !std::mem::replace(&mut self.hosts[number].contending, true) {
            self.queue.push(at.max(self.now), Due::Access(number as u32));
        }
    }

    fn compose(&mut self, number: usize) -> Option<Outgoing> {
        let host = &mut self.hosts[number];
        let local = host.local(self.now);
        let Transmission { payload, token } = host.running()?.transmit(local, LINK)?;
        Some(Outgoing { payload, token: Some(token) })
    }

    /// When the slot that a node has just reached by its own clock comes in the common window.
    /// That opens late enough for the slowest clock to have drawn its slot.
    fn slot_in_common_window(&mut self, number: usize) -> TrueTime {
        let (timing, host) = (&self.run.scenario.timing, &self.hosts[number]);
        let time = host.served.map_or(NetworkTime::ZERO, |clock| clock.read(host.local(self.now)));
        let phase = time.phase(timing.beacon_interval);
        let interval = time - phase;
        let opens = match self.window {
            Some((current, opens)) if current == interval => opens,
            _ => self.now - phase + timing.beacon_interval / 4,
        };
        self.window = Some((interval, opens));
        let slot = timing.contention_slot;
        opens + slot * ((phase + slot / 2).as_nanos() / slot.as_nanos())
    }
}
