//! A real access point on a virtual radio.

use std::fs;

use anyhow::{Context, Result};
use meshtime_rig::{Process, Span, wait_for};

use super::Lab;
use super::wifi::{CHANNEL, FREQUENCY_MHZ, Radio};

const SSID: &str = "lab";
const PATIENCE: Span = Span::from_secs(60);

/// A running hostapd, with an open network and a DTIM period of two beacons.
#[derive(Debug)]
pub struct Hostapd {
    _process: Process,
}

impl Hostapd {
    /// Starts it with further lines of hostapd.conf, such as `ap_isolate=1`, and gives the radio
    /// its [`Radio::address`].
    pub fn start(lab: &Lab, radio: &Radio, lines: &[&str]) -> Result<Self> {
        let Radio { interface, host, index } = radio;
        let settings = lab.out(&format!("hostapd{index}.conf"));
        let basics = format!("interface={interface}\nssid={SSID}\nhw_mode=g\nchannel={CHANNEL}");
        let lines = [&[&basics, "dtim_period=2", "ap_max_inactivity=3600"], lines].concat();
        fs::write(&settings, lines.join("\n") + "\n")?;
        let log = settings.with_extension("log");
        let process = Process::spawn(host.command("hostapd").arg(&settings), &log)?;
        let serves = || Ok(host.sh(format!("iw dev {interface} info"))?.contains("ssid"));
        wait_for("hostapd", PATIENCE, serves).with_context(|| process.log())?;
        host.sh(format!("ip address add {}/24 dev {interface}", radio.address()))?;
        Ok(Self { _process: process })
    }

    /// Connects a station, and gives it its [`Radio::address`].
    pub fn connect(&self, station: &Radio) -> Result<()> {
        let Radio { interface, host, .. } = station;
        host.sh(format!(
            "ip address replace {}/24 dev {interface}
             ip link set {interface} up
             iw dev {interface} connect {SSID} {FREQUENCY_MHZ}",
            station.address()
        ))?;
        let connected = || Ok(host.sh(format!("iw dev {interface} link"))?.contains("Connected"));
        wait_for("a station to connect", PATIENCE, connected).map(drop)
    }

    /// Connects a station that dozes from then on, so that every broadcast waits for a DTIM beacon.
    pub fn connect_dozing(&self, bystander: &Radio) -> Result<()> {
        // In this mode the radio says that it dozes, yet hears the beacons that keep it connected.
        const AUTO_POLL: u64 = 2;
        self.connect(bystander)?;
        bystander.tell_driver("ps", AUTO_POLL)
    }
}
