//! A socket that unicast frames reach, and no other daemon's.
//!
//! Daemons share a broadcast address by `SO_REUSEADDR`. A socket on that port and the wildcard
//! address must set it too, and then the kernel lets a second one in and gives it all that comes.
//! So a daemon first binds the same address for TCP, which the kernel grants to one alone. It
//! never listens there. A daemon that finds the port taken sends from one that the kernel picks.

use std::io;
use std::net::SocketAddr;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

use super::route::confine;
use crate::interface::Interface;
use crate::socket::{self, STAMP_IN_DRIVER, STAMP_QUEUED};

/// Frames for a host that is off wait here for seconds, while ARP asks for it. They must leave
/// room for the rest.
const SEND_BUFFER: usize = 96 * 1024;

/// Holds a port for as long as it lives.
pub struct Claim {
    _tcp: Socket,
}

/// A socket on `address`, with its claim, or else one on another port.
pub fn bind(
    address: SocketAddr,
    interface: Option<&Interface>,
) -> io::Result<(Socket, Option<Claim>)> {
    match claim(address, interface) {
        Ok((socket, claim)) => Ok((socket, Some(claim))),
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
            Ok((open(SocketAddr::new(address.ip(), 0), interface)?, None))
        }
        Err(error) => Err(error),
    }
}

pub fn claim(address: SocketAddr, interface: Option<&Interface>) -> io::Result<(Socket, Claim)> {
    let tcp = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    bind_on(&tcp, address, interface)?;
    Ok((open(address, interface)?, Claim { _tcp: tcp }))
}

fn open(address: SocketAddr, interface: Option<&Interface>) -> io::Result<Socket> {
    let domain = Domain::for_address(address);
    let socket = socket::stamped(domain, Type::DGRAM, STAMP_QUEUED | STAMP_IN_DRIVER)?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    socket.set_reuse_address(address.port() != 0)?;
    // A group's frames are for the shared socket. Old kernels pass them all the same.
    let _ = match address {
        SocketAddr::V4(_) => {
            socket.set_broadcast(true)?;
            setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
            socket.set_multicast_all_v4(false)
        }
        SocketAddr::V6(_) => {
            setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
            socket.set_multicast_all_v6(false)
        }
    };
    bind_on(&socket, address, interface)?;
    Ok(socket)
}

fn bind_on(socket: &Socket, address: SocketAddr, interface: Option<&Interface>) -> io::Result<()> {
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    confine(socket, interface)?;
    socket.bind(&address.into())
}
