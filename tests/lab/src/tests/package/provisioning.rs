//! Setting a host up with no terminal: as cloud-init and Ansible do, and in a chroot.

use std::fs;

use anyhow::{Context, Result, ensure};
use meshtime_rig::{Daemon, Link, Namespace, Span, output, sh, wait_for};

use super::connection::run;
use super::reboot;
use crate::guest::{Lab, wifi};
use crate::job::{Job, job};

pub const JOB: Job = job!(cloud_init_ansible_and_a_chroot_each_make_a_node);

const CLOUD_INIT: &str = include_str!("../../../../../systemd/provisioning/cloud-init.yaml");
const ANSIBLE: &str = include_str!("../../../../../systemd/provisioning/ansible.yaml");

fn cloud_init_ansible_and_a_chroot_each_make_a_node(lab: &Lab) -> Result<()> {
    let has_rebooted = reboot::count(lab)? > 0;
    wifi::radios_here(2)?;
    let elsewhere = Namespace::new()?;
    sh(format!(
        "iw phy $(cat /sys/class/net/wlan1/phy80211/name) set netns name {}",
        elsewhere.name()
    ))?;
    // This host's wpa_supplicant may have seen the radio before it moved, and left it dormant.
    elsewhere.sh("ip link set wlan1 mode default")?;
    let other = || {
        let node = lab.node(0).set("network", "field").set("key_file", "/out/key");
        node.inside(&elsewhere).link(Link::ether("wlan1").set("ibss", "barn")).start()
    };
    if has_rebooted {
        return meets(&other()?, "the chroot, once it has booted");
    }
    sh("/opt/lab/meshtimectl setup --make-code --network field --ibss barn > code")?;

    sh("install -m 600 code /run/meshtime-code")?;
    let (_, commands) = CLOUD_INIT.split_once("runcmd:").context("there is no runcmd")?;
    let commands: Vec<_> = commands.lines().filter_map(|line| line.strip_prefix("  - ")).collect();
    sh(format!("cp /package.deb /meshtime.deb\n{}", commands.join("\n")))?;
    sh("install -m 600 /etc/meshtime/key key")?;
    let other = other()?;
    meets(&other, "cloud-init's commands")?;
    run("meshtimectl setup --undo", 0)?;

    let command = ANSIBLE.lines().find_map(|line| line.trim().strip_prefix("cmd: "));
    let command = format!("{} < code || test $? = 1", command.context("there is no cmd")?);
    for changes in [true, false] {
        let outcome: serde_json::Value = serde_json::from_str(&sh(&command)?)?;
        ensure!(
            (outcome["changes"] != serde_json::json!([])) == changes,
            "Ansible is told {outcome}"
        );
    }
    meets(&other, "Ansible's command")?;
    run("meshtimectl setup --undo", 0)?;

    // The guest's own files play the image, without its /run, /proc and /sys.
    sh("mkdir /image; mount --bind / /image")?;
    let said = run("chroot /image meshtimectl setup -i wlan0 --join < code", 2)?;
    ensure!(said.contains("--root /"), "a chroot gets no cure:\n{said}");
    run("chroot /image meshtimectl setup --root / -i wlan0 --join < code", 0)?;
    sh("umount /image; ! systemctl is-active meshtimed")?;
    drop(other);
    fs::remove_file("/meshtime.deb")?;
    reboot::now(lab)
}

/// Checks that this host's system clock comes to follow a date that the other node states.
fn meets(other: &Daemon, name: &str) -> Result<()> {
    let year = if sh("date +%Y")?.trim() == "2027" { "2028" } else { "2027" };
    wait_for("the date to be taken", Span::from_secs(30), || {
        let date = format!("{year}-03-14 09:26 UTC");
        Ok(output(other.ctl().args(["date", "--set", &date])).is_ok())
    })?;
    let waited = wait_for(name, Span::from_secs(180), || Ok(sh("date +%Y")?.trim() == year));
    let waited = waited.with_context(|| sh("meshtimectl status").unwrap_or_default())?;
    println!("{name}: the system clock has the other node's date after {waited}");
    Ok(())
}
