//! Test hosts: network namespaces, and a bridge between them. They need root and iproute2.

use std::ffi::OsStr;
use std::process::{self, Command};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;

use crate::{output, sh};

/// A network namespace with no way out. It is removed with the last clone.
#[derive(Clone, Debug)]
pub struct Namespace(Option<Arc<Name>>);

#[derive(Debug)]
struct Name(String);

impl Namespace {
    /// A new one, with only its loopback interface.
    pub fn new() -> Result<Self> {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let name = format!("meshtime-{}-{}", process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        sh(format!("ip netns add {name}"))?;
        let namespace = Self(Some(Arc::new(Name(name))));
        // IPv6 would chatter on every interface, and spoil counts of packets.
        namespace.sh("ip link set lo up
             quiet=/proc/sys/net/ipv6/conf/default/disable_ipv6
             [ ! -e $quiet ] || echo 1 > $quiet")?;
        Ok(namespace)
    }

    /// The one that this process is in. It is not removed.
    pub const fn own() -> Self {
        Self(None)
    }

    /// Its name for `ip netns`; empty for our [own](Self::own).
    pub fn name(&self) -> &str {
        self.0.as_ref().map_or("", |name| &name.0)
    }

    /// A command that runs `program` inside.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        if self.0.is_none() {
            return Command::new(program);
        }
        let mut command = Command::new("ip");
        command.args(["netns", "exec", self.name()]).arg(program);
        command
    }

    /// As [`sh`], inside.
    pub fn sh(&self, script: impl AsRef<str>) -> Result<String> {
        output(self.command("sh").arg("-ec").arg(script.as_ref()))
    }

    /// The packets that one of its interfaces has sent.
    pub fn packets_sent(&self, interface: &str) -> Result<u64> {
        let path = format!("/sys/class/net/{interface}/statistics/tx_packets");
        Ok(output(self.command("cat").arg(path))?.trim().parse()?)
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        // There is nobody to tell of a failure.
        let _ = sh(format!("ip netns delete {}", self.0));
    }
}

/// A bridge in a namespace of its own.
#[derive(Debug)]
pub struct Bridge {
    namespace: Namespace,
    ports: usize,
}

impl Bridge {
    /// The name of each host's interface.
    pub const INTERFACE: &str = "eth0";

    /// A bridge with no hosts.
    pub fn new() -> Result<Self> {
        let namespace = Namespace::new()?;
        namespace.sh("ip link add name switch up type bridge mcast_snooping 0")?;
        Ok(Self { namespace, ports: 0 })
    }

    /// The bridge's own namespace. Its interfaces are `switch`, `port0`, `port1` and so on.
    pub fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    /// A new host on a veth link to the bridge. It has no address.
    pub fn host(&mut self) -> Result<Namespace> {
        let host = Namespace::new()?;
        self.connect(&host).map(|()| host)
    }

    /// Gives a host that was made before such a link.
    pub fn connect(&mut self, host: &Namespace) -> Result<()> {
        let (port, interface) = (self.ports, Self::INTERFACE);
        self.ports += 1;
        self.namespace.sh(format!(
            "ip link add port{port} up master switch type veth peer name {interface} netns {0}
             ip -n {0} link set {interface} up",
            host.name()
        ))?;
        Ok(())
    }
}
