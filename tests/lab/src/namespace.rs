//! Opening sockets and devices on a host that a job has made.

use std::fs;

use anyhow::{Context, Result};
use meshtime_rig::Namespace;
use nix::ifaddrs::getifaddrs;
use nix::sched::{CloneFlags, setns};
use nix::sys::socket::LinkAddr;

/// Calls `open` on a host that the job has made. The sockets and devices that it opens stay there.
pub fn inside<T: Send>(host: &Namespace, open: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let namespace = fs::File::open(format!("/run/netns/{}", host.name()))?;
    let enter = || {
        setns(namespace, CloneFlags::CLONE_NEWNET)?;
        open()
    };
    std::thread::scope(|scope| scope.spawn(enter).join().expect("nothing in it panics"))
}

/// What binds a packet socket to an interface of this thread's host.
pub fn link_address(interface: &str) -> Result<LinkAddr> {
    let addresses = getifaddrs()?.filter(|it| it.interface_name == interface);
    let mut addresses = addresses.filter_map(|it| it.address?.as_link_addr().copied());
    addresses.next().context("the interface has no address")
}
