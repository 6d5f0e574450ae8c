//! A node that serves NTP and PTP to devices, which are real clients in namespaces.
//!
//! They share the node's system clock, so they only measure, and must find no offset.

use anyhow::{Context, Result, ensure};
use meshtime_rig::{Link, Namespace, Process, Span, Spread, output, sh, wait_for};

use crate::guest::Lab;
use crate::job::{Job, job};

pub const JOB: Job = job!(a_node_serves_ntp_and_ptp_and_becomes_an_anchor);

const LIMIT: Span = Span::from_micros(100);

/// It finds the other node by name, so the hardened service must let it look names up.
const LINK: &str = "[[link]]\nkind = 'udp'\nport = 4790\npeers = ['other:4791']\n";

fn a_node_serves_ntp_and_ptp_and_becomes_an_anchor(lab: &Lab) -> Result<()> {
    let outcome = serve(lab).and_then(|()| fail_and_anchor());
    sh("journalctl --no-pager -o short-monotonic > journal.log")?;
    outcome?;
    sh("dpkg --purge meshtime; systemctl restart chrony")?;
    let left = sh("grep -ril meshtime /etc/chrony /etc/systemd /var/lib/*.json || true")?;
    ensure!(left.is_empty(), "purging leaves\n{left}");
    Ok(())
}

fn serve(lab: &Lab) -> Result<()> {
    let (device, outsider) = (wire("lan0", "192.0.2")?, wire("lan1", "198.51.100")?);
    sh(format!(
        "dpkg --install /package.deb
         echo 127.0.0.1 other >> /etc/hosts
         echo \"{LINK}\" >> /etc/meshtime/meshtime.toml
         meshtimectl setup 2>&1"
    ))?;
    let other = lab.node(0).set("network", "meshtime").set("key_file", "/etc/meshtime/key");
    let other = other.link(Link::udp("127.255.255.255:4791")).start()?;
    sh("meshtimectl wait; meshtimectl date --set '2027-03-14 09:26 UTC'")?;
    wait_for("the date", Span::from_secs(60), || Ok(sh("date +%Y")?.trim() == "2027"))?;
    output(other.ctl().arg("wait"))?;
    sh("meshtimectl setup --serve ntp,ptp --interface lan0 2>&1")?;

    let ask = |host: &Namespace, server| {
        host.sh(format!("chronyd -Q -t 20 'server {server} iburst' 2>&1"))
    };
    let said = ask(&device, "192.0.2.1")?;
    let wrong_by = word_after(&said, "wrong by ").next().with_context(|| said.clone())?;
    let wrong_by = Span::from_secs_f64(wrong_by.parse()?);
    println!("chronyd as a client finds an offset of {wrong_by}");
    ensure!(wrong_by.abs() <= LIMIT, "that is over {LIMIT}");
    let leaked = ask(&outsider, "198.51.100.1").is_ok_and(|said| said.contains("wrong by"));
    ensure!(!leaked, "NTP is served on another interface too");

    let mut ptp4l = device.command("ptp4l");
    ptp4l.args(
        "-i eth0 -S -s -m --free_running 1 --summary_interval -2 --uds_address /run/device"
            .split(' '),
    );
    let ptp4l = Process::spawn(&mut ptp4l, &lab.out("ptp4l.log"))?;
    let measured = || Ok(word_after(&ptp4l.log(), "master offset").count() >= 10);
    wait_for("ptp4l's offsets", Span::from_secs(120), measured).with_context(|| ptp4l.log())?;
    let log = ptp4l.log();
    let offsets =
        word_after(&log, "master offset").map(|it| Ok(Span::from_nanos(it.parse()?).abs()));
    let offsets = offsets.collect::<Result<Spread>>()?;
    println!("ptp4l as a client finds offsets of {offsets}");
    ensure!(offsets.max() <= LIMIT, "that is over {LIMIT}");
    let scale = device.sh("pmc -u -b 0 -s /run/device 'GET TIME_PROPERTIES_DATA_SET'")?;
    for property in ["currentUtcOffset ", "ptpTimescale "] {
        ensure!(word_after(&scale, property).eq(["0"]), "the time scale is not UTC:\n{scale}");
    }
    Ok(())
}

fn fail_and_anchor() -> Result<()> {
    // The daemon cannot start, which shows only after chrony has been changed.
    let said = sh("before=$(cat /etc/meshtime/meshtime.toml /etc/chrony/meshtime.d/*)
        folder=/etc/systemd/system/meshtimed.service.d; mkdir $folder
        printf '[Service]\nExecStartPre=/usr/bin/test ! -e %s\n' $folder/anchor.conf > $folder/lab.conf
        if meshtimectl setup --anchor 2>&1; then false; fi
        test \"$before\" = \"$(cat /etc/meshtime/meshtime.toml /etc/chrony/meshtime.d/*)\"
        systemctl is-active chrony; systemctl is-active meshtimed
        rm -r $folder")?;
    ensure!(said.contains("Everything is as it was"), "a failed setup says:\n{said}");

    // Its chrony has no source, and the kernel may now be asked about that.
    let said = sh("meshtimectl setup --anchor --timeout 8 2>&1 || test $? = 1")?;
    ensure!(said.contains("the kernel does not say"), "an anchor without a source says:\n{said}");
    Ok(())
}

/// A host at `.2` of that subnet, on a cable to our `interface` at `.1`.
fn wire(interface: &str, subnet: &str) -> Result<Namespace> {
    let host = Namespace::new()?;
    sh(format!(
        "ip link add {interface} up type veth peer name eth0 netns {}
         ip address add {subnet}.1/24 dev {interface}",
        host.name()
    ))?;
    host.sh(format!("ip address add {subnet}.2/24 dev eth0; ip link set eth0 up"))?;
    Ok(host)
}

fn word_after<'a>(text: &'a str, mark: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(mark).skip(1).filter_map(|rest| rest.split_whitespace().next())
}
