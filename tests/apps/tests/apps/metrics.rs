//! `meshtimectl metrics`, and the sample alerts.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use anyhow::Result;
use meshtime_apps::source;
use meshtime_daemons::{Network, wait_until};
use meshtime_rig::{Process, output, wait_until_synchronized};
use nix::sys::signal::SIGKILL;

use crate::{fails, lacks};

const ALERTS: &str = "systemd/prometheus/meshtime-alerts.yml";

#[test]
fn every_metric_is_documented_and_promtool_accepts_them() -> Result<()> {
    let network = Network::keyed()?;
    let (name, socket) = (r#"a "quoted\ name"#, network.site.path().join("chrony.sock"));
    let fed = network.node("fed").set("utc.chrony_socket", socket.display().to_string());
    let anchor = network.founder().set("utc.anchor", true);
    let daemons = [anchor.set("network", name).start()?, fed.set("network", name).start()?];
    wait_until_synchronized(&daemons)?;
    let page = fs::read_to_string(source("docs/monitoring.md"))?;
    for daemon in &daemons {
        let metrics = output(daemon.ctl().args(["metrics", "--fleet"]))?;
        assert_eq!(metrics.matches("\nmeshtime_member_present{").count(), 2, "{metrics}");
        assert!(
            metrics.contains("\nmeshtime_up 1\n") && metrics.contains("meshtime_neighbor_loss")
        );
        let both = fs::read_to_string(source(ALERTS))? + &metrics;
        let words = both.split(|c: char| !c.is_alphanumeric() && c != '_');
        for name in words.filter(|word| word.starts_with("meshtime_")) {
            assert!(page.contains(&format!("`{name}`")), "{name}");
        }
        if !lacks(&["promtool"]) {
            let file = daemon.node.folder().join("metrics");
            fs::write(&file, metrics)?;
            output(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(file)?))?;
        }
    }
    Ok(())
}

#[test]
fn promtool_accepts_the_alerts_and_they_fire_when_they_should() -> Result<()> {
    if lacks(&["promtool"]) {
        return Ok(());
    }
    for (verb, file) in [("check", ALERTS), ("test", "tests/apps/tests/apps/alerts.yml")] {
        let printed = output(Command::new("promtool").args([verb, "rules"]).arg(source(file)))?;
        assert!(printed.contains("SUCCESS"), "{printed}");
    }
    Ok(())
}

#[test]
fn the_exporter_serves_on_loopback_past_a_stalled_client_and_outlives_its_daemon() -> Result<()> {
    let network = Network::keyed()?;
    let mut daemon = network.founder().start()?;
    let log = network.site.path().join("exporter");
    let exporter = Process::spawn(daemon.ctl().args(["metrics", "--listen", "0"]), &log)?;
    wait_until("the exporter to listen", || Ok(exporter.log().ends_with("/metrics\n")))?;
    let address = exporter.log().split('/').nth(2).unwrap().to_owned();
    assert!(address.starts_with("127.0.0.1:"), "{address}");
    let ask = |request: &str| -> Result<String> {
        let (mut stream, mut answer) = (TcpStream::connect(&address)?, String::new());
        stream.write_all(format!("{request} HTTP/1.1\r\nHost: x\r\n\r\n").as_bytes())?;
        stream.read_to_string(&mut answer)?;
        Ok(answer)
    };
    let _stalled = TcpStream::connect(&address)?;
    assert!(ask("GET /metrics?x=1")?.contains("meshtime_state{state=\"alone\"} 1"));
    assert!(ask("GET /")?.starts_with("HTTP/1.1 404"));
    assert!(ask("PUT /metrics")?.starts_with("HTTP/1.1 405"));

    daemon.process.stop(SIGKILL)?;
    assert!(ask("GET /metrics")?.ends_with("\nmeshtime_up 0\n"));
    assert!(fails(daemon.ctl().arg("metrics"), 3, "no daemon")?.ends_with("\nmeshtime_up 0\n"));
    daemon.restart()?;
    assert!(ask("GET /metrics")?.contains("\nmeshtime_up 1\n"));
    Ok(())
}
