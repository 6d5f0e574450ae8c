//! What the benchmarks ask of any time daemon.

use anyhow::{Context, Result};
use meshtime_rig::{Daemon, Probe};

/// A time daemon that chooses its source by itself.
pub trait Contender: Probe {
    const PROGRAM: &str;

    /// What the others call it.
    fn identity(&self) -> Result<String>;

    /// The one that its time comes from, which may be itself.
    fn source(&self) -> Result<String>;
}

impl Contender for Daemon {
    const PROGRAM: &str = "meshtimed";

    fn identity(&self) -> Result<String> {
        Ok(self.status()?.node.to_string())
    }

    fn source(&self) -> Result<String> {
        Ok(self.status()?.reference.context("it has no reference")?.to_string())
    }
}
