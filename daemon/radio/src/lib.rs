//! Timestamped links for meshtime: Wi-Fi, 802.15.4, Ethernet and UDP.
//!
//! A [`Link`] is one descriptor for any event loop. It sends payloads, and reports what it heard
//! and sent as [`Event`]s, stamped on the host's `CLOCK_MONOTONIC_RAW`. It outlives its interface:
//! while that is missing or down, so is the link, and it comes back by itself.
//!
//! docs/links.md describes each kind of link and its stamps.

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
