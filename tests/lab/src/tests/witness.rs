//! `meshtimectl verify` measures the true error over a cable.

use anyhow::{Context, Result, ensure};
use meshtime_rig::{Audit, Bridge, Daemon, Link, Node, Sample, Series, Span, Spread, sleep};
use serde_json::Value;

use crate::air::{Hosts, Layout, Role};
use crate::guest::{Lab, start, wifi};
use crate::job::{Job, job};
use crate::network::Network;

pub const JOBS: &[Job] = &[
    job!(verify_finds_a_constant_latency_and_calibration_removes_it).on_one_kernel(),
    job!(a_witness_link_moves_no_clock).on_one_kernel(),
];

const SETTLING: Span = Span::from_secs(40);

/// How far `verify` may be from the truth.
const TOLERANCE: Span = Span::from_micros(5);

/// The true error that may remain after calibration.
const CALIBRATED: Span = Span::from_micros(15);

fn verify_finds_a_constant_latency_and_calibration_removes_it(lab: &Lab) -> Result<()> {
    let (send_delay, receive_delay) = ("even".into(), "0us,0us,150us".into());
    let hosts = Hosts { send_delay, receive_delay, ..lab.options.hosts.clone() };
    let network = Network::modelled(Layout::Direct, &[Role::Awake; 3], &hosts)?;
    let mut cable = Bridge::new()?;
    network.hosts.iter().try_for_each(|host| cable.connect(&host.namespace))?;
    let linked = |index: usize, latency: i64| {
        let host = &network.hosts[index];
        let radio = Link::ether(&host.interface).set("latency", format!("{latency}ns"));
        witnessed(lab.node(index).inside(&host.namespace).link(radio))
    };
    let mut daemons = start((0..3).map(|index| linked(index, 0)))?;
    sleep(SETTLING);
    let (before, code) = verify(lab, "before", &daemons)?;
    ensure!(before.median() > Span::from_micros(100), "something has hidden the latency");

    let (_, answer) = daemons[0].ctl_json(&["verify", "--calibrate"])?;
    for (index, daemon) in daemons.iter_mut().enumerate() {
        let latency = nanos(&answer["calibration"], daemon, "add_latency_ns")?;
        println!("{} gets a latency of {latency}", daemon.node.name());
        daemon.node = linked(index, latency.as_nanos());
        daemon.reload()?;
    }
    sleep(SETTLING);
    let (after, code_after) = verify(lab, "after", &daemons)?;
    ensure!(after.max() < CALIBRATED, "calibration has left over {CALIBRATED}");
    ensure!((code, code_after) == (1, 0), "`verify` should exit with 1, and then with 0");
    Ok(())
}

/// Only the cable joins the two, so each stays alone, at the rate of its own oscillator.
fn a_witness_link_moves_no_clock(lab: &Lab) -> Result<()> {
    let (radios, mut cable) = (wifi::radios(2)?, Bridge::new()?);
    for radio in &radios {
        radio.set_groups(1 << radio.index)?;
        cable.connect(&radio.host)?;
    }
    let daemons =
        start(radios.iter().map(|it| witnessed(it.wifi_node(lab.node(it.index), "action"))))?;
    sleep(Span::from_secs(5));
    let series = Series::record(&daemons, Span::from_secs(30))?;
    let (first, last) = (&series.samples[0], &series.samples[series.samples.len() - 1]);
    let parting = (last.largest_error() - first.largest_error()).abs();
    let ppm = 1e6 * parting.as_secs_f64() / (last.raw - first.raw).as_secs_f64();
    ensure!((ppm - 200.0).abs() < 0.01, "they part by {ppm} ppm, and their oscillators by 200");

    let (one, other) = (daemons[0].status()?, daemons[1].status()?);
    ensure!(one.timeline != other.timeline && one.steps + other.steps == 0, "{one:?}\n{other:?}");
    ensure!(one.links[1].received > 0, "nothing has passed over the cable: {one:?}");
    let (code, answer) = daemons[0].ctl_json(&["verify"])?;
    ensure!(code == 2 && answer["verdict"].is_null(), "`verify` exits with {code}: {answer}");
    Ok(())
}

fn witnessed(node: Node) -> Node {
    node.link(Link::ether(Bridge::INTERFACE).set("witness", true))
}

/// Checks what the first daemon's `verify` says against the truth meanwhile. Returns the largest
/// true error and the exit code.
fn verify(lab: &Lab, name: &str, daemons: &[Daemon]) -> Result<(Spread, i32)> {
    let (audit, outcome) = std::thread::scope(|scope| {
        let command = scope.spawn(|| daemons[0].ctl_json(&["verify", "--duration", "10s"]));
        (Audit::record(daemons, Span::from_secs(10)), command.join().expect("it does not panic"))
    });
    let (audit, (code, answer)) = (audit?, outcome?);
    lab.keep_audit(name, &audit, daemons)?;
    std::fs::write(lab.out(&format!("{name}.json")), format!("{answer:#}"))?;
    let series = audit.series()?;
    println!("{name}: {}; `verify` exits with {code}", series.largest());
    for (index, daemon) in daemons.iter().enumerate().skip(1) {
        let ahead = |sample: &Sample| sample.points[index].time - sample.points[0].time;
        let truth = series.samples.iter().map(ahead).collect::<Spread>().median();
        let seen = nanos(&answer["neighbors"], daemon, "offset_ns")?;
        println!("  {} is {truth} ahead, and `verify` says {seen}", daemon.node.name());
        ensure!((seen - truth).abs() <= TOLERANCE, "those differ by over {TOLERANCE}");
    }
    Ok((series.largest(), code))
}

/// A field of that daemon's entry in a list.
fn nanos(list: &Value, daemon: &Daemon, field: &str) -> Result<Span> {
    let id = daemon.status()?.node.to_string();
    let entry = list.as_array().into_iter().flatten().find(|entry| entry["node"] == id);
    let nanos = entry.and_then(|entry| entry[field].as_i64());
    nanos.map(Span::from_nanos).with_context(|| format!("{id} has no {field} in {list}"))
}
