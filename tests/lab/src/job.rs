//! One test or benchmark.

use std::path::Path;

use anyhow::Result;

use crate::extra::Extra;
use crate::guest::Lab;
use crate::options::Options;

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
    pub fitting: Option<Fitting>,
}

/// Hardware that only some guests get, since it takes long to prepare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fitting {
    /// `gpio-sim` and gpsd, on Linux 6.12 alone.
    Gpio,
    /// Two Ethernet adapters with PTP hardware clocks, on one cable.
    Igb,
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

    pub const fn fitted(self, fitting: Fitting) -> Self {
        Self { fitting: Some(fitting), ..self }
    }

    pub fn runs_on_host(&self, options: &Options) -> bool {
        self.on_host || options.on_host && self.anywhere
    }

    /// The shell command with which `program`, a copy of this one, runs the job.
    pub fn command(&self, program: &str, options: &Options) -> String {
        let words =
            [program, "inside", self.name].map(str::to_owned).into_iter().chain(options.words());
        words.map(|word| format!("'{}' ", word.replace('\'', r"'\''"))).collect()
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
            fitting: None,
        }
    };
}
pub(crate) use job;
