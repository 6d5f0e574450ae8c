//! Ethernet frames, on a wired interface or on Wi-Fi that the kernel runs.

use std::io;

use meshtime_protocol::air::ether;
use meshtime_protocol::path::Address;
use socket2::{Socket, Type};

use super::{Content, Decoded, Medium, Outgoing};
use crate::departures::SendStage;
use crate::error::LinkError;
use crate::filter::{self, Thinning};
use crate::interface::{Framing, Interface};
use crate::settings::ROOMY_PAYLOAD;
use crate::socket::{self, Packet, STAMP_IN_DRIVER};
use crate::sys;

/// Packet sockets on an interface with Ethernet framing.
pub struct Ether {
    /// A tap and a sender. They are two, so that the tap sees the sender's frames leave the queue.
    sockets: [Socket; 2],
    interface: Interface,
}

impl Ether {
    pub fn open(interface: Interface) -> Result<Self, LinkError> {
        if !matches!(interface.framing, Framing::Ethernet | Framing::Loopback) {
            return Err(interface.wrong_kind("an Ethernet, IBSS or mesh interface"));
        }
        interface.require_running()?;
        let tap = socket::tap(&interface, Type::DGRAM, &filter::ether(Thinning::default()))?;
        let sender = socket::sender(&interface, Type::DGRAM, STAMP_IN_DRIVER)?;
        Ok(Self { sockets: [tap, sender], interface })
    }
}

impl Medium for Ether {
    fn sockets(&self) -> &[Socket] {
        &self.sockets
    }

    fn thin(&self, thinning: Thinning) -> io::Result<()> {
        self.sockets[0].attach_filter(&filter::ether(thinning))
    }

    fn send(&mut self, Outgoing { payload, to, .. }: Outgoing<'_>) -> io::Result<()> {
        let to = match to {
            None => sys::EVERYONE,
            Some(Address::Ether(station)) => station,
            Some(_) => return Err(io::ErrorKind::InvalidInput.into()),
        };
        let to = sys::packet_address(self.interface.index, ether::ETHER_TYPE, to);
        // The rate, and so the air time, is not known here. Between frames of one length it cancels.
        let mut body = ether::wrap(payload);
        body.resize(body.len().max(ether::PREFIX_LEN + ROOMY_PAYLOAD), 0);
        self.sockets[1].send_to(&body, &to).map(drop)
    }

    fn decode<'a>(&mut self, packet: &Packet<'a>) -> Decoded<'a> {
        let content = match ether::payload(packet.bytes) {
            _ if packet.outgoing => Content::Departure(SendStage::Dequeued),
            Some(payload) => Content::Payload(payload),
            None => Content::Foreign,
        };
        Decoded { radio: packet.hardware_stamp, source: packet.source, ..content.into() }
    }
}
