//! Names for nodes, timelines and links.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Reads an id without copying its text. A record holds millions.
struct Hexadecimal;

impl de::Visitor<'_> for Hexadecimal {
    type Value = u32;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an id of eight hexadecimal digits, in quotes")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<u32, E> {
        u32::from_str_radix(text, 16).map_err(E::custom)
    }
}

macro_rules! random_ids {
    ($($(#[$doc:meta])* $name:ident),*) => {$(
        $(#[$doc])*
        ///
        /// A random number, written as eight hexadecimal digits.
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&format!("{:08x}", self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str(Hexadecimal).map(Self)
            }
        }
    )*};
}

random_ids! {
    /// A node. It stays the same across restarts.
    NodeId,
    /// One unbroken run of network time. Every cold start begins a new one.
    TimelineId,
    /// One unbroken stretch of one reference's clock. Two readings of one instant, with the same
    /// timeline and epoch, differ by at most the sum of their bounds.
    EpochId,
    /// One run of one link of a node. Sequence numbers count within it.
    SessionId
}

/// One link of one run of a neighbor: the source of one numbered stream of frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId {
    /// The neighbor.
    pub node: NodeId,
    /// Its run and link.
    pub session: SessionId,
}

/// One of this node's links: its position in the `links` of the node's `Config`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub usize);
