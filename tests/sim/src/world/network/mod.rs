//! A frame's way through access points, switches, routers and meshes.
//!
//! The network knows nothing of daemons. It takes packets from hosts, moves them on one [`Step`]
//! at a time, and says which hosts they reach.

mod cell;
mod limiter;
mod mesh;
mod switch;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

pub(super) use meshtime_air::Packet;
use meshtime_air::{Leg, Load, Priority, Scan};
use meshtime_protocol::random::Generator;
use meshtime_protocol::{NetworkTime, Span};

use self::cell::Band;
use self::limiter::Limiter;
use self::mesh::{Routes, Trail};
use super::queue::{Due, Queue};
use crate::radio::Channel;
use crate::scenario::{Attachment, Equipment, Hosts, Radio};
use crate::{Site, TrueTime};

/// What reaches a host.
pub(super) enum Landing {
    Packet(Packet),
    /// The beacon of the access point with this number.
    Beacon {
        cell: usize,
        timer: NetworkTime,
    },
}

/// What is plugged into a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Port {
    Host(usize),
    Cell(usize),
    /// A mesh, through this node of it.
    Gateway(usize),
}

/// What happens next to a packet, or at an access point.
enum Step {
    /// A cell has something to do.
    InCell { cell: usize, step: meshtime_air::Step },
    /// An access point has it.
    AtAccessPoint { cell: usize, packet: Packet, from_switch: bool },
    /// The switch of a subnet has it, from a port or from the router.
    AtSwitch { subnet: u16, packet: Packet, from: Option<Port> },
    /// A node of a mesh has it.
    AtMeshNode { node: usize, packet: Packet, trail: Trail },
    /// It reaches a host.
    Arrival { node: usize, packet: Packet },
    /// An access point sends its beacon.
    Beacon { cell: usize },
}

/// One host, as the network sees it.
struct Member<'a> {
    kind: &'a Hosts,
    subnet: u16,
    /// The access point that it is, or is a station of.
    cell: Option<usize>,
    /// Its kernel runs, whatever its daemon does.
    powered: bool,
    /// When its last frame went out by cable, and when the last one for it did, or its last one in
    /// a mesh. None overtakes another.
    sent_at: TrueTime,
    served_at: TrueTime,
    /// The way from it in a mesh.
    uplink: Leg,
    /// How long it has transmitted in a mesh.
    air_time: Span,
    load: Option<&'a Load>,
    limiter: Option<Limiter>,
}

/// What the network needs of the world for one step.
pub(super) struct Surroundings<'s, 'a> {
    pub now: TrueTime,
    pub queue: &'s mut Queue,
    pub channel: &'s Channel<'a>,
}

pub(super) struct Network<'a> {
    equipment: &'a Equipment,
    radio: &'a Radio,
    members: Vec<Member<'a>>,
    bands: Vec<Band<'a>>,
    /// The ports of each subnet's switch, in the order in which it floods them.
    switches: BTreeMap<u16, Vec<Port>>,
    routes: Routes,
    /// The hosts that have a load.
    loaded: BTreeSet<usize>,
    /// The way between each two subnets.
    routed: BTreeMap<(u16, u16), Leg>,
    /// The steps that are in the queue.
    steps: BTreeMap<u32, Step>,
    next_step: u32,
    rng: Generator,
}

