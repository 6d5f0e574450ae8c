//! `meshtimectl at`

use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::str::FromStr;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, anyhow, ensure};
use meshtime_client::internal::Deadline;
use meshtime_client::{Clock, Error, Reading, State};
use meshtime_protocol::{EpochId, NetworkTime, Span, TimelineId, UtcTime};
use nix::unistd::{AccessFlags, access};
use serde::Serialize;

use crate::{Exit, Globals, output};

/// The clock may step onto another timeline, so a multiple is worked out again this often.
const REVIEW: Span = Span::from_millis(200);

/// Run a command at an instant that all nodes share
///
/// The command takes this program's place, so its exit code is the command's. It finds the instant
/// in MESHTIME_AT_NS. Without a command, this only waits. Exit 1 if the instant is missed,
/// or --within does not hold.
#[derive(Debug, clap::Args)]
#[command(override_usage = "meshtimectl at [OPTIONS] <INSTANT|--next <PERIOD>> [-- COMMAND...]")]
pub struct Args {
    /// A network time, such as 3600.5s; a span from now, such as +5s; or UTC, such as
    /// 2030-01-31T12:00:00Z
    #[arg(required_unless_present = "next", conflicts_with = "next")]
    instant: Option<Instant>,
    /// Instead, the next multiple of this period in network time, such as 10s
    #[arg(long, value_name = "PERIOD", value_parser = period)]
    next: Option<Span>,
    /// Run nothing if the instant is missed by more than this
    #[arg(long, value_name = "SPAN", default_value = "1s")]
    max_late: Span,
    /// Run nothing unless, at the instant, this node is synchronized with an error bound of no more
    /// than this, such as 1ms
    #[arg(long, value_name = "SPAN")]
    within: Option<Span>,
    /// The program and its arguments
    #[arg(last = true)]
    command: Vec<OsString>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Instant {
    Network(NetworkTime),
    FromNow(Span),
    Utc(UtcTime),
}

/// What is printed when there is no command.
#[derive(Serialize)]
struct Wakeup {
    instant_ns: NetworkTime,
    late_ns: i64,
    timeline: TimelineId,
    epoch: Option<EpochId>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        // A misspelt name should fail now, and not at the instant.
        let program = self.command.first().map(|name| find_program(name)).transpose()?;
        let (instant, woke) = match self.wait(&globals.runtime_dir) {
            Ok(wakeup) => wakeup,
            Err((exit, message)) => {
                output::note(&format!("meshtimectl: {message}"));
                return Ok(exit);
            }
        };
        let late = woke.time - instant;
        let Some(program) = program else {
            let wakeup = Wakeup {
                instant_ns: instant,
                late_ns: late.as_nanos(),
                timeline: woke.timeline,
                epoch: woke.epoch,
            };
            globals.show(&wakeup, |_| format!("woke {late} after {instant} s"))?;
            return Ok(Exit::Done);
        };
        let mut command = Command::new(&program);
        command.arg0(&self.command[0]).args(&self.command[1..]);
        let error = command.env("MESHTIME_AT_NS", instant.as_nanos().to_string()).exec();
        Err(error).with_context(|| format!("cannot run {}", program.display()))
    }

    /// Sleeps, and gives the instant and the time on waking.
    fn wait(&self, runtime_dir: &Path) -> Result<(NetworkTime, Reading), (Exit, String)> {
        let clock = Clock::open_in(runtime_dir).map_err(failure)?;
        let now = clock.now().map_err(failure)?;
        match now.state {
            State::Stale => {
                let message = "the daemon is dead or stopped\nhint: start meshtimed";
                return Err((Exit::NoDaemon, message.into()));
            }
            State::Alone => {
                output::note("meshtimectl: this node is alone; no other shares its time")
            }
            _ => {}
        }
        let (mut deadline, mut timeline) = (self.deadline(&now), now.timeline);
        loop {
            let (now, instant) = deadline.check(&clock).map_err(failure)?;
            if self.next.is_some() && now.timeline != timeline {
                // The multiples of the old timeline mean nothing to the nodes on the new one.
                (deadline, timeline) = (self.deadline(&now), now.timeline);
            } else if now.time < instant {
                deadline.sleep(&clock, REVIEW).map_err(failure)?;
            } else {
                return self
                    .objection(&now, instant)
                    .map_or(Ok((instant, now)), |it| Err((Exit::Unmet, it)));
            }
        }
    }

