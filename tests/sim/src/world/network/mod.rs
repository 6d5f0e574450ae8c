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
use std::rc::Rc;

use meshtime_air::{Leg, Load, Priority, Scan};
use meshtime_protocol::random::Generator;
use meshtime_protocol::{NetworkTime, Span};

use self::cell::Cell;
use self::limiter::Limiter;
use self::mesh::{Routes, Trail};
use super::queue::{Due, Queue};
use crate::model::happens;
use crate::radio::Channel;
use crate::scenario::{Attachment, Equipment, Hosts, Radio};
use crate::{Site, TrueTime};

/// Wi-Fi sends a unicast frame this often before it gives up (dot11ShortRetryLimit).
const TRIES: i64 = 7;

/// What a failed try costs: its air time, the wait for an answer, and a longer back-off.
const RETRY: Span = Span::from_micros(300);

/// One datagram.
#[derive(Clone)]
pub(super) struct Packet {
    pub payload: Rc<[u8]>,
    pub from: usize,
    /// `None` for a broadcast.
    pub to: Option<usize>,
    pub priority: Priority,
}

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
    /// A station is ready to send it.
    Uplink { cell: usize, packet: Packet },
    /// An access point has it.
    AtAccessPoint { cell: usize, packet: Packet, from_switch: bool },
    /// An access point is ready to send it, to one station or to all.
    Downlink { cell: usize, packet: Packet, station: Option<usize> },
    /// The switch of a subnet has it, from a port or from the router.
    AtSwitch { subnet: u16, packet: Packet, from: Option<Port> },
    /// A node of a mesh has it.
    AtMeshNode { node: usize, packet: Packet, trail: Trail },
    /// It reaches a host.
    Arrival { node: usize, packet: Packet },
    /// An access point sends its beacon.
    Beacon { cell: usize },
    /// A station tells its access point that it is awake.
    Awake { station: usize },
}

/// One host, as the network sees it.
struct Member<'a> {
    kind: &'a Hosts,
    subnet: u16,
    /// The access point that it is, or is a station of.
    cell: Option<usize>,
    /// Its kernel runs, whatever its daemon does.
    powered: bool,
    /// When its last frame went out, and when the last one for it did. None overtakes another.
    sent_at: TrueTime,
    served_at: TrueTime,
    station: cell::Station,
    /// The way from it and the way to it.
    uplink: Leg,
    downlink: Leg,
    /// How long it has transmitted in a mesh.
    air_time: Span,
    load: Option<&'a Load>,
    scan: Option<Scan>,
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
    cells: Vec<Cell<'a>>,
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
            station: cell::Station::default(),
            uplink: Leg::default(),
            downlink: Leg::default(),
            air_time: Span::ZERO,
            load: None,
            scan: None,
            limiter: None,
        };
        let members: Vec<_> = site.hosts_of_each_node().map(member).collect();
        let cell = |(number, it)| Cell::new(number, it, &members, &mut rng);
        let mut network = Self {
            equipment,
            radio: &site.scenario().radio,
            cells: equipment.access_points.iter().enumerate().map(cell).collect(),
            switches: switch::ports(equipment, &members),
            members,
            routes: Routes::default(),
            loaded: BTreeSet::new(),
            routed: BTreeMap::new(),
            steps: BTreeMap::new(),
            next_step: 0,
            rng,
        };
        for cell in 0..network.cells.len() {
            network.plan(queue, network.cells[cell].next_beacon(), Step::Beacon { cell });
        }
        Some(network)
    }

    pub fn set_powered(&mut self, node: usize, powered: bool) {
        self.members[node].powered = powered;
    }

    pub fn set_load(&mut self, node: usize, load: Option<&'a Load>) {
        self.members[node].load = load;
        match load {
            Some(_) => self.loaded.insert(node),
            None => self.loaded.remove(&node),
        };
    }

    /// Only a station can scan.
    pub fn set_scan(&mut self, node: usize, scan: Option<Scan>) {
        self.members[node].scan = scan.filter(|_| self.members[node].is_station());
    }

    pub fn set_broadcast_limit(&mut self, now: TrueTime, node: usize, per_s: Option<f64>) {
        self.members[node].limiter = per_s.map(|per_s| Limiter::new(now, per_s));
    }

    /// The time that the busiest access point's channel has carried the members' frames.
    pub fn air_time_of_cells(&self) -> Span {
        self.cells.iter().map(|cell| cell.air_time).max().unwrap_or(Span::ZERO)
    }

    /// How long a node has transmitted in a mesh.
    pub fn air_time_of(&self, node: usize) -> Span {
        self.members[node].air_time
    }

    /// Takes a packet that leaves its host's kernel `at`.
    pub fn send(&mut self, queue: &mut Queue, at: TrueTime, packet: Packet) {
        let (node, priority) = (packet.from, packet.priority);
        let member = &mut self.members[node];
        let (delay, step) = match (&member.kind.attach, member.cell) {
            (Attachment::Station(_), Some(cell)) => {
                let usual =
                    member.uplink.draw(&self.cells[cell].settings.uplink, at, &mut self.rng);
                let queued =
                    self.uplink_wait(node, priority) + self.air_wait(|it| it.cell == Some(cell));
                (usual + queued, Step::Uplink { cell, packet })
            }
            (_, Some(cell)) => {
                (Span::ZERO, Step::AtAccessPoint { cell, packet, from_switch: false })
            }
            (Attachment::Mesh, _) => {
                (Span::ZERO, Step::AtMeshNode { node, packet, trail: Trail::new(false) })
            }
            _ => {
                let from = Some(Port::Host(node));
                let step = Step::AtSwitch { subnet: member.subnet, packet, from };
                (self.uplink_wait(node, priority), step)
            }
        };
        let ready = self.members[node].next_presence(at + delay);
        let at = in_turn(&mut self.members[node].sent_at, ready);
        self.plan(queue, at, step);
    }

    /// Takes the step with that number, and returns what reaches hosts at this instant.
    pub fn advance(
        &mut self,
        step: u32,
        around: &mut Surroundings<'_, '_>,
    ) -> Vec<(usize, Landing)> {
        match self.steps.remove(&step) {
            Some(Step::Uplink { cell, packet }) => self.uplink(around, cell, packet),
            Some(Step::AtAccessPoint { cell, packet, from_switch }) => {
                self.at_access_point(around, cell, packet, from_switch);
            }
            Some(Step::Downlink { cell, packet, station }) => {
                self.downlink(around, cell, packet, station);
            }
            Some(Step::AtSwitch { subnet, packet, from }) => {
                self.at_switch(around, subnet, packet, from);
            }
            Some(Step::AtMeshNode { node, packet, trail }) => {
                self.at_mesh_node(around, node, packet, trail);
            }
            Some(Step::Awake { station }) => self.awake(around, station),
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
        if node != packet.from && packet.to.is_none_or(|to| to == node) {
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

    /// The time that a unicast frame loses to failed tries; `None` if all fail.
    fn retries(&mut self, loss: f64) -> Option<Span> {
        (0..TRIES).find(|_| !happens(loss, &mut self.rng)).map(|failed| RETRY * failed)
    }
}

/// When a frame that is ready `at` leaves a queue whose last frame leaves at `last`.
fn in_turn(last: &mut TrueTime, at: TrueTime) -> TrueTime {
    *last = at.max(*last);
    *last
}
