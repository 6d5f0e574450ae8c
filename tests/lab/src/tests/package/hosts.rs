//! Hosts that are not a blank Debian: confined, with another time daemon, or set up by release 0.2.

use std::process::Command;

use anyhow::{Result, ensure};
use meshtime_rig::{Process, Span, sh, sleep};

use super::connection::run;
use super::setup;
use crate::extra::Extra;
use crate::guest::{Lab, wifi};
use crate::job::{Job, job};

pub const JOBS: [Job; 2] = [
    job!(setup_names_a_rival_and_suits_an_old_apparmor_profile),
    job!(a_host_that_an_earlier_release_set_up_is_upgraded_and_undone).needs(Extra::LatestRelease),
];

fn setup_names_a_rival_and_suits_an_old_apparmor_profile(lab: &Lab) -> Result<()> {
    // This is the rule that Ubuntu 22.04 has.
    sh("dpkg --install /package.deb; ip link add lan0 up type veth; ip link set veth0 up
        profile=/etc/apparmor.d/usr.sbin.chronyd
        sed -i 's|/chrony\\.\\*\\.sock|/chrony.tty{,*}.sock|' $profile
        apparmor_parser --replace $profile; systemctl restart chrony")?;

    let mut ptp4l = Command::new("ptp4l");
    let rival = Process::spawn(ptp4l.args(["-i", "lan0", "-Sm"]), &lab.out("rival.log"))?;
    sleep(Span::from_secs(1));
    let said = run("meshtimectl setup -i lan0", 2)?;
    ensure!(said.contains(&format!("ptp4l (process {})", rival.pid())), "it is not named:\n{said}");
    drop(rival);

    run("meshtimectl setup -i lan0", 0)?;
    sh("grep enforce /proc/$(cat /run/chrony/chronyd.pid)/attr/current")?;
    run("meshtimectl setup --undo", 0)?;

    // The usual path fails under that profile, so the trial above has shown something.
    sh(
        "printf '[utc]\nchrony_socket = \"/run/chrony.meshtime.sock\"\n' >> /etc/meshtime/meshtime.toml",
    )?;
    let said = run("meshtimectl setup -i lan0", 2)?;
    ensure!(said.contains("AppArmor") && said.contains("Everything is as it was"), "{said}");
    Ok(())
}

fn a_host_that_an_earlier_release_set_up_is_upgraded_and_undone(_: &Lab) -> Result<()> {
    wifi::radios_here(1)?;
    sh("dpkg --install /package.deb")?;
    let blank = setup::state()?;
    sh(format!("cp {}/meshtime* /usr/bin", Extra::LatestRelease.in_guest().display()))?;
    sh("meshtimectl setup -i wlan0 --ibss barn > earlier.code 2> earlier.log")?;
    sh("dpkg --install /package.deb; meshtimectl date --wait 60s")?;

    let said = sh("meshtimectl setup --json 2> upgrade.log")?;
    let outcome: serde_json::Value = serde_json::from_str(&said)?;
    ensure!(outcome["join_code"] == sh("cat earlier.code")?.trim(), "the code has changed");
    ensure!(outcome["disconnects"] == serde_json::json!([]), "it would end a connection:\n{said}");
    sh(
        "grep managed=0 /etc/NetworkManager/conf.d/meshtime-setup.conf; iw dev wlan0 link | grep barn",
    )?;

    run("meshtimectl setup --undo", 0)?;
    let present = setup::state()?;
    ensure!(present == blank, "--undo leaves\n{present}\nin the place of\n{blank}");
    Ok(())
}
