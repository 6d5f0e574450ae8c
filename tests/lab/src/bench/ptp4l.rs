//! `ptp4l -S` as a contender.
//!
//! It has no clock of its own to steer, so it runs free and only measures its offset from the
//! master. All test hosts share one system clock, so the true offset is zero. In the place of its
//! servo stands the median of its latest offsets, which has no rate to find and no outlier to fear.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use meshtime_protocol::{LocalTime, NetworkTime};
use meshtime_rig::{Point, Probe, Process, Span, Spread, wait_for};
use tempfile::TempDir;

use super::dialogue::Dialogue;
use super::peer_command;
use crate::guest::Lab;
use crate::network::{Host, Network};

const SETTINGS: &str = "logSyncInterval -3, logMinDelayReqInterval -3, delay_filter_length 64";

/// Between two readings: about as long as between two offsets.
pub const INTERVAL: Span = Span::from_millis(97);

/// The offsets that go into the median.
const SMOOTHING: usize = 64;

/// A running ptp4l.
#[derive(Debug)]
pub struct Ptp4l {
    name: String,
    is_master: bool,
    pmc: Dialogue,
    offsets: RefCell<VecDeque<Span>>,
    _process: Process,
    _sockets: TempDir,
}

impl Ptp4l {
    /// On every host; the first is the master.
    pub fn on(lab: &Lab, network: &Network) -> Result<Vec<Self>> {
        println!("ptp4l runs with: {SETTINGS}");
        network
            .hosts
            .iter()
            .enumerate()
            .map(|(index, host)| Self::start(lab, index, host))
            .collect()
    }

    fn start(lab: &Lab, index: usize, host: &Host) -> Result<Self> {
        let (name, is_master) = (format!("ptp4l{index}"), index == 0);
        let sockets = TempDir::with_prefix("ptp4l-")?;
        let (socket, settings) = (sockets.path().join("ptp4l"), lab.out(&format!("{name}.conf")));
        let lines = [
            "[global]\nfree_running 1\nlogAnnounceInterval -1\ntx_timestamp_timeout 1000"
                .to_owned(),
            SETTINGS.replace(", ", "\n"),
            format!("slaveOnly {}\nuds_address {}\n", u8::from(!is_master), socket.display()),
        ];
        fs::write(&settings, lines.join("\n"))?;

        let mut ptp4l = peer_command(&host.namespace, "ptp4l");
        ptp4l.args(["-S", "-2", "-m", "-q", "-i", &host.interface, "-f"]).arg(&settings);
        let process = Process::spawn(&mut ptp4l, &settings.with_extension("log"))?;
        wait_for("ptp4l", Span::from_secs(30), || Ok(socket.exists())).context(process.log())?;
        let mut pmc = Command::new("pmc");
        pmc.args(["-u", "-b", "0", "-s"]).arg(socket).arg("-i").arg(sockets.path().join("pmc"));
        let (pmc, offsets) = (Dialogue::start(&mut pmc)?, RefCell::default());
        Ok(Self { name, is_master, pmc, offsets, _process: process, _sockets: sockets })
    }

    /// The value of the next line of an answer that starts with `key`.
    fn field(&self, key: &str) -> Result<String> {
        loop {
            if let Some(value) = self.pmc.next_line()?.trim().strip_prefix(key) {
                return Ok(value.trim().to_owned());
            }
        }
    }
}

impl Probe for Ptp4l {
    fn name(&self) -> &str {
        &self.name
    }

    fn read(&self, raw: LocalTime) -> Result<Point> {
        self.pmc.ask("GET TIME_STATUS_NP")?;
        let offset = Span::from_nanos(self.field("master_offset")?.parse()?);
        ensure!(self.is_master || self.field("gmPresent")? == "true", "it has no master");
        let mut offsets = self.offsets.borrow_mut();
        offsets.truncate(SMOOTHING - 1);
        offsets.push_front(offset);
        let smoothed = offsets.iter().copied().collect::<Spread>().median();
        Ok(Point { time: NetworkTime::ZERO + raw.since_origin() - smoothed, bound: None, steps: 0 })
    }
}
