//! Waiting until a new node does what it was set up for.

use std::time::Instant;

use anyhow::Result;
use meshtime_protocol::control::{AnchorRole, FullStatus};
use meshtime_protocol::{Span, State};
use meshtime_setup::Role;

use crate::commands::date::{self, POLL_INTERVAL, STEADY};
use crate::commands::status;
use crate::daemon::Daemon;
use crate::output;
use crate::stop::Stop;

#[derive(Clone, Copy)]
pub struct Goal {
    pub role: Role,
    /// There is a network to find. A first node has nobody to wait for.
    pub joins: bool,
}

impl Goal {
    /// Returns what is still wrong when the time is up, or when the user stops the wait.
    pub fn wait(self, daemon: &Daemon, timeout: Span, stop: &Stop) -> Result<Option<String>> {
        output::note("Waiting for the network and the system clock...");
        let (start, mut last_trouble) = (Instant::now(), Instant::now());
        loop {
            let trouble = match daemon.full_status() {
                Ok(status) => self.shortfall(&status),
                Err(error) => Some(format!("{error:#}")),
            };
            if trouble.is_some() {
                last_trouble = Instant::now();
            }
            let over =
                start.elapsed() >= timeout.to_duration() || stop.comes_within(POLL_INTERVAL)?;
            if over || last_trouble.elapsed() >= STEADY {
                if let Some(date) = daemon.date().ok().filter(|_| trouble.is_none()) {
                    output::note(&format!("\n{}", date::describe(&date)));
                }
                return Ok(trouble);
            }
        }
    }

    fn shortfall(self, status: &FullStatus) -> Option<String> {
        let utc = &status.utc;
        let follows =
            utc.chrony.is_some_and(|feed| feed.feeding) && date::is_close(utc.system_offset_ns);
        let mut sending = status.links.iter().filter(|link| !link.witness && !link.listen_only);
        let what = if !sending.any(|link| link.up) {
            "its link is down"
        } else if status.state == State::Listening
            || (self.joins && status.state != State::Synchronized)
        {
            "it has not found the network"
        } else if self.role == Role::Anchor && utc.anchor == Some(AnchorRole::Unsynchronized) {
            "it does not count as an anchor"
        } else if self.role == Role::Follower && !follows {
            "the system clock does not follow the network"
        } else {
            return None;
        };
        Some([vec![what.to_owned()], status::remarks(status)].concat().join("\n"))
    }
}
