//! Ethernet frames, on a wired interface or on Wi-Fi that the kernel runs.
//!
//! An adapter's stamp is moved outward by its uncertainty: later for a frame that came, earlier for
//! one that left. So it stays on the same side of the truth as the kernel's stamps, a round trip
//! still proves its limits, and the node can be given either kind for any frame.

pub mod herald;
mod sends;

use std::io;

use meshtime_protocol::air::ether;
use meshtime_protocol::control::HardwareClock;
use meshtime_protocol::path::Address;
use meshtime_protocol::{LocalTime, Span};
use socket2::{Socket, Type};

use self::herald::{Herald, Heralds};
use self::sends::{Send, Sends, Stamp};
use super::{Content, Decoded, Medium, Outgoing};
use crate::departures::SendStage;
use crate::error::LinkError;
use crate::filter::{self, Thinning};
use crate::host_clock::raw_now;
use crate::interface::{Framing, Interface};
use crate::phc::{Coverage, WiredClock};
use crate::settings::{LinkConfig, ROOMY_PAYLOAD};
use crate::socket::{self, Packet, STAMP_IN_ADAPTER, STAMP_IN_DRIVER};
use crate::sys;

/// The positions of the sockets. The tap sees the others' frames leave the queue.
const TAP: usize = 0;
const SENDER: usize = 1;
/// It asks for the adapter's stamps, and is there only with a hardware clock.
const CLOCKED_SENDER: usize = 2;

/// The time that an idle adapter is given to put a herald on the wire, before the frame follows.
const HEAD_START: Span = Span::from_micros(10);

/// The error queue gives a sent frame back with its Ethernet header.
const HEADER_LEN: usize = 14;

/// Packet sockets on an interface with Ethernet framing.
pub struct Ether {
    sockets: Vec<Socket>,
    interface: Interface,
    clock: Option<WiredClock>,
    /// The link is on a wire, and its settings allow hardware stamps.
    helps_hardware: bool,
    /// The node takes this off every arrival, though only the kernel's stamps have it.
    latency: Span,
    heralds: Heralds,
    sends: Sends,
}

impl Ether {
    /// `clock` is called once the interface is known to be running.
    pub fn open(
        interface: Interface,
        config: &LinkConfig,
        is_radio: bool,
        clock: impl FnOnce(&Interface) -> Option<WiredClock>,
    ) -> Result<Self, LinkError> {
        if !matches!(interface.framing, Framing::Ethernet | Framing::Loopback) {
            return Err(interface.wrong_kind("an Ethernet, IBSS or mesh interface"));
        }
        interface.require_running()?;
        let tap = socket::tap(&interface, Type::DGRAM, &filter::ether(Thinning::default()))?;
        let mut sockets = vec![tap, socket::sender(&interface, Type::DGRAM, STAMP_IN_DRIVER)?];
        let clock = clock(&interface);
        if clock.is_some() {
            sockets.push(socket::sender(&interface, Type::DGRAM, STAMP_IN_ADAPTER)?);
        }
        Ok(Self {
            sockets,
            interface,
            clock,
            helps_hardware: config.hardware_clock && !is_radio,
            latency: config.latency,
            heralds: Heralds::default(),
            sends: Sends::default(),
        })
    }

    fn transmit(&self, socket: usize, ether_type: u16, to: [u8; 6], body: &[u8]) -> io::Result<()> {
        let to = sys::packet_address(self.interface.index, ether_type, to);
        self.sockets[socket].send_to(body, &to).map(drop)
    }

    /// The earliest instant by which a frame is sure to have come.
    fn arrival(&mut self, packet: &Packet<'_>, kernel: LocalTime) -> LocalTime {
        let stamped = self.clock.as_mut().zip(packet.hardware_stamp);
        let converted = stamped.and_then(|(clock, stamp)| clock.arrival(stamp, kernel));
        converted.map_or(kernel, |it| it.at + it.uncertainty + self.latency)
    }

    /// The latest instant at which a frame is sure not to have left.
    fn departure(&mut self, packet: &Packet<'_>, kernel: Option<LocalTime>) -> Option<LocalTime> {
        let stamp = match (packet.hardware_stamp, &mut self.clock) {
            (Some(stamp), Some(clock)) => Stamp::Adapter(move |kernel| {
                clock.departure(stamp, kernel).map(|it| it.at - it.uncertainty)
            }),
            _ => Stamp::Kernel(kernel?),
        };
        let body = packet.bytes.get(if packet.outgoing { 0 } else { HEADER_LEN }..)?;
        self.sends.choose(body, Herald::parse(body).is_some(), stamp)
    }
}

