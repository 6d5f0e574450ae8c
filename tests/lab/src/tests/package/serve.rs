//! A node that serves NTP and PTP to devices, which are real clients in namespaces.
//!
//! They share the node's system clock, so they only measure, and must find no offset.

use anyhow::{Context, Result, ensure};
use meshtime_rig::{Link, Namespace, Span, output, sh, wait_for};

use crate::extra::Extra;
use crate::guest::Lab;
use crate::job::{Job, job};
use crate::tests::ptp::{Device, word_after};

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
    let (device, outsider) =
        (Device::plug_in("lan0", "192.0.2")?, Device::plug_in("lan1", "198.51.100")?);
    let other_linuxptp = Extra::Linuxptp.in_guest();
    if other_linuxptp.exists() {
        sh(format!("cp {}/* /usr/sbin", other_linuxptp.display()))?;
    }
    println!("linuxptp {}", sh("ptp4l -v")?.trim());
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
    let said = ask(&device.0, "192.0.2.1")?;
    let wrong_by = word_after(&said, "wrong by ").next().with_context(|| said.clone())?;
    let wrong_by = Span::from_secs_f64(wrong_by.parse()?);
    println!("chronyd as a client finds an offset of {wrong_by}");
    ensure!(wrong_by.abs() <= LIMIT, "that is over {LIMIT}");
    let leaked = ask(&outsider.0, "198.51.100.1").is_ok_and(|said| said.contains("wrong by"));
    ensure!(!leaked, "NTP is served on another interface too");

    let class_and_scale =
        || ["gm.ClockClass", "ptpTimescale", "currentUtcOffset"].map(|it| device.told(it).ok());
    let is_told = |expected: [&str; 3]| {
        let told = class_and_scale();
        ensure!(told == expected.map(|it| Some(it.to_owned())), "the device is told {told:?}");
        Ok(())
    };
    let client = device.follow(lab, "utc", "")?;
    is_told(["248", "0", "0"])?;
    drop(client);
    sh("! journalctl --no-pager -u meshtime-ptp@lan0 | grep -i -e faulty -e fail")?;

    sh("meshtimectl setup --serve ptp --ptp-tai --interface lan0 2>&1")?;
    let _client = device.follow(lab, "tai", "")?;
    is_told(["248", "1", "37"])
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
