//! What a job finds in the guest.

mod capture;
pub mod chronyd;
pub mod gpio;
pub mod hostapd;
pub mod igb;
pub mod inject;
pub mod system_clock;
pub mod wifi;
pub mod wpan;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use meshtime_protocol::control::Command;
use meshtime_rig::{Audit, Daemon, Node, Series, Site, Span, sleep, wait_until_synchronized};

use crate::options::Options;
pub use capture::Capture;
pub use system_clock::SystemClock;

/// Daemons that agree have a 95th percentile of their largest error of no more than this.
pub const AGREEMENT: Span = Span::from_micros(100);

/// The surroundings of one job.
#[derive(Debug)]
pub struct Lab {
    pub options: Options,
    site: Site,
    out: PathBuf,
}

impl Lab {
    pub fn in_guest(options: Options) -> Result<Self> {
        ensure_guest()?;
        let out = PathBuf::from("/out");
        Ok(Self { options, site: Site::kept_in(&out)?, out })
    }

    /// For a job that needs real clocks. It keeps its files in the working folder.
    pub fn on_host(options: Options) -> Result<Self> {
        Ok(Self { options, site: Site::in_memory()?, out: std::env::current_dir()? })
    }

    /// The path for a file that is to outlast the guest.
    pub fn out(&self, name: &str) -> PathBuf {
        self.out.join(name)
    }

    /// The `index`th member of the network, with an oscillator unlike the others' and no link.
    pub fn node(&self, index: usize) -> Node {
        self.node_of("node", index)
    }

    /// As [`Lab::node`], for a job that starts one group of daemons after another.
    pub fn node_of(&self, group: &str, index: usize) -> Node {
        self.site.node(format!("{group}{index}")).oscillator(index)
    }

    /// Starts the nodes two seconds apart, and checks that they [agree](Self::agree) 15 s after the
    /// last one's start.
    pub fn converge(&self, nodes: impl IntoIterator<Item = Node>) -> Result<Vec<Daemon>> {
        let daemons = start(nodes)?;
        sleep(Span::from_secs(15));
        self.agree(&daemons, AGREEMENT)?;
        Ok(daemons)
    }

    /// Measures for ten seconds, and checks that the 95th percentile of the largest error is within
    /// `limit`, that the bounds hold, and that all say that they are synchronized.
    pub fn agree(&self, daemons: &[Daemon], limit: Span) -> Result<Series> {
        self.agree_for(Span::from_secs(10), daemons, limit)
    }

    /// As [`Self::agree`], for as long as given.
    pub fn agree_for(&self, length: Span, daemons: &[Daemon], limit: Span) -> Result<Series> {
        let audit = Audit::record(daemons, length)?;
        let (series, pairs) = (audit.series()?, audit.pairs());
        self.check("error", &series, limit)?;
        ensure!(pairs.broken == 0, "{pairs}");
        wait_until_synchronized(daemons)?;
        Ok(series)
    }

    /// Writes the series as `NAME.csv`.
    pub fn keep(&self, name: &str, series: &Series) -> Result<()> {
        Ok(fs::write(self.out(&format!("{}.csv", name.replace(' ', "-"))), series.to_csv())?)
    }

    /// Writes the audit as `NAME.csv`, and what each daemon says now beside its log.
    pub fn keep_audit(&self, name: &str, audit: &Audit, daemons: &[Daemon]) -> Result<()> {
        for daemon in daemons {
            for question in [Command::Status, Command::Neighbors] {
                let file = daemon.node.folder().join(format!("{question:?}.json").to_lowercase());
                fs::write(file, format!("{:#}", daemon.ask::<serde_json::Value>(question)?))?;
            }
        }
        Ok(fs::write(self.out(&format!("{name}.csv")), audit.to_csv())?)
    }

    /// Prints the largest error, [keeps](Self::keep) the series, and checks the 95th percentile.
    pub fn check(&self, name: &str, series: &Series, limit: Span) -> Result<()> {
        self.keep(name, series)?;
        let error = series.largest();
        println!("{name}: {error}");
        ensure!(error.p95() <= limit, "the 95th percentile is over {limit}");
        Ok(())
    }
}

/// Starts the nodes two seconds apart.
pub fn start(nodes: impl IntoIterator<Item = Node>) -> Result<Vec<Daemon>> {
    let mut daemons = Vec::new();
    for node in nodes {
        if !daemons.is_empty() {
            sleep(Span::from_secs(2));
        }
        daemons.push(node.start()?);
    }
    Ok(daemons)
}

/// Loads the drivers of the job's [`Fitting`](crate::job::Fitting).
fn load_fitted_modules() -> Result<()> {
    meshtime_rig::sh("for it in $(cat /modules/fitted); do insmod /modules/$it.ko; done").map(drop)
}

/// Jobs load drivers and set the clock, which they must do nowhere else.
fn ensure_guest() -> Result<()> {
    ensure!(Path::new("/modules/at-boot").exists(), "this is not the lab's guest");
    Ok(())
}
