//! `meshtimectl reload`

use anyhow::Result;
use meshtime_protocol::control::{Command, FullStatus};

use super::status::describe;
use crate::{Exit, Globals};

/// Make the daemon read its settings and keys again
///
/// If the new ones are wrong, the daemon keeps the old and this command says why. Only root and
/// the daemon's own user may ask.
#[derive(Debug, clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let status: FullStatus = globals.daemon().ask(Command::Reload)?;
        globals.show(&status, describe)?;
        Ok(Exit::Done)
    }
}
