//! Hardware stamps on a wire, with emulated adapters whose clocks have skews.

use anyhow::{Context, Result, ensure};
use meshtime_protocol::LocalTime;
use meshtime_protocol::control::{Command, FullLink, FullStatus, StampSource};
use meshtime_rig::{Audit, Daemon, Link, Process, Span, Spread, sh, sleep, wait_for};
use nix::sys::signal::Signal;

use super::ptp::word_after;
use crate::extra::Extra;
use crate::guest::igb::{self, Adapter};
use crate::guest::{Lab, start, system_clock};
use crate::job::{Fitting, Job, job};

pub const JOBS: &[Job] = &[
    job!(hardware_stamps_beat_software_stamps_and_hold_beside_ptp4l).fitted(Fitting::Igb),
    job!(a_hardware_clock_that_is_stepped_or_fails_breaks_no_bound)
        .fitted(Fitting::Igb)
        .on_one_kernel(),
    job!(a_witness_link_and_ptp_take_hardware_stamps).fitted(Fitting::Igb).on_one_kernel(),
    job!(an_earlier_release_agrees_with_a_node_on_hardware_stamps)
        .fitted(Fitting::Igb)
        .on_one_kernel()
        .needs(Extra::EarlierRelease),
];

pub const BENCHMARKS: &[Job] = &[job!(lab_hardware_stamps).fitted(Fitting::Igb)];

const SETTLING: Span = Span::from_secs(20);
const MEASURING: Span = Span::from_secs(20);

/// Both errors are differences of readings in whole nanoseconds.
const ROUNDING: Span = Span::from_nanos(1);

const STAMPS_OFF: &str = "tx_type 0 rx_filter 0";
const STAMPS_PTP: &str = "tx_type 1 rx_filter 12";

/// QEMU stamps no Delay_Req, and its cable takes no time. So ptp4l is told the true delay.
const PTP4L: &str = "-H -2 -m -q --logSyncInterval -3 --logAnnounceInterval -1 \
                     --tx_timestamp_timeout 100 --summary_interval -3 \
                     --asCapable true --inhibit_delay_req 1 --initial_delay 1";

fn hardware_stamps_beat_software_stamps_and_hold_beside_ptp4l(lab: &Lab) -> Result<()> {
    beside_ptp4l(lab).map(drop)
}

/// Both errors are 1 to 3 ns, and either may be the greater.
fn lab_hardware_stamps(lab: &Lab) -> Result<()> {
    let (ours, theirs) = beside_ptp4l(lab)?;
    ensure!(ours <= theirs + ROUNDING, "ptp4l does better");
    Ok(())
}

