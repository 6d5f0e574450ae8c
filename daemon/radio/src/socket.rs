//! Sockets whose frames the kernel stamps.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;

use meshtime_protocol::path::Address;
use meshtime_protocol::{RadioTime, Span, UtcTime};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, TimestampingFlag, recvmsg,
    sendmsg, setsockopt, sockopt,
};
use nix::sys::time::TimeValLike;
use socket2::{Domain, Protocol, SockFilter, Socket, Type};

use crate::error::LinkError;
use crate::host_clock::span_of;
use crate::interface::Interface;
use crate::sys;

/// Room for a burst of frames while the daemon is busy. The kernel may grant less.
const RECEIVE_BUFFER: usize = 512 * 1024;

/// Room for a few dozen frames. It is better to lose a frame than to send it late.
const SEND_BUFFER: usize = 16 * 1024;

/// `TC_PRIO_INTERACTIVE`: ahead of bulk traffic, and the highest that needs no capability.
const PRIORITY: u32 = 6;

/// The same to a qdisc, and the voice queue to Wi-Fi, which heeds only 256 to 263. It has the
/// shortest wait for the channel.
const VOICE_PRIORITY: u32 = 256 + PRIORITY;

/// `SCM_TSTAMP_SCHED`: the `ee_info` of a stamp from before the interface's queue.
const STAMP_BEFORE_QUEUE: u32 = 1;

/// Asks for a stamp as a frame enters the interface's queue.
pub const STAMP_QUEUED: TimestampingFlag =
    TimestampingFlag::from_bits_retain(libc::SOF_TIMESTAMPING_TX_SCHED);

/// Asks for a stamp from the driver. Wired drivers give one; Wi-Fi and 802.15.4 drivers do not.
pub const STAMP_IN_DRIVER: TimestampingFlag = TimestampingFlag::SOF_TIMESTAMPING_TX_SOFTWARE;

/// Asks for the driver's stamp and for the adapter's, which come one after the other.
pub const STAMP_IN_ADAPTER: TimestampingFlag = TimestampingFlag::from_bits_retain(
    libc::SOF_TIMESTAMPING_TX_SOFTWARE
        | libc::SOF_TIMESTAMPING_TX_HARDWARE
        | libc::SOF_TIMESTAMPING_OPT_TX_SWHW,
);

/// Asks for no send stamps.
pub const STAMP_NO_SENDS: TimestampingFlag = TimestampingFlag::empty();

/// Which of a socket's queues to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Queue {
    Frames,
    /// The error queue, which returns sent frames with their stamps.
    SendStamps,
}

/// A frame, as a socket gave it.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    pub bytes: &'a [u8],
    /// It was longer than the buffer.
    pub cut_short: bool,
    /// The kernel's stamp, on the system clock.
    pub stamp: Option<UtcTime>,
    /// The adapter's stamp, which only wired adapters give this way.
    pub hardware_stamp: Option<RadioTime>,
    /// A packet socket saw it on its way out of this host.
    pub outgoing: bool,
    /// It came to an 802.15.4 socket from a long address.
    pub from_long_address: bool,
    /// Its send stamp is from before the interface's queue.
    pub before_queue: bool,
    /// Its sender, if a frame can go back there.
    pub source: Option<Address>,
    /// Whom it was for, if the socket asks.
    pub recipient: Option<Recipient>,
}

/// Whom an IP packet was for.
#[derive(Clone, Copy, Debug)]
pub enum Recipient {
    /// This address of this host.
    One(IpAddr),
    Many,
}

/// Room for one frame and what the kernel says about it.
pub struct Buffer {
    frame: Vec<u8>,
    control: Vec<u8>,
}

impl Buffer {
    pub fn new() -> Self {
        Self { frame: vec![0; 4096], control: vec![0; 512] }
    }

