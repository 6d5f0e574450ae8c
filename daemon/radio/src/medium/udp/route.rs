//! The way that a link's broadcasts take.

use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::{Domain, Socket, Type};

use crate::error::LinkError;
use crate::interface::Interface;

/// Asks the routing table, by connecting a socket that never sends, and gives the source address.
///
/// An address that is no subnet's broadcast address would send our frames to a single host.
pub fn source(
    address: SocketAddr,
    interface: Option<&Interface>,
) -> Result<Option<IpAddr>, LinkError> {
    let ip = address.ip();
    let connect = || {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        confine(&socket, interface)?;
        let reaches_many = match socket.connect(&address.into()) {
            // Only a broadcast route is refused to a socket that has not asked for those.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                socket.set_broadcast(true)?;
                socket.connect(&address.into()).map(|()| true)
            }
            result => result.map(|()| ip.is_multicast()),
        }?;
        io::Result::Ok((reaches_many, socket.local_addr()?.as_socket().map(|source| source.ip())))
    };
    match connect() {
        Ok((true, source)) => Ok(source),
        Ok((false, _)) => Err(LinkError::passing(
            format!("{ip} is not the broadcast address of any interface"),
            "give the address that `ip address` shows after \"brd\"; on a VPN, `peers` or `port` \
             instead",
        )),
        Err(error) if error.kind() == io::ErrorKind::NetworkUnreachable => Err(LinkError::passing(
            format!("no interface leads to {ip}"),
            "give the interface an address, or name it in `interface`",
        )),
        Err(error) => Err(LinkError::system(&format!("find a route to {ip}"), &error)),
    }
}

pub fn confine(socket: &Socket, interface: Option<&Interface>) -> io::Result<()> {
    interface.map_or(Ok(()), |interface| socket.bind_device(Some(interface.name.as_bytes())))
}
