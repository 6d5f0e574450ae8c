//! The papers' beacon algorithms on real links.

use anyhow::{Result, ensure};
use meshtime_protocol::{LocalTime, NetworkTime};
use meshtime_rig::{Daemon, Link, Point, Probe, Series, Span, sleep};

use crate::guest::{self, AGREEMENT, Lab, system_clock, wifi};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(tsf_converges_over_wifi),
    job!(atsp_converges_over_wifi),
    job!(asp_converges_over_wifi),
    job!(leader_converges_over_wifi),
    job!(tsf_follows_an_ibss_of_the_kernel_without_sending),
];

/// Huang and Lai call stations out of sync that are further apart than this.
const ASYNCHRONISM: Span = Span::from_micros(224);

fn tsf_converges_over_wifi(lab: &Lab) -> Result<()> {
    // The error grows while the fastest node keeps losing the draw. One such run of bad luck can
    // fill a twentieth of ten seconds.
    lab.agree_for(Span::from_secs(180), &settled(lab, "tsf")?, ASYNCHRONISM).map(drop)
}

fn atsp_converges_over_wifi(lab: &Lab) -> Result<()> {
    lab.agree(&settled(lab, "atsp")?, ASYNCHRONISM).map(drop)
}

fn asp_converges_over_wifi(lab: &Lab) -> Result<()> {
    lab.agree(&settled(lab, "asp")?, ASYNCHRONISM).map(drop)
}

fn leader_converges_over_wifi(lab: &Lab) -> Result<()> {
    lab.agree(&settled(lab, "leader")?, AGREEMENT).map(drop)
}

fn settled(lab: &Lab, algorithm: &str) -> Result<Vec<Daemon>> {
    let radios = wifi::radios(3)?;
    let node = |index| lab.node(index).set("algorithm", algorithm);
    let daemons = guest::start(radios.iter().map(|it| it.wifi_node(node(it.index), "beacon")))?;
    sleep(Span::from_secs(15));
    Ok(daemons)
}

fn tsf_follows_an_ibss_of_the_kernel_without_sending(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(3)?;
    let (stations, listener) = (&radios[..2], &radios[2]);
    wifi::join_ibss(stations)?;
    let monitor = listener.add_monitor()?;
    // TSF only ever moves a clock forward, so it follows only an IBSS that runs faster.
    let node = lab.node(0).skew_ppm(-100.0).open().inside(&listener.host);
    let node = node.set("algorithm", "tsf").set("follow_ibss", wifi::IBSS);
    let daemon = node.link(Link::wifi(&monitor).set("listen_only", true)).start()?;
    sleep(Span::from_secs(5));

    let clocks: [&dyn Probe; 2] = [&IbssTimer, &daemon];
    lab.check("error", &Series::record(clocks, Span::from_secs(10))?, AGREEMENT)?;
    ensure!(listener.host.packets_sent(&monitor)? == 0, "the listener has sent frames");
    Ok(())
}

/// The timer of a virtual radio, and so of its IBSS, is the system clock.
struct IbssTimer;

impl Probe for IbssTimer {
    fn name(&self) -> &str {
        "ibss"
    }

    fn read(&self, raw: LocalTime) -> Result<Point> {
        let time = NetworkTime::ZERO + system_clock::at(raw).since_origin();
        Ok(Point { time, bound: None, steps: 0 })
    }
}
