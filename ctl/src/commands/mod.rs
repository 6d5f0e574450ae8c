//! The commands. Each is a module with its `Args`, whose `run` does the work.

use anyhow::Result;

use crate::{Exit, Globals};

#[cfg(feature = "analysis")]
mod analyze;
mod at;
mod cue;
mod date;
#[cfg(feature = "pulse")]
mod edges;
pub mod fleet;
mod keygen;
mod metrics;
pub mod neighbors;
mod probe;
#[cfg(feature = "pulse")]
mod pulse;
mod record;
mod reload;
#[cfg(feature = "analysis")]
mod report;
#[cfg(feature = "analysis")]
mod retime;
mod serve_ptp;
mod setup;
pub mod slots;
pub mod status;
mod time;
mod verify;
mod wait;
#[cfg(feature = "watch")]
mod watch;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    Setup(setup::Args),
    Status(status::Args),
    Neighbors(neighbors::Args),
    Fleet(fleet::Args),
    Time(time::Args),
    Date(date::Args),
    Slots(slots::Args),
    Wait(wait::Args),
    At(at::Args),
    Cue(cue::Args),
    #[cfg(feature = "pulse")]
    Pulse(pulse::Args),
    #[cfg(feature = "pulse")]
    Edges(edges::Args),
    Probe(probe::Args),
    Verify(verify::Args),
    Metrics(metrics::Args),
    ServePtp(serve_ptp::Args),
    Reload(reload::Args),
    Keygen(keygen::Args),
    #[cfg(feature = "watch")]
    Watch(watch::Args),
    Record(record::Args),
    #[cfg(feature = "analysis")]
    Report(report::Args),
    #[cfg(feature = "analysis")]
    Retime(retime::Args),
    #[cfg(feature = "analysis")]
    Analyze(analyze::Args),
}

impl Command {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        match self {
            Self::Setup(args) => args.run(globals),
            Self::Status(args) => args.run(globals),
            Self::Neighbors(args) => args.run(globals),
            Self::Fleet(args) => args.run(globals),
            Self::Time(args) => args.run(globals),
            Self::Date(args) => args.run(globals),
            Self::Slots(args) => args.run(globals),
            Self::Wait(args) => args.run(globals),
            Self::At(args) => args.run(globals),
            Self::Cue(args) => args.run(globals),
            #[cfg(feature = "pulse")]
            Self::Pulse(args) => args.run(globals),
            #[cfg(feature = "pulse")]
            Self::Edges(args) => args.run(globals),
            Self::Probe(args) => args.run(globals),
            Self::Verify(args) => args.run(globals),
            Self::Metrics(args) => args.run(globals),
            Self::ServePtp(args) => args.run(globals),
            Self::Reload(args) => args.run(globals),
            Self::Keygen(args) => args.run(globals),
            #[cfg(feature = "watch")]
            Self::Watch(args) => args.run(globals),
            Self::Record(args) => args.run(globals),
            #[cfg(feature = "analysis")]
            Self::Report(args) => args.run(globals),
            #[cfg(feature = "analysis")]
            Self::Retime(args) => args.run(globals),
            #[cfg(feature = "analysis")]
            Self::Analyze(args) => args.run(globals),
        }
    }
}
