//! The command line.

use std::path::{Path, PathBuf};

use clap::{Args, CommandFactory, Parser, Subcommand, value_parser};
use meshtime_protocol::AlgorithmKind;
use tracing::level_filters::LevelFilter;

const DEFAULT_FILE: &str = "/etc/meshtime/meshtime.toml";

/// Gives every node of an ad hoc radio network the same clock, with no server and no GPS.
#[derive(Debug, Parser)]
#[command(name = "meshtimed", version, args_conflicts_with_subcommands = true)]
#[command(after_help = "\
SIGHUP reads the settings and keys again. Flags win over the settings file.
Exit codes: 0 done; 1 a failure while running, or a demo that did not converge; \
2 wrong usage or settings.")]
pub struct Cli {
    #[command(flatten)]
    pub(crate) flags: Flags,

    /// Check the settings and the key, and exit
    #[arg(long)]
    pub(crate) check: bool,

    /// How much to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub(crate) log_level: LevelFilter,

    /// Stop when the program that started the daemon ends
    #[arg(long)]
    pub(crate) exit_with_parent: bool,

    #[command(subcommand)]
    pub(crate) command: Option<Command>,
}

impl Cli {
    /// Every flag and subcommand.
    pub fn definition() -> clap::Command {
        Self::command()
    }
}

// Where the settings come from. clap would take a doc comment here for the program's own.
#[derive(Clone, Debug, Default, Args)]
pub struct Flags {
    /// The settings file [default: /etc/meshtime/meshtime.toml, or none with --interface]
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,

    /// Run on this interface; the kind of link is detected. May be given more than once
    #[arg(short, long, value_name = "NAME")]
    pub interface: Vec<String>,

    /// Tune the radios of --interface to this channel
    #[arg(long, value_name = "N", requires = "interface")]
    pub channel: Option<u8>,

    /// Send nothing on any link
    #[arg(long)]
    pub listen_only: bool,

    /// The network's key, from `meshtimectl keygen`
    #[arg(short, long, value_name = "FILE")]
    pub key_file: Option<PathBuf>,

    /// Run with no key: anyone in range can move the clock
    #[arg(long, conflicts_with = "key_file")]
    pub open: bool,

    /// The network's name [default: meshtime]
    #[arg(long, value_name = "NAME")]
    pub network: Option<String>,

    /// What people call this node [default: the host's name]
    #[arg(long, value_name = "NAME")]
    pub name: Option<String>,

    /// How to keep time, the same on every node [default: chorus]
    #[arg(long, value_name = "NAME")]
    pub algorithm: Option<AlgorithmKind>,

    /// The folder of the control socket and the clock page [default: /run/meshtime]
    #[arg(long, value_name = "DIR")]
    pub runtime_dir: Option<PathBuf>,

    /// The folder of what outlasts a reboot [default: /var/lib/meshtime]
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
}

impl Flags {
    /// The settings file, if one is read.
    pub fn settings_file(&self) -> Option<&Path> {
        self.config.as_deref().or(self.interface.is_empty().then_some(Path::new(DEFAULT_FILE)))
    }

    /// A message that names settings, for the user of these flags. It names the flag instead
    /// wherever changing the file would be of no use: the flag was given, or no file is read.
    pub fn reword(&self, message: &str) -> String {
        let access = self.open || self.key_file.is_some();
        let flags = [
            ("`network`", "--network", self.network.is_some()),
            ("`name`", "--name", self.name.is_some()),
            ("`algorithm`", "--algorithm", self.algorithm.is_some()),
            ("`key_file`", "--key-file", access),
            ("`open = true`", "--open", access),
            ("`interface`", "--interface", !self.interface.is_empty()),
            ("`channel`", "--channel", !self.interface.is_empty()),
            ("`listen_only`", "--listen-only", self.listen_only),
            ("`runtime_dir`", "--runtime-dir", self.runtime_dir.is_some()),
            ("`state_dir`", "--state-dir", self.state_dir.is_some()),
        ];
        let in_use =
            flags.into_iter().filter(|(.., given)| *given || self.settings_file().is_none());
        in_use
            .fold(message.to_owned(), |message, (setting, flag, _)| message.replace(setting, flag))
    }
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Watch several daemons agree on this machine, with no radio and no root
    Demo(Demo),
}

#[derive(Clone, Copy, Debug, Args)]
pub struct Demo {
    /// How many daemons to start
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = value_parser!(u16).range(2..=200))]
    pub nodes: u16,

    /// How they keep time
    #[arg(long, value_name = "NAME", default_value_t)]
    pub algorithm: AlgorithmKind,

    /// How long they run
    #[arg(long, value_name = "S", default_value_t = 15, value_parser = value_parser!(u32).range(1..))]
    pub seconds: u32,
}
