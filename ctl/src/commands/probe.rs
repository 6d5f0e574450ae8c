//! `meshtimectl probe`

use std::fmt::Write;

use anyhow::Result;
use meshtime_protocol::Span;
use meshtime_protocol::control::HardwareClock;
use meshtime_protocol::path::PathKind;
use meshtime_protocol::radio_clock::CounterFault;
use meshtime_radio::probe::{self, Assessment, Latency, Listening, Options};
use meshtime_radio::{Cell, LinkConfig, LinkError, LinkKind, Sending};
use serde::Serialize;

use crate::output::{Table, count, nanos, or_dash};
use crate::{Exit, Globals};

/// Check whether an interface will do for a link; exit 1 if something is in the way
///
/// It needs no daemon. It listens for a few seconds, sends nothing unless asked, and leaves the
/// radio as it found it.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The interface, as `ip link` names it
    interface: String,
    /// Try this channel instead of the one that the radio is on
    #[arg(long, value_name = "NUMBER")]
    channel: Option<u8>,
    /// How long to listen
    #[arg(long, value_name = "TIME", default_value = "3s")]
    listen: Span,
    /// Also broadcast ten frames a second, to see how they are stamped
    #[arg(long)]
    send: bool,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let options = Options { channel: self.channel, listen: self.listen, send: self.send };
        let report = probe::assess(&self.interface, options)?;
        let findings = Findings::new(self.interface, &report);
        globals.show(&findings, |findings| findings.describe(&report))?;
        Ok(Exit::done_if(report.obstacles.is_empty()))
    }
}

/// The JSON. What does not apply or could not be found out is null.
#[derive(Serialize)]
struct Findings {
    interface: String,
    kind: &'static str,
    driver: Option<String>,
    driver_remarks: Vec<&'static str>,
    up: bool,
    phy: Option<String>,
    mode: Option<&'static str>,
    modes: Vec<&'static str>,
    channel: Option<u8>,
    may_transmit: Option<bool>,
    cell: Option<CellFindings>,
    other_cells: Vec<CellFindings>,
    power_save: Option<bool>,
    path: PathKind,
    pan_id: Option<u16>,
    short_address: Option<u16>,
    heard: Option<u64>,
    rx_timestamps: Option<&'static str>,
    counter_fault: Option<CounterFault>,
    counter_bits: Option<u32>,
    host_latency: Option<Spread>,
    /// The receive stamps of a monitor beside a connection.
    monitor_timestamps: Option<&'static str>,
    hardware_clock: Option<HardwareClock>,
    sent: u64,
    sending: &'static str,
    send_stamps: Option<&'static str>,
    send_latency: Option<Spread>,
    obstacles: Vec<Obstacle>,
    warnings: Vec<Obstacle>,
    link: String,
}

#[derive(Serialize)]
struct CellFindings {
    kind: &'static str,
    name: Option<String>,
    bssid: Option<String>,
    channel: Option<u8>,
}

#[derive(Serialize)]
struct Spread {
    median_ns: i64,
    p99_ns: i64,
}

#[derive(Serialize)]
struct Obstacle {
    cause: String,
    hint: String,
}

impl Findings {
    fn new(interface: String, report: &Assessment) -> Self {
        let radio = report.radio.clone().unwrap_or_default();
        let listening = report.listening.as_ref();
        let counter = listening.and_then(|listening| listening.counter);
        let spread = |Latency { median, p99 }| Spread {
            median_ns: median.as_nanos(),
            p99_ns: p99.as_nanos(),
        };
        let cell = |cell: &Cell| CellFindings {
            kind: cell.kind.name(),
            name: cell.name.clone(),
            bssid: cell.bssid.map(|bssid| bssid.to_string()),
            channel: cell.channel,
        };
        let monitor = report.monitor.iter().flatten().next();
        let obstacle = |it: &LinkError| Obstacle { cause: it.cause.clone(), hint: it.hint.clone() };
        Self {
            interface,
            kind: report.link.kind.name(),
            driver: report.driver.clone(),
            driver_remarks: report.remarks.clone(),
            up: report.up,
            phy: report.radio.is_some().then_some(radio.name),
            mode: radio.mode,
            modes: radio.modes,
            channel: radio.channel,
            may_transmit: radio.may_transmit,
            cell: report.cell.as_ref().map(cell),
            other_cells: report.other_cells.iter().map(cell).collect(),
            power_save: report.saves_power,
            path: report.path.kind,
            pan_id: radio.pan_id,
            short_address: radio.short_address,
            heard: listening.map(|listening| listening.heard),
            rx_timestamps: match wired_clock(report) {
                Some(clock) => clock.receiving.then_some("hardware"),
                None => stamp_source(report.link.kind, listening),
            },
            counter_fault: counter.and_then(|counter| counter.fault),
            counter_bits: counter.and_then(|counter| counter.bits),
            host_latency: listening.and_then(|listening| listening.host_latency).map(spread),
            monitor_timestamps: monitor.and_then(|it| stamp_source(LinkKind::Wifi, Some(it))),
            hardware_clock: report.hardware_clock.clone(),
            sent: listening.map_or(0, |listening| listening.sent),
            sending: report.sending.name(),
            send_stamps: listening.and_then(|listening| Some(listening.send_stamps?.name())),
            send_latency: listening.and_then(|listening| listening.send_latency).map(spread),
            obstacles: report.obstacles.iter().map(obstacle).collect(),
            warnings: report.warnings.iter().map(obstacle).collect(),
            link: report.links.iter().map(LinkConfig::to_toml).collect::<Vec<_>>().join("\n"),
        }
    }

