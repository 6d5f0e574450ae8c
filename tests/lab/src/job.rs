//! One test or benchmark.

use std::path::Path;

use anyhow::Result;
use meshtime_rig::Span;

use crate::air::Hosts;
use crate::extra::Extra;
use crate::guest::Lab;

/// What one guest is started for, as a rule. Make one with [`job!`].
#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub name: &'static str,
    /// Runs in the guest. What it prints is shown with the verdict.
    pub run: fn(&Lab) -> Result<()>,
    /// Runs on the host afterwards, with the folder that holds what `run` left in [`Lab::out`].
    pub afterwards: fn(&Path) -> Result<()>,
    /// It needs real clocks, so `run` gets no guest.
    pub on_host: bool,
    /// It loads no driver, so [`Options::on_host`] applies to it.
    pub anywhere: bool,
    /// It tries little that depends on the kernel, so the newest is enough.
    pub on_one_kernel: bool,
    /// It is skipped without this.
    pub needs: Option<Extra>,
}

impl Job {
    /// Adds a check that needs a program too large for the guest.
    pub const fn afterwards(self, afterwards: fn(&Path) -> Result<()>) -> Self {
        Self { afterwards, ..self }
    }

    pub const fn on_host(self) -> Self {
        Self { on_host: true, ..self }
    }

    pub const fn anywhere(self) -> Self {
        Self { anywhere: true, ..self }
    }

    pub const fn on_one_kernel(self) -> Self {
        Self { on_one_kernel: true, ..self }
    }

    pub const fn needs(self, extra: Extra) -> Self {
        Self { needs: Some(extra), ..self }
    }

    /// The shell command with which `program`, a copy of this one, runs the job.
    pub fn command(&self, program: &str, options: &Options) -> String {
        let words =
            [program, "inside", self.name].map(str::to_owned).into_iter().chain(options.words());
        words.map(|word| format!("'{}' ", word.replace('\'', r"'\''"))).collect()
    }
}

/// What a user may change about the benchmarks, and about the tests of networks.
#[derive(Clone, Debug, clap::Parser)]
pub struct Options {
    /// Measure each program for this long, as in 10min
    #[arg(long)]
    pub length: Option<Span>,
    /// Measure only this program
    #[arg(long, value_name = "PROGRAM", value_parser = ["meshtimed", "chronyd"])]
    pub only: Option<String>,
    /// Give chronyd's `server` lines these options in the place of the best that we found. Of
    /// several, the best counts
    #[arg(long, value_name = "OPTIONS")]
    pub chrony: Vec<String>,
    /// Run the jobs in the modelled air on this machine's clocks, as root. That takes real time and
    /// feels the load, but costs next to no processor time
    #[arg(long)]
    pub on_host: bool,
    #[command(flatten)]
    pub hosts: Hosts,
}

impl Options {
    pub fn puts_on_host(&self, job: &Job) -> bool {
        job.on_host || self.on_host && job.anywhere
    }

    pub fn wants(&self, program: &str) -> bool {
        self.only.as_ref().is_none_or(|only| only == program)
    }

    /// The command line that gives these.
    fn words(&self) -> Vec<String> {
        let Hosts { send_delay, receive_delay, driver_stamps, seed } = &self.hosts;
        let mut words = vec![
            format!("--send-delay={send_delay}"),
            format!("--receive-delay={receive_delay}"),
            format!("--seed={seed}"),
        ];
        words.extend(driver_stamps.then(|| "--driver-stamps".to_owned()));
        words.extend(self.on_host.then(|| "--on-host".to_owned()));
        words.extend(self.length.map(|it| format!("--length={}ns", it.as_nanos())));
        words.extend(self.only.iter().map(|it| format!("--only={it}")));
        words.extend(self.chrony.iter().map(|it| format!("--chrony={it}")));
        words
    }
}

impl Default for Options {
    fn default() -> Self {
        clap::Parser::parse_from(["meshtime-lab"])
    }
}

/// The [`Job`] that runs this function, and has its name.
macro_rules! job {
    ($run:ident) => {
        $crate::job::Job {
            name: stringify!($run),
            run: $run,
            afterwards: |_| Ok(()),
            on_host: false,
            anywhere: false,
            on_one_kernel: false,
            needs: None,
        }
    };
}
pub(crate) use job;
