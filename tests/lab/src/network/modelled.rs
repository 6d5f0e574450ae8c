//! Networks in the modelled [air](crate::air).

use anyhow::Result;
use meshtime_rig::Namespace;

use super::{Host, Kind, Network, SUBNETS};
use crate::air::{Air, Hosts, Layout, Role};

impl Network {
    /// One host for each role.
    pub fn modelled(layout: Layout, roles: &[Role], like: &Hosts) -> Result<Self> {
        let hosts = on_air(layout, &members(roles)?, 0, like)?;
        Ok(Self { is_line: layout == Layout::Line, ..Self::of(hosts) })
    }

    /// Stations in two subnets, each with an access point, and a router wired to both.
    pub fn routed(count: usize, like: &Hosts) -> Result<Self> {
        let (router, mut hosts) = (Namespace::new()?, Vec::new());
        router.sh("echo 1 > /proc/sys/net/ipv4/ip_forward")?;
        for (subnet, size) in [count.div_ceil(2), count / 2].into_iter().enumerate() {
            let mut members = members(&vec![Role::Awake; size])?;
            members.push((router.clone(), Role::Wired));
            // With one seed, both airs would draw the same delays.
            let like =
                Hosts { seed: like.seed.wrapping_add((subnet as u64) << 32), ..like.clone() };
            let all = on_air(Layout::HoldingAccessPoint, &members, subnet, &like)?;
            for station in &all[..size] {
                station.namespace.sh(format!("ip route add default via {}", all[size].address))?;
                hosts.push(station.clone());
            }
        }
        Ok(Self { kind: Kind::Udp, ..Self::of(hosts) }.keeping(router))
    }
}

fn members(roles: &[Role]) -> Result<Vec<(Namespace, Role)>> {
    roles.iter().map(|role| Ok((Namespace::new()?, *role))).collect()
}

fn on_air(
    layout: Layout,
    members: &[(Namespace, Role)],
    subnet: usize,
    like: &Hosts,
) -> Result<Vec<Host>> {
    let interface = format!("air{subnet}");
    let air = Air::start(layout, members, &interface, like)?;
    let host = |(index, (namespace, _)): (usize, &(Namespace, Role))| {
        let host = Host::addressed(namespace, &interface, SUBNETS[subnet], index)?;
        Ok(Host { air: Some((air.clone(), index)), ..host })
    };
    members.iter().enumerate().map(host).collect()
}
