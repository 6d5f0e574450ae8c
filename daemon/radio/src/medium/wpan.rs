//! 802.15.4 broadcast data frames, through the kernel's datagram sockets.

use std::io;

use meshtime_protocol::Span;
use meshtime_protocol::air::wpan::{self, Address};
use socket2::{Domain, Socket, Type};

use super::{Content, Decoded, Medium, Outgoing};
use crate::departures::SendStage;
use crate::error::LinkError;
use crate::filter::{self, Thinning};
use crate::interface::Interface;
use crate::netlink::nl802154::Pan;
use crate::socket::{self, Packet, STAMP_NO_SENDS};
use crate::sys;

/// Frame control, sequence number, PAN id, the broadcast address and the checksum.
const OVERHEAD: i64 = 9;

/// A datagram socket on an 802.15.4 node interface.
pub struct Wpan {
    /// The datagram socket, and a tap for send stamps if this process may open one.
    sockets: Vec<Socket>,
    pan_id: u16,
    byte_time: Span,
}

impl Wpan {
    pub fn open(interface: Interface, short_address: Option<u16>) -> Result<Self, LinkError> {
        interface.require_running()?;
        let pan = Pan::of(&interface)?;
        let source = short_address.map_or(Address::Long(interface.long_address()), Address::Short);
        let open = || {
            let socket =
                socket::stamped(Domain::from(libc::AF_IEEE802154), Type::DGRAM, STAMP_NO_SENDS)?;
            sys::want_no_ack(&socket)?;
            socket.bind(&sys::wpan_address(pan.pan_id, source))?;
            Ok(socket)
        };
        let socket = open().map_err(|error: io::Error| match error.raw_os_error() {
            Some(libc::EAFNOSUPPORT) => LinkError::lasting(
                format!("cannot open an 802.15.4 socket on {}: {error}", interface.name),
                "load the module with `modprobe ieee802154_socket`, and run in the host's first \
                 network namespace",
            ),
            _ => {
                LinkError::system(&format!("open an 802.15.4 socket on {}", interface.name), &error)
            }
        })?;
        let tap = socket::tap(&interface, Type::RAW, &filter::outgoing()).ok();
        let byte_time =
            pan.byte_time().filter(|_| interface.habits().has_air_time).unwrap_or_default();
        let sockets = [socket].into_iter().chain(tap).collect();
        Ok(Self { sockets, pan_id: pan.pan_id, byte_time })
    }
}

impl Medium for Wpan {
    fn sockets(&self) -> &[Socket] {
        &self.sockets
    }

    fn thin(&self, thinning: Thinning) -> io::Result<()> {
        self.sockets[0].attach_filter(&filter::wpan(thinning))
    }

    fn send(&mut self, Outgoing { payload, .. }: Outgoing<'_>) -> io::Result<()> {
        let everyone = sys::wpan_address(self.pan_id, Address::Short(wpan::BROADCAST));
        self.sockets[0].send_to(&wpan::wrap(payload), &everyone).map(drop)
    }

    fn decode<'a>(&mut self, packet: &Packet<'a>) -> Decoded<'a> {
        if packet.outgoing {
            return Content::Departure(SendStage::Dequeued).into();
        }
        let source = if packet.from_long_address { 8 } else { 2 };
        let air_time = self.byte_time * (OVERHEAD + source + packet.bytes.len() as i64);
        let content = wpan::payload(packet.bytes).map_or(Content::Foreign, Content::Payload);
        Decoded { air_time, ..content.into() }
    }
}
