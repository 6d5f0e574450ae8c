//! Taking turns on the air, with no coordinator. docs/slots.md describes it for users.
//!
//! Network time is divided into frames of equal slots. A node takes a random slot that it
//! believes free, sends only there, and gives the slot up on evidence of a clash. The evidence
//! is in its neighbors' beacons, which state their sender's slot and those that it hears.
//!
//! Mustafa's thesis leaves the assignment of slots to Chameleon-MAC, which needs carrier sense.
//! User space has none, so this is a simpler scheme with the same idea.
//!
//! # What a beacon says
//!
//! A beacon states its sender's slot, and lists whom the sender has heard in which slot during the
//! last four frames. A long list continues in the next frame. On 802.15.4 there is little room, so
//! the list takes turns with `chorus`'s stamps. A node that is still listening claims no slot, and
//! sends at most once a frame.
//!
//! # When a node gives its slot up
//!
//! - A neighbor of higher rank claims the slot.
//! - A neighbor of lower rank claims it three times, which shows that it does not hear this node.
//! - A neighbor lists a hidden node in it.
//! - Three lists in a row of one neighbor show the slot as silent, so beacons collide there. It
//!   takes six if that neighbor has heard this node in the slot before.
//!
//! A preassigned slot ranks highest, and is never given up. Next comes a slot that has carried
//! eight beacons, so that newcomers yield. Among equals, the lower id stays. A neighbor that has
//! caused three moves without ever hearing this node is taken to be deaf to it.
//!
//! # When a beacon leaves
//!
//! A beacon leaves at a random instant between 1/16 and 5/16 of the slot. The margin absorbs clock
//! error, and the randomness lets carrier sense part two neighbors in one slot. If the host wakes
//! the daemon after the slot's middle, that beacon is left out.
//!
//! # A central pulse
//!
//! The thesis compares its algorithms with one node that sends a pulse for all. A follower serves
//! no time until it hears that pulse. It then jumps to the pulse, or slews back to it if it is less
//! than a quarter of a slot ahead.

mod neighborhood;
mod report;
mod schedule;
mod wire;

pub use crate::config::{Layout, PulseRole, Tdma};
pub use report::{Holder, SlotReport, SlotState};
pub(crate) use schedule::Schedule;
pub use wire::{Claim, Holders, ShortId, Tenure};
