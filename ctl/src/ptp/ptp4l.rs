//! Running ptp4l as a master that sends UTC, and keeping its clock class up to date.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use meshtime_setup::internal::{Linuxptp, Ptp};

use super::quality::Quality;
use super::{PRIORITY_1, QualityWatch, log_sync_interval};
use crate::output;
use crate::stop::Stop;

const LOOK_INTERVAL: Duration = Duration::from_secs(1);

/// Software stamps are on the system clock, so ptp4l sends UTC, and announces an arbitrary time
/// scale. An offset of 0 keeps a device right that subtracts it all the same. Running free, ptp4l
/// never touches the clock.
const MASTER: &str = "-S --masterOnly 1 --free_running 1 --utc_offset 0 --tx_timestamp_timeout 50";

/// IEEE 802.1AS, but for its limit on a cable's delay: software stamps never meet that.
const GPTP: &str = "-2 -P --transportSpecific 1 --ptp_dst_mac 01:80:C2:00:00:0E --gmCapable 1 \
                    --follow_up_info 1 --path_trace_enabled 1 --logAnnounceInterval 0 \
                    --min_neighbor_prop_delay -20000000 --neighborPropDelayThresh 20000000";

/// A running ptp4l. It is ended when this is dropped.
pub struct Ptp4l {
    process: Child,
    /// Its socket for management.
    socket: PathBuf,
    /// ptp4l heeds only messages with its own domain and `transportSpecific`.
    domain: String,
    transport: String,
}

impl Ptp4l {
    /// `extra` are the user's own options, which win over ours. The sockets go into `folder`.
    pub fn start(interface: &str, kind: Ptp, extra: &[String], folder: &Path) -> Result<Self> {
        let version = program("ptp4l").arg("-v").output().map_err(|error| {
            anyhow!("cannot run ptp4l: {error}\nhint: sudo apt install linuxptp")
        })?;
        let release = Linuxptp::parse(&String::from_utf8_lossy(&version.stdout));
        if release.is_some_and(Linuxptp::sends_only_version_2_1) {
            output::warn("this ptp4l sends PTP version 2.1, which some lidars ignore");
        }
        let socket = folder.join("ptp4l");
        let options = [options(kind, release, &socket), extra.to_vec()].concat();
        let mut command = program("ptp4l");
        let process = command.args(["-i", interface]).args(&options).spawn();
        let value = |name| last_value(&options, name).unwrap_or("0").to_owned();
        Ok(Self {
            process: process.context("cannot run ptp4l")?,
            socket: value("--uds_address").into(),
            domain: value("--domainNumber"),
            transport: value("--transportSpecific"),
        })
    }

    /// Returns when told to stop, and fails if ptp4l ends.
    pub fn supervise(mut self, mut watch: QualityWatch, stop: &Stop) -> Result<()> {
        let (mut announced, mut warned) = (Quality::UNVERIFIED, false);
        while !stop.comes_within(LOOK_INTERVAL)? {
            if let Some(status) = self.process.try_wait()? {
                bail!(
                    "ptp4l ended with {status}\nhint: its last words are above, or in the system log"
                );
            }
            let quality = watch.look();
            if quality == announced {
                continue;
            }
            if self.announce(quality) {
                announced = quality;
            } else if announced != Quality::UNVERIFIED {
                // A new ptp4l claims nothing, which is better than a claim that no longer holds.
                bail!("ptp4l does not take its new clock class\nhint: start it again");
            } else if !std::mem::replace(&mut warned, true) {
                output::warn("ptp4l does not answer pmc, so its clock class stays at 248");
            }
        }
        Ok(())
    }

    /// Returns whether ptp4l has confirmed it.
    fn announce(&self, quality: Quality) -> bool {
        let (class, source) = (quality.clock_class(false), quality.time_source());
        let traceable = u8::from(quality.is_traceable());
        let request = format!(
            "SET GRANDMASTER_SETTINGS_NP clockClass {class} clockAccuracy 0xfe \
             offsetScaledLogVariance 0xffff currentUtcOffset 0 leap61 0 leap59 0 \
             currentUtcOffsetValid 0 ptpTimescale 0 timeTraceable {traceable} \
             frequencyTraceable {traceable} timeSource {source:#x}"
        );
        let mut pmc = program("pmc");
        pmc.args(["-u", "-b", "0", "-d", &self.domain, "-t", &self.transport]);
        pmc.arg("-s").arg(&self.socket).arg("-i").arg(self.socket.with_extension("pmc"));
        let answer = pmc.arg(request).output().map(|output| output.stdout).unwrap_or_default();
        String::from_utf8_lossy(&answer).contains("RESPONSE MANAGEMENT GRANDMASTER_SETTINGS_NP")
    }
}

impl Drop for Ptp4l {
    fn drop(&mut self) {
        // It has ended already, if these fail.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Debian keeps linuxptp in a folder that is not on every user's path.
fn program(name: &str) -> Command {
    let path = std::env::var("PATH").unwrap_or_default() + ":/usr/sbin";
    let mut command = Command::new(name);
    command.env("PATH", path).stdin(Stdio::null());
    command
}

fn options(kind: Ptp, release: Option<Linuxptp>, socket: &Path) -> Vec<String> {
    let (domain, interval) = (kind.domain, log_sync_interval(kind));
    let transport = match kind {
        Ptp { gptp: true, .. } => GPTP,
        Ptp { layer_2: true, .. } => "-2",
        _ => "-4",
    };
    let words = format!(
        "{MASTER} {transport} --priority1 {PRIORITY_1} --domainNumber {domain} \
         --logSyncInterval {interval}"
    );
    let mut options: Vec<_> = words.split(' ').map(str::to_owned).collect();
    options.push(format!("--uds_address={}", socket.display()));
    if release.is_some_and(Linuxptp::has_read_only_socket) {
        options.push(format!("--uds_ro_address={}ro", socket.display()));
    }
    if release.is_some_and(Linuxptp::can_choose_version) {
        options.push("--ptp_minor_version=0".to_owned());
    }
    options
}

/// The value of a long option where it is last given, as `--name value` or `--name=value`.
fn last_value<'a>(options: &'a [String], name: &str) -> Option<&'a str> {
    options.iter().enumerate().rev().find_map(|(at, word)| match word.strip_prefix(name)? {
        "" => options.get(at + 1).map(String::as_str),
        rest => rest.strip_prefix('='),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_release_gets_only_the_options_that_it_knows() {
        for (version, has_socket, is_2_0) in [
            ("3.1.1\n", false, false),
            ("4.0\n", true, false),
            ("4.2-00012-gabc\n", true, true),
            ("4.10", true, true),
            ("unknown", false, false),
        ] {
            let options = options(Ptp::default(), Linuxptp::parse(version), Path::new("/run/x/a"));
            let value = |name| last_value(&options, name);
            assert_eq!(value("--uds_ro_address"), has_socket.then_some("/run/x/aro"), "{version}");
            assert_eq!(value("--ptp_minor_version"), is_2_0.then_some("0"), "{version}");
            assert_eq!(value("--priority1"), Some("127"));
        }
    }
}
