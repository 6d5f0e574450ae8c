//! Processor time and memory.

use anyhow::{Result, ensure};
use meshtime_protocol::NetworkTime;
use meshtime_protocol::air::ether::ETHER_TYPE;
use meshtime_rig::{Daemon, Process, Series, Span, Usage, raw_now, sleep};

use super::chrony::{self, Chronyd};
use crate::guest::inject::{Injector, access_point_beacon};
use crate::guest::{AGREEMENT, Lab, wifi};
use crate::job::{Job, job};
use crate::network::Network;

pub const JOBS: &[Job] = &[job!(lab_busy), job!(host_cost).on_host(), job!(host_busy).on_host()];

/// The targets, in percent of a core.
const SETTLED_PERCENT: f64 = 0.2;
const BUSY_PERCENT: f64 = 2.0;

const FOREIGN_FRAMES_PER_SECOND: i64 = 5000;
const WARM_UP: Span = Span::from_secs(30);

/// The most that one of several processes uses.
struct Cost {
    cpu_percent: f64,
    resident_kib: u64,
}

/// Both run at once, each on a bridge of its own. Nothing asks them anything meanwhile.
fn host_cost(lab: &Lab) -> Result<()> {
    let networks = [Network::wired(4)?, Network::wired(4)?];
    let ours = networks[0].start_meshtime(lab)?;
    let chrony = Chronyd::tree(lab, &networks[1], chrony::tunings(lab, chrony::PROMPT)[0])?;
    sleep(WARM_UP);
    let ours = Meter::start(ours.iter().map(|it| &it.process))?;
    let chrony = Meter::start(chrony.iter().map(|it| &it.process))?;
    sleep(lab.options.length.unwrap_or(Span::from_secs(60)));
    let (ours, chrony) = (ours.print("meshtimed")?, chrony.print("chronyd")?);
    ensure!(ours.cpu_percent <= SETTLED_PERCENT, "the target of {SETTLED_PERCENT}% is missed");
    ensure!(ours.resident_kib <= chrony.resident_kib, "we take more memory than chronyd");
    Ok(())
}

/// The frames have our EtherType, so that the socket's filter alone can turn them away.
fn host_busy(lab: &Lab) -> Result<()> {
    let mut network = Network::wired(4)?;
    let stranger = network.hosts.remove(3);
    let injector = Injector::wired(&stranger.namespace, &stranger.interface)?;
    let header = [&[0xff; 6][..], &[2, 0, 0, 0xaa, 0, 1], &ETHER_TYPE.to_be_bytes()].concat();
    let frame = |number: i64| [header.clone(), number.to_le_bytes().repeat(12)].concat();
    under_load(lab, &network.start_meshtime(lab)?, Span::from_secs(30), |it| {
        injector.send(&frame(it))
    })
}

/// The frames are all beacons, which are the one foreign kind that a `wifi` link wants.
fn lab_busy(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(4)?;
    let injector = Injector::on(&radios[3])?;
    let nodes = radios[..3].iter().map(|it| it.wifi_node(lab.node(it.index), "beacon"));
    under_load(lab, &crate::guest::start(nodes)?, Span::from_secs(10), |number| {
        let timer = NetworkTime::ZERO + Span::from_secs(number + 1) / FOREIGN_FRAMES_PER_SECOND;
        injector.send(&access_point_beacon(number as u8, timer))
    })
}

fn under_load(
    lab: &Lab,
    daemons: &[Daemon],
    length: Span,
    send: impl Fn(i64) -> Result<()>,
) -> Result<()> {
    sleep(WARM_UP);
    let length = lab.options.length.unwrap_or(length);
    let meter = Meter::start(daemons.iter().map(|it| &it.process))?;
    let (start, mut series, mut sent) = (raw_now(), Series::default(), 0);
    while raw_now() - start < length {
        send(sent)?;
        sent += 1;
        if sent % (FOREIGN_FRAMES_PER_SECOND / 10) == 0 {
            series.sample(daemons)?;
        }
        sleep(start + Span::from_secs(sent) / FOREIGN_FRAMES_PER_SECOND - raw_now());
    }
    let cost = meter.print("meshtimed")?;
    let rate = sent as f64 / length.as_secs_f64();
    let passed = daemons[0].status()?.links[0].dropped["foreign"];
    println!("{rate:.0} foreign frames a second; the filter passed {passed} of {sent}");
    lab.check("error", &series, AGREEMENT)?;
    ensure!(passed > 0 && rate > 0.98 * FOREIGN_FRAMES_PER_SECOND as f64, "the load fell short");
    ensure!(cost.cpu_percent <= BUSY_PERCENT, "the target of {BUSY_PERCENT}% is missed");
    Ok(())
}

/// Processes, and what each had used at the start.
struct Meter<'a>(Vec<(&'a Process, Usage)>);

impl<'a> Meter<'a> {
    fn start(processes: impl Iterator<Item = &'a Process>) -> Result<Self> {
        processes.map(|it| Ok((it, Usage::of(it.pid())?))).collect::<Result<_>>().map(Self)
    }

    fn print(self, program: &str) -> Result<Cost> {
        let (mut most, mut each) = (Cost { cpu_percent: 0.0, resident_kib: 0 }, Vec::new());
        for (process, before) in self.0 {
            let now = Usage::of(process.pid())?;
            let percent = now.cpu_percent_since(&before);
            most.cpu_percent = most.cpu_percent.max(percent);
            most.resident_kib = most.resident_kib.max(now.resident_kib);
            each.push(format!("{percent:.3}%"));
        }
        let (each, kib) = (each.join(", "), most.resident_kib);
        println!("{program:<9}  {each} of a core; at most {kib} KiB resident");
        Ok(most)
    }
}
