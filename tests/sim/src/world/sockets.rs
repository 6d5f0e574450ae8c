//! A daemon's `udp` link, between its node and the site's network.

use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;

use meshtime_air::{Priority, Scan};
use meshtime_protocol::Span;
use meshtime_protocol::link::{LinkOptions, SendStamp, Transmission};
use meshtime_protocol::path::Address;

use super::World;
use super::host::{Delivery, LINK};
use super::network::{Landing, Packet, Surroundings};
use crate::Stamps;
use crate::scenario::{Attachment, Change, Hosts, ScanPattern};

const FIRST_HOST: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const PORT: u16 = 4790;

/// Where recordings come from. Nothing answers there.
pub(super) const FOREIGN: Address =
    Address::Udp(SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::new(10, 255, 255, 254)), PORT));

pub(super) fn address_of(node: usize) -> Address {
    Address::Udp((Ipv4Addr::from_bits(FIRST_HOST.to_bits() + node as u32), PORT).into())
}

fn node_at(address: Address) -> Option<usize> {
    let Address::Udp(SocketAddr::V4(address)) = address else { return None };
    Some(address.ip().to_bits().checked_sub(FIRST_HOST.to_bits())? as usize)
}

/// What the node on such a host may do with its link.
pub(super) fn link_options(hosts: &Hosts) -> LinkOptions {
    let mut options = LinkOptions::default();
    options.unicast = hosts.attach != Attachment::Radio;
    options.peers = hosts.peers.iter().copied().map(address_of).collect();
    options
}

impl World<'_> {
    /// Sends a node's frame. No Wi-Fi driver reports when a datagram has left.
    pub(super) fn send_datagram(&mut self, number: usize) {
        let (nodes, host) = (self.hosts.len(), &mut self.hosts[number]);
        let local = host.local(self.now);
        let Some(frame) = host.running().and_then(|node| node.transmit(local, LINK)) else {
            return;
        };
        let to = frame.destination().map(|address| node_at(address).filter(|&node| node < nodes));
        let Transmission { payload, token } = frame;
        let payload: Rc<[u8]> = payload.into();

        let ideal = self.run.stamps == Stamps::Ideal;
        let stamped =
            self.now + if ideal { Span::ZERO } else { Stamps::stack_delay(&mut self.rng) };
        let wired = host.kind.attach == Attachment::Wire && !host.kind.no_send_report;
        let stamp = if wired { SendStamp::Wired } else { SendStamp::Before }(host.local(stamped));
        let priority = host.kind.dscp.map_or(Priority::Voice, Priority::of_dscp);
        let leaves = stamped + host.trouble.hold_up(&mut self.rng);
        self.meter.sent(self.now, number, payload.len(), true);
        self.record(&payload);
        if let Some(network) = self.network.as_mut().filter(|_| to != Some(None)) {
            network.send(
                &mut self.queue,
                leaves,
                Packet { payload, from: number, to: to.flatten(), priority },
            );
        }
        self.enqueue(number, stamped, Delivery::SendStamp(token, stamp));
    }

    pub(super) fn set_powered(&mut self, number: usize, powered: bool) {
        self.network.iter_mut().for_each(|network| network.set_powered(number, powered));
    }

    /// Begins or ends, for one host, what the incident with that number does to the network.
    pub(super) fn change_network(&mut self, incident: usize, host: usize, begins: bool) {
        let (Some(network), site, now) = (&mut self.network, self.site, self.now) else { return };
        match site.incidents[incident].change() {
            Some(Change::Roam) => {
                network.roam(
                    now,
                    host,
                    site.incidents[incident].roam.as_deref().filter(|_| begins),
                );
            }
            Some(Change::Load) => network.set_load(host, begins.then(|| &site.loads[incident])),
            Some(Change::Scan(ScanPattern { away, back })) => {
                network.set_scan(host, begins.then_some(Scan { begins: now, away, back }));
            }
            Some(Change::BroadcastLimit(per_s)) => {
                network.set_broadcast_limit(now, host, begins.then_some(per_s));
            }
            _ => {}
        }
    }

    /// Lets the network take a step, and passes on what reaches hosts.
    pub(super) fn advance_network(&mut self, step: u32) {
        let Some(network) = &mut self.network else { return };
        let around =
            &mut Surroundings { now: self.now, queue: &mut self.queue, channel: &self.channel };
        for (number, landing) in network.advance(step, around) {
            match landing {
                Landing::Packet(Packet { payload, from, .. }) => {
                    let frame = |arrival| Delivery::Frame(payload, arrival, address_of(from));
                    self.receive(number, self.now, Span::ZERO, frame);
                }
                Landing::Beacon { cell, timer } if self.hosts[number].has_monitor() => {
                    let [a, b, c, d] = (cell as u32).to_be_bytes();
                    let transmitter = [2, 1, a, b, c, d];
                    let beacon = |arrival| Delivery::Beacon { transmitter, timer, arrival };
                    self.receive(number, self.now, Span::ZERO, beacon);
                }
                Landing::Beacon { .. } => {}
            }
        }
    }
}
