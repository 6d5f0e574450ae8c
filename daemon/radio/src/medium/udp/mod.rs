//! UDP: broadcast, multicast and unicast, which need no privileges.

mod footing;
mod group_watch;
mod port;
mod route;

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use meshtime_protocol::frame::MAGIC;
use meshtime_protocol::path::Address;
use socket2::Socket;

pub use footing::UdpFooting;

use self::group_watch::GroupWatch;
use super::{Content, Decoded, Medium, Outgoing};
use crate::error::LinkError;
use crate::filter::{self, Thinning};
use crate::settings::is_one_host;
use crate::socket::{self, Packet, Recipient};

/// Callers whose way in is remembered. A flood of others only makes the link forget.
const MOST_CALLERS: usize = 1024;

/// The sockets of a `udp` link.
#[derive(Default)]
pub struct Udp {
    /// The one on `group`, which other daemons on this host may share; then this daemon's own,
    /// from which every frame leaves.
    sockets: Vec<Socket>,
    group: Option<SocketAddr>,
    /// The positions of its own for IPv4 and for IPv6.
    own: [Option<usize>; 2],
    claims: Vec<port::Claim>,
    /// The address of this host that each member last sent to. The answer leaves from there, or a
    /// firewall on the way would not know it for one.
    called_at: HashMap<SocketAddr, IpAddr>,
    watch: GroupWatch,
}

impl Medium for Udp {
    fn sockets(&self) -> &[Socket] {
        &self.sockets
    }

    fn thin(&self, thinning: Thinning) -> io::Result<()> {
        self.sockets.iter().enumerate().try_for_each(|(position, socket)| {
            let except = match self.group {
                Some(SocketAddr::V4(group)) if self.own[0] == Some(position) => Some(*group.ip()),
                _ => None,
            };
            socket.attach_filter(&filter::udp(thinning, except))
        })
    }

    fn can_broadcast(&self) -> bool {
        self.group.is_some()
    }

    fn warning(&self) -> Option<LinkError> {
        let group = self.group.filter(|_| self.watch.is_lost(Instant::now()))?.ip();
        let cause = format!("frames to {group} no longer arrive, so no new member can be found");
        Some(LinkError::passing(
            cause,
            match group.is_multicast() {
                true => "give the switch an IGMP or MLD querier, or use a broadcast address",
                false => "raise the switch's limit on broadcasts, or name a member in `peers`",
            },
        ))
    }

    fn send(&mut self, Outgoing { payload, to, .. }: Outgoing<'_>) -> io::Result<()> {
        let to = match (to, self.group) {
            (None, Some(group)) => group,
            (Some(Address::Udp(to)), _) if is_one_host(to.ip()) => to,
            _ => return Err(io::ErrorKind::InvalidInput.into()),
        };
        let own = self.own[usize::from(to.is_ipv6())].ok_or(io::ErrorKind::NetworkUnreachable)?;
        match self.called_at.get(&to) {
            // The host may have lost that address since.
            Some(&from) => socket::send_from(&self.sockets[own], payload, from, to)
                .inspect_err(|_| _ = self.called_at.remove(&to)),
            None => self.sockets[own].send_to(payload, &to.into()).map(drop),
        }
    }

    fn decode<'a>(&mut self, packet: &Packet<'a>) -> Decoded<'a> {
        match (packet.recipient, packet.source) {
            (Some(Recipient::Many), _) => return Content::Stray.into(),
            (Some(Recipient::One(own)), Some(Address::Udp(caller)))
                if packet.bytes.starts_with(&MAGIC) =>
            {
                if self.called_at.len() >= MOST_CALLERS {
                    self.called_at.clear();
                }
                self.called_at.insert(caller, own);
                self.watch.hear_unicast(caller, Instant::now());
            }
            // The link's own broadcasts come back too, but it never calls itself.
            (None, Some(Address::Udp(member))) if self.called_at.contains_key(&member) => {
                self.watch.hear_broadcast(member, Instant::now());
            }
            _ => {}
        }
        Decoded { source: packet.source, ..Content::Payload(packet.bytes).into() }
    }
}