/// Tries software stamps, hardware stamps, and those beside ptp4l. Returns the 95th percentiles of
/// our error and of ptp4l's, in the same seconds.
fn beside_ptp4l(lab: &Lab) -> Result<(Span, Span)> {
    let adapters = igb::pair()?;
    let without = |link: Link| link.set("hardware_clock", false);
    let daemons = settled(lab, "software", &adapters, without)?;
    let software = measure(lab, "software stamps", &daemons, StampSource::Software)?;
    ensure!(adapters[0].stamping()? == STAMPS_OFF);
    shut_down(daemons)?;

    let daemons = settled(lab, "alone", &adapters, |link| link)?;
    let alone = measure(lab, "hardware stamps", &daemons, StampSource::Hardware)?;
    print!("{}", String::from_utf8(daemons[1].ctl().arg("status").output()?.stdout)?);
    let clock = link(&daemons[1])?.hardware_clock.context("status shows no clock")?;
    ensure!(clock.sending && !clock.steered, "{clock:?}");
    ensure!(alone.p95() <= software.p95(), "hardware stamps are no better");
    shut_down(daemons)?;
    ensure!(adapters[0].stamping()? == STAMPS_OFF, "the setting has not been put back");

    let daemons = settled(lab, "shared", &adapters, |link| link)?;
    let (audit, steering) = std::thread::scope(|scope| {
        let audit = scope.spawn(|| Audit::record(&daemons, MEASURING));
        let steering = ptp4l(lab, &adapters);
        (audit.join().expect("nothing in it panics"), steering)
    });
    let steering = steering?;
    judge(lab, "while ptp4l steps and steers the clock", &audit?)?;
    ensure!(link(&daemons[1])?.hardware_clock.is_some_and(|it| it.steered));
    // QEMU's clock leaps at each change of its rate, so ptp4l is judged only once it has found that.
    let is_locked = || Ok(steering[1].log().lines().rev().take(40).all(|it| it.contains(" s2 ")));
    wait_for("ptp4l to lock", Span::from_secs(60), is_locked)?;
    let (audit, theirs) = std::thread::scope(|scope| {
        let theirs = scope.spawn(|| disagreement(&adapters));
        (Audit::record(&daemons, MEASURING), theirs.join().expect("nothing in it panics"))
    });
    let (ours, theirs) = (judge(lab, "beside ptp4l in lock", &audit?)?, theirs?);
    println!("ptp4l's clocks meanwhile: {theirs}");
    ensure!(ours.p95() * 10 <= software.p95(), "ptp4l spoils the hardware stamps");
    shut_down(daemons)?;
    ensure!(adapters[0].stamping()? == STAMPS_PTP, "ptp4l has lost its stamps");
    ensure!(!steering.iter().any(|it| it.log().contains("to FAULTY")), "ptp4l has had a fault");
    Ok((ours.p95(), theirs.p95()))
}

fn a_hardware_clock_that_is_stepped_or_fails_breaks_no_bound(lab: &Lab) -> Result<()> {
    let adapters = igb::pair()?;
    let daemons = settled(lab, "node", &adapters, |link| link)?;
    let steps = || daemons.iter().map(|it| Ok(it.status()?.steps)).collect::<Result<Vec<_>>>();
    let (before, [first, second]) = (steps()?, &adapters);
    let troubles = format!(
        "for step in 0.000002 -0.00003 0.004 -1000 1000; do
             phc_ctl -q {} -- adj $step; sleep 1.1; phc_ctl -q {} -- adj $step; sleep 0.7
         done
         hwstamp_ctl -i {} -r 0 -t 0",
        first.clock, second.clock, second.interface
    );
    let mut troubles = Process::spawn(
        second.host.command("sh").args(["-ec", &troubles]),
        &lab.out("troubles.log"),
    )?;
    measure(lab, "stepped, and its stamps turned off", &daemons, StampSource::Hardware)?;
    ensure!(troubles.ended()?.is_some_and(|it| it.success()), "{}", troubles.log());
    ensure!(second.stamping()? == STAMPS_PTP);

    second.freeze();
    measure(lab, "one clock frozen", &daemons, StampSource::Software)?;
    ensure!(link(&daemons[0])?.rx_timestamps == StampSource::Hardware);
    first.freeze();
    measure(lab, "both frozen", &daemons, StampSource::Software)?;
    ensure!(steps()? == before, "a clock has stepped");
    shut_down(daemons)?;

    sh(format!("rm {}", first.clock))?;
    let daemon = lab.node(2).inside(&first.host).link(Link::ether(&first.interface)).start()?;
    let warned = || Ok(link(&daemon)?.warnings.concat().contains("hardware-clock.conf"));
    wait_for("the warning", Span::from_secs(5), warned)?;
    ensure!(link(&daemon)?.up && first.stamping()? == STAMPS_OFF);
    Ok(())
}

