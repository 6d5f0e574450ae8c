//! A host that someone is logged in to over its Wi-Fi. Only a cell that is asked for ends that.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use meshtime_rig::{Namespace, Process, Span, sh, sleep, wait_for};

use crate::guest::hostapd::Hostapd;
use crate::guest::{Lab, wifi};
use crate::job::{Job, job};

pub const JOBS: [Job; 3] = [
    job!(setup_keeps_a_connection_under_network_manager),
    job!(setup_keeps_a_connection_under_a_lone_wpa_supplicant),
    job!(setup_keeps_a_connection_under_netplan),
];

const PATIENCE: Span = Span::from_secs(120);

const JOIN_IBSS: &str = "meshtimectl setup -i wlan0 --join < ibss.code";

/// Each form of the command, with the exit code that it must give.
const HARMLESS: [(&str, u8); 14] = [
    ("-i wlan0 --dry-run", 0),
    ("-i wlan0 --channel 6", 2),
    ("-i wlan0 --channel 11 --yes", 2),
    ("-i wlan0 --join monitor.code", 2),
    ("-i wlan0", 0),
    ("", 0),
    ("--channel 6", 2),
    ("--anchor --timeout 3", 1),
    ("--no-anchor --network other", 0),
    ("--serve ntp -i wlan0", 0),
    ("--serve ptp -i wlan0", 2),
    ("-i wlan0 --timeout 3 --join < plain.code", 1),
    ("--undo --dry-run", 0),
    ("--undo", 0),
];

/// A TCP connection from the access point, whose far end sends back what it gets.
struct Login {
    stream: TcpStream,
    /// How often `wlan0` had lost or found its network when this began.
    carrier_changes: String,
    _far_end: Process,
    _access_point: Hostapd,
}

fn setup_keeps_a_connection_under_network_manager(lab: &Lab) -> Result<()> {
    // The first file is Ubuntu's, whose exception for Wi-Fi outranks a later list of devices.
    let mut login = Login::over(
        lab,
        "printf '[keyfile]\nunmanaged-devices=*,except:type:wifi\n' \
             > /usr/lib/NetworkManager/conf.d/10-globally-managed-devices.conf
         systemctl start NetworkManager
         nmcli connection add type wifi ifname wlan0 con-name lab ssid lab \
             ipv4.method manual ipv4.addresses 192.0.2.1/24 ipv6.method ignore",
    )?;
    login.outlasts_all_that_is_harmless()?;
    login.ends_only_if_the_user_agrees()?;
    sh("systemctl restart NetworkManager; sleep 20; iw dev wlan0 link | grep 'Joined IBSS'")?;
    undo_and_reconnect()
}

fn setup_keeps_a_connection_under_a_lone_wpa_supplicant(lab: &Lab) -> Result<()> {
    let mut login = Login::over(
        lab,
        "printf 'network={\nssid=\"lab\"\nkey_mgmt=NONE\n}\n' > /etc/wpa_supplicant/wpa_supplicant-wlan0.conf
         systemctl disable NetworkManager; systemctl enable --now wpa_supplicant@wlan0
         ip address add 192.0.2.1/24 dev wlan0",
    )?;
    login.outlasts_all_that_is_harmless()?;
    login.ends_only_if_the_user_agrees()?;
    undo_and_reconnect()
}

fn setup_keeps_a_connection_under_netplan(lab: &Lab) -> Result<()> {
    let mut login = Login::over(
        lab,
        "echo 'network: {version: 2, wifis: {wlan0: {addresses: [192.0.2.1/24], access-points: {lab: {}}}}}' \
             > /etc/netplan/lab.yaml
         systemctl disable NetworkManager; systemctl daemon-reload
         systemctl start systemd-networkd netplan-wpa-wlan0",
    )?;
    login.outlasts_all_that_is_harmless()?;
    let said = run(JOIN_IBSS, 2)?;
    ensure!(said.contains("netplan-wpa-wlan0.service") && said.contains("netplan apply"), "{said}");
    login.check("a refusal")?;

    sh("rm /etc/netplan/lab.yaml; netplan apply")?;
    join_the_ibss()
}

