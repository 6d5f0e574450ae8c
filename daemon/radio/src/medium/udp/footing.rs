//! Opens a `udp` link, and notices when what it stands on has changed.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use meshtime_protocol::path::Address;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::{Udp, port, route};
use crate::error::LinkError;
use crate::health::Survey;
use crate::interface::{Framing, Interface};
use crate::settings::LinkConfig;
use crate::socket::{self, STAMP_NO_SENDS};

/// Checks in a row that find the link's port free, before it moves there. A daemon that only
/// restarts gets it back.
const PATIENCE: u32 = 5;

/// The host, as a `udp` link found it.
pub struct UdpFooting {
    interface: Option<Interface>,
    /// The broadcast address, and the address that frames to it leave from.
    route: Option<(SocketAddr, Result<Option<IpAddr>, LinkError>)>,
    /// Where the link's own socket should be, and where it is.
    own: Option<(SocketAddr, SocketAddr)>,
    found_free: u32,
}

impl UdpFooting {
    pub fn open(config: &LinkConfig) -> Result<(Self, Udp), LinkError> {
        let interface = config.interface.as_deref().map(Interface::named).transpose()?;
        interface.iter().try_for_each(Interface::require_running)?;
        let (on, port) = (interface.as_ref(), config.udp_port());
        let route = config.address.map(|mut group| {
            if let (SocketAddr::V6(group), Some(interface)) = (&mut group, on) {
                group.set_scope_id(interface.index);
            }
            (group, route::source(group, on))
        });

        let mut udp = Udp::default();
        match &route {
            Some((group, Ok(_))) => {
                udp.sockets.push(listen(*group, on).map_err(|error| unbound(*group, &error))?);
                udp.group = Some(*group);
            }
            Some((_, Err(problem))) if config.peers.is_empty() => return Err(problem.clone()),
            _ => {}
        }
        let mut own = None;
        for ip in own_addresses(config, on) {
            let wanted = SocketAddr::new(ip, port);
            let (socket, claim) = match port::bind(wanted, on) {
                Ok(bound) => bound,
                // The host may lack the second family.
                Err(_) if own.is_some() => continue,
                Err(error) => return Err(unbound(wanted, &error)),
            };
            socket::mark(&socket, ip, config.traffic_class())
                .map_err(|error| LinkError::system("set `dscp`", &error))?;
            own = own.or(socket.local_addr().ok().and_then(|it| Some((wanted, it.as_socket()?))));
            udp.own[usize::from(ip.is_ipv6())] = Some(udp.sockets.len());
            udp.sockets.push(socket);
            udp.claims.extend(claim);
        }
        Ok((Self { interface, route, own, found_free: 0 }, udp))
    }

    /// Fails if the link must be opened anew.
    pub fn check(&mut self) -> Result<(), LinkError> {
        let on = self.interface.as_ref();
        on.into_iter().try_for_each(Interface::require_unchanged)?;
        if let Some((group, source)) = &self.route
            && route::source(*group, on) != *source
        {
            let cause = format!("the route to {} has changed", group.ip());
            return Err(LinkError::passing(cause, "give `interface` to keep the link on one"));
        }
        if let Some((wanted, _)) = self.own.filter(|(wanted, own)| wanted != own) {
            self.found_free = port::claim(wanted, on).map_or(0, |_| self.found_free + 1);
            if self.found_free >= PATIENCE {
                let cause = format!("UDP port {} has become free", wanted.port());
                return Err(LinkError::passing(cause, "the link moves there by itself"));
            }
        }
        Ok(())
    }

    /// The address that broadcasts leave from.
    pub fn source(&self) -> Option<IpAddr> {
        *self.route.as_ref()?.1.as_ref().ok()?
    }

    pub fn survey(&self) -> Survey {
        let mut survey = Survey::default();
        if let Some((_, Err(LinkError { cause, hint, .. }))) = &self.route {
            let cause = format!("only peers are reached, because {cause}");
            survey.warnings.push(LinkError::passing(cause, hint));
        }
        let Some((wanted, mut own)) = self.own else { return survey };
        if own.port() != wanted.port() && !own.ip().is_loopback() {
            survey.warnings.push(LinkError::passing(
                format!("UDP port {} is taken, so unicast uses {}", wanted.port(), own.port()),
                "behind a firewall, give each link its own `interface` or port",
            ));
        }
        if let Some(source) = self.source().filter(|_| own.ip().is_unspecified()) {
            own.set_ip(source);
        }
        if let (SocketAddr::V6(own), Some(interface)) = (&mut own, &self.interface)
            && own.ip().is_unicast_link_local()
        {
            own.set_scope_id(interface.index);
        }
        Survey { address: Some(Address::Udp(own)), ..survey }
    }
}

/// Where the link takes unicast frames, the family that it needs first. A peer may know the host by
/// any of its addresses, but a link on loopback stays out of other hosts' reach.
fn own_addresses(config: &LinkConfig, interface: Option<&Interface>) -> Vec<IpAddr> {
    let (v4, v6) = (Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into());
    let on_loopback = interface.is_some_and(|it| it.framing == Framing::Loopback);
    match config.address.map(|group| group.ip()) {
        Some(_) if config.listen_only && config.peers.is_empty() => vec![],
        Some(IpAddr::V6(_)) => vec![v6, v4],
        Some(group) if on_loopback || (group.is_loopback() && config.peers.is_empty()) => {
            vec![Ipv4Addr::LOCALHOST.into()]
        }
        _ => vec![v4, v6],
    }
}

fn listen(group: SocketAddr, interface: Option<&Interface>) -> io::Result<Socket> {
    let socket = socket::stamped(Domain::for_address(group), Type::DGRAM, STAMP_NO_SENDS)?;
    socket.set_reuse_address(true)?;
    route::confine(&socket, interface)?;
    let index = interface.map_or(0, |interface| interface.index);
    match group.ip() {
        IpAddr::V4(group) if group.is_multicast() => {
            socket.set_multicast_all_v4(false)?;
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))?;
        }
        IpAddr::V4(_) => {}
        IpAddr::V6(group) => socket.join_multicast_v6(&group, index)?,
    }
    socket.bind(&group.into())?;
    Ok(socket)
}

fn unbound(address: SocketAddr, error: &io::Error) -> LinkError {
    match error.kind() {
        io::ErrorKind::AddrInUse => LinkError::lasting(
            format!("another program has UDP port {} to itself", address.port()),
            "choose another port, the same on every node",
        ),
        io::ErrorKind::PermissionDenied if address.port() < 1024 => LinkError::lasting(
            format!("UDP port {} needs CAP_NET_BIND_SERVICE", address.port()),
            "choose a port from 1024 up, the same on every node",
        ),
        _ => LinkError::system(&format!("listen on {address}"), error),
    }
}
