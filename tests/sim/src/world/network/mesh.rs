//! A mesh that forwards, as 802.11s and batman-adv do.
//!
//! Every node repeats a broadcast once. A unicast takes the route with the fewest expected tries.
//! Frames are lost by chance and never collide.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::rc::Rc;

use meshtime_air::{UNICAST_AIR, retries};
use meshtime_protocol::Span;

use super::{Network, Packet, Port, Step, Surroundings};
use crate::TrueTime;
use crate::model::happens;
use crate::radio::Channel;
use crate::scenario::Attachment;

/// The most hops of a frame: the default of 802.11s.
const TIME_TO_LIVE: u8 = 31;

/// Routes take up to this long to follow a change.
const ROUTE_LIFETIME: Span = Span::from_secs(5);

/// Where a packet has been in a mesh.
#[derive(Clone)]
pub(super) struct Trail {
    hops: u8,
    from_switch: bool,
    /// The nodes that have repeated this broadcast.
    repeaters: Rc<RefCell<BTreeSet<usize>>>,
}

impl Trail {
    pub fn new(from_switch: bool) -> Self {
        Self { hops: 0, from_switch, repeaters: Rc::default() }
    }
}

/// For each destination, the next hop of every node that can reach it.
#[derive(Default)]
pub(super) struct Routes {
    toward: BTreeMap<usize, BTreeMap<usize, usize>>,
    expire: Option<TrueTime>,
}

impl Network<'_> {
    pub(super) fn at_mesh_node(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        node: usize,
        packet: Packet,
        trail: Trail,
    ) {
        let is_new = packet.to.is_some() || trail.repeaters.borrow_mut().insert(node);
        if !self.members[node].powered || !is_new {
            return;
        }
        self.offer(around.queue, around.now, node, &packet);
        let (subnet, gateway) =
            (self.members[node].subnet, self.gateway(self.members[node].subnet));
        let inside = packet.to.filter(|&to| self.in_mesh_of(node, to));
        if gateway == Some(node) && inside.is_none() && !trail.from_switch {
            let from = Some(Port::Gateway(node));
            self.plan(
                around.queue,
                around.now,
                Step::AtSwitch { subnet, packet: packet.clone(), from },
            );
        }
        if trail.hops == TIME_TO_LIVE {
            return;
        }
        let trail = Trail { hops: trail.hops + 1, ..trail };
        if packet.to.is_none() {
            self.repeat(around, node, &packet, &trail);
        } else if let Some(next) = inside.or(gateway).and_then(|to| self.next_hop(around, node, to))
            && let Some(retries) = retries(self.loss(around.channel, node, next), &mut self.rng)
        {
            let at = self.hop(around.now + retries, node, &packet);
            self.plan(around.queue, at, Step::AtMeshNode { node: next, packet, trail });
        }
    }

    /// Calls `visit` with every node of the same mesh that hears `node` and is heard by it.
    pub(super) fn each_mesh_partner(
        &self,
        channel: &Channel<'_>,
        node: usize,
        mut visit: impl FnMut(usize),
    ) {
        channel.each_hearer(node, |other, _| {
            if self.in_mesh_of(node, other)
                && self.members[other].powered
                && channel.answers(other, node)
            {
                visit(other);
            }
        });
    }

    fn repeat(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        node: usize,
        packet: &Packet,
        trail: &Trail,
    ) {
        let mut hearers = Vec::new();
        around.channel.each_hearer(node, |other, _| {
            if self.in_mesh_of(node, other) && !trail.repeaters.borrow().contains(&other) {
                hearers.push(other);
            }
        });
        let at = self.hop(around.now, node, packet);
        for next in hearers {
            if !happens(self.loss(around.channel, node, next), &mut self.rng) {
                let (packet, trail) = (packet.clone(), trail.clone());
                self.plan(around.queue, at, Step::AtMeshNode { node: next, packet, trail });
            }
        }
    }

    /// When a frame that `node` is to send arrives.
    fn hop(&mut self, now: TrueTime, node: usize, packet: &Packet) -> TrueTime {
        let member = &mut self.members[node];
        let (usual, subnet) =
            (member.uplink.draw(&self.equipment.mesh_hop, now, &mut self.rng), member.subnet);
        member.air_time += match packet.to {
            Some(_) => UNICAST_AIR,
            None => self.radio.air_time(packet.payload.len()),
        };
        let at = now
            + usual
            + self.uplink_wait(node, packet.priority)
            + self.air_wait(|it| it.kind.attach == Attachment::Mesh && it.subnet == subnet);
        super::in_turn(&mut self.members[node].served_at, at)
    }

    fn in_mesh_of(&self, node: usize, other: usize) -> bool {
        let other = &self.members[other];
        other.kind.attach == Attachment::Mesh && other.subnet == self.members[node].subnet
    }

    fn loss(&self, channel: &Channel<'_>, from: usize, to: usize) -> f64 {
        1.0 - (1.0 - self.radio.loss) * channel.space.delivery(from, to)
    }

    /// `None` at the destination, without a route, and where the route's link is gone.
    fn next_hop(&mut self, around: &Surroundings<'_, '_>, node: usize, to: usize) -> Option<usize> {
        if self.routes.expire <= Some(around.now) {
            self.routes =
                Routes { toward: BTreeMap::new(), expire: Some(around.now + ROUTE_LIFETIME) };
        }
        if !self.routes.toward.get(&to).is_some_and(|next_hops| next_hops.contains_key(&node)) {
            let next_hops = self.find_routes(around.channel, to);
            self.routes.toward.insert(to, next_hops);
        }
        let (next, mut linked) = (*self.routes.toward[&to].get(&node)?, false);
        self.each_mesh_partner(around.channel, node, |other| linked |= other == next);
        linked.then_some(next)
    }

    /// Dijkstra's algorithm, outward from the destination, which is its own next hop.
    fn find_routes(&self, channel: &Channel<'_>, to: usize) -> BTreeMap<usize, usize> {
        let (mut next_hops, mut frontier) =
            (BTreeMap::new(), BinaryHeap::from([Reverse((0, to, to))]));
        while let Some(Reverse((cost, node, next))) = frontier.pop() {
            if next_hops.contains_key(&node) {
                continue;
            }
            next_hops.insert(node, next);
            self.each_mesh_partner(channel, node, |other| {
                let both_ways =
                    channel.space.delivery(other, node) * channel.space.delivery(node, other);
                let tries_percent = (100.0 / both_ways).min(1e9) as u64;
                frontier.push(Reverse((cost + tries_percent, other, node)));
            });
        }
        next_hops
    }
}
