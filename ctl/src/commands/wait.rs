//! `meshtimectl wait`

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use meshtime_protocol::control::Status;
use meshtime_protocol::time::ParseSpanError;
use meshtime_protocol::{Span, State};

use super::status::describe;
use crate::daemon::NoDaemon;
use crate::{Exit, Globals, output};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// The daemon gets this long for an answer even when the time is up.
const GRACE: Duration = Duration::from_secs(1);

/// Wait until this node is synchronized; exit 1 on time-out
///
/// A daemon that is still starting is waited for too.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Also wait until the error bound is no more than this, such as 50us
    #[arg(long, value_name = "SPAN")]
    within: Option<Span>,
    /// Give up after this long; a bare number is seconds
    #[arg(long, value_name = "SPAN", default_value = "30s", value_parser = seconds_or_span)]
    timeout: Span,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let start = Instant::now();
        let left = || self.timeout.to_duration().saturating_sub(start.elapsed());
        let status = loop {
            match globals.daemon().hurried(left().max(GRACE)).full_status() {
                Ok(status) if self.shortfall(&status).is_none() || left().is_zero() => {
                    break status;
                }
                Err(error) if !error.is::<NoDaemon>() || left().is_zero() => return Err(error),
                _ => thread::sleep(POLL_INTERVAL.min(left())),
            }
        };
        globals.show(&status, describe)?;
        let shortfall = self.shortfall(&status);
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
