//! Timestamped links for meshtime: Wi-Fi, 802.15.4, Ethernet and UDP.
//!
//! A [`Link`] is one descriptor for any event loop. It sends payloads, and reports what it heard
//! and sent as [`Event`]s, stamped on the host's `CLOCK_MONOTONIC_RAW`. It outlives its interface:
//! while that is missing or down, so is the link, and it comes back by itself.
//!
//! docs/links.md describes each kind of link for users.
//!
//! # Stamps of received frames
//!
//! The kernel stamps a frame after its end, on the system clock. The link converts that stamp to
//! the raw clock. On `wpan`, and at 802.11a/b/g rates on `wifi`, it also subtracts the frame's air
//! time. `ether` frames all have one length, so their air time cancels. On `wifi`, the adapter's
//! counter (radiotap's TSFT) is passed on too, and the protocol prefers it while it is sound.
//!
//! A frame is given up as stale if it lay unread for over a second, if the system clock was stepped
//! meanwhile, or if a change of slew makes the conversion uncertain by over 2 µs. Without
//! `SO_TIMESTAMPING`, as under qemu-user, stamps come in whole microseconds, and sent frames get none.
//!
//! # Stamps of sent frames
//!
//! A link takes the latest [`SendStage`] that its driver offers:
//!
//! | Stamp | Is taken | On |
//! |---|---|---|
//! | queued | as the frame enters the interface's queue | `udp` |
//! | dequeued | as it leaves that queue, though it may still wait for the channel | the other kinds |
//! | driver | as the driver hands it to the adapter | wires |
//! | reported | at the adapter's report, less the air time | `wifi` |
//!
//! On Wi-Fi, data frames are stamped before mac80211's own queue, since Linux stamps none later.
//! An adapter that once reports a frame impossibly soon is not believed again. A frame that finds
//! the send queue full is dropped and counted.
//!
//! # Busy channels
//!
//! A filter in the kernel passes what looks like meshtime's frames, and up to 50 stray frames a
//! second. On `wifi` it passes 40 foreign beacons a second in their place. Those are chosen by their
//! Timestamp field, so that neighbors keep the same ones. A node that follows an IBSS gets the
//! beacons of every IBSS.

mod cell;
mod connection;
mod departures;
mod driver;
mod error;
mod event;
mod filter;
mod health;
mod host_clock;
mod interface;
mod ip_only;
mod keeper;
mod link;
mod medium;
mod netlink;
mod path;
mod phc;
pub mod probe;
mod ptp_port;
mod resolver;
mod settings;
mod setup;
mod socket;
mod standby;
#[allow(unsafe_code)]
mod sys;

pub use cell::{Bssid, Cell, CellKind};
pub use departures::SendStage;
pub use error::LinkError;
pub use event::{Backlog, Event};
pub use health::{LinkHealth, LinkStatus, Sending};
pub use ip_only::IpOnly;
pub use link::Link;
pub use settings::{
    DEFAULT_PORT, LinkConfig, LinkKind, LinkSettings, Peer, SettingError, WifiFrame,
};

/// What only meshtime's own programs need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::ptp_port::{PtpPort, PtpTransport};
}
