//! What `meshtimectl setup` does to a host. docs/utc.md describes it.
//!
//! [`Host::survey`] reads how things stand, a [`Wish`] turns that into a [`Plan`], and
//! [`Plan::apply`] carries the plan out, wholly or not at all. Only that last step changes
//! anything, and all of them reach the host through a [`Machine`].

mod code;
mod file;
mod host;
mod journal;
mod links;
mod machine;
mod node;
mod plan;
mod serve;
mod settings;
mod system_clock;
mod undo;
mod unit;

pub use code::JoinCode;
pub use host::Host;
pub use links::{Cell, LinkWish, Probe, Wifi};
pub use machine::{Machine, ThisMachine};
pub use node::Wish;
pub use plan::Plan;
pub use serve::Protocol;
pub use system_clock::Role;
