//! Test hosts that reach each other by IPv4, on each kind of network.

mod modelled;
mod radios;
mod wires;

use std::any::Any;

use anyhow::{Context, Result};
use meshtime_rig::{Daemon, Link, Namespace, Node, Series};

use crate::air::Air;
use crate::guest::Lab;

const PORT: u16 = 4790;

/// The first three bytes of the addresses in each subnet.
const SUBNETS: [&str; 2] = ["192.0.2", "198.51.100"];

#[derive(Debug)]
pub struct Network {
    pub hosts: Vec<Host>,
    /// The kind of link that meshtime gets.
    pub kind: Kind,
    /// Each host hears only the one before it and the one after it.
    pub is_line: bool,
    /// Bridges, access points and whatever else must last as long as the hosts.
    _parts: Vec<Box<dyn Any>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Ether,
    /// Broadcasts in each subnet. The first host of the second has the very first in `peers`.
    Udp,
}

#[derive(Clone, Debug)]
pub struct Host {
    pub namespace: Namespace,
    pub interface: String,
    pub address: String,
    /// A monitor on the same radio. If there is one, meshtime runs a `wifi` link over it.
    pub monitor: Option<String>,
    /// The modelled air that it is on, and its place there.
    air: Option<(Air, usize)>,
}

impl Network {
    fn of(hosts: Vec<Host>) -> Self {
        Self { hosts, kind: Kind::Ether, is_line: false, _parts: Vec::new() }
    }

    fn keeping(mut self, part: impl Any) -> Self {
        self._parts.push(Box::new(part));
        self
    }

    /// Leaves only the first and the last host. The others still pass frames on.
    pub fn ends(mut self) -> Self {
        let between: Vec<_> = self.hosts.drain(1..self.hosts.len() - 1).collect();
        self.keeping(between)
    }

    /// `node` on the `index`th host, with its link.
    pub fn place(&self, index: usize, node: Node) -> Node {
        let (host, first) = (&self.hosts[index], &self.hosts[0]);
        let link = match (&host.monitor, self.kind) {
            (Some(monitor), _) => Link::wifi(monitor).set("frame", "action"),
            (None, Kind::Ether) => Link::ether(&host.interface),
            (None, Kind::Udp) => {
                let link = Link::udp(&format!("{}.255:{PORT}", host.subnet()));
                match self.hosts.iter().position(|it| it.subnet() != first.subnet()) {
                    Some(caller) if caller == index => {
                        link.set("peers", vec![format!("{}:{PORT}", first.address)])
                    }
                    _ => link,
                }
            }
        };
        node.inside(&host.namespace).link(link)
    }

    /// Starts meshtimed on every host, with its defaults and a key.
    pub fn start_meshtime(&self, lab: &Lab) -> Result<Vec<Daemon>> {
        (0..self.hosts.len()).map(|index| self.place(index, lab.node(index)).start()).collect()
    }

    /// Starts the modelled air's trouble anew, so that each program meets the same.
    pub fn begin_trouble(&self) {
        self.hosts
            .iter()
            .filter_map(|host| host.air.as_ref())
            .for_each(|(air, _)| air.begin_trouble());
    }

    /// Readings of all hosts, with what the last one's clock has gained in the modelled air.
    pub fn with_heat(&self, mut series: Series) -> Series {
        let Some((air, _)) = self.hosts.last().and_then(|host| host.air.as_ref()) else {
            return series;
        };
        for sample in &mut series.samples {
            sample.points.last_mut().into_iter().for_each(|it| it.time += air.gain_at(sample.raw));
        }
        series
    }

    /// All that the hosts have sent, whichever program sent it.
    pub fn packets_sent(&self) -> Result<u64> {
        self.hosts.iter().map(Host::packets_sent).sum()
    }
}

impl Host {
    fn new(namespace: &Namespace, interface: &str, address: String) -> Self {
        let (namespace, interface) = (namespace.clone(), interface.to_owned());
        Self { namespace, interface, address, monitor: None, air: None }
    }

    /// Gives the interface the `index`th address of a subnet.
    fn addressed(
        namespace: &Namespace,
        interface: &str,
        subnet: &str,
        index: usize,
    ) -> Result<Self> {
        let address = format!("{subnet}.{}", index + 1);
        namespace.sh(format!("ip address add {address}/24 broadcast + dev {interface}"))?;
        Ok(Self::new(namespace, interface, address))
    }

    fn subnet(&self) -> &str {
        self.address.rsplit_once('.').map_or("", |(subnet, _)| subnet)
    }

    fn packets_sent(&self) -> Result<u64> {
        if let Some((air, place)) = &self.air {
            return Ok(air.frames_sent(*place));
        }
        let sent = self.namespace.packets_sent(&self.interface)?;
        let Some(monitor) = &self.monitor else { return Ok(sent) };
        // A monitor does not count what is injected, but its queue does.
        let queue = self.namespace.sh(format!("tc -s qdisc show dev {monitor}"))?;
        let injected = queue.split_whitespace().take_while(|word| *word != "pkt").last();
        Ok(sent + injected.context("tc shows no queue")?.parse::<u64>()?)
    }
}
