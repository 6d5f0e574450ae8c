//! The daemon joins an IBSS, a mesh or an OCB channel from its settings, stays in it, and merges its cells.

use anyhow::{Context, Result, ensure};
use meshtime_protocol::control::{Command, FullLink, FullStatus};
use meshtime_rig::{Daemon, Link, Span, sleep, wait_for, wait_until_synchronized};

use crate::guest::hostapd::Hostapd;
use crate::guest::wifi::{self, Radio};
use crate::guest::{Lab, start};
use crate::job::{Job, job};

pub const JOBS: &[Job] = &[
    job!(settings_alone_form_an_ibss_and_do_so_again_after_a_reset),
    job!(settings_alone_form_a_mesh_and_do_so_again_after_a_reset),
    job!(settings_alone_join_an_ocb_channel_and_do_so_again_after_a_reset),
    job!(two_cells_of_one_name_end_as_one).on_one_kernel(),
    job!(cells_that_cannot_merge_are_both_named).on_one_kernel(),
    job!(joining_breaks_no_connection_and_leaving_breaks_no_network).on_one_kernel(),
];

const NAME: &str = "field";
const CHANNEL: u8 = 11;
const OCB_CHANNEL: u8 = 178;

/// A node that finds no IBSS looks for seven seconds, and a merge may take sixteen more.
const PATIENCE: Span = Span::from_secs(40);

fn settings_alone_form_an_ibss_and_do_so_again_after_a_reset(lab: &Lab) -> Result<()> {
    forms(lab, "ibss")
}

fn settings_alone_form_a_mesh_and_do_so_again_after_a_reset(lab: &Lab) -> Result<()> {
    forms(lab, "mesh")
}

fn settings_alone_join_an_ocb_channel_and_do_so_again_after_a_reset(lab: &Lab) -> Result<()> {
    forms(lab, "ocb")
}

fn forms(lab: &Lab, kind: &str) -> Result<()> {
    let is_ocb = kind == "ocb";
    let radios = if is_ocb { wifi::vehicle_radios(2)? } else { wifi::radios(3)? };
    let state = || radios[0].host.sh("iw dev | grep type; ip -brief link show up");
    let before = state()?;
    let daemons = radios.iter().map(|radio| member(lab, radio, joining(radio, kind)));
    let daemons = daemons.collect::<Result<Vec<_>>>()?;
    in_one_cell(&daemons, "started")?;
    let cell = link(&daemons[0])?.cell.context("no cell")?;
    let expected =
        if is_ocb { (kind, None, Some(OCB_CHANNEL)) } else { (kind, Some(NAME), Some(CHANNEL)) };
    ensure!((&*cell.kind, cell.name.as_deref(), cell.channel) == expected, "{cell:?}");
    let tuning = radios[0].host.sh("iw dev")?;
    ensure!(!is_ocb || tuning.contains("(5890 MHz), width: 10 MHz"), "{tuning}");

    for reset in [
        format!("iw dev $it {kind} leave"),
        "ip link set $it down".to_owned(),
        "ip link set $it down; iw dev $it set type managed; ip link set $it up".to_owned(),
        "iw dev $it del; iw phy $phy interface add $it type managed".to_owned(),
    ] {
        for Radio { host, interface, index } in &radios {
            host.sh(format!("it={interface} phy=phy{index}; {reset}"))?;
        }
        in_one_cell(&daemons, &reset)?;
    }
    daemons.into_iter().try_for_each(|daemon| daemon.shut_down().map(drop))?;
    ensure!(state()? == before, "found\n{before}left\n{}", state()?);
    Ok(())
}

fn two_cells_of_one_name_end_as_one(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(3)?;
    radios.iter().try_for_each(|radio| radio.set_groups(1 << radio.index))?;
    // As a Pi does, the last keeps its cell, whose timer is the youngest and whose BSSID the highest.
    let stubborn = "fe:ff:ff:ff:ff:00";
    let mut daemons = Vec::new();
    for radio in &radios {
        let link = joining(radio, "ibss");
        let link = if radio.index == 2 { link.set("bssid", stubborn) } else { link };
        daemons.push(member(lab, radio, link)?);
        wait_for("a cell", PATIENCE, || Ok(bssid(&daemons[radio.index])?.is_some()))?;
    }
    ensure!(bssid(&daemons[0])? != bssid(&daemons[1])?);
    radios[1].set_groups(1)?;
    in_one_cell(&daemons[..2], "met")?;
    radios[2].set_groups(1)?;
    in_one_cell(&daemons, "met a fixed cell")?;
    ensure!(bssid(&daemons[0])?.as_deref() == Some(stubborn));
    wait_for("the old cell to be forgotten", PATIENCE, || {
        Ok(link(&daemons[2])?.warnings.is_empty())
    })
    .map(drop)
}