    fn deadline(&self, now: &Reading) -> Deadline {
        match self.instant {
            None => Deadline::at(now.time.next_multiple(self.next.unwrap_or_default())),
            Some(Instant::Network(time)) => Deadline::at(time),
            Some(Instant::FromNow(span)) => Deadline::after(now, span),
            Some(Instant::Utc(utc)) => Deadline::at_utc(utc),
        }
    }

    /// Why nothing may run on waking at `now`.
    fn objection(&self, now: &Reading, instant: NetworkTime) -> Option<String> {
        let (time, late) = (now.time, now.time - instant);
        if late > self.max_late {
            let cure = "name a later one, or allow that with --max-late";
            return Some(format!("the instant passed {late} ago; it is {time} s\nhint: {cure}"));
        }
        let within = self.within?;
        let cause = match now.error_bound {
            _ if now.state != State::Synchronized => format!("the state is {}", now.state),
            Some(bound) if bound <= within => return None,
            Some(bound) => format!("the error bound is {bound}, more than {within}"),
            None => "only chorus states an error bound".to_owned(),
        };
        Some(format!("nothing runs, as {cause}\nhint: `meshtimectl status` tells more"))
    }
}

impl FromStr for Instant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(span) = text.trim().strip_prefix('+') {
            return span.parse().map(Self::FromNow).map_err(|error| error.to_string());
        }
        if let Ok(span) = text.parse::<Span>() {
            return Ok(Self::Network(NetworkTime::ZERO + span));
        }
        let date = humantime::parse_rfc3339(&text.trim().to_uppercase().replacen(' ', "T", 1));
        match date.ok().and_then(|date| date.duration_since(UNIX_EPOCH).ok()) {
            Some(since_1970) => Ok(Self::Utc(UtcTime::ZERO + Span::from(since_1970))),
            None if text.trim().parse::<f64>().is_ok() => {
                Err("a network time needs its unit; add s or ns".into())
            }
            None => Err("write a network time with its unit, such as 3600.5s, a span from now, such as +5s, \
                 or a date in UTC that ends in Z, such as 2030-01-31T12:00:00Z"
                .into()),
        }
    }
}

fn period(text: &str) -> Result<Span> {
    let period = text.parse()?;
    ensure!(period > Span::ZERO, "a period must be longer than zero");
    Ok(period)
}

fn failure(error: Error) -> (Exit, String) {
    let exit = match error {
        Error::Missing(_) | Error::EarlierBoot(_) | Error::Unreadable(..) => Exit::NoDaemon,
        Error::NoTime | Error::Restarted => Exit::Unmet,
        _ => Exit::BadInput,
    };
    (exit, error.to_string())
}

/// The file that a shell would run for `name`.
fn find_program(name: &OsStr) -> Result<PathBuf> {
    let candidates = if name.as_encoded_bytes().contains(&b'/') {
        vec![name.into()]
    } else {
        let path = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
        std::env::split_paths(&path).map(|dir| Path::new(".").join(dir).join(name)).collect()
    };
    let runs = |file: &PathBuf| file.is_file() && access(file, AccessFlags::X_OK).is_ok();
    candidates.into_iter().find(runs).ok_or_else(|| {
        let cure = "check its name and that it is executable; for a shell line, use sh -c '...'";
        anyhow!("there is no program {name:?} to run\nhint: {cure}")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_instant_is_taken_as_the_other_commands_print_it() {
        let network = Instant::Network(NetworkTime::from_nanos(86_400_123_456_789));
        for text in ["86400.123456789 s", "86400123456789ns"] {
            assert_eq!(text.parse(), Ok(network), "{text}");
        }
        assert_eq!("+1 min 8 s".parse(), Ok(Instant::FromNow(Span::from_secs(68))));
        let utc = Instant::Utc(UtcTime::from_nanos(1_000_000_000_250_000_000));
        for text in ["2001-09-09T01:46:40.250000Z", "2001-09-09 01:46:40.25z"] {
            assert_eq!(text.parse(), Ok(utc), "{text}");
        }
    }

    #[test]
    fn an_instant_that_could_mean_two_things_is_refused() {
        for text in
            ["4000000000", "+5", "12:00", "2030-01-31T12:00:00", "2030-01-31T12:00:00+02:00"]
        {
            assert!(text.parse::<Instant>().is_err(), "{text}");
        }
    }
}