impl Login {
    /// Makes an access point, runs the script that connects `wlan0` to it, and logs in from there.
    fn over(lab: &Lab, connect: &str) -> Result<Self> {
        sh("systemctl stop NetworkManager wpa_supplicant; dpkg --install /package.deb")?;
        let mut radio = wifi::radios_here(2)?.remove(1);
        radio.host = Namespace::new()?;
        sh(format!("iw phy phy1 set netns name {}", radio.host.name()))?;
        let access_point = Hostapd::start(lab, &radio, &[])?;
        sh(connect)?;
        wait_for_the_access_point()?;

        let listener = TcpListener::bind("192.0.2.1:22")?;
        let mut echo = radio.host.command("bash");
        echo.args(["-c", "exec 3<> /dev/tcp/192.0.2.1/22; exec cat <&3 >&3"]);
        let far_end = Process::spawn(&mut echo, &lab.out("login.log"))?;
        let (stream, _) = listener.accept()?;
        stream.set_read_timeout(Some(Duration::from_secs(5)))?;
        Ok(Self {
            stream,
            carrier_changes: carrier_changes()?,
            _far_end: far_end,
            _access_point: access_point,
        })
    }

    fn outlasts_all_that_is_harmless(&mut self) -> Result<()> {
        sh("meshtimectl setup --make-code > plain.code
            meshtimectl setup --make-code --ibss barn --channel 11 > ibss.code
            mkdir -p /first/usr/lib/systemd; cp -a /etc /first; cp -a /lib/systemd/system /first/usr/lib/systemd
            ln -s usr/lib /first/lib
            printf '[[link]]\nkind = \"wifi\"\ninterface = \"wlan0\"\nchannel = 11\n' \
                >> /first/etc/meshtime/meshtime.toml
            meshtimectl setup --root /first > monitor.code")?;

        // The kernel numbers interfaces on, so one that came and went would leave a gap.
        let next_index = || {
            let script =
                "ip link add probe type dummy; cat /sys/class/net/probe/ifindex; ip link del probe";
            anyhow::Ok(sh(script)?.trim().parse::<u32>()?)
        };
        let before = next_index()?;
        sh("meshtimectl setup -i wlan0 --dry-run")?;
        ensure!(next_index()? == before + 1, "a dry run has added an interface");

        for (flags, code) in HARMLESS {
            let said = run(&format!("meshtimectl setup {flags}"), code)?;
            self.check(flags).context(said)?;
        }
        println!("the connection outlasted {} forms of setup", HARMLESS.len());
        Ok(())
    }

    fn ends_only_if_the_user_agrees(&mut self) -> Result<()> {
        let said =
            run(&format!("echo n | script --quiet --return --command '{JOIN_IBSS}' /dev/null"), 1)?;
        ensure!(said.contains("ends every connection over wlan0"), "it does not ask:\n{said}");
        self.check("a question that was answered with no")?;
        join_the_ibss()?;
        ensure!(
            self.check("joining").is_err(),
            "this trial cannot tell that a connection has ended"
        );
        Ok(())
    }

    fn check(&mut self, after: &str) -> Result<()> {
        sleep(Span::from_secs(3));
        let echo = self.stream.write_all(b"?").and_then(|()| self.stream.read_exact(&mut [0]));
        echo.with_context(|| format!("the connection has ended after `{after}`"))?;
        ensure!(carrier_changes()? == self.carrier_changes, "wlan0 lost its network for `{after}`");
        Ok(())
    }
}

/// As a script with no terminal does it. The node is the only one, so it finds no network.
fn join_the_ibss() -> Result<()> {
    let said = run(&format!("{JOIN_IBSS} --timeout 30"), 1)?;
    ensure!(said.contains("it has not found the network"), "its link is not up:\n{said}");
    sh("iw dev wlan0 link | grep 'SSID: barn'").map(drop)
}

fn undo_and_reconnect() -> Result<()> {
    run("meshtimectl setup --undo", 0)?;
    wait_for_the_access_point()
}

fn wait_for_the_access_point() -> Result<()> {
    let script = "iw dev wlan0 link | grep Connected; ip address show wlan0 | grep 192.0.2.1";
    wait_for("a connection", PATIENCE, || Ok(sh(script).is_ok())).map(drop)
}

/// Runs a command that must end with that exit code, and keeps and returns what it printed.
pub fn run(command: &str, code: u8) -> Result<String> {
    sh(format!(
        "status=0; {command} > said 2>&1 || status=$?
         printf '$ %s\n' \"{command}\" | cat - said >> transcript; cat said; test $status = {code}"
    ))
}

fn carrier_changes() -> Result<String> {
    Ok(fs::read_to_string("/sys/class/net/wlan0/carrier_changes")?)
}