fn cells_that_cannot_merge_are_both_named(lab: &Lab) -> Result<()> {
    let (radios, bssids) = (wifi::radios(2)?, ["02:00:00:00:00:0a", "02:00:00:00:00:0b"]);
    let node = |radio: &Radio| {
        let link = joining(radio, "ibss").set("bssid", bssids[radio.index]);
        lab.node(radio.index).inside(&radio.host).link(link)
    };
    let daemons = start(radios.iter().map(node))?;
    sleep(Span::from_secs(25));
    for (daemon, own) in daemons.iter().zip(bssids) {
        let shown = String::from_utf8(daemon.ctl().arg("status").output()?.stdout)?;
        ensure!(bssids.iter().all(|bssid| shown.contains(bssid)), "{shown}");
        ensure!(bssid(daemon)?.as_deref() == Some(own) && link(daemon)?.other_cells.len() == 1);
    }
    Ok(())
}

fn joining_breaks_no_connection_and_leaving_breaks_no_network(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(2)?;
    let (access_point, station) = (Hostapd::start(lab, &radios[0], &[])?, &radios[1]);
    access_point.connect(station)?;
    let daemon = member(lab, station, joining(station, "ibss"))?;
    sleep(Span::from_secs(5));
    let problem = link(&daemon)?.base.problem;
    ensure!(problem.as_ref().is_some_and(|it| it.contains("access point")), "{problem:?}");
    station.host.sh(format!("ping -c 1 -w 10 {}; iw dev wlan1 disconnect", radios[0].address()))?;
    wait_for("the IBSS", PATIENCE, || Ok(bssid(&daemon)?.is_some()))?;

    // The interface has an address, so it stays in its cell, where the next daemon finds it.
    let cell = bssid(&daemon)?;
    let daemon = daemon.shut_down()?.start()?;
    ensure!(bssid(&daemon)? == cell, "{}", daemon.process.log());
    Ok(())
}

fn joining(radio: &Radio, kind: &str) -> Link {
    let link = Link::ether(&radio.interface);
    match kind {
        "ocb" => link.set(kind, i64::from(OCB_CHANNEL)),
        _ => link.set(kind, NAME).set("channel", i64::from(CHANNEL)),
    }
}

fn member(lab: &Lab, radio: &Radio, link: Link) -> Result<Daemon> {
    lab.node(radio.index).inside(&radio.host).link(link).start()
}

/// Soon all are in one cell, each hears the others there, and they are synchronized.
fn in_one_cell(daemons: &[Daemon], event: &str) -> Result<()> {
    let links = || daemons.iter().map(link).collect::<Result<Vec<_>>>();
    // By then the frames from before the event have been counted, and the links have looked.
    let settling = Span::from_millis(1500);
    sleep(settling);
    let before = links()?;
    let took = wait_for("one cell", PATIENCE, || {
        let now = links()?;
        let hears =
            |(now, before): (&FullLink, &FullLink)| now.base.received > before.base.received;
        Ok(now.iter().all(|it| it.cell.is_some() && it.cell == now[0].cell)
            && now.iter().zip(&before).all(hears))
    });
    let logs = || daemons.iter().map(|daemon| daemon.process.log()).collect::<Vec<_>>().join("\n");
    println!("{event}: in one cell after {}", settling + took.with_context(logs)?);
    wait_until_synchronized(daemons).map(drop)
}

fn link(daemon: &Daemon) -> Result<FullLink> {
    Ok(daemon.ask::<FullStatus>(Command::Status)?.links.remove(0))
}

fn bssid(daemon: &Daemon) -> Result<Option<String>> {
    Ok(link(daemon)?.cell.and_then(|cell| cell.bssid))
}