    /// The next frame in a queue of `socket`, if there is one.
    pub fn read(&mut self, socket: &Socket, queue: Queue) -> io::Result<Option<Packet<'_>>> {
        let flags = match queue {
            Queue::Frames => MsgFlags::empty(),
            Queue::SendStamps => MsgFlags::MSG_ERRQUEUE,
        };
        let mut parts = [IoSliceMut::new(&mut self.frame)];
        let control = Some(&mut self.control[..]);
        let message =
            match recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut parts, control, flags) {
                Ok(message) => message,
                Err(nix::Error::EAGAIN) => return Ok(None),
                Err(error) => return Err(error.into()),
            };
        // The error queue leaves the address unwritten.
        let source = message.address.as_ref().filter(|_| queue == Queue::Frames);
        let mut packet = Packet {
            bytes: &[],
            cut_short: message.flags.contains(MsgFlags::MSG_TRUNC),
            stamp: None,
            hardware_stamp: None,
            outgoing: source
                .and_then(SockaddrStorage::as_link_addr)
                .is_some_and(|source| source.pkttype() == libc::PACKET_OUTGOING),
            from_long_address: source.is_some_and(sys::is_long_wpan_address),
            before_queue: false,
            source: source.and_then(address_of),
            recipient: None,
        };
        for control in message.cmsgs().into_iter().flatten() {
            match control {
                ControlMessageOwned::ScmTimestampsns(stamps) => {
                    let given = |time| Some(span_of(time)).filter(|&span| span != Span::ZERO);
                    packet.stamp = given(stamps.system).map(|span| UtcTime::ZERO + span);
                    packet.hardware_stamp = given(stamps.hw_raw).map(|span| RadioTime::ZERO + span);
                }
                ControlMessageOwned::ScmTimestamp(time) => {
                    packet.stamp = Some(UtcTime::ZERO + Span::from_micros(time.num_microseconds()));
                }
                ControlMessageOwned::Ipv4RecvErr(report, _)
                | ControlMessageOwned::Ipv6RecvErr(report, _) => {
                    packet.before_queue = report.ee_info == STAMP_BEFORE_QUEUE;
                }
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    // The second is where an answer would come from, which is never a broadcast address.
                    let [to, own] = [info.ipi_addr, info.ipi_spec_dst]
                        .map(|ip| Ipv4Addr::from(ip.s_addr.to_ne_bytes()));
                    packet.recipient =
                        Some(if to == own { Recipient::One(to.into()) } else { Recipient::Many });
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    let to = Ipv6Addr::from(info.ipi6_addr.s6_addr);
                    packet.recipient = Some(if to.is_multicast() {
                        Recipient::Many
                    } else {
                        Recipient::One(to.into())
                    });
                }
                _ => {}
            }
        }
        let len = message.bytes.min(self.frame.len());
        Ok(Some(Packet { bytes: &self.frame[..len], ..packet }))
    }
}

/// A non-blocking socket that stamps what it receives, and what it sends as `sends` asks.
pub fn stamped(domain: Domain, kind: Type, sends: TimestampingFlag) -> io::Result<Socket> {
    let socket = Socket::new(domain, kind.nonblocking(), Some(Protocol::from(0)))?;
    let receives = TimestampingFlag::SOF_TIMESTAMPING_RX_SOFTWARE
        | TimestampingFlag::SOF_TIMESTAMPING_SOFTWARE
        | TimestampingFlag::SOF_TIMESTAMPING_RX_HARDWARE
        | TimestampingFlag::SOF_TIMESTAMPING_RAW_HARDWARE;
    match setsockopt(&socket, sockopt::Timestamping, &(receives | sends)) {
        // qemu-user passes on only the oldest option: stamps of arrivals, in whole microseconds.
        Err(nix::Error::ENOPROTOOPT) => setsockopt(&socket, sockopt::ReceiveTimestamp, &true),
        result => result,
    }?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    prioritize(&socket)?;
    Ok(socket)
}

