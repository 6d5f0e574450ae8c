//! Taking turns on the air, with no coordinator. docs/slots.md describes it in full.
//!
//! Network time is divided into frames of equal slots. A node takes a random slot that it
//! believes free, sends only there, and gives the slot up on evidence of a clash. The evidence
//! is in its neighbors' beacons, which state their sender's slot and those that it hears.

mod neighborhood;
mod report;
mod schedule;
mod wire;

pub use crate::config::{Layout, PulseRole, Tdma};
pub use report::{Holder, SlotReport, SlotState};
pub(crate) use schedule::Schedule;
pub use wire::{Claim, Holders, ShortId, Tenure};
