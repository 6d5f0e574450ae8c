//! A field trial from the recorders to `meshtimectl retime`.
//!
//! All daemons share the guest's clocks, which `retime` does not know. Its only way from one node's
//! stamps to another's leads through their network times, which run on unlike oscillators.

use std::fmt::Write;
use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use meshtime_client::Stamp;
use meshtime_rig::{Bridge, Daemon, Link, Process, Span, output, programs, raw_now, sleep};
use nix::sys::signal::Signal;

use crate::guest::{Lab, SystemClock, system_clock};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[job!(retime_makes_all_claps_of_a_troubled_trial_agree).on_one_kernel()];

const NODES: usize = 6;
const CLAPS: usize = 170;

/// The nodes that boot out of range, and the claps at which they come into range.
const LATE: [(usize, usize); 2] = [(4, 35), (5, 70)];

const AGREEMENT: Span = Span::from_micros(50);

fn retime_makes_all_claps_of_a_troubled_trial_agree(lab: &Lab) -> Result<()> {
    let (clock, mut bridge) = (SystemClock::of_guest()?, Bridge::new()?);
    let (mut daemons, mut recorders) = (Vec::new(), Vec::new());
    for index in 0..NODES {
        let node = lab.node(index).set("name", format!("node{index}")).inside(&bridge.host()?);
        let mut node = node.link(Link::ether(Bridge::INTERFACE));
        if LATE.iter().any(|late| late.0 == index) {
            bridge.namespace().sh(format!("ip link set port{index} nomaster"))?;
            node = node.start_at(Span::from_secs(9 * index as i64));
        }
        let daemon = node.start()?;
        let mut record = daemon.ctl();
        record.args(["record", "--rotate"]).arg(lab.out("records").join(daemon.node.name()));
        recorders.push(Process::spawn(&mut record, &lab.out("recorders.log"))?);
        daemons.push(daemon);
    }
    for daemon in &daemons {
        daemon.wait_for("a time", |status| status.network_ns.is_some())?;
    }

    let mut tables = vec!["raw_ns,system_ns,network_ns\n".to_owned(); NODES];
    let mut live = Span::ZERO;
    for clap in 0..CLAPS {
        live = live.max(stamp(&daemons, &mut tables)?);
        if let Some((index, _)) = LATE.iter().find(|late| late.1 == clap) {
            bridge.namespace().sh(format!("ip link set port{index} master switch"))?;
        }
        match clap {
            95 => daemons[1].restart()?,
            120 => clock.step(-79 * 86_400)?,
            _ => {}
        }
        sleep(Span::from_millis(1_013));
    }
    recorders.iter_mut().try_for_each(|it| it.stop(Signal::SIGTERM).map(drop))?;
    drop(daemons);
    println!("live, the claps differ by up to {live}");
    ensure!(live > Span::from_secs(1), "the trial has left nothing to put right");

    for (index, table) in tables.iter().enumerate() {
        fs::write(lab.out(&format!("node{index}.csv")), table)?;
    }
    ["raw_ns", "system_ns"].into_iter().try_for_each(|column| judge(lab, column))
}

/// Adds one instant to each node's table, and gives how far their network times differ.
fn stamp(daemons: &[Daemon], tables: &mut [String]) -> Result<Span> {
    let raw = raw_now();
    let system = system_clock::at(raw);
    let mut times = Vec::new();
    for (daemon, table) in daemons.iter().zip(tables) {
        let time = daemon.clock().time_of(Stamp::Raw, raw.since_origin())?.time;
        writeln!(table, "{},{},{}", raw.as_nanos(), system.as_nanos(), time.as_nanos())?;
        times.push(time);
    }
    times.sort();
    Ok(times[NODES - 1] - times[0])
}

fn judge(lab: &Lab, column: &str) -> Result<()> {
    let nodes = (0..NODES).map(|index| retimed(lab, index, column)).collect::<Result<Vec<_>>>()?;
    let mut worst = Span::ZERO;
    for clap in 0..CLAPS {
        for (a, b) in nodes.iter().flat_map(|a| nodes.iter().map(move |b| (a[clap], b[clap]))) {
            let apart = (a.utc - b.utc).abs();
            ensure!(apart <= a.bound + b.bound, "{column}: clap {clap} is at {a:?} and {b:?}");
            worst = worst.max(apart);
        }
    }
    println!("retimed from {column}, by up to {worst}");
    ensure!(worst <= AGREEMENT, "that is over {AGREEMENT}");
    Ok(())
}

#[derive(Clone, Copy, Debug)]
struct Clap {
    utc: Span,
    bound: Span,
}

fn retimed(lab: &Lab, index: usize, column: &str) -> Result<Vec<Clap>> {
    let (input, result) = (format!("node{index}.csv"), format!("node{index}-{column}.csv"));
    let mut retime = Command::new(programs::meshtimectl());
    retime.args(["retime", &input, "--records", "records", "--column", column, "-o", &result]);
    output(retime.current_dir(lab.out("")))?;
    let clap = |row: &str| {
        let mut cells = row.rsplit(',').map(|cell| cell.parse().ok().map(Span::from_nanos));
        Some(Clap { bound: cells.next()??, utc: cells.next()?? })
    };
    let table = fs::read_to_string(lab.out(&result))?;
    let claps = table.lines().skip(1).map(clap).collect::<Option<Vec<_>>>();
    claps.filter(|it| it.len() == CLAPS).with_context(|| format!("{result} lacks a time or bound"))
}