/// Marks an IP socket's packets. Unlike its priority, the mark passes routers and tunnels.
pub fn mark(socket: &Socket, address: IpAddr, traffic_class: u8) -> io::Result<()> {
    match address {
        IpAddr::V4(_) => setsockopt(socket, sockopt::Ipv4Tos, &traffic_class.into()),
        IpAddr::V6(_) => setsockopt(socket, sockopt::Ipv6TClass, &traffic_class.into()),
    }?;
    // Setting the TOS byte has replaced the priority with one that follows from it.
    prioritize(socket)
}

fn prioritize(socket: &Socket) -> io::Result<()> {
    socket.set_priority(VOICE_PRIORITY).or_else(|_| socket.set_priority(PRIORITY))
}

/// A packet socket that only sends.
pub fn sender(on: &Interface, kind: Type, sends: TimestampingFlag) -> Result<Socket, LinkError> {
    stamped(Domain::PACKET, kind, sends).map_err(|error| packet_error(on, &error))
}

/// A packet socket that sees those frames of an interface that pass `filter`, in both directions.
/// It sees outgoing ones as they leave the queue, unless it sent them itself.
pub fn tap(on: &Interface, kind: Type, filter: &[SockFilter]) -> Result<Socket, LinkError> {
    let open = || {
        let socket = stamped(Domain::PACKET, kind, STAMP_NO_SENDS)?;
        socket.attach_filter(filter)?;
        socket.bind(&sys::packet_address(on.index, libc::ETH_P_ALL as u16, sys::EVERYONE))?;
        Ok(socket)
    };
    open().map_err(|error| packet_error(on, &error))
}

/// Sends a UDP frame from one of this host's addresses.
pub fn send_from(socket: &Socket, payload: &[u8], from: IpAddr, to: SocketAddr) -> io::Result<()> {
    let send = |source: ControlMessage<'_>| {
        let (parts, to) = ([IoSlice::new(payload)], SockaddrStorage::from(to));
        sendmsg(socket.as_raw_fd(), &parts, &[source], MsgFlags::empty(), Some(&to))?;
        Ok(())
    };
    match from {
        IpAddr::V4(from) => {
            let own = libc::in_addr { s_addr: u32::from_ne_bytes(from.octets()) };
            let v4 = libc::in_pktinfo { ipi_ifindex: 0, ipi_spec_dst: own, ipi_addr: own };
            send(ControlMessage::Ipv4PacketInfo(&v4))
        }
        IpAddr::V6(from) => {
            let v6 = libc::in6_pktinfo {
                ipi6_ifindex: 0,
                ipi6_addr: libc::in6_addr { s6_addr: from.octets() },
            };
            send(ControlMessage::Ipv6PacketInfo(&v6))
        }
    }
}

fn address_of(source: &SockaddrStorage) -> Option<Address> {
    if let Some(station) = source.as_link_addr() {
        // The lowest bit marks a group.
        return station.addr().filter(|bytes| bytes[0] & 1 == 0).map(Address::Ether);
    }
    let v4 = source.as_sockaddr_in().map(|&address| SocketAddr::from(address));
    let address = v4.or(source.as_sockaddr_in6().map(|&address| address.into()))?;
    // A host with no address of its own can still broadcast.
    (!address.ip().is_unspecified() && address.port() != 0).then_some(Address::Udp(address))
}

fn packet_error(on: &Interface, error: &io::Error) -> LinkError {
    LinkError::denied(&format!("open a packet socket on {}", on.name), "CAP_NET_RAW", error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_take_the_voice_queue_of_wifi_where_the_process_may_ask_for_it() {
        let may = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap().set_priority(7).is_ok();
        let socket = stamped(Domain::IPV4, Type::DGRAM, STAMP_NO_SENDS).unwrap();
        let unmarked = socket.priority().unwrap();
        mark(&socket, Ipv4Addr::UNSPECIFIED.into(), 0xc0).unwrap();
        assert_eq!([unmarked, socket.priority().unwrap()], [if may { 262 } else { 6 }; 2]);
    }
}
