//! Each subnet's switch, and the router between them.

use std::collections::BTreeMap;

use super::mesh::Trail;
use super::{Member, Network, Packet, Port, Step, Surroundings};
use crate::TrueTime;
use crate::scenario::{Attachment, Equipment};

/// The ports of each subnet's switch.
pub(super) fn ports(equipment: &Equipment, members: &[Member<'_>]) -> BTreeMap<u16, Vec<Port>> {
    let (mut switches, mut gateways) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
    for (node, member) in members.iter().enumerate() {
        match member.kind.attach {
            Attachment::Wire => switches.entry(member.subnet).or_default().push(Port::Host(node)),
            Attachment::Mesh => drop(gateways.entry(member.subnet).or_insert(node)),
            _ => {}
        }
    }
    for (cell, access_point) in equipment.access_points.iter().enumerate() {
        switches.entry(access_point.subnet).or_default().push(Port::Cell(cell));
    }
    for (subnet, node) in gateways {
        switches.entry(subnet).or_default().push(Port::Gateway(node));
    }
    switches
}

impl Network<'_> {
    /// The node through which a subnet's mesh reaches its switch.
    pub(super) fn gateway(&self, subnet: u16) -> Option<usize> {
        match self.switches.get(&subnet)?.last()? {
            Port::Gateway(node) => Some(*node),
            Port::Host(_) | Port::Cell(_) => None,
        }
    }

    /// A broadcast goes to one port after another, and never to the router.
    pub(super) fn at_switch(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        subnet: u16,
        packet: Packet,
        from: Option<Port>,
    ) {
        let mut at = around.now + self.equipment.switch.draw(&mut self.rng);
        let Some(to) = packet.to else {
            let ports = self.switches.get(&subnet).cloned().unwrap_or_default();
            for port in ports.into_iter().filter(|&port| Some(port) != from) {
                self.leave_switch(around, at, port, packet.clone());
                at += self.equipment.per_port;
            }
            return;
        };
        let Member { kind, subnet: home, cell, .. } = self.members[to];
        if home != subnet {
            let way = self.routed.entry((subnet, home)).or_default();
            at += way.draw(&self.equipment.router, at, &mut self.rng);
            return self.plan(
                around.queue,
                at,
                Step::AtSwitch { subnet: home, packet, from: None },
            );
        }
        let gateway = self.gateway(subnet).filter(|_| kind.attach == Attachment::Mesh);
        let port = cell.map(Port::Cell).or(gateway.map(Port::Gateway)).unwrap_or(Port::Host(to));
        self.leave_switch(around, at, port, packet);
    }

    fn leave_switch(
        &mut self,
        around: &mut Surroundings<'_, '_>,
        at: TrueTime,
        port: Port,
        packet: Packet,
    ) {
        let step = match port {
            Port::Host(node) => {
                let ready = at + self.downlink_wait(node, packet.priority);
                let at = super::in_turn(&mut self.members[node].served_at, ready);
                return self.offer(around.queue, at, node, &packet);
            }
            Port::Cell(cell) => Step::AtAccessPoint { cell, packet, from_switch: true },
            Port::Gateway(node) => Step::AtMeshNode { node, packet, trail: Trail::new(true) },
        };
        self.plan(around.queue, at, step);
    }
}
