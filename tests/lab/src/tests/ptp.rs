//! `meshtimectl serve-ptp`, followed by ptp4l as a device would, and decoded by tshark.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use meshtime_rig::{Link, Namespace, Process, Span, Spread, output, sh, wait_for};
use nix::sys::signal::Signal;

use crate::extra::Extra;
use crate::guest::{Capture, Lab, SystemClock};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(a_device_follows_each_kind_of_ptp).afterwards(decode).on_one_kernel(),
    job!(a_device_follows_each_kind_of_ptp_with_linuxptp_4)
        .afterwards(decode)
        .on_one_kernel()
        .needs(Extra::Linuxptp),
    job!(the_ptp_clock_class_follows_the_dates_trust).on_one_kernel(),
];

/// The device shares the node's system clock, so any offset that it finds is an error.
const LIMIT: Span = Span::from_micros(100);

/// The device has the lower address, and so would win an election among equals.
const NODE_ADDRESS: &str = "02:00:00:00:00:09";
const DEVICE_ADDRESS: &str = "02:00:00:00:00:01";

/// The profile as linuxptp ships it, but with a limit on the delay that software stamps can meet.
const GPTP: &str = "-2 -P --transportSpecific 1 --ptp_dst_mac 01:80:C2:00:00:0E --priority1 248 \
                    --follow_up_info 1 --path_trace_enabled 1 --assume_two_step 1 \
                    --logAnnounceInterval 0 --logSyncInterval -3 --syncReceiptTimeout 3 \
                    --min_neighbor_prop_delay -20000000 --neighborPropDelayThresh 1000000";

/// A name, the node's flags, and the device's.
const KINDS: [(&str, &str, &str); 3] = [
    ("udp", "", "-4"),
    ("layer-2", "--ptp-layer-2 --ptp-domain 24", "-2 --domainNumber 24"),
    ("gptp", "--gptp", GPTP),
];

/// Each time scale's name, and its flag.
const SCALES: [(&str, &str); 2] = [("utc", ""), ("tai", "--ptp-tai")];

/// A host on a cable to this one, whose ptp4l only measures.
pub struct Device(pub Namespace);

impl Device {
    /// It is at `.2` of that subnet, and our `interface` at `.1`.
    pub fn plug_in(interface: &str, subnet: &str) -> Result<Self> {
        let host = Namespace::new()?;
        sh(format!(
            "ip link add {interface} address {NODE_ADDRESS} up type veth \
                 peer name eth0 address {DEVICE_ADDRESS} netns {}
             ip address add {subnet}.1/24 dev {interface}",
            host.name()
        ))?;
        host.sh(format!("ip address add {subnet}.2/24 dev eth0; ip link set eth0 up"))?;
        Ok(Self(host))
    }

    /// Starts a ptp4l that takes part in the election, and checks that it follows within [`LIMIT`].
    pub fn follow(&self, lab: &Lab, name: &str, options: &str) -> Result<Process> {
        let options = format!(
            "-i eth0 -S -m --free_running 1 --summary_interval -4 --uds_address /run/device {options}"
        );
        let log = lab.out(&format!("{name}-device.log"));
        let ptp4l = Process::spawn(self.0.command("ptp4l").args(options.split_whitespace()), &log)?;
        let measured = || Ok(word_after(&ptp4l.log(), "master offset").count() >= 8);
        wait_for("ptp4l's offsets", Span::from_secs(120), measured).with_context(|| ptp4l.log())?;
        let log = ptp4l.log();
        let offsets =
            word_after(&log, "master offset").map(|it| Ok(Span::from_nanos(it.parse()?).abs()));
        let offsets = offsets.collect::<Result<Spread>>()?;
        println!("{name}: ptp4l as a client finds offsets of {offsets}");
        ensure!(offsets.max() <= LIMIT, "that is over {LIMIT}");
        Ok(ptp4l)
    }

    /// What its ptp4l in domain 0 has been told of its master, by the name that pmc prints.
    pub fn told(&self, property: &str) -> Result<String> {
        let said = self.0.sh("pmc -u -b 0 -s /run/device -i /run/device-pmc \
                              'GET PARENT_DATA_SET' 'GET TIME_PROPERTIES_DATA_SET'")?;
        let value = word_after(&said, &format!("\t{property} ")).next().map(str::to_owned);
        value.with_context(|| format!("pmc does not give {property}:\n{said}"))
    }
}

