//! A deterministic simulator of meshtime networks.
//!
//! It drives the daemon's own [`Node`](meshtime_protocol::Node) with real frame bytes, and tells
//! it nothing that a real host could not know.
//!
//! ```
//! use meshtime_protocol::AlgorithmKind;
//! use meshtime_sim::{Site, Stamps};
//!
//! let site = Site::load("chain-20", &["duration=10s".parse()?])?;
//! let outcome = site.run(AlgorithmKind::Chorus).with_stamps(Stamps::Hardware).simulate();
//! assert_eq!(outcome.report.backward_steps, 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Site`] is all that a scenario file can describe. Its core, a [`Scenario`] of like hosts on
//! one channel, can also be built in code and given to a [`Run`].

pub mod analysis;
pub mod compare;
mod cost;
pub mod measure;
pub mod model;
pub mod output;
mod radio;
mod run;
pub mod scenario;
pub mod soak;
mod world;

pub use cost::Cost;
pub use measure::{Outcome, Report, SiteOutcome, SiteReport};
pub use meshtime_air::{True, TrueTime};
pub use model::Stamps;
pub use run::{Run, SiteRun, in_parallel};
pub use scenario::{Scenario, Site};
