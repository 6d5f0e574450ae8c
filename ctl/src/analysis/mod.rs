//! What a capture tells of the clocks on the air.
//!
//! Each packet loses its capture header (`wrapper`) and its checksum (`checksum`). What it holds
//! (`content`) goes to its sender's `tally`, and at the end each tally gives a `fit`.

mod checksum;
mod content;
mod decode;
mod explain;
mod findings;
mod fit;
mod no_fit;
mod tally;
pub(crate) mod thinned;
pub(crate) mod trace;
mod wrapper;

use std::collections::{BTreeMap, HashMap};

use meshtime_protocol::NodeId;
use meshtime_protocol::frame::Frame;

pub use content::Address;
pub use decode::Decoded;
pub use findings::Findings;

use crate::capture::{LinkType, Packet, ReceiverId};
use checksum::Checksums;
use content::Content;
use tally::Tally;
use trace::Beacon;
use wrapper::Unread;

/// A beacon flood invents transmitters without end. Beyond this many, they are only counted.
const MAX_TALLIES: usize = 20_000;

/// The stamps that are kept, over all transmitters. With [`MAX_TALLIES`] it bounds the memory.
const MAX_STAMPS: usize = 1 << 19;

/// A capture's packets, taken one by one.
#[derive(Debug, Default)]
pub struct Analysis {
    packets: u64,
    /// Records too short to be packets of their link type.
    stubs: u64,
    damaged: u64,
    skipped: BTreeMap<LinkType, u64>,
    /// Frames of transmitters beyond [`MAX_TALLIES`].
    unlisted: u64,
    checksums: BTreeMap<ReceiverId, Checksums>,
    tallies: HashMap<Source, Tally>,
}

/// One transmitter, as one receiver heard it. Daemons on one host may share an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Source {
    address: Address,
    node: Option<NodeId>,
    receiver: ReceiverId,
}

/// A meshtime frame in a capture.
#[derive(Clone, Copy, Debug)]
pub struct Found<'a> {
    number: u64,
    packet: Packet<'a>,
    address: Address,
    frame: Frame<'a>,
}

impl Analysis {
    /// Takes the next packet, and gives the meshtime frame in it, if there is one.
    pub fn add<'a>(&mut self, packet: Packet<'a>) -> Option<Found<'a>> {
        self.add_tracing(packet, drop)
    }

    /// As [`Analysis::add`], and hands a beacon that would make a row of a trace to `trace`.
    pub(crate) fn add_tracing<'a>(
        &mut self,
        packet: Packet<'a>,
        trace: impl FnOnce(Beacon),
    ) -> Option<Found<'a>> {
        if packet.bytes.len() < packet.link_type.shortest_record() {
            self.stubs += 1;
            return None;
        }
        self.packets += 1;
        let unwrapped = wrapper::unwrap(packet.link_type, packet.bytes).map_err(|why| match why {
            Unread::Unsupported => *self.skipped.entry(packet.link_type).or_default() += 1,
            Unread::Malformed => self.damaged += 1,
        });
        let unwrapped = unwrapped.ok()?;
        let lost = packet.original_len.saturating_sub(packet.bytes.len());
        let intact = self.checksums.entry(packet.receiver).or_default().intact(&unwrapped, lost);
        self.damaged += u64::from(intact.is_none());

        let content = Content::of(unwrapped.medium, intact?)?;
        if let (Some(host), Some(counter_us @ 1..), Some(timer_us), Some(rate_mbps @ 0.5..)) =
            (packet.stamp, unwrapped.counter_us, content.timer_us, unwrapped.rate_mbps)
        {
            let bytes = unwrapped.frame.len() + lost;
            let (receiver, sender) = (packet.receiver, content.address);
            trace(Beacon { receiver, sender, host, counter_us, timer_us, bytes, rate_mbps });
        }
        let frame = content.payload.and_then(|payload| Frame::parse(payload).ok());
        if !content.is_beacon && frame.is_none() {
            return None;
        }
        let node = frame.map(|frame| frame.header.sender.node);
        let source = Source { address: content.address, node, receiver: packet.receiver };
        if self.make_room(source) {
            let share = self.stamps_each();
            self.tallies
                .entry(source)
                .or_default()
                .add(&packet, &unwrapped, &content, frame, share);
        } else {
            self.unlisted += 1;
        }
        Some(Found { number: self.packets, packet, address: content.address, frame: frame? })
    }

    /// How many packets it has taken.
    pub fn packets(&self) -> u64 {
        self.packets
    }

    /// Whether `source` has a tally, or has now been given one.
    fn make_room(&mut self, source: Source) -> bool {
        if self.tallies.len() >= MAX_TALLIES {
            return self.tallies.contains_key(&source);
        }
        let before = self.stamps_each();
        self.tallies.entry(source).or_default();
        let share = self.stamps_each();
        if share < before {
            self.tallies.values_mut().for_each(|tally| tally.limit_to(share));
        }
        true
    }

    fn stamps_each(&self) -> usize {
        MAX_STAMPS / self.tallies.len().max(4).next_power_of_two()
    }
}