impl<'a> Network<'a> {
    /// The network of a site that has one.
    pub fn new(site: &'a Site, queue: &mut Queue, mut rng: Generator) -> Option<Self> {
        let equipment = site.equipment.as_ref()?;
        let member = |kind: &'a Hosts| Member {
            kind,
            subnet: site.subnet(kind),
            cell: kind.attach.access_point().and_then(|name| equipment.find(name)),
            powered: false,
            sent_at: TrueTime::ZERO,
            served_at: TrueTime::ZERO,
            uplink: Leg::default(),
            air_time: Span::ZERO,
            load: None,
            limiter: None,
        };
        let members: Vec<_> = site.hosts_of_each_node().map(member).collect();
        let radio = &site.scenario().radio;
        let band = |(number, it)| Band::new(number, it, radio, &members, &mut rng);
        let mut network = Self {
            equipment,
            radio,
            bands: equipment.access_points.iter().enumerate().map(band).collect(),
            switches: switch::ports(equipment, &members),
            members,
            routes: Routes::default(),
            loaded: BTreeSet::new(),
            routed: BTreeMap::new(),
            steps: BTreeMap::new(),
            next_step: 0,
            rng,
        };
        for cell in 0..network.bands.len() {
            network.plan(queue, network.bands[cell].next_beacon(), Step::Beacon { cell });
        }
        Some(network)
    }

    pub fn set_powered(&mut self, node: usize, powered: bool) {
        self.members[node].powered = powered;
        self.station(node).into_iter().for_each(|station| station.is_off = !powered);
    }

    pub fn set_load(&mut self, node: usize, load: Option<&'a Load>) {
        self.members[node].load = load;
        if let Some(cell) = self.members[node].cell {
            let loads = &mut self.bands[cell].cell.loads;
            loads.remove(&node);
            loads.extend(load.map(|load| (node, load)));
        }
        match load {
            Some(_) => self.loaded.insert(node),
            None => self.loaded.remove(&node),
        };
    }

    /// Only a station can scan.
    pub fn set_scan(&mut self, node: usize, scan: Option<Scan>) {
        self.station(node).into_iter().for_each(|station| station.scan = scan);
    }

    pub fn set_broadcast_limit(&mut self, now: TrueTime, node: usize, per_s: Option<f64>) {
        self.members[node].limiter = per_s.map(|per_s| Limiter::new(now, per_s));
    }

    /// The time that the busiest access point's channel has carried the members' frames.
    pub fn air_time_of_cells(&self) -> Span {
        self.bands.iter().map(|band| band.cell.air_time()).max().unwrap_or(Span::ZERO)
    }

    /// How long a node has transmitted in a mesh.
    pub fn air_time_of(&self, node: usize) -> Span {
        self.members[node].air_time
    }

    /// Takes a packet that leaves its host's kernel `at`.
    pub fn send(&mut self, queue: &mut Queue, at: TrueTime, packet: Packet) {
        let (node, priority) = (packet.from, packet.priority);
        let Member { kind, subnet, cell, .. } = self.members[node];
        let (delay, step) = match (&kind.attach, cell) {
            (Attachment::Station(_), Some(cell)) => {
                self.bands[cell].cell.send(at, packet, &mut self.rng);
                return self.plan_effects(queue, cell);
            }
            (_, Some(cell)) => {
                (Span::ZERO, Step::AtAccessPoint { cell, packet, from_switch: false })
            }
            (Attachment::Mesh, _) => {
                (Span::ZERO, Step::AtMeshNode { node, packet, trail: Trail::new(false) })
            }
            _ => {
                let step = Step::AtSwitch { subnet, packet, from: Some(Port::Host(node)) };
                (self.uplink_wait(node, priority), step)
            }
        };
        let at = in_turn(&mut self.members[node].sent_at, at + delay);
        self.plan(queue, at, step);
    }

    /// Takes the step with that number, and returns what reaches hosts at this instant.
    pub fn advance(
        &mut self,
        step: u32,
        around: &mut Surroundings<'_, '_>,
    ) -> Vec<(usize, Landing)> {
        match self.steps.remove(&step) {
            Some(Step::InCell { cell, step }) => {
                self.bands[cell].cell.advance(around.now, step, &mut self.rng);
                self.plan_effects(around.queue, cell);
            }
            Some(Step::AtAccessPoint { cell, packet, from_switch }) => {
                self.at_access_point(around, cell, packet, from_switch);
            }
            Some(Step::AtSwitch { subnet, packet, from }) => {
                self.at_switch(around, subnet, packet, from);
            }
            Some(Step::AtMeshNode { node, packet, trail }) => {
                self.at_mesh_node(around, node, packet, trail);
            }
            Some(Step::Beacon { cell }) => return self.beacon(around, cell),
            Some(Step::Arrival { node, packet })
                if around.channel.side(node) == around.channel.side(packet.from)
                    && (packet.to.is_some() || self.admits_broadcast(around.now, node)) =>
            {
                return vec![(node, Landing::Packet(packet))];
            }
            Some(Step::Arrival { .. }) | None => {}
        }
        Vec::new()
    }

    /// Calls `join` with pairs of hosts between which frames pass both ways. Chains of them give
    /// all that can find each other.
    pub fn each_connection(&self, channel: &Channel<'_>, mut join: impl FnMut(usize, usize)) {
        let mut first_on_switch = BTreeMap::new();
        for (node, member) in self.members.iter().enumerate().filter(|(_, it)| it.powered) {
            let (side, in_mesh) = (channel.side(node), member.kind.attach == Attachment::Mesh);
            if in_mesh {
                self.each_mesh_partner(channel, node, |other| join(node, other));
            }
            if !in_mesh || self.gateway(member.subnet) == Some(node) {
                join(node, *first_on_switch.entry((member.subnet, side)).or_insert(node));
            }
            let peers = member.kind.peers.iter().copied().filter(|&peer| {
                let other = &self.members[peer];
                other.powered && other.subnet != member.subnet && channel.side(peer) == side
            });
            peers.for_each(|peer| join(node, peer));
        }
    }

    fn plan(&mut self, queue: &mut Queue, at: TrueTime, step: Step) {
        self.next_step = self.next_step.wrapping_add(1);
        self.steps.insert(self.next_step, step);
        queue.push(at, Due::Network(self.next_step));
    }

    /// Hands a packet to a host `at`, if it is for that host.
    fn offer(&mut self, queue: &mut Queue, at: TrueTime, node: usize, packet: &Packet) {
        if packet.is_for(node) {
            self.plan(queue, at, Step::Arrival { node, packet: packet.clone() });
        }
    }

    fn admits_broadcast(&mut self, now: TrueTime, node: usize) -> bool {
        self.members[node].limiter.as_mut().is_none_or(|limiter| limiter.admit(now))
    }

    fn uplink_wait(&mut self, node: usize, priority: Priority) -> Span {
        self.members[node].load.map_or(Span::ZERO, |it| it.uplink_wait(priority, &mut self.rng))
    }

    fn downlink_wait(&mut self, node: usize, priority: Priority) -> Span {
        self.members[node].load.map_or(Span::ZERO, |it| it.downlink_wait(priority, &mut self.rng))
    }

    /// The wait for a channel, which the heaviest load among the hosts on it decides.
    fn air_wait(&mut self, is_on_channel: impl Fn(&Member<'_>) -> bool) -> Span {
        let hosts = self.loaded.iter().map(|&node| &self.members[node]);
        let loads = hosts.filter(|it| it.powered && is_on_channel(it)).filter_map(|it| it.load);
        loads.max_by_key(|load| load.air).map_or(Span::ZERO, |it| it.air_wait(&mut self.rng))
    }
}

/// When a frame that is ready `at` leaves a queue whose last frame leaves at `last`.
fn in_turn(last: &mut TrueTime, at: TrueTime) -> TrueTime {
    *last = at.max(*last);
    *last
}
