//! Networks of veth links.

use anyhow::Result;
use meshtime_rig::{Bridge, Namespace, Span, wait_for};

use super::{Host, Network, SUBNETS};

impl Network {
    /// Hosts on one bridge.
    pub fn wired(count: usize) -> Result<Self> {
        let mut bridge = Bridge::new()?;
        let host = |index| Host::addressed(&bridge.host()?, Bridge::INTERFACE, SUBNETS[0], index);
        Ok(Self::of((0..count).map(host).collect::<Result<_>>()?).keeping(bridge))
    }

    /// batman-adv in a line, with 2 ms for each hop.
    pub fn batman(count: usize) -> Result<Self> {
        let mut hosts: Vec<Host> = Vec::new();
        for index in 0..count {
            let namespace = Namespace::new()?;
            namespace.sh("ip link add bat0 up type batadv")?;
            if let Some(Host { namespace: before, .. }) = hosts.last() {
                before.sh(format!(
                    "ip link add onward type veth peer name back netns {}",
                    namespace.name()
                ))?;
                for (host, port) in [(before, "onward"), (&namespace, "back")] {
                    host.sh(format!(
                        "ip link set {port} mtu 1560 up master bat0
                         tc qdisc replace dev {port} root netem delay 2ms"
                    ))?;
                }
            }
            hosts.push(Host::addressed(&namespace, "bat0", SUBNETS[0], index)?);
        }
        let ping = format!("ping -c 1 -W 1 {}", hosts[count - 1].address);
        wait_for("batman-adv's routes", Span::from_secs(60), || {
            hosts[0].namespace.sh(&ping).map(|_| true)
        })?;
        Ok(Self { is_line: true, ..Self::of(hosts) })
    }
}
