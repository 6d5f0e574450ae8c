//! From a blank host in 1970 to the network's UTC as system time, and back.

use std::fs;

use anyhow::{Context, Result, ensure};
use meshtime_client::Stamp;
use meshtime_rig::{Daemon, Link, Namespace, Span, Spread, output, raw_now, sh, sleep, wait_for};

use super::reboot;
use crate::guest::hostapd::Hostapd;
use crate::guest::wifi::{self, Radio};
use crate::guest::{Lab, system_clock};
use crate::job::{Job, job};

pub const ON_AN_IBSS: Job = job!(one_setup_gives_a_shared_system_clock_on_an_ibss);
pub const ON_AN_ACCESS_POINT: Job = job!(one_setup_gives_a_shared_system_clock_on_an_access_point);

/// The system clock is this close to the other node's UTC, from this long after both are up.
const LIMIT: Span = Span::from_micros(20);
const DEADLINE: Span = Span::from_secs(60);

/// While this file exists, the node's services do not start.
const HELD: &str = "/out/held";

#[derive(Clone, Copy, PartialEq)]
enum Network {
    Ibss,
    AccessPoint,
}

fn one_setup_gives_a_shared_system_clock_on_an_ibss(lab: &Lab) -> Result<()> {
    boot(lab, Network::Ibss)
}

fn one_setup_gives_a_shared_system_clock_on_an_access_point(lab: &Lab) -> Result<()> {
    boot(lab, Network::AccessPoint)
}

/// The guest is the node under test, with `wlan0`. The other node is a bare daemon.
fn boot(lab: &Lab, network: Network) -> Result<()> {
    let reboots = reboot::count(lab)?;
    ensure!(sh("date +%Y")?.trim() == "1970", "the guest knows the date");
    if reboots == 0 {
        prepare(network)?;
    }
    let mut radios = wifi::radios_here(3)?;
    for radio in &mut radios[1..] {
        radio.host = Namespace::new()?;
        sh(format!("iw phy phy{} set netns name {}", phy(radio)?, radio.host.name()))?;
    }
    let access_point =
        (network == Network::AccessPoint).then(|| Hostapd::start(lab, &radios[2], &[]));
    let access_point = access_point.transpose()?;
    access_point.iter().try_for_each(|it| it.connect(&radios[1]))?;
    let other = || start_other(lab, network, &radios[1]);

    let outcome = match reboots {
        0 => install_and_join(lab, network, other),
        1 => {
            sleep(Span::from_secs(20));
            follow("rebooted, this node first", &other()?, || Ok(()))
                .and_then(|()| Ok(fs::write(HELD, "")?))
        }
        _ => {
            let other = other()?;
            sleep(Span::from_secs(20));
            let start = || sh(format!("rm {HELD}; systemctl start chrony meshtimed")).map(drop);
            follow("rebooted, the other first", &other, start).and_then(|()| undo(lab))
        }
    };
    sh(format!("journalctl --boot --no-pager -o short-monotonic > journal-{reboots}.log"))?;
    outcome?;
    if reboots < 2 { reboot::now(lab) } else { Ok(()) }
}

/// NetworkManager has `wlan0`, as on a Raspberry Pi.
fn prepare(network: Network) -> Result<()> {
    sh(format!(
        "printf '[keyfile]\nunmanaged-devices=interface-name:wlan1;interface-name:wlan2\n' \
             > /etc/NetworkManager/conf.d/lab.conf
         systemctl reload NetworkManager
         for unit in chrony meshtimed; do
             mkdir /etc/systemd/system/$unit.service.d
             printf '[Unit]\nConditionPathExists=!{HELD}\n' > /etc/systemd/system/$unit.service.d/lab.conf
         done"
    ))?;
    if network == Network::AccessPoint {
        sh("nmcli connection add type wifi ifname wlan0 con-name lab ssid lab \
                ipv4.method disabled ipv6.method ignore")?;
    }
    Ok(())
}

