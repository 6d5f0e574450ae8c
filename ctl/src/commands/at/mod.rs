//! `meshtimectl at`

mod alarm;
mod instant;

use std::ffi::{OsStr, OsString};
use std::num::NonZeroU64;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, anyhow, bail, ensure};
use meshtime_client::{Reading, State};
use meshtime_protocol::Span;
use meshtime_protocol::control::Refusal;
use meshtime_protocol::internal::cue::CueName;
use nix::unistd::{AccessFlags, access};

use self::alarm::{Alarm, Missed, Start, Wakeup};
use self::instant::Instant;
use crate::{Exit, Globals, output};

/// Run a command at an instant that all nodes share
///
/// The command takes this program's place, so its exit code is the command's. It finds the instant
/// in MESHTIME_AT_NS. Without a command, this only waits. Exit 1 if the instant is missed,
/// or --within does not hold.
#[derive(Debug, clap::Args)]
#[command(
    override_usage = "meshtimectl at [OPTIONS] <INSTANT|--next <PERIOD>|--cue <NAME>> [-- COMMAND...]"
)]
pub struct Args {
    /// A network time, such as 3600.5s; a span from now, such as +5s; or UTC, such as
    /// 2030-01-31T12:00:00Z
    #[arg(required_unless_present_any = ["next", "cue", "every"])]
    #[arg(conflicts_with_all = ["next", "cue"])]
    instant: Option<Instant>,
    /// Instead, the next multiple of this period in network time, such as 10s
    #[arg(long, value_name = "PERIOD", value_parser = period, conflicts_with = "cue")]
    next: Option<Span>,
    /// Instead, the instant of this cue, which `meshtimectl cue` gives on any node
    #[arg(long, value_name = "NAME")]
    cue: Option<CueName>,
    /// Give up if the cue has not come within this long; a bare number is seconds
    #[arg(long, value_name = "SPAN", value_parser = super::wait::seconds_or_span)]
    #[arg(requires = "cue", conflicts_with_all = ["instant", "next"])]
    timeout: Option<Span>,
    /// Run it again and again, this far apart; without a period, as far as --next says
    ///
    /// An instant that passes while the command still runs is skipped.
    #[arg(long, value_name = "PERIOD", value_parser = period, num_args = 0..=1)]
    every: Option<Option<Span>>,
    /// End the series after this many instants; exit 1 if one was skipped or its command failed
    #[arg(long, value_name = "N", requires = "every")]
    count: Option<NonZeroU64>,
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

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        // A misspelt name should fail now, and not at the instant.
        let program = self.command.first().map(|name| find_program(name)).transpose()?;
        let (start, period) = self.schedule()?;
        // A daemon of an earlier release would leave this waiting for ever.
        if self.cue.is_some()
            && let Err(refusal) = globals.daemon().fleet(None)
            && refusal.is::<Refusal>()
        {
            return Err(refusal.context("this daemon takes no cues"));
        }
        let outcome =
            Alarm::set(&globals.runtime_dir, start).map_err(Into::into).and_then(
                |it| match period {
                    None => self.run_once(it, program.as_deref(), globals),
                    Some(period) => self.run_series(it, period, program.as_deref(), globals),
                },
            );
        outcome.or_else(|error| {
            let Missed { exit, message } = error.downcast()?;
            output::note(&format!("meshtimectl: {message}"));
            Ok(exit)
        })
    }

    /// The first instant, and the period of a series.
    fn schedule(&self) -> Result<(Start, Option<Span>)> {
        let period = self.every.and_then(|period| period.or(self.next));
        let start = match (self.instant, self.cue.clone(), self.next.or(period)) {
            _ if self.every.is_some() && period.is_none() => None,
            (Some(instant), ..) => Some(Start::At(instant)),
            (_, Some(name), _) => Some(Start::Cue { name, timeout: self.timeout }),
            (.., multiple) => multiple.map(Start::Next),
        };
        let Some(start) = start else {
            bail!("--every needs a period\nhint: write --every 10s, or --next 10s --every")
        };
        Ok((start, period))
    }

    fn run_once(
        &self,
        mut alarm: Alarm,
        program: Option<&Path>,
        globals: &Globals,
    ) -> Result<Exit> {
        let wakeup = alarm.sleep()?;
        if wakeup.late() > self.max_late {
            let (late, time) = (wakeup.late(), wakeup.instant_ns + wakeup.late());
            let cure = "name a later one, or allow that with --max-late";
            bail!(Missed::unmet(format!("the instant passed {late} ago; it is {time} s"), cure));
        }
        if let Some(cause) = self.objection(&wakeup.woke) {
            let cure = "`meshtimectl status` tells more";
            bail!(Missed::unmet(format!("nothing runs, as {cause}"), cure));
        }
        let Some(program) = program else {
            return globals.show(&wakeup, Wakeup::to_string).map(|()| Exit::Done);
        };
        let error = self.command(program, &wakeup).exec();
        Err(error).with_context(|| format!("cannot run {}", program.display()))
    }

    /// Skipped instants count too, so that a series ends together on all nodes.
    fn run_series(
        &self,
        mut alarm: Alarm,
        period: Span,
        program: Option<&Path>,
        globals: &Globals,
    ) -> Result<Exit> {
        let (mut left, mut flawless) = (self.count.map_or(u64::MAX, u64::from), true);
        while left > 0 {
            let wakeup = alarm.sleep()?;
            let too_late = wakeup.late() > self.max_late.min(period);
            let objection = if too_late {
                Some("it was too late".into())
            } else {
                self.objection(&wakeup.woke)
            };
            let ran = objection.is_none();
            if ran {
                flawless &= self.run_in_series(program, &wakeup, globals)?;
            }
            let passed = alarm.put_off(period)?.min(left);
            let skipped = passed - u64::from(ran);
            if skipped > 0 {
                let first = if ran { wakeup.instant_ns + period } else { wakeup.instant_ns };
                let cause = objection.as_deref().unwrap_or("the command took too long");
                output::warn(format!("skipped {skipped} of the series from {first} s on: {cause}"));
            }
            (left, flawless) = (left - passed, flawless && skipped == 0);
        }
        Ok(Exit::done_if(flawless))
    }

    /// Runs the command to its end, or prints a line, and says whether that went well.
    fn run_in_series(
        &self,
        program: Option<&Path>,
        wakeup: &Wakeup,
        globals: &Globals,
    ) -> Result<bool> {
        let Some(program) = program else {
            let line = if globals.json { output::json_line(wakeup)? } else { wakeup.to_string() };
            return output::stream(&line).map(|()| true);
        };
        let status = self.command(program, wakeup).status();
        let status = status.with_context(|| format!("cannot run {}", program.display()))?;
        if !status.success() {
            output::warn(format!("the command of {} s ended with {status}", wakeup.instant_ns));
        }
        Ok(status.success())
    }

    /// Why `--within` lets nothing run on waking at `now`.
    fn objection(&self, now: &Reading) -> Option<String> {
        let within = self.within?;
        Some(match now.error_bound {
            _ if now.state != State::Synchronized => format!("the state is {}", now.state),
            Some(bound) if bound <= within => return None,
            Some(bound) => format!("the error bound is {bound}, more than {within}"),
            None => "only chorus states an error bound".to_owned(),
        })
    }

    fn command(&self, program: &Path, wakeup: &Wakeup) -> Command {
        let mut command = Command::new(program);
        command.arg0(&self.command[0]).args(&self.command[1..]);
        command.env("MESHTIME_AT_NS", wakeup.instant_ns.as_nanos().to_string());
        command
    }
}

fn period(text: &str) -> Result<Span> {
    let period = text.parse()?;
    ensure!(period > Span::ZERO, "a period must be longer than zero");
    Ok(period)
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
