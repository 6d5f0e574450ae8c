//! What `meshtimectl setup` does to a host. docs/setup.md describes it.
//!
//! [`Host::survey`] reads how things stand, a [`Wish`] turns that into a [`Plan`], and
//! [`Plan::apply`] carries the plan out, wholly or not at all. Only that last step changes
//! anything, and all of them reach the host through a [`Machine`].

mod code;
mod file;
mod holders;
mod host;
mod image;
mod journal;
mod links;
mod linuxptp;
mod machine;
mod network_manager;
mod node;
mod plan;
mod process;
mod radios;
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

/// What only `meshtimectl` needs. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::holders::rivals_of_chrony;
    pub use crate::image::Image;
    pub use crate::linuxptp::Linuxptp;
    pub use crate::serve::Ptp;
}
