//! What a daemon tells of its time slots.

use serde::{Deserialize, Serialize};

use crate::node::Node;
use crate::slots::{Holder, Layout, SlotState};
use crate::time::{LocalTime, NetworkTime};

/// A node's place in the schedule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotStatus {
    /// The slot that it holds, counted from zero.
    pub slot: Option<u16>,
    /// The number of slots in a frame.
    pub slots: u16,
    /// The length of a slot.
    pub slot_ns: i64,
    /// The network time at which its slot next starts.
    pub next_start_ns: Option<NetworkTime>,
    /// Where it stands.
    pub state: SlotState,
    /// How often it has given a slot up.
    pub moves: u64,
    /// Who holds what within two hops, in order of slot.
    pub holders: Vec<SlotHolder>,
}

/// A node that holds a slot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotHolder {
    /// The slot.
    pub slot: u16,
    /// Its id; from two hops away, only the last five digits.
    pub node: String,
    /// 0 for the node itself, 1 for a neighbor, 2 for a neighbor's neighbor.
    pub hops: u8,
}

/// A neighbor's `[tdma]` settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotSettings {
    /// The number of slots in a frame.
    pub slots: u16,
    /// The length of a slot.
    pub slot_ns: i64,
}

impl SlotStatus {
    /// Where `node` stands at `now`; none unless it keeps slots.
    pub fn of(node: &Node, now: LocalTime) -> Option<Self> {
        let report = node.slots()?;
        let own = report.slot.map(|slot| SlotHolder { slot, node: node.id().to_string(), hops: 0 });
        let others = report.holders.iter().map(|&(slot, holder)| match holder {
            Holder::Neighbor(id) => SlotHolder { slot, node: id.to_string(), hops: 1 },
            Holder::TwoHops(id) => SlotHolder { slot, node: id.to_string(), hops: 2 },
        });
        let mut holders: Vec<_> = own.into_iter().chain(others).collect();
        holders.sort_by_key(|holder| holder.slot);
        let next_start = |(slot, time)| report.layout.next_start(slot, time);
        Some(Self {
            slot: report.slot,
            slots: report.layout.slots,
            slot_ns: report.layout.slot.as_nanos(),
            next_start_ns: report.slot.zip(node.time(now)).map(next_start),
            state: report.state,
            moves: report.moves,
            holders,
        })
    }
}

impl From<Layout> for SlotSettings {
    fn from(layout: Layout) -> Self {
        Self { slots: layout.slots, slot_ns: layout.slot.as_nanos() }
    }
}