fn install_and_join(lab: &Lab, network: Network, other: impl Fn() -> Result<Daemon>) -> Result<()> {
    sh("dpkg --install /package.deb")?;
    if network == Network::AccessPoint {
        wait_for("a connection", Span::from_secs(120), || {
            Ok(sh("iw dev wlan0 link")?.contains("Connected"))
        })?;
    }
    fs::write(lab.out("blank"), state()?)?;

    // The guest first plays the first node, whose key the other one then takes over.
    sh("meshtimectl setup --interface wlan0 --dry-run 2> dry-run.log")?;
    expect_blank(lab, "a dry run")?;
    sh("meshtimectl setup --interface wlan0 > code 2> first.log || { cat first.log; false; }
        install -m 600 /etc/meshtime/key key
        meshtimectl setup 2> again.log | cmp - code
        grep -q 'Nothing needs to change' again.log")?;
    undo(lab)?;
    sh("rm -r /run/meshtime
        ! head -c 50 code | meshtimectl setup --interface wlan0 --join 2> cut.log")?;
    expect_blank(lab, "a cut code")?;

    let join = match network {
        Network::Ibss => "meshtimectl setup --interface wlan0 --join < code > join.log 2>&1",
        // On a terminal, with the code pasted in two pieces and a slip in the interface's name.
        Network::AccessPoint => {
            "printf '%s\n' $(fold -w 50 code) wlan wlan0 y |
                 script --quiet --return --command 'meshtimectl setup --no-anchor --join' /dev/null > join.log"
        }
    };
    let join = format!("{join} || {{ cat join.log; false; }}");
    follow("joined", &other()?, || sh(join).map(drop))?;
    let secrets = "-e \"$(cat key)\" -e \"$(head -c 30 code)\"";
    sh(format!("! journalctl --no-pager | cat - first.log | grep {secrets}"))
        .context("the key is in a log")?;
    Ok(())
}

/// It has a crystal of its own, and knows the date.
fn start_other(lab: &Lab, network: Network, radio: &Radio) -> Result<Daemon> {
    let link = match network {
        Network::Ibss => Link::ether(&radio.interface).set("ibss", "meshtime"),
        Network::AccessPoint => Link::ether(&radio.interface),
    };
    let node = lab.node(0).set("network", "meshtime").inside(&radio.host).link(link);
    let other = node.set("key_file", lab.out("key").display().to_string()).start()?;
    wait_for("the date to be taken", Span::from_secs(30), || {
        output(other.ctl().args(["date", "--set", "2027-03-14 09:26:53 UTC"])).map(|_| true)
    })?;
    Ok(other)
}

/// Calls `start`, and holds the system clock against the other node's UTC for 90 s from then.
fn follow(name: &str, other: &Daemon, start: impl FnOnce() -> Result<()>) -> Result<()> {
    let began = raw_now();
    start()?;
    let (mut settled, mut errors) = (raw_now() - began, Vec::new());
    while raw_now() - began < DEADLINE + Span::from_secs(30) {
        let (raw, clock) = (raw_now(), other.clock());
        let utc = clock.to_utc(clock.time_of(Stamp::Raw, raw.since_origin())?.time)?;
        let error = (system_clock::at(raw) - utc.context("the other node has no date")?.time).abs();
        settled = if error > LIMIT { raw - began } else { settled };
        errors.extend((raw - began >= DEADLINE).then_some(error));
        sleep(Span::from_millis(243));
    }
    let errors: Spread = errors.into_iter().collect();
    println!("{name}: within {LIMIT} after {settled}; after {DEADLINE}, {errors}");
    let seen = sh("meshtimectl status; meshtimectl date; chronyc -n tracking")?;
    ensure!(settled <= DEADLINE && sh("date +%Y")?.trim() == "2027", "it does not follow:\n{seen}");
    Ok(())
}

fn undo(lab: &Lab) -> Result<()> {
    sh("meshtimectl setup --undo 2> undo.log || { cat undo.log; false; }")?;
    expect_blank(lab, "--undo")?;
    let is_managed = || Ok(!sh("nmcli -g GENERAL.STATE device show wlan0")?.contains("unmanaged"));
    wait_for("NetworkManager to have wlan0", Span::from_secs(30), is_managed).map(drop)
}

fn expect_blank(lab: &Lab, after: &str) -> Result<()> {
    fs::write(lab.out("present"), state()?)?;
    sh("diff blank present").with_context(|| format!("{after} has changed the host")).map(drop)
}

/// Every file, folder and service that setup could touch. The log of the clocks is the user's, and stays.
pub fn state() -> Result<String> {
    sh("cd /etc; folders='meshtime chrony systemd/system NetworkManager/conf.d'
        find $folders /var/lib/meshtime-* -printf '%p %m %u\n' 2> /dev/null |
            grep -v ^/var/lib/meshtime-record | sort
        find $folders -type f -exec md5sum {} + | sort
        systemctl is-active chrony meshtimed meshtime-record NetworkManager || true")
}

/// The kernel numbers radios on when their driver is loaded again.
fn phy(radio: &Radio) -> Result<String> {
    let index = fs::read_to_string(format!("/sys/class/net/{}/phy80211/index", radio.interface))?;
    Ok(index.trim().to_owned())
}
