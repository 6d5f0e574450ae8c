//! meshtimed: gives every node of an ad hoc radio network the same clock.
//!
//! All that decides the time is in `meshtime-protocol`, and all that touches a radio is in
//! `meshtime-radio`. This program joins the two in `engine`, and deals with the host.
//! It is a library only so that man pages and completions can be made from [`Cli`], and so
//! that its [`parsers`] can be fuzzed.

mod alarm;
mod cli;
mod control;
mod demo;
mod emulate;
mod engine;
mod fault;
mod fleet;
mod folder;
mod logging;
mod page;
pub mod parsers;
mod saved;
mod settings;
mod supervisor;
mod utc;
#[allow(unsafe_code)]
mod watch;
mod worker;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::anyhow;
use nix::sys::prctl;
use nix::sys::signal::Signal;

pub use cli::Cli;

use cli::Command;
use engine::Engine;
use settings::Setup;

/// Why the program ends with an error.
enum Failure {
    /// The settings are wrong, or the host does not allow them. Starting again will not help.
    Setup(anyhow::Error),
    /// Something failed on the way.
    Run(anyhow::Error),
}

/// Does what the command line asks, and tells the user of any failure.
pub fn run(cli: Cli) -> ExitCode {
    let (code, error) = match try_run(cli) {
        Ok(()) => (0, None),
        Err(Failure::Run(error)) => (1, Some(error)),
        Err(Failure::Setup(error)) => (2, Some(error)),
    };
    logging::finish(error.map(|error| format!("{error:#}")));
    ExitCode::from(code)
}

fn try_run(cli: Cli) -> Result<(), Failure> {
    if let Some(Command::Demo(options)) = cli.command {
        return block_on(async { demo::run(options).await.map_err(Failure::Run) });
    }
    let setup = Setup::load(&cli.flags).map_err(Failure::Setup)?;
    if cli.check {
        let written = writeln!(io::stdout(), "the settings are sound: {}", setup.settings);
        return written.map_err(|error| Failure::Run(error.into()));
    }
    if cli.exit_with_parent {
        prctl::set_pdeathsig(Signal::SIGTERM).map_err(|error| Failure::Run(error.into()))?;
    }
    logging::start(cli.log_level, &cli.flags).map_err(|error| Failure::Run(error.into()))?;
    block_on(async {
        let engine = Engine::start(cli.flags.clone(), setup)
            .map_err(|error| Failure::Setup(anyhow!(cli.flags.reword(&format!("{error:#}")))))?;
        engine.run().await.map_err(Failure::Run)
    })
}

fn block_on(work: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    // The timer and the links get a look after every few clients of the control socket.
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().event_interval(4).build();
    runtime.map_err(|error| Failure::Run(error.into()))?.block_on(work)
}