fn an_earlier_release_agrees_with_a_node_on_hardware_stamps(lab: &Lab) -> Result<()> {
    let adapters = igb::pair()?;
    let [first, second] = &adapters;
    for (group, allowed) in [("software", false), ("hardware", true)] {
        let ours = Link::ether(&first.interface).set("hardware_clock", allowed);
        let ours = lab.node_of(group, 0).inside(&first.host).link(ours);
        let earlier =
            lab.node_of(group, 1).inside(&second.host).link(Link::ether(&second.interface));
        println!("with {group} stamps at our end");
        let daemons = lab.converge([ours, earlier.built_in(Extra::EarlierRelease.in_guest())])?;
        let sending = link(&daemons[0])?.hardware_clock.map(|clock| clock.sending);
        ensure!(sending == allowed.then_some(false), "no herald should go to an earlier release");
        shut_down(daemons)?;
    }
    Ok(())
}

fn a_witness_link_and_ptp_take_hardware_stamps(lab: &Lab) -> Result<()> {
    let adapters = igb::pair()?;
    let [first, second] = &adapters;
    let witness = |link: Link| link.set("witness", true);
    let uncertainty = |daemon: &Daemon| {
        let status: FullStatus = daemon.ask(Command::Status)?;
        anyhow::Ok(status.witnessed.first().context("nothing is witnessed")?.uncertainty_ns)
    };
    let daemons =
        settled(lab, "software", &adapters, |it| witness(it).set("hardware_clock", false))?;
    let software = uncertainty(&daemons[1])?;
    shut_down(daemons)?;
    let mut daemons = settled(lab, "hardware", &adapters, witness)?;
    let hardware = uncertainty(&daemons[1])?;
    println!(
        "the witness link measures to {hardware} ns, and with software stamps to {software} ns"
    );
    ensure!(link(&daemons[1])?.rx_timestamps == StampSource::Hardware && hardware < software);
    shut_down(daemons.split_off(1))?;
    let probed = second.host.sh(format!("meshtimectl probe {}", second.interface))?;
    print!("{probed}");
    let shown = format!("{}, stamps only PTP", second.clock);
    ensure!(probed.contains(&shown) && word_after(&probed, "receive stamps").eq(["hardware"]));
    ensure!(second.stamping()? == STAMPS_OFF, "probe has not put the setting back");
    shut_down(daemons)?;

    let serve = |options: &str| {
        let words = format!("serve-ptp -i {} --ptp-layer-2 {options}", first.interface);
        let mut command = first.host.command("meshtimectl");
        Process::spawn(command.args(words.split_whitespace()), &lab.out("serve-ptp.log"))
    };
    let mut errors = Vec::new();
    for (options, stamping) in [("-- -S", STAMPS_OFF), ("", STAMPS_PTP), ("--ptp-tai", STAMPS_PTP)]
    {
        let mut server = serve(options)?;
        let _client = client(
            lab,
            &errors.len().to_string(),
            second,
            "--free_running 1 --logAnnounceInterval 1",
        )?;
        let ahead = Span::from_secs(if options.contains("tai") { 37 } else { 0 });
        let error =
            (0..8).map(|_| Ok((sync_error(second)? - ahead).abs())).collect::<Result<Spread>>()?;
        println!("serve-ptp {options}: the times in its Syncs are off by {error}");
        errors.push(error.median());
        ensure!(first.stamping()? == stamping && server.stop(Signal::SIGTERM)?.success());
        ensure!(first.stamping()? == STAMPS_OFF, "the setting has not been put back");
    }
    ensure!(errors[1].max(errors[2]) < errors[0], "hardware stamps are no better");
    Ok(())
}

/// The time that the master has given for its next Sync, less the system clock as that came in.
fn sync_error(client: &Adapter) -> Result<Span> {
    let before = client.lead()?;
    sleep(Span::from_millis(1100));
    let ((offset, came), after) = (last_measurement()?, client.lead()?);
    let share = (came - before.0 - before.1).as_secs_f64()
        / (after.0 + after.1 - before.0 - before.1).as_secs_f64();
    let raw = LocalTime::ZERO + before.1 + (after.1 - before.1).mul_f64(share);
    Ok(came - offset - system_clock::at(raw).since_origin())
}

