//! What was done to a radio, so that it can be undone.

use std::path::Path;
use std::{fs, io};

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::SockaddrStorage;

use crate::error::LinkError;
use crate::interface::{Framing, Interface};
use crate::netlink::nl80211::{Mode, Nl80211, Tuning};
use crate::netlink::nl802154::Setting;

/// The way back from one change.
pub enum Undo {
    TakeDown,
    RemoveMonitor(Nl80211),
    Tune(Tuning),
    Restore(Setting),
    /// Takes a Wi-Fi interface down, and puts it in that mode and state.
    Reset {
        mode: Mode,
        up: bool,
    },
    SavePower,
}

/// Changes made for one link. Dropping this undoes them, last first.
pub struct Changes {
    /// The index of the interface that the settings name.
    named: u32,
    /// The index of the interface that the link uses.
    used: u32,
    /// What that one must stay.
    framing: Framing,
    undo: Vec<Undo>,
}

impl Changes {
    /// None so far, for a link on this very interface.
    pub fn to(named: &Interface) -> Self {
        Self { named: named.index, used: named.index, framing: named.framing, undo: Vec::new() }
    }

    /// For a link on a monitor that `owner` has just added beside the named interface.
    pub fn with_monitor(named: &Interface, monitor: u32, owner: Nl80211) -> Self {
        Self {
            named: named.index,
            used: monitor,
            framing: Framing::Radiotap,
            undo: vec![Undo::RemoveMonitor(owner)],
        }
    }

    /// For a link on the named interface, which was down and has just been made a monitor.
    pub fn as_monitor(named: &Interface, before: Mode) -> Self {
        let undo = vec![Undo::Reset { mode: before, up: false }];
        Self { named: named.index, used: named.index, framing: Framing::Radiotap, undo }
    }

    pub fn push(&mut self, undo: Undo) {
        self.undo.push(undo);
    }

    /// The interface that the link uses.
    pub fn interface(&self) -> Result<Interface, LinkError> {
        let gone = || LinkError::passing("the interface has gone", "plug the adapter in");
        Interface::numbered(self.used).ok_or_else(gone)
    }

    /// The named interface, if the link uses a monitor beside it.
    pub fn beside(&self) -> Option<Interface> {
        Interface::numbered(self.named).filter(|_| self.used != self.named)
    }

    pub fn bring_up(&mut self) -> Result<(), LinkError> {
        let interface = self.interface()?;
        if !interface.is_up() {
            interface.set_up(true).map_err(|error| {
                LinkError::denied(&format!("bring {} up", interface.name), "CAP_NET_ADMIN", &error)
            })?;
            self.push(Undo::TakeDown);
        }
        Ok(())
    }

    pub fn are_to(&self, named: &Interface) -> bool {
        named.index == self.named
    }

    /// They were made for this interface, it has its mode, and a monitor that they added is up.
    pub fn still_serve(&self, named: &Interface) -> bool {
        let serves = |used: Interface| {
            used.framing == self.framing && (self.used == self.named || used.is_up())
        };
        self.are_to(named) && self.interface().is_ok_and(serves)
    }

    /// Removes a monitor that they added. The rest is another program's by now.
    pub fn abandon(mut self) {
        self.undo.retain(|undo| matches!(undo, Undo::RemoveMonitor(_)));
    }
}

impl Drop for Changes {
    fn drop(&mut self) {
        let Ok(interface) = self.interface() else { return };
        if self.used == self.named && !self.undo.is_empty() && is_in_use(&interface) {
            return tracing::info!("{} stays as it is, because it is in use", interface.name);
        }
        for undo in self.undo.drain(..).rev() {
            if let Err(error) = undo.apply(&interface) {
                tracing::warn!("cannot leave {} as it was found: {error}", interface.name);
            }
        }
    }
}

impl Undo {
    fn apply(self, interface: &Interface) -> io::Result<()> {
        match self {
            Self::TakeDown => interface.set_up(false),
            Self::RemoveMonitor(owner) => owner.remove(interface.index),
            Self::Tune(_) if !interface.is_up() => Ok(()),
            Self::Tune(tuning) => with_radio(interface, |wifi| wifi.tune(interface.index, tuning)),
            Self::Restore(setting) => setting.apply(interface.index),
            Self::Reset { mode, up } => {
                interface.set_up(false)?;
                with_radio(interface, |wifi| wifi.set_mode(interface.index, mode))?;
                interface.set_up(up)
            }
            Self::SavePower => with_radio(interface, |wifi| wifi.save_power(interface.index, true)),
        }
    }
}

fn with_radio(
    interface: &Interface,
    act: impl FnOnce(Nl80211) -> io::Result<()>,
) -> io::Result<()> {
    Nl80211::find(interface)?.map_or(Ok(()), |(wifi, _)| act(wifi))
}

/// Another program captures on the interface, it has been given an address, or another interface
/// rests on it, as a bridge's or 6LoWPAN's does.
fn is_in_use(interface: &Interface) -> bool {
    let index = interface.index.to_string();
    let sockets = fs::read_to_string("/proc/thread-self/net/packet").unwrap_or_default();
    let captured = sockets.lines().any(|socket| socket.split_whitespace().nth(4) == Some(&index));
    let rests_on_it = |other: fs::DirEntry| {
        let lower = fs::read_to_string(other.path().join("iflink"));
        other.file_name() != *interface.name && lower.is_ok_and(|lower| lower.trim() == index)
    };
    let is_given = |address: SockaddrStorage| {
        let v6 = address.as_sockaddr_in6().is_some_and(|it| !it.ip().is_unicast_link_local());
        v6 || address.as_sockaddr_in().is_some()
    };
    let addressed = getifaddrs()
        .into_iter()
        .flatten()
        .any(|it| it.interface_name == interface.name && it.address.is_some_and(is_given));
    let enslaved = Path::new("/sys/class/net").join(&interface.name).join("master").exists();
    captured
        || addressed
        || enslaved
        || fs::read_dir("/sys/class/net").into_iter().flatten().flatten().any(rests_on_it)
}
