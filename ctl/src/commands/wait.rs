//! `meshtimectl wait`

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use meshtime_protocol::control::Status;
use meshtime_protocol::internal::fleet::MAX_MEMBERS;
use meshtime_protocol::time::ParseSpanError;
use meshtime_protocol::{Span, State};

use super::fleet::RollCall;
use super::status::describe;
use crate::daemon::NoDaemon;
use crate::{Exit, Globals, output};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// The daemon gets this long for an answer even when the time is up.
const GRACE: Duration = Duration::from_secs(1);

/// A full roster, and the node itself.
const MOST_MEMBERS: i64 = MAX_MEMBERS as i64 + 1;

/// Wait until this node is synchronized; exit 1 on time-out
///
/// A daemon that is still starting is waited for too.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Also wait until the error bound is no more than this, such as 50us
    #[arg(long, value_name = "SPAN")]
    within: Option<Span>,
    /// Also wait until this many members, with this node, share its timeline and epoch
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MOST_MEMBERS))]
    members: Option<u16>,
    /// Also wait until the member with this name or id shares them; may be given more than once
    #[arg(long, value_name = "NAME")]
    with: Vec<String>,
    /// Give up after this long; a bare number is seconds
    #[arg(long, value_name = "SPAN", default_value = "30s", value_parser = seconds_or_span)]
    timeout: Span,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let start = Instant::now();
        let left = || self.timeout.to_duration().saturating_sub(start.elapsed());
        let mut roll_call = RollCall::new(self.members, &self.with);
        let (status, shortfall) = loop {
            let daemon = globals.daemon().hurried(left().max(GRACE));
            let outcome = daemon.full_status().and_then(|status| {
                let own = self.shortfall(&status).map(|shortfall| Ok(Some(shortfall)));
                Ok((status, own.unwrap_or_else(|| roll_call.shortfall(&daemon))?))
            });
            match outcome {
                Ok(outcome) if outcome.1.is_none() || left().is_zero() => break outcome,
                Err(error) if !error.is::<NoDaemon>() || left().is_zero() => return Err(error),
                _ => thread::sleep(POLL_INTERVAL.min(left())),
            }
        };
        globals.show(&status, describe)?;
        if let Some(shortfall) = &shortfall {
            output::note(&format!("meshtimectl: timed out after {}: {shortfall}", self.timeout));
        }
        Ok(Exit::done_if(shortfall.is_none()))
    }

    /// What is still to be waited for.
    fn shortfall(&self, status: &Status) -> Option<String> {
        if status.state != State::Synchronized {
            return Some(format!("the state is {}", status.state));
        }
        let within = self.within?;
        match status.error_bound_ns.map(Span::from_nanos) {
            Some(bound) if bound <= within => None,
            Some(bound) => Some(format!("the error bound is {bound}, more than {within}")),
            None => Some(format!(
                "{} states no error bound\nhint: leave out --within, or run chorus",
                status.algorithm
            )),
        }
    }
}

/// A length of time, where a number with no unit is seconds, as it is to `sleep` and `timeout`.
pub fn seconds_or_span(text: &str) -> Result<Span, ParseSpanError> {
    let bare = text.trim().chars().all(|c| c.is_ascii_digit() || c == '.');
    let seconds = bare.then(|| format!("{text}s").parse().ok()).flatten();
    seconds.map_or_else(|| text.parse(), Ok)
}
