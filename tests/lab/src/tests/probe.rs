//! `meshtimectl probe` is right about the virtual radios and a wire.

use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Result, ensure};
use meshtime_rig::{Bridge, Daemon, Namespace, Span, output, programs, sh, sleep};
use serde_json::{Value, json};

use crate::guest::hostapd::Hostapd;
use crate::guest::{Lab, wifi, wpan};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(probe_is_right_about_wifi_radios),
    job!(probe_is_right_about_a_wpan_radio_and_a_wire),
    job!(probe_is_right_about_a_connected_station),
];

fn probe_is_right_about_wifi_radios(lab: &Lab) -> Result<()> {
    let radios = wifi::radios_here(2)?;
    let (here, interfaces) = (Namespace::own(), sh("ip -brief link")?);
    let silent = json!({
        "kind": "wifi", "driver": "mac80211_hwsim", "phy": "phy0", "mode": "managed", "up": false,
        "channel": 6, "may_transmit": true, "heard": 0, "rx_timestamps": null, "sent": 0,
        "link": "[[link]]\nkind = \"wifi\"\ninterface = \"wlan0\"\nchannel = 6\n",
    });
    let found = expect(probe(&here, "wlan0"), silent, None)?;
    ensure!(["monitor", "ibss"].iter().all(|mode| found["modes"].to_string().contains(mode)));
    ensure!(sh("ip -brief link")? == interfaces, "the probe left something behind");

    // Injected beacons come with a counter of zero, and the kernel's own with a sound one.
    let peer = radios[1].wifi_node(lab.node(1).set("algorithm", "tsf"), "beacon").start()?;
    let zero =
        json!({ "rx_timestamps": "software", "counter_fault": "zero", "host_latency": null });
    expect(probe(&here, "wlan0 --listen 5s"), zero, None)?;
    let foreign = |peer: &Daemon| anyhow::Ok(peer.status()?.links[0].dropped.values().sum::<u64>());
    ensure!(foreign(&peer)? == 0, "the probe sent something unasked");
    let found = expect(
        probe(&here, "wlan0 --send"),
        json!({ "send_stamps": "reported", "sending": "reported" }),
        None,
    )?;
    ensure!(found["sent"] == foreign(&peer)?, "{found:#}");
    drop(peer);

    wifi::join_ibss(&radios[1..])?;
    let sound = json!({ "rx_timestamps": "hardware", "counter_fault": null, "counter_bits": 64 });
    let found = expect(probe(&here, "wlan0"), sound, None)?;
    ensure!(
        found["host_latency"]["median_ns"].as_i64().is_some_and(|it| it < 100_000),
        "{found:#}"
    );
    println!("{}", output(&mut command(&here, "wlan0 --send"))?);
    let in_ibss = json!({
        "kind": "ether", "mode": "ibss",
        "channel": 6, "send_stamps": "dequeued", "sending": "unconfirmed", "path": "direct",
        "cell": { "kind": "ibss", "name": wifi::IBSS, "bssid": "02:00:00:00:ff:00", "channel": 6 },
    });
    expect(probe(&here, "wlan1 --send"), in_ibss, None)?;

    let forbidden = json!({ "channel": 36, "may_transmit": false });
    expect(probe(&here, "wlan0 --channel 36"), forbidden, Some("regulatory"))?;
    let mut unprivileged = probe(&here, "wlan0");
    unprivileged.uid(65534);
    expect(unprivileged, json!({ "phy": "phy0", "heard": null }), Some("CAP_NET_RAW"))?;
    sh("mkdir -p /run/NetworkManager/devices; cd /run/NetworkManager/devices
        printf '[device]\\nmanaged=true\\n' > $(cat /sys/class/net/wlan0/ifindex)")?;
    expect(probe(&here, "wlan0"), json!({}), Some("NetworkManager"))?;
    sh("rm -r /run/NetworkManager; echo 1 | tee /sys/class/ieee80211/phy0/rfkill*/soft")?;
    expect(probe(&here, "wlan0"), json!({}), Some("rfkill")).map(drop)
}

fn probe_is_right_about_a_wpan_radio_and_a_wire(_: &Lab) -> Result<()> {
    wpan::radios()?;
    sh("iwpan phy phy0 set channel 0 20; iwpan dev wpan0 set pan_id 0xbeef")?;
    // The kernels differ in what the radio offers.
    let modes = sh("iwpan phy phy0 info | sed -n 's/.*iftypes: //p' | grep -o '[a-z]*'")?;
    let modes: Vec<_> = modes.lines().collect();
    let radio = json!({
        "kind": "wpan", "driver": "mac802154_hwsim", "phy": "phy0", "mode": "node", "up": false,
        "modes": modes, "channel": 20, "pan_id": 0xbeef, "short_address": null,
        "rx_timestamps": "software", "send_stamps": "dequeued",
        "link": "[[link]]\nkind = \"wpan\"\ninterface = \"wpan0\"\nchannel = 20\npan_id = 0xbeef\n",
    });
    expect(probe(&Namespace::own(), "wpan0 --send"), radio, None)?;
    ensure!(sh("ip link show wpan0 up")?.is_empty(), "the probe left wpan0 up");
    sh("iwpan phy phy0 interface add mon0 type monitor")?;
    let refusal = String::from_utf8(command(&Namespace::own(), "mon0").output()?.stderr)?;
    ensure!(refusal.contains("type node") && !refusal.contains("udp"), "{refusal}");

    let mut bridge = Bridge::new()?;
    let host = bridge.host()?;
    let wire = json!({
        "kind": "ether", "driver": "veth", "phy": null, "channel": null, "up": true,
        "rx_timestamps": "software", "send_stamps": "driver",
    });
    // A new link takes a moment to report its carrier.
    sleep(Span::from_secs(2));
    expect(probe(&host, "eth0 --send"), wire, None)?;
    bridge.namespace().sh("ip link set port0 down; sleep 2")?;
    expect(probe(&host, "eth0"), json!({}), Some("no carrier")).map(drop)
}

fn probe_is_right_about_a_connected_station(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(2)?;
    let (access_point, station) = (Hostapd::start(lab, &radios[0], &[])?, &radios[1].host);
    access_point.connect(&radios[1])?;
    let block = |kind| format!("[[link]]\nkind = \"{kind}\"\ninterface = \"wlan1\"\n");
    let cell = json!({ "kind": "ap", "name": "lab", "bssid": "02:00:00:00:00:00", "channel": 6 });
    let connected = json!({
        "kind": "ether", "mode": "managed", "path": "relayed", "cell": cell,
        "monitor_timestamps": "hardware",
        "link": format!("{}\n{}standby = true\n", block("ether"), block("wifi")),
    });
    expect(probe(station, "wlan1"), connected, None)?;
    expect(probe(&radios[0].host, "wlan0"), json!({ "kind": "ether", "cell": cell }), None)?;
    println!("{}", output(&mut command(station, "wlan1 --send"))?);
    station.sh(format!("ping -c 1 -w 10 {}", radios[0].address())).map(drop)
}

fn command(host: &Namespace, arguments: &str) -> Command {
    let mut command = host.command(programs::meshtimectl());
    command.arg("probe").args(arguments.split(' '));
    command
}

fn probe(host: &Namespace, arguments: &str) -> Command {
    command(host, &format!("{arguments} --json"))
}

/// The findings have these `fields`, and this one obstacle or none.
fn expect(mut probe: Command, fields: Value, obstacle: Option<&str>) -> Result<Value> {
    let output = probe.output()?;
    let code = output.status.code();
    ensure!(code == Some(obstacle.is_some().into()), "{probe:?}: {output:?}");
    let found: Value = serde_json::from_slice(&output.stdout)?;
    for (name, value) in fields.as_object().into_iter().flatten() {
        ensure!(found.get(name) == Some(value), "{probe:?}: `{name}` is not {value} in {found:#}");
    }
    let named =
        |words| found["obstacles"][0]["cause"].as_str().is_some_and(|it| it.contains(words));
    ensure!(obstacle.is_none_or(named) && found["obstacles"][1].is_null(), "{probe:?}: {found:#}");
    Ok(found)
}
