//! The way between this node and a neighbor.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::time::Span;

/// Where a frame came from, and so where one for that member alone can go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Address {
    /// On a `udp` link.
    Udp(SocketAddr),
    /// On an `ether` link.
    Ether([u8; 6]),
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address) => address.fmt(out),
            Self::Ether(bytes) => out.pad(&bytes.map(|byte| format!("{byte:02x}")).join(":")),
        }
    }
}

/// What the evidence says of a neighbor's broadcasts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PathKind {
    /// They arrive at once, as over the air or a cable.
    Direct,
    /// They wait on the way, as at an access point while a station dozes.
    Held,
    /// They are repeated, copied or forwarded, as by an access point, a switch or a mesh.
    Relayed,
    /// None arrives, but frames to its own address do, as across a router.
    Routed,
    /// Too little has been heard to tell.
    #[default]
    #[serde(other)]
    Unknown,
}

/// What a node knows of the way to one neighbor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PathReport {
    /// What becomes of its broadcasts.
    pub kind: PathKind,
    /// Where its frames come from.
    pub address: Option<Address>,
    /// The shortest recent round trip.
    pub round_trip: Option<Span>,
    /// Whether it answers frames sent to it alone; `None` if it has not been asked lately.
    pub answers: Option<bool>,
    /// The node is asking it for its time, and nearly all exchanges wait in a queue.
    pub congested: bool,
}
