//! `meshtimectl verify` measures the true error over a cable.

use anyhow::{Context, Result, bail, ensure};
use meshtime_rig::{
    Audit, Bridge, Daemon, Link, Namespace, Node, Sample, Series, Span, Spread, sleep,
};
use serde_json::Value;

use crate::air::{Hosts, Layout, Role};
use crate::guest::{Lab, start, wifi};
use crate::job::{Job, job};
use crate::network::Network;

pub const JOBS: &[Job] = &[
    job!(verify_finds_a_latency_that_breaks_the_bounds_and_calibration_removes_it).on_one_kernel(),
    job!(verify_finds_a_latency_that_round_trips_allow_for).on_one_kernel(),
    job!(a_witness_link_moves_no_clock).on_one_kernel(),
];

const LATENCY: Span = Span::from_micros(150);
const SETTLING: Span = Span::from_secs(30);
const MOST_CALIBRATIONS: usize = 3;

/// How far `verify` may be from the truth.
const TOLERANCE: Span = Span::from_micros(5);

/// The true error that may remain after calibration.
const CALIBRATED: Span = Span::from_micros(15);

/// A virtual radio cannot be made late, so the setting puts one radio's stamps off by a constant.
/// Monitors rely on common view, which does not show that.
fn verify_finds_a_latency_that_breaks_the_bounds_and_calibration_removes_it(
    lab: &Lab,
) -> Result<()> {
    let links = wifi::radios(3)?.into_iter().map(|radio| {
        let link =
            Link::wifi(&radio.interface).set("channel", wifi::CHANNEL).set("frame", "action");
        Radio {
            host: radio.host,
            link,
            latency: if radio.index == 2 { LATENCY } else { Span::ZERO },
        }
    });
    let codes = calibrate(lab, links.collect())?;
    ensure!(codes == [1, 0], "`verify` should exit with 1, and after one calibration with 0");
    Ok(())
}

/// Here one host really is late. Round trips show that common view is false, so the bounds widen,
/// half of the latency becomes error, and each calibration removes half of that.
fn verify_finds_a_latency_that_round_trips_allow_for(lab: &Lab) -> Result<()> {
    let (send_delay, receive_delay) = ("0us".into(), format!("0us,0us,{LATENCY}"));
    let hosts = Hosts { send_delay, receive_delay, ..lab.options.hosts.clone() };
    let network = Network::modelled(Layout::Direct, &[Role::Awake; 3], &hosts)?;
    let links = network.hosts.iter().map(|host| Radio {
        host: host.namespace.clone(),
        link: Link::ether(&host.interface),
        latency: Span::ZERO,
    });
    calibrate(lab, links.collect()).map(drop)
}

/// A node's link that time passes over.
struct Radio {
    host: Namespace,
    link: Link,
    latency: Span,
}

/// Cables the hosts together, and calibrates until the true error is small. Returns each exit code
/// of `verify`.
fn calibrate(lab: &Lab, mut radios: Vec<Radio>) -> Result<Vec<i32>> {
    let mut cable = Bridge::new()?;
    radios.iter().try_for_each(|radio| cable.connect(&radio.host))?;
    let node = |(index, Radio { host, link, latency }): (usize, &Radio)| {
        let link = link.clone().set("latency", format!("{}ns", latency.as_nanos()));
        witnessed(lab.node(index).inside(host).link(link))
    };
    let (mut daemons, mut codes) = (start(radios.iter().enumerate().map(node))?, Vec::new());
    for round in 0..=MOST_CALIBRATIONS {
        sleep(SETTLING);
        let (error, code) = verify(lab, &format!("round{round}"), &daemons)?;
        codes.push(code);
        if error.max() < CALIBRATED {
            ensure!(round > 0, "something has hidden the latency");
            return Ok(codes);
        }
        let (_, answer) = daemons[0].ctl_json(&["verify", "--calibrate"])?;
        for (index, (daemon, radio)) in daemons.iter_mut().zip(&mut radios).enumerate() {
            radio.latency += nanos(&answer["calibration"], daemon, "add_latency_ns")?;
            println!("  {} gets a latency of {}", daemon.node.name(), radio.latency);
            daemon.node = node((index, radio));
            daemon.reload()?;
        }
    }
    bail!("calibration has left over {CALIBRATED}")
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
    ensure!(code != 1 || audit.pairs().broken > 0, "`verify` blames bounds that have held");
    Ok((series.largest(), code))
}

/// A field of that daemon's entry in a list.
fn nanos(list: &Value, daemon: &Daemon, field: &str) -> Result<Span> {
    let id = daemon.status()?.node.to_string();
    let entry = list.as_array().into_iter().flatten().find(|entry| entry["node"] == id);
    let nanos = entry.and_then(|entry| entry[field].as_i64());
    nanos.map(Span::from_nanos).with_context(|| format!("{id} has no {field} in {list}"))
}