impl Medium for Ether {
    fn sockets(&self) -> &[Socket] {
        &self.sockets
    }

    fn thin(&self, thinning: Thinning) -> io::Result<()> {
        self.sockets[TAP].attach_filter(&filter::ether(thinning))
    }

    fn send(&mut self, Outgoing { payload, to, .. }: Outgoing<'_>) -> io::Result<()> {
        let station = match to {
            None => None,
            Some(Address::Ether(station)) => Some(station),
            Some(_) => return Err(io::ErrorKind::InvalidInput.into()),
        };
        let (to, now) = (station.unwrap_or(sys::EVERYONE), raw_now());
        let tag = *payload.last_chunk().ok_or(io::ErrorKind::InvalidInput)?;
        // The rate, and so the air time, is not known here. Between frames of one length it cancels.
        let mut body = ether::wrap(payload);
        body.resize(body.len().max(ether::PREFIX_LEN + ROOMY_PAYLOAD), 0);

        let coverage = self.clock.as_ref().map(|clock| clock.coverage);
        let asks = coverage == Some(Coverage::Ptp);
        let (own, herald) = (self.interface.mac(), Herald { tag, asks });
        if self.helps_hardware && self.heralds.are_due(station, asks, now) {
            let asked = coverage.is_some();
            let socket = if asked { CLOCKED_SENDER } else { SENDER };
            self.transmit(socket, herald::ETHER_TYPE, to, &herald.encode(own))?;
            let behind_herald = Some(spin_for(HEAD_START));
            self.sends.add(Send { tag, kernel: now, behind_herald, asked });
            return self.transmit(SENDER, ether::ETHER_TYPE, to, &body);
        }
        if coverage == Some(Coverage::All) {
            self.sends.add(Send { tag, kernel: now, behind_herald: None, asked: true });
            self.transmit(CLOCKED_SENDER, ether::ETHER_TYPE, to, &body)?;
        } else {
            self.transmit(SENDER, ether::ETHER_TYPE, to, &body)?;
        }
        if self.helps_hardware && station.is_none() && self.heralds.advertise(asks, now) {
            let of_no_frame = Herald { tag: Default::default(), asks }.encode(own);
            // The frame has left, and another chance to advertise comes soon.
            let _ = self.transmit(SENDER, herald::ETHER_TYPE, to, &of_no_frame);
        }
        Ok(())
    }

    fn decode<'a>(&mut self, packet: &Packet<'a>) -> Decoded<'a> {
        let content = match ether::payload(packet.bytes) {
            _ if packet.outgoing => Content::Departure(SendStage::Dequeued),
            _ if Herald::parse(packet.bytes).is_some() => Content::Stray,
            Some(payload) => Content::Payload(payload),
            None => Content::Foreign,
        };
        // Stamps that another program has turned on still serve as a counter, whose clock the node
        // finds from the kernel's stamps.
        let radio = packet.hardware_stamp.filter(|_| self.helps_hardware && self.clock.is_none());
        Decoded { radio, source: packet.source, ..content.into() }
    }

    fn stamp(
        &mut self,
        packet: &Packet<'_>,
        frame: &mut Decoded<'_>,
        kernel: Option<LocalTime>,
    ) -> Option<LocalTime> {
        match (&frame.content, packet.source) {
            (Content::Departure(_), _) => {
                let at = self.departure(packet, kernel);
                if at.is_none() && (kernel.is_some() || packet.hardware_stamp.is_some()) {
                    frame.content = Content::Stray;
                }
                at
            }
            (Content::Payload(payload), Some(Address::Ether(from))) => {
                let heralded = self.heralds.take(payload, from, kernel?);
                // The counter's reading is of the frame itself, and so must its local time be.
                heralded
                    .filter(|_| frame.radio.is_none())
                    .or_else(|| Some(self.arrival(packet, kernel?)))
            }
            (Content::Stray, Some(Address::Ether(from))) => {
                let (herald, at) = (Herald::parse(packet.bytes)?, self.arrival(packet, kernel?));
                self.heralds.hear(herald, from, at);
                Some(at)
            }
            _ => kernel,
        }
    }

    fn tend(&mut self) {
        self.clock.iter_mut().for_each(WiredClock::observe);
    }

    fn hardware_clock(&self) -> Option<HardwareClock> {
        self.clock.as_ref().map(WiredClock::status)
    }
}

/// Returns the instant at which it ends. A sleep would take several times as long.
fn spin_for(span: Span) -> LocalTime {
    let end = raw_now() + span;
    std::iter::repeat_with(raw_now).find(|&now| now >= end).unwrap_or(end)
}
