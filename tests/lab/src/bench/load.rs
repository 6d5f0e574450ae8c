//! An access point at which one station streams, or warms up, beside a chronyd that is tuned for it.

use anyhow::Result;
use meshtime_air::{Delay, Load};
use meshtime_rig::Span;

use super::chrony::{self, Tuning};
use super::networks::beside_chrony;
use crate::air::{Heat, Hosts, Layout, Role, Trouble};
use crate::guest::Lab;
use crate::job::{Job, job};
use crate::network::{Kind, Network};

pub const JOBS: &[Job] = &[
    job!(load_none).anywhere(),
    job!(load_bursts).anywhere(),
    job!(load_always).anywhere(),
    job!(load_voice).anywhere(),
    job!(load_two_voice).anywhere(),
    job!(load_heat).anywhere(),
];

/// chronyd's 95th percentile is to be at least ours.
const TARGET: f64 = 1.0;

fn load_none(lab: &Lab) -> Result<()> {
    stations(lab, "four stations on idle air", 4, Trouble::default(), chrony::FOR_JITTER)
}

fn load_bursts(lab: &Lab) -> Result<()> {
    let bursts = Some((Span::from_secs(20), Span::from_secs(60)));
    let title = "four stations; one streams for 20 s of each minute";
    stations(lab, title, 4, Trouble { bursts, ..stream(false) }, chrony::FOR_LOAD)
}

fn load_always(lab: &Lab) -> Result<()> {
    let title = "four stations; one streams, and priority is ignored";
    stations(lab, title, 4, stream(false), chrony::FOR_LOAD)
}

fn load_voice(lab: &Lab) -> Result<()> {
    let title = "four stations; one streams, and voice packets pass";
    stations(lab, title, 4, stream(true), chrony::FOR_LOAD)
}

fn load_two_voice(lab: &Lab) -> Result<()> {
    let title = "two stations; one streams, and voice packets pass";
    stations(lab, title, 2, stream(true), chrony::FOR_LOAD)
}

fn load_heat(lab: &Lab) -> Result<()> {
    let heat = Some(Heat { at: Span::from_secs(120), lasting: Span::from_secs(120), ppm: 1.3 });
    let title = "four stations; one crystal warms by 1.3 ppm";
    stations(lab, title, 4, Trouble { heat, ..Trouble::default() }, chrony::FOR_JITTER)
}

/// One station's uplink queue holds 5 to 200 ms, while all wait up to 2 ms for the air.
fn stream(honors_priority: bool) -> Trouble {
    let uplink = Delay::between(Span::from_millis(5), Span::from_millis(200));
    let load = Load { uplink, downlink: None, air: Span::from_millis(2), honors_priority };
    Trouble { load: Some(load), ..Trouble::default() }
}

fn stations(lab: &Lab, title: &str, count: usize, trouble: Trouble, tuning: Tuning) -> Result<()> {
    let hosts = Hosts { trouble, ..lab.options.hosts.clone() };
    let mut network =
        Network::modelled(Layout::HoldingAccessPoint, &vec![Role::Awake; count], &hosts)?;
    network.kind = Kind::Udp;
    beside_chrony(lab, title, &network, tuning, TARGET)
}