pub fn word_after<'a>(text: &'a str, mark: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(mark).skip(1).filter_map(|rest| rest.split_whitespace().next())
}

fn a_device_follows_each_kind_of_ptp(lab: &Lab) -> Result<()> {
    println!("linuxptp {}", sh("ptp4l -v")?.trim());
    let device = Device::plug_in("lan0", "192.0.2")?;
    let node = lab.node(0).link(Link::udp("127.255.255.255:4790")).start()?;
    for (scale, scale_flag) in SCALES {
        for (kind, flags, options) in KINDS {
            let name = format!("{scale}-{kind}");
            let capture = Capture::start(&device.0, "eth0", &lab.out(&format!("{name}.pcap")))?;
            let mut server = serve(lab, node.ctl(), &name, &format!("{scale_flag} {flags}"))?;
            device.follow(lab, &name, options).with_context(|| server.log())?;
            ensure!(server.stop(Signal::SIGTERM)?.success(), "{}", server.log());
            capture.stop()?;
        }
    }
    Ok(())
}

fn a_device_follows_each_kind_of_ptp_with_linuxptp_4(lab: &Lab) -> Result<()> {
    sh(format!("cp {}/* /usr/local/bin", Extra::Linuxptp.in_guest().display()))?;
    a_device_follows_each_kind_of_ptp(lab)
}

fn the_ptp_clock_class_follows_the_dates_trust(lab: &Lab) -> Result<()> {
    let (device, clock) = (Device::plug_in("lan0", "192.0.2")?, SystemClock::of_guest()?);
    for ((scale, flag), classes) in SCALES.into_iter().zip([["13", "14"], ["6", "7"]]) {
        let member = |index| lab.node_of(scale, index).link(Link::udp("127.255.255.255:4790"));
        // Without oscillators of their own, the nodes keep to the system clock in holdover.
        let node = member(0).unset("emulate").start()?;
        let mut server = serve(lab, node.ctl(), scale, flag)?;
        let _client = device.follow(lab, scale, "")?;
        let expect = |class: &str| {
            let is_told = || Ok(device.told("gm.ClockClass")? == class);
            wait_for(&format!("class {class}"), Span::from_secs(120), is_told)
                .with_context(|| server.log())
        };
        expect("248")?;
        clock.vouch()?;
        let anchor = member(1).unset("emulate").set("utc.anchor", true).start()?;
        expect(classes[0])?;
        drop(anchor);
        expect(classes[1])?;
        drop(node);
        expect("248")?;
        server.stop(Signal::SIGTERM)?;
    }
    Ok(())
}

fn serve(lab: &Lab, mut ctl: Command, name: &str, flags: &str) -> Result<Process> {
    ctl.args(["serve-ptp", "--interface", "lan0"]).args(flags.split_whitespace());
    Process::spawn(&mut ctl, &lab.out(&format!("{name}-node.log")))
}

fn decode(out: &Path) -> Result<()> {
    let fields = ["versionptp", "minorversionptp", "flags.timescale", "an.origincurrentutcoffset"];
    let mut summary = String::new();
    for (scale, _) in SCALES {
        for (kind, ..) in KINDS {
            let decoded = |filter: &str| {
                let mut tshark = Command::new("tshark");
                tshark
                    .arg("-r")
                    .arg(out.join(format!("{scale}-{kind}.pcap")))
                    .args(["-n", "-Tfields"]);
                tshark.args(["-Y", &format!("eth.src == {NODE_ADDRESS} && {filter}")]);
                output(tshark.args(fields.map(|field| format!("-eptp.v2.{field}"))))
            };
            let (messages, is_tai) = (decoded("ptp")?, scale == "tai");
            let announcement = if is_tai { "2\t0\t1\t37" } else { "2\t0\t0\t0" };
            // Later releases of tshark print a flag as a word.
            let messages = messages.replace("True", "1").replace("False", "0");
            ensure!(
                messages.lines().all(|line| line.starts_with("2\t0\t"))
                    && messages.lines().any(|line| line == announcement),
                "{scale}-{kind} is not PTP 2.0 in that time scale:\n{messages}"
            );
            ensure!(decoded("_ws.malformed")?.is_empty(), "{scale}-{kind} has malformed messages");
            summary +=
                &format!("{scale}-{kind}: {} messages of PTP 2.0\n", messages.lines().count());
        }
    }
    let printed = fs::read_to_string(out.join("output"))?;
    Ok(fs::write(out.join("output"), printed + &summary)?)
}
