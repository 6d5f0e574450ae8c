//! Starts real daemons and measures their true error: the common ground of the many-daemon tests,
//! the radio lab and the benchmarks.
//!
//! All daemons of a test share one kernel, so its raw clock is the truth. A [`Series`] reads every
//! daemon's clock page for one and the same raw instant, and never asks what daemons think of each
//! other. An [`Audit`] holds the same readings against the bounds that they state.
//!
//! ```no_run
//! use meshtime_rig::{Link, Series, Site, Span, wait_until_synchronized};
//!
//! let site = Site::new()?;
//! let link = Link::udp("127.255.255.255:4790");
//! let daemons = [
//!     site.node("a").link(link.clone()).skew_ppm(100.0).start()?,
//!     site.node("b").link(link).skew_ppm(-100.0).start()?,
//! ];
//! wait_until_synchronized(&daemons)?;
//! println!("{}", Series::record(&daemons, Span::from_secs(10))?.largest());
//! # Ok::<(), anyhow::Error>(())
//! ```

mod audit;
mod daemon;
mod namespace;
mod process;
pub mod programs;
mod series;
mod settings;
mod spread;
mod usage;
mod wait;

pub use audit::{Audit, Pairs};
pub use daemon::{Daemon, PATIENCE, wait_until_synchronized};
pub use meshtime_protocol::Span;
pub use namespace::{Bridge, Namespace};
pub use process::{Process, output, sh};
pub use series::{Point, Probe, Sample, Series};
pub use settings::{Link, Node, Site};
pub use spread::Spread;
pub use usage::Usage;
pub use wait::{raw_now, sleep, wait_for};
