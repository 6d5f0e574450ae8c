//! What a link can say of itself.

use std::io;
use std::time::Instant;

use meshtime_protocol::control::HardwareClock;
use meshtime_protocol::path::{Address, PathKind};

use crate::cell::Cell;
use crate::departures::SendStage;
use crate::error::LinkError;

/// How a link is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkStatus {
    /// Frames can pass.
    pub up: bool,
    /// Why it is down.
    pub problem: Option<LinkError>,
    /// Where sent frames are stamped; `None` while none has been.
    pub send_stamps: Option<SendStage>,
    /// Frames that were not sent, because the link was down or the kernel refused them.
    pub send_failures: u64,
    /// Frames given up because their stamp was missing, old or spoiled by a change of the
    /// system clock.
    pub stale: u64,
}

/// Where a link is, and what may keep it from reaching anyone although it is up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkHealth {
    /// What shows that its frames leave.
    pub sending: Sending,
    /// Why the kernel has refused a frame in the last few seconds.
    pub send_error: Option<LinkError>,
    /// Its route or its channel has moved, and no member has been heard since.
    pub moved: Option<LinkError>,
    /// Other troubles.
    pub warnings: Vec<LinkError>,
    /// Frames that it had no call to send: on standby, or broadcasts where it only has peers.
    pub withheld: u64,
    /// It has heard what may be a member's frame since it was opened.
    pub has_heard: bool,
    /// Where a unicast frame reaches it.
    pub address: Option<Address>,
    /// The driver of its interface.
    pub driver: Option<String>,
    /// The Wi-Fi network that its interface is part of.
    pub cell: Option<Cell>,
    /// Cells of the same name that its own is cut off from.
    pub other_cells: Vec<Cell>,
    /// Its adapter's clock, if it reads one.
    pub hardware_clock: Option<HardwareClock>,
}

/// What shows that a link's frames leave. A driver may take a frame and drop it in silence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sending {
    /// It has had nothing to send lately.
    #[default]
    Untried,
    /// Nothing does.
    Unconfirmed,
    /// The adapter reports them as sent, or a wired driver stamps them.
    Reported,
    /// A neighbor has heard them.
    Echoed,
}

impl Sending {
    /// What the stamps of sent frames show by themselves.
    pub(crate) fn shown_by(stage: Option<SendStage>) -> Self {
        match stage {
            Some(SendStage::Driver | SendStage::Reported) => Self::Reported,
            _ => Self::Unconfirmed,
        }
    }

    /// The word in JSON and in tables.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Untried => "untried",
            Self::Unconfirmed => "unconfirmed",
            Self::Reported => "reported",
            Self::Echoed => "echoed",
        }
    }
}

/// What the latest look at the host showed of a link that is up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Survey {
    pub address: Option<Address>,
    /// What its interface suggests of the way to its neighbors.
    pub expected: PathKind,
    pub driver: Option<String>,
    pub cell: Option<Cell>,
    pub other_cells: Vec<Cell>,
    pub warnings: Vec<LinkError>,
    /// The latest move, and when it was noticed.
    pub moved: Option<(Instant, LinkError)>,
}

/// A frame that the kernel refused.
#[derive(Debug)]
pub(crate) struct FailedSend {
    pub at: Instant,
    pub to: Option<Address>,
    /// The address is from `peers`, and was not learned from a member.
    pub to_peer: bool,
    pub error: io::Error,
}

impl FailedSend {
    pub fn explain(&self) -> LinkError {
        let hint = match self.error.raw_os_error() {
            Some(libc::EAGAIN | libc::ENOBUFS) => {
                let hint = "see what holds the interface up: tc -s qdisc";
                return LinkError::passing("its send queue is full", hint);
            }
            Some(libc::EPERM) => "let this host's firewall pass the link's frames out",
            Some(libc::ENETUNREACH | libc::EHOSTUNREACH) => match self.to {
                None => "add a route, or give the link an `interface`",
                Some(_) if self.to_peer => "add a route, or correct `peers`",
                Some(_) => {
                    "that address was learned from a member, and may be behind NAT; add a route \
                     only if the member there does not synchronize"
                }
            },
            // That is how WireGuard refuses an address that is no peer's.
            Some(libc::ENOKEY) if self.to.is_none() => "on a VPN, give `peers` and no `address`",
            Some(libc::ENOKEY) => "allow that address in the VPN's settings",
            _ => "the kernel's log may say more: dmesg",
        };
        let what = self.to.map_or("broadcast".to_owned(), |to| format!("send to {to}"));
        LinkError::passing(format!("cannot {what}: {}", self.error), hint)
    }
}
