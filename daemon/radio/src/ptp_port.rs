//! The sockets of a PTP master on one wired interface, with the kernel's software stamps.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use meshtime_protocol::UtcTime;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use socket2::{Domain, InterfaceIndexOrAddress, SockAddr, Socket, Type};

use crate::error::LinkError;
use crate::interface::Interface;
use crate::socket::{self, Buffer, Queue, STAMP_IN_DRIVER, STAMP_NO_SENDS};
use crate::sys;

const ETHER_TYPE: u16 = 0x88f7;
const ETHER_GROUP: [u8; 6] = [0x01, 0x1b, 0x19, 0, 0, 0];
/// Bridges do not forward frames to this group.
const LINK_LOCAL_GROUP: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0x0e];
const IP_GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 1, 129);
const EVENT_PORT: u16 = 319;
const GENERAL_PORT: u16 = 320;

/// How long a driver may take to stamp a frame that it sends.
const STAMP_PATIENCE: Duration = Duration::from_millis(50);

/// What carries PTP's messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PtpTransport {
    /// UDP over IPv4.
    Udp,
    /// Ethernet frames.
    Ethernet,
    /// Ethernet frames that reach only the other end of the cable, as IEEE 802.1AS has it.
    LinkLocal,
}

/// Sends and receives the messages of one PTP port. Its stamps are on the system clock.
pub struct PtpPort {
    /// The interface's Ethernet address, from which a clock takes its identity.
    pub address: [u8; 6],
    event: (Socket, SockAddr),
    general: (Socket, SockAddr),
    buffer: Buffer,
}

impl PtpPort {
    /// Opens the port on the interface of that name.
    pub fn open(name: &str, transport: PtpTransport) -> Result<Self, LinkError> {
        let interface = Interface::named(name)?;
        let open = |is_event| match transport {
            PtpTransport::Udp => udp(&interface, is_event),
            PtpTransport::Ethernet => ethernet(&interface, ETHER_GROUP, is_event),
            PtpTransport::LinkLocal => ethernet(&interface, LINK_LOCAL_GROUP, is_event),
        };
        let needs = "CAP_NET_RAW and CAP_NET_BIND_SERVICE";
        let denied = |error| LinkError::denied(&format!("serve PTP on {name}"), needs, &error);
        let (event, general) = (open(true).map_err(denied)?, open(false).map_err(denied)?);
        Ok(Self { address: interface.mac(), event, general, buffer: Buffer::new() })
    }

    /// Sends a message whose time of leaving does not matter.
    pub fn send_general(&self, message: &[u8]) -> io::Result<()> {
        self.general.0.send_to(message, &self.general.1).map(drop)
    }

    /// Sends a message, and returns when it left.
    pub fn send_event(&mut self, message: &[u8]) -> io::Result<UtcTime> {
        let (socket, to) = &self.event;
        socket.send_to(message, to)?;
        let deadline = Instant::now() + STAMP_PATIENCE;
        while wait(socket, PollFlags::POLLERR, deadline)? {
            // A stamp comes with its frame. One that came too late is for an earlier message.
            let stamp = self.buffer.read(socket, Queue::SendStamps)?.and_then(|sent| {
                sent.stamp.filter(|_| sent.bytes.windows(message.len()).any(|it| it == message))
            });
            if let Some(stamp) = stamp {
                return Ok(stamp);
            }
        }
        Err(io::Error::other("the interface has no carrier, or its driver gives no send stamps"))
    }

    /// The next event message and when it came, if one comes before the `deadline`.
    pub fn receive(&mut self, deadline: Instant) -> io::Result<Option<(Vec<u8>, UtcTime)>> {
        let socket = &self.event.0;
        while wait(socket, PollFlags::POLLIN, deadline)? {
            // A stamp that came too late would keep the socket ready for ever.
            self.buffer.read(socket, Queue::SendStamps)?;
            let packet = self.buffer.read(socket, Queue::Frames)?;
            if let Some(message) = packet.and_then(|it| Some((it.bytes.to_vec(), it.stamp?))) {
                return Ok(Some(message));
            }
        }
        Ok(None)
    }
}

/// Whether the socket became ready before the `deadline`.
fn wait(socket: &Socket, events: PollFlags, deadline: Instant) -> io::Result<bool> {
    let Some(left) = deadline.checked_duration_since(Instant::now()) else { return Ok(false) };
    match ppoll(&mut [PollFd::new(socket.as_fd(), events)], Some(left.into()), None) {
        Err(Errno::EINTR) => Ok(true),
        ready => Ok(ready? > 0),
    }
}

fn stamped(domain: Domain, is_event: bool) -> io::Result<Socket> {
    socket::stamped(domain, Type::DGRAM, if is_event { STAMP_IN_DRIVER } else { STAMP_NO_SENDS })
}

fn udp(interface: &Interface, is_event: bool) -> io::Result<(Socket, SockAddr)> {
    let socket = stamped(Domain::IPV4, is_event)?;
    let port = if is_event { EVENT_PORT } else { GENERAL_PORT };
    // Other interfaces may have PTP of their own.
    socket.set_reuse_address(true)?;
    socket.bind_device(Some(interface.name.as_bytes()))?;
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, port)).into())?;
    socket.set_multicast_loop_v4(false)?;
    if is_event {
        socket.join_multicast_v4_n(&IP_GROUP, &InterfaceIndexOrAddress::Index(interface.index))?;
    }
    Ok((socket, SocketAddr::from((IP_GROUP, port)).into()))
}

fn ethernet(
    interface: &Interface,
    group: [u8; 6],
    is_event: bool,
) -> io::Result<(Socket, SockAddr)> {
    let socket = stamped(Domain::PACKET, is_event)?;
    let address = sys::packet_address(interface.index, ETHER_TYPE, group);
    if is_event {
        socket.bind(&address)?;
        sys::join_ether_group(&socket, interface.index, group)?;
    }
    Ok((socket, address))
}