    fn describe(&self, report: &Assessment) -> String {
        let mut table = Table::pairs();
        let state = if self.up { "up" } else { "down" };
        table.pair("interface", format!("{}, {state}", self.interface));
        table.pair("driver", or_dash(self.driver.as_ref()));
        match report.basis {
            Some(basis) if !report.remarks.is_empty() => {
                table.pair("known of it", format!("{} (from {basis})", report.remarks.join("; ")));
            }
            None if self.phy.is_some() => table.pair("known of it", "nothing; a link tries it out"),
            _ => {}
        }
        if let Some(phy) = &self.phy {
            table.pair("radio", phy);
            table
                .pair("mode", format!("{} (offers {})", or_dash(self.mode), self.modes.join(", ")));
            let rule = match self.may_transmit {
                Some(true) => ", may transmit",
                Some(false) => ", may not transmit",
                None => "",
            };
            table.pair("channel", or_dash(self.channel) + rule);
        }
        report.cell.iter().for_each(|cell| table.pair("cell", cell));
        if self.power_save == Some(true) {
            let cure = format!("iw dev {} set power_save off", self.interface);
            table.pair(
                "power save",
                format!("on, so frames wait for a beacon; to end that: {cure}"),
            );
        }
        table.pair("expected path", report.path.words);
        for (name, value) in [("PAN id", self.pan_id), ("short address", self.short_address)] {
            value.into_iter().for_each(|value| table.pair(name, format!("{value:#06x}")));
        }
        if let Some(listening) = &report.listening {
            let spread = |Latency { median, p99 }| format!("median {median}, p99 {p99}");
            table.pair("heard", count(listening.heard, "frame"));
            table.pair(
                "receive stamps",
                match wired_clock(report) {
                    Some(clock) if clock.receiving => "hardware".to_owned(),
                    Some(_) => "unknown: no frame came that the adapter stamps".to_owned(),
                    None => receive_stamps(report.link.kind, listening),
                },
            );
            table.pair("hardware clock", or_dash(self.hardware_clock.as_ref().map(describe_clock)));
            table.pair("host latency", or_dash(listening.host_latency.map(spread)));
            table.pair(
                "send stamps",
                match (self.send_stamps, listening.send_latency) {
                    _ if self.sent == 0 => "not tried; --send tries them".to_owned(),
                    (Some(stage), Some(delay)) => format!("{stage}, after {}", spread(delay)),
                    _ => format!("none for {}", count(self.sent, "frame")),
                },
            );
        }
        match report.sending {
            Sending::Unconfirmed => table.pair("sending", "unconfirmed: the driver does not say that frames left; `status` tells once a neighbor hears them"),
            Sending::Reported => table.pair("sending", "confirmed by the driver"),
            _ => {}
        }
        match &report.monitor {
            Some(Ok(monitor)) => {
                table.pair("monitor's stamps", receive_stamps(LinkKind::Wifi, monitor))
            }
            Some(Err(error)) => table.pair("monitor's stamps", format!("none: {}", error.cause)),
            None => {}
        }
        let mut text = table.to_string().trim_end().to_owned() + "\n";
        for Obstacle { cause, hint } in &self.obstacles {
            let _ = write!(text, "\nin the way: {cause}\nhint: {hint}\n");
        }
        for Obstacle { cause, hint } in &self.warnings {
            let _ = write!(text, "\nwarning: {cause}\nhint: {hint}\n");
        }
        text + "\n" + &self.link
    }
}

fn wired_clock(report: &Assessment) -> Option<&HardwareClock> {
    report.hardware_clock.as_ref().filter(|_| report.radio.is_none())
}

fn describe_clock(clock: &HardwareClock) -> String {
    let frames = if clock.frames == "ptp" { "only PTP" } else { "all frames" };
    let mut text =
        format!("{}, stamps {frames}, read to {}", clock.device, nanos(clock.uncertainty_ns));
    if clock.steered {
        text += ", steered by another program";
    }
    if let Some(floor) = clock.latency_floor_ns {
        let verdict = if clock.receiving { "agrees" } else { "disagrees, so the floor is used" };
        let _ = write!(
            text,
            "; the latency floor lies {} above it, and {verdict}",
            Span::from_nanos(floor)
        );
    }
    text
}

fn stamp_source(kind: LinkKind, listening: Option<&Listening>) -> Option<&'static str> {
    match listening.and_then(|listening| listening.counter).map(|counter| counter.fault) {
        Some(None) => Some("hardware"),
        // Too few frames came to tell, on the one kind of link that often has a counter.
        None | Some(Some(CounterFault::Untested)) if kind == LinkKind::Wifi => None,
        _ => Some("software"),
    }
}

fn receive_stamps(kind: LinkKind, listening: &Listening) -> String {
    if stamp_source(kind, Some(listening)).is_none() {
        return "unknown: too few frames; try a channel with an access point".into();
    }
    match listening.counter.map(|counter| (counter.fault, counter.bits)) {
        Some((None, Some(bits))) => return format!("hardware, from a sound {bits}-bit counter"),
        Some((None, None)) => "hardware, from a sound counter of unknown width",
        Some((Some(CounterFault::Zero), _)) => "software: the adapter's counter reads zero",
        Some((Some(CounterFault::Frozen), _)) => "software: the adapter's counter stands still",
        Some((Some(CounterFault::Jumping), _)) => "software: the adapter's counter jumps",
        Some((Some(CounterFault::Absent), _)) => "software: the adapter gives no counter",
        _ => "software",
    }
    .into()
}
