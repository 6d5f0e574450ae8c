//! The sockets of a PTP master on one wired interface, with the adapter's stamps where it gives them.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use meshtime_protocol::{LocalTime, RadioTime, UtcTime};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::TimestampingFlag;
use socket2::{Domain, InterfaceIndexOrAddress, SockAddr, Socket, Type};

use crate::error::LinkError;
use crate::host_clock::{HostClock, Reading};
use crate::interface::Interface;
use crate::phc::{Converted, Stamping, WiredClock};
use crate::socket::{self, Buffer, Queue, STAMP_IN_ADAPTER, STAMP_IN_DRIVER, STAMP_NO_SENDS};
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

/// How much longer the adapter may take over its own stamp.
const ADAPTER_PATIENCE: Duration = Duration::from_millis(10);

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
    /// The adapter's clock, if it has one; or why that cannot be used.
    clock: Result<Option<WiredClock>, LinkError>,
    host: HostClock,
    /// It is dropped last, when this port no longer counts as PTP that runs on the interface.
    stamping: Stamping,
}

impl PtpPort {
    /// Opens the port on the interface of that name.
    pub fn open(name: &str, transport: PtpTransport) -> Result<Self, LinkError> {
        Self::open_with(name, transport, &mut Stamping::default())
    }

    /// Opens it anew, as after the interface was made anew. If that fails, it stays as it is.
    pub fn reopen(&mut self, name: &str, transport: PtpTransport) -> Result<(), LinkError> {
        *self = Self::open_with(name, transport, &mut self.stamping)?;
        Ok(())
    }

    /// Whether it takes the adapter's stamps. Fails if there is a clock that it cannot use.
    pub fn has_hardware_stamps(&self) -> Result<bool, LinkError> {
        self.clock.as_ref().map(Option::is_some).map_err(Clone::clone)
    }

    fn open_with(
        name: &str,
        transport: PtpTransport,
        stamping: &mut Stamping,
    ) -> Result<Self, LinkError> {
        let interface = Interface::named(name)?;
        let clock = stamping.engage(&interface);
        let sends = if matches!(clock, Ok(Some(_))) { STAMP_IN_ADAPTER } else { STAMP_IN_DRIVER };
        let open = |sends| match transport {
            PtpTransport::Udp => udp(&interface, sends),
            PtpTransport::Ethernet => ethernet(&interface, ETHER_GROUP, sends),
            PtpTransport::LinkLocal => ethernet(&interface, LINK_LOCAL_GROUP, sends),
        };
        let needs = "CAP_NET_RAW and CAP_NET_BIND_SERVICE";
        let denied = |error| LinkError::denied(&format!("serve PTP on {name}"), needs, &error);
        let (event, general) =
            (open(sends).map_err(denied)?, open(STAMP_NO_SENDS).map_err(denied)?);
        Ok(Self {
            address: interface.mac(),
            event,
            general,
            buffer: Buffer::new(),
            clock,
            host: HostClock::new(Reading::now()),
            stamping: std::mem::take(stamping),
        })
    }

    /// Sends a message whose time of leaving does not matter.
    pub fn send_general(&self, message: &[u8]) -> io::Result<()> {
        self.general.0.send_to(message, &self.general.1).map(drop)
    }

    /// Sends a message, and returns when it left.
    pub fn send_event(&mut self, message: &[u8]) -> io::Result<UtcTime> {
        self.clock.iter_mut().flatten().for_each(WiredClock::observe);
        let (socket, to) = &self.event;
        socket.send_to(message, to)?;
        let (mut deadline, mut kernel) = (Instant::now() + STAMP_PATIENCE, None);
        while wait(socket, PollFlags::POLLERR, deadline)? {
            // A stamp comes with its frame. One that came too late is for an earlier message.
            let sent = self.buffer.read(socket, Queue::SendStamps)?;
            let Some(sent) =
                sent.filter(|it| it.bytes.windows(message.len()).any(|it| it == message))
            else {
                continue;
            };
            if let (Some(kernel), Some(adapter)) = (kernel, sent.hardware_stamp) {
                return Ok(self.better(kernel, adapter, WiredClock::departure));
            }
            kernel = kernel.or(sent.stamp);
            if !matches!(self.clock, Ok(Some(_))) && kernel.is_some() {
                break;
            }
            deadline = Instant::now() + ADAPTER_PATIENCE;
        }
        kernel.ok_or_else(|| {
            io::Error::other("the interface has no carrier, or its driver gives no send stamps")
        })
    }

    /// The next event message and when it came, if one comes before the `deadline`.
    pub fn receive(&mut self, deadline: Instant) -> io::Result<Option<(Vec<u8>, UtcTime)>> {
        let socket = &self.event.0;
        while wait(socket, PollFlags::POLLIN, deadline)? {
            // A stamp that came too late would keep the socket ready for ever.
            self.buffer.read(socket, Queue::SendStamps)?;
            let Some(packet) = self.buffer.read(socket, Queue::Frames)? else { continue };
            let Some(kernel) = packet.stamp else { continue };
            let (message, adapter) = (packet.bytes.to_vec(), packet.hardware_stamp);
            let at = adapter.map_or(kernel, |it| self.better(kernel, it, WiredClock::arrival));
            return Ok(Some((message, at)));
        }
        Ok(None)
    }

    /// The `adapter`'s stamp on the system clock, or the `kernel`'s if `convert` finds it no better.
    fn better(
        &mut self,
        kernel: UtcTime,
        adapter: RadioTime,
        convert: fn(&mut WiredClock, RadioTime, LocalTime) -> Option<Converted>,
    ) -> UtcTime {
        let local = self.host.convert(kernel, Reading::now());
        self.host.settle_step();
        let Some((local, clock)) = local.zip(self.clock.iter_mut().flatten().next()) else {
            return kernel;
        };
        convert(clock, adapter, local).map_or(kernel, |it| kernel + (it.at - local))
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

fn udp(interface: &Interface, sends: TimestampingFlag) -> io::Result<(Socket, SockAddr)> {
    let (socket, is_event) =
        (socket::stamped(Domain::IPV4, Type::DGRAM, sends)?, sends != STAMP_NO_SENDS);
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
    sends: TimestampingFlag,
) -> io::Result<(Socket, SockAddr)> {
    let (socket, is_event) =
        (socket::stamped(Domain::PACKET, Type::DGRAM, sends)?, sends != STAMP_NO_SENDS);
    let address = sys::packet_address(interface.index, ETHER_TYPE, group);
    if is_event {
        socket.bind(&address)?;
        sys::join_ether_group(&socket, interface.index, group)?;
    }
    Ok((socket, address))
}
