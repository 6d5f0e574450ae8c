//! What a `leader` beacon says of the reference packet that it answers.

use crate::frame::Reader;
use crate::id::NodeId;
use crate::key::Tag;
use crate::time::scale::Peer;
use crate::time::{LocalTime, NetworkTime, Skew, Time};

/// A slope on the air counts in units of 2⁻³⁶.
const SLOPE_UNITS: f64 = (1u64 << 36) as f64;

/// Names a reference packet: the start of its tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ReferenceId([u8; 4]);

impl From<Tag> for ReferenceId {
    fn from(tag: Tag) -> Self {
        Self(std::array::from_fn(|i| tag.0[i]))
    }
}

/// The rate of a node's clock, and where it comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rate {
    /// Against the node's own oscillator (K − 1 in Heo et al.).
    pub slope: Skew,
    /// The node whose oscillator runs at this rate.
    pub source: NodeId,
    /// How often the rate has been copied since.
    pub hops: u8,
}

/// The sender's clocks as a reference packet arrived.
#[derive(Clone, Copy, Debug)]
pub(super) struct Report {
    pub reference: ReferenceId,
    pub time: NetworkTime,
    /// Its unadjusted oscillator.
    pub raw: Time<Peer>,
    pub rate: Rate,
}

impl Report {
    pub const LEN: usize = 29;

    pub fn parse(value: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(value);
        Some(Self {
            reference: ReferenceId(reader.bytes()?),
            time: Time::from_nanos(reader.i64()?),
            raw: Time::from_nanos(reader.i64()?),
            rate: Rate {
                slope: Skew::from_fraction(f64::from(reader.i32()?) / SLOPE_UNITS),
                source: NodeId(reader.u32()?),
                hops: reader.u8()?,
            },
        })
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let slope = (self.rate.slope.as_fraction() * SLOPE_UNITS).round() as i32;
        [
            &self.reference.0[..],
            &self.time.as_nanos().to_be_bytes(),
            &self.raw.as_nanos().to_be_bytes(),
            &slope.to_be_bytes(),
            &self.rate.source.0.to_be_bytes(),
            &[self.rate.hops],
        ]
        .concat()
    }
}

/// Our local time, as neighbors see it.
pub(super) fn as_peer_time(local: LocalTime) -> Time<Peer> {
    Time::from_nanos(local.as_nanos())
}
