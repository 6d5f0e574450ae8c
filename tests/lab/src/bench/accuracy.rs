//! How well settled daemons agree.

use anyhow::{Result, ensure};
use meshtime_protocol::control::StampSource;
use meshtime_rig::{Span, raw_now, wait_until_synchronized};

use super::chrony;
use super::contest::{Contest, judge};
use super::ptp4l::{self, Ptp4l};
use crate::guest::{Lab, wifi};
use crate::job::{Job, job};
use crate::network::Network;

pub const JOBS: &[Job] = &[
    job!(lab_ibss),
    job!(lab_wifi),
    job!(lab_line),
    job!(host_veth).on_host(),
    job!(host_hundred).on_host(),
];

fn lab_ibss(lab: &Lab) -> Result<()> {
    let title = "four nodes in an IBSS, 0 to 2 ms of send jitter";
    beside_chrony(lab, title, &Network::ibss(&wifi::radios(4)?)?, 10.0)
}

fn lab_wifi(lab: &Lab) -> Result<()> {
    let title = "four nodes with hardware stamps, 0 to 2 ms of send jitter";
    beside_chrony(lab, title, &Network::monitored(&wifi::radios(4)?)?, 10.0)
}

fn lab_line(lab: &Lab) -> Result<()> {
    let title = "five hops in an IBSS, 0 to 2 ms of send jitter";
    beside_chrony(lab, title, &Network::line(&wifi::radios(6)?)?, 1.0)
}

fn beside_chrony(lab: &Lab, title: &str, network: &Network, target: f64) -> Result<()> {
    let contest =
        Contest { lab, network, warm_up: Span::from_secs(120), length: Span::from_secs(300) };
    let ours = contest.enter_meshtime(|| {
        let daemons = network.start_meshtime(lab)?;
        wait_until_synchronized(&daemons)?;
        for (daemon, _) in daemons.iter().zip(&network.hosts).filter(|(_, it)| it.monitor.is_some())
        {
            daemon.wait_for("hardware stamps", |it| {
                it.links[0].rx_timestamps == StampSource::Hardware
            })?;
        }
        Ok(daemons)
    })?;
    let tuning = if network.is_line { chrony::FOR_LINES } else { chrony::FOR_JITTER };
    judge(lab, title, ours.as_ref(), contest.enter_chrony(tuning)?.as_slice(), target)
}

fn host_veth(lab: &Lab) -> Result<()> {
    let network = &Network::wired(4)?;
    let contest =
        Contest { lab, network, warm_up: Span::from_secs(30), length: Span::from_secs(45) };
    let ours = contest.enter_meshtime(|| network.start_meshtime(lab))?;
    let mut peers = Vec::from_iter(contest.enter_chrony(chrony::PROMPT)?);
    if lab.options.wants("ptp4l") {
        peers.push(contest.enter("ptp4l", Ptp4l::on(lab, network)?, ptp4l::INTERVAL)?);
    }
    judge(lab, "four hosts on a bridge, over veth", ours.as_ref(), &peers, 1.0)
}

fn host_hundred(lab: &Lab) -> Result<()> {
    const TARGET: Span = Span::from_micros(50);
    let network = &Network::wired(100)?;
    let contest =
        Contest { lab, network, warm_up: Span::from_secs(60), length: Span::from_secs(30) };
    let ours = contest.enter_meshtime(|| {
        let (start, daemons) = (raw_now(), network.start_meshtime(lab)?);
        let (starting, joining) = (raw_now() - start, wait_until_synchronized(&daemons)?);
        println!("starting 100 daemons took {starting}; all were synchronized {joining} later");
        Ok(daemons)
    })?;
    judge(lab, "100 hosts on a bridge, over veth", ours.as_ref(), &[], 0.0)?;
    ensure!(
        ours.is_none_or(|it| it.series.largest().p95() <= TARGET),
        "the target of {TARGET} is missed"
    );
    Ok(())
}