fn settled(
    lab: &Lab,
    group: &str,
    adapters: &[Adapter; 2],
    set: impl Fn(Link) -> Link,
) -> Result<Vec<Daemon>> {
    let daemons = start(adapters.iter().enumerate().map(|(index, it)| {
        lab.node_of(group, index).inside(&it.host).link(set(Link::ether(&it.interface)))
    }))?;
    sleep(SETTLING);
    Ok(daemons)
}

/// The true error, after which the second daemon must have `stamps` of that kind.
fn measure(lab: &Lab, name: &str, daemons: &[Daemon], stamps: StampSource) -> Result<Spread> {
    let error = judge(lab, name, &Audit::record(daemons, MEASURING)?)?;
    let link = link(&daemons[1])?;
    ensure!(link.rx_timestamps == stamps, "{link:?}");
    Ok(error)
}

/// The daemons must have been synchronized throughout, and within their bounds.
fn judge(lab: &Lab, name: &str, audit: &Audit) -> Result<Spread> {
    let (series, pairs) = (audit.series()?, audit.pairs());
    lab.keep(name, &series)?;
    let bounds = series.samples.iter().flat_map(|it| &it.points).filter_map(|it| it.bound);
    let (error, bound) = (series.largest(), bounds.collect::<Spread>().max());
    println!("{name}: {error}; the widest bound is {bound}");
    ensure!(audit.synchronized_from() == Some(Span::ZERO), "they were not always synchronized");
    ensure!(pairs.promised > 0 && pairs.outside == 0, "{pairs}");
    Ok(error)
}

/// A master on the first adapter, and on the second a client that follows it.
fn ptp4l(lab: &Lab, [first, second]: &[Adapter; 2]) -> Result<[Process; 2]> {
    let master = start_ptp4l(lab, "master", first, "--masterOnly 1")?;
    Ok([master, client(lab, "client", second, "--step_threshold 0.0001")?])
}

fn client(lab: &Lab, name: &str, adapter: &Adapter, options: &str) -> Result<Process> {
    let client = start_ptp4l(lab, name, adapter, &format!("-s {options}"))?;
    let follows = || Ok(client.log().contains("master offset"));
    wait_for("ptp4l", Span::from_secs(60), follows).with_context(|| client.log())?;
    Ok(client)
}

fn start_ptp4l(lab: &Lab, name: &str, adapter: &Adapter, options: &str) -> Result<Process> {
    let Adapter { host, interface, .. } = adapter;
    let options = format!("{PTP4L} -i {interface} --uds_address /run/{interface} {options}");
    let log = lab.out(&format!("ptp4l-{name}.log"));
    Process::spawn(host.command("ptp4l").args(options.split_whitespace()), &log)
}

/// The offset that the client has last measured, and its clock's stamp of that Sync.
fn last_measurement() -> Result<(Span, Span)> {
    let said = sh("pmc -u -b 0 -s /run/eth1 -i /run/pmc 'GET TIME_STATUS_NP'")?;
    let field = |name| {
        let word = word_after(&said, name).next().with_context(|| said.clone())?;
        anyhow::Ok(Span::from_nanos(word.parse()?))
    };
    Ok((field("master_offset")?, field("ingress_time")?))
}

/// How far apart the two adapters' clocks are.
fn disagreement([first, second]: &[Adapter; 2]) -> Result<Spread> {
    let sample = |_| {
        sleep(MEASURING / 200);
        let (before, between, after) = (first.lead()?.0, second.lead()?.0, first.lead()?.0);
        Ok((between - before - (after - before) / 2).abs())
    };
    (0..200).map(sample).collect()
}

fn link(daemon: &Daemon) -> Result<FullLink> {
    Ok(daemon.ask::<FullStatus>(Command::Status)?.links.remove(0))
}

fn shut_down(daemons: Vec<Daemon>) -> Result<()> {
    daemons.into_iter().try_for_each(|daemon| daemon.shut_down().map(drop))
}
