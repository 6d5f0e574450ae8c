//! What the tests and benchmarks of daemons on loopback share, beyond `meshtime-rig`.
//!
//! The programs are taken from beside the running one, so build them with it:
//! `cargo test -p meshtimed -p meshtimectl -p meshtime-daemons`.

mod air;
mod stalled;

use std::net::{Ipv4Addr, SocketAddrV4, TcpListener};

use anyhow::{Result, ensure};
use meshtime_protocol::control::{Command, FullStatus};
use meshtime_protocol::{Span, State};
use meshtime_rig::{Daemon, Link, Node, PATIENCE, Series, Site, wait_for};

pub use air::{Air, invented_frames};
pub use stalled::StalledLog;

/// The resident memory that a release build stays under, whatever it is sent.
pub const MEMORY_CAP_KIB: u64 = 32 * 1024;

/// One test's network: a folder, a key and a loopback port of its own.
#[derive(Debug)]
pub struct Network {
    /// The folder and the key.
    pub site: Site,
    /// The broadcast address that its daemons share.
    pub address: SocketAddrV4,
    /// Holding the TCP port of the same number keeps other tests off the UDP port.
    _reservation: TcpListener,
    open: bool,
}

impl Network {
    /// The name of every test's network.
    pub const NAME: &str = "loopback";

    /// A network with a new key.
    pub fn keyed() -> Result<Self> {
        let reservation = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let port = reservation.local_addr()?.port();
        let address = SocketAddrV4::new(Ipv4Addr::new(127, 255, 255, 255), port);
        Ok(Self { site: Site::new()?, address, _reservation: reservation, open: false })
    }

    /// A network without a key.
    pub fn open() -> Result<Self> {
        Ok(Self { open: true, ..Self::keyed()? })
    }

    /// A link to it.
    pub fn link(&self) -> Link {
        Link::udp(&self.address.to_string())
    }

    /// A member, yet to be started. It listens only briefly before it serves a time.
    pub fn node(&self, name: impl ToString) -> Node {
        let node = self.site.node(name).set("network", Self::NAME).set("listen_for", "300ms");
        if self.open { node.open() } else { node }.link(self.link())
    }

    /// A member that serves a time at once, from an hour in: whoever meets it joins it.
    pub fn founder(&self) -> Node {
        self.node("founder").oscillator(0).start_at(Span::from_secs(3600)).set("listen_for", "0s")
    }

    /// Starts the founder and others, on unlike oscillators, and waits until they agree.
    pub fn agreed<const N: usize>(&self) -> Result<[Daemon; N]> {
        let others = (1..N).map(|index| self.node(index).oscillator(index));
        let nodes = [self.founder()].into_iter().chain(others);
        let daemons = nodes.map(Node::start).collect::<Result<Vec<_>>>()?;
        wait_for_agreement(&daemons)?;
        Ok(daemons.try_into().expect("there are N"))
    }
}

/// All that `meshtimectl status` shows.
pub fn full_status(daemon: &Daemon) -> Result<FullStatus> {
    daemon.ask(Command::Status)
}

/// Waits until `holds` says yes. `what` completes "gave up waiting for".
pub fn wait_until(what: &str, holds: impl FnMut() -> Result<bool>) -> Result<()> {
    wait_for(what, PATIENCE, holds).map(drop)
}

/// Waits until the daemons are synchronized on one timeline, and truly close. The limit is wide,
/// as the machine may be busy: how close they get is for the benchmarks to say.
pub fn wait_for_agreement<'a>(daemons: impl IntoIterator<Item = &'a Daemon> + Clone) -> Result<()> {
    wait_until("agreement", || {
        let times = daemons.clone().into_iter().map(Daemon::time).collect::<Result<Vec<_>>>()?;
        let error = Series::default().sample(daemons.clone())?;
        let one = times.iter().all(|time| time.timeline == times[0].timeline);
        ensure!(one && times.iter().all(|time| time.state == State::Synchronized), "{times:?}");
        ensure!(error <= Span::from_micros(500), "the true error is {error}");
        Ok(true)
    })
}

/// Prints a benchmark's figures, and whether they meet its target.
pub fn verdict(met: bool, figures: String) -> bool {
    println!("{:6} {figures}", if met { "met" } else { "MISSED" });
    met
}
