//! `meshtimectl fleet`

mod roll_call;
pub mod text;

use std::thread;
use std::time::Duration;

use anyhow::Result;
use meshtime_protocol::control::{FleetCommand, FleetStatus, MemberName};
use serde_json::json;

pub use roll_call::RollCall;

use crate::daemon::Daemon;
use crate::{Exit, Globals};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Ask every member of the network how it is; exit 1 if one is missing
///
/// The question travels in meshtime's own frames, over any number of hops, and takes a few seconds.
/// A member that this node has met, or that its settings expect, is missing if it does not answer.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Instead, take the missing member with this name or id off this node's roster (as root)
    #[arg(long, value_name = "NAME")]
    forget: Option<String>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let daemon = globals.daemon();
        if let Some(member) = self.forget {
            let forgotten: Vec<MemberName> = daemon.ask_later(FleetCommand::Forget { member })?;
            globals.show(&json!({ "forgotten": forgotten }), |_| {
                format!("Forgot {}. Other nodes keep rosters of their own.", text::list(&forgotten))
            })?;
            return Ok(Exit::Done);
        }
        let fleet = census(&daemon)?;
        globals.show(&fleet, text::describe)?;
        Ok(Exit::done_if(fleet.members.iter().all(|member| member.present)))
    }
}

/// The fleet at the end of a census that begins now. One that is under way may have begun before
/// whatever the user has just done, so it is waited out first.
pub fn census(daemon: &Daemon) -> Result<FleetStatus> {
    let mut fleet = daemon.fleet(None)?;
    let mut wanted = fleet.census.ended + 1 + u64::from(fleet.census.running);
    while fleet.census.ended < wanted {
        let (before, ask) = (fleet.census.ended, !fleet.census.running);
        if !ask {
            thread::sleep(POLL_INTERVAL);
        }
        fleet = daemon.fleet(ask.then_some(Duration::ZERO))?;
        // A daemon that has restarted counts anew.
        if fleet.census.ended < before {
            wanted = 1;
        } else if ask && !fleet.census.running && fleet.census.ended == before {
            // It begins none, so asking again would never end.
            break;
        }
    }
    Ok(fleet)
}
