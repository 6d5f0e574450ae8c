//! The options that reach a job.

use meshtime_rig::Span;

use crate::air::Hosts;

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
    pub fn wants(&self, program: &str) -> bool {
        self.only.as_ref().is_none_or(|only| only == program)
    }

    /// The command line that gives these.
    pub fn words(&self) -> Vec<String> {
        let Hosts { send_delay, receive_delay, driver_stamps, seed, .. } = &self.hosts;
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
