//! UTC between real daemons. What needs a change of the system clock is in the lab.

use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Result;
use meshtime_daemons::{Network, wait_until};
use meshtime_protocol::Span;
use meshtime_protocol::control::AnchorRole;
use meshtime_protocol::utc::Trust;
use meshtime_rig::{PATIENCE, Site, programs};

use crate::fails;

#[test]
fn without_an_anchor_daemons_share_one_unverified_date_and_keep_it_through_a_restart() -> Result<()>
{
    let network = Network::keyed()?;
    let [first, mut second] = network.agreed()?;
    let time = first.clock().now()?.time;
    wait_until("one date", || Ok(first.clock().to_utc(time)? == second.clock().to_utc(time)?))?;
    let utc = first.clock().to_utc(time)?.unwrap();
    assert_eq!(utc.trust, Trust::Unverified);
    assert!(first.status()?.utc.system_offset_ns.unwrap().abs() < Span::from_secs(2).as_nanos());

    drop(first);
    second.restart()?;
    assert_eq!(second.clock().to_utc(time)?, Some(utc));
    Ok(())
}

#[test]
fn an_anchor_acts_or_says_why_the_kernel_does_not_let_it() -> Result<()> {
    let network = Network::keyed()?;
    let daemon = network.founder().set("utc.anchor", true).start()?;
    let status = daemon.wait_for("a role", |it| it.utc.anchor != Some(AnchorRole::Standby))?;
    let acting = status.utc.anchor == Some(AnchorRole::Acting);
    assert_eq!(status.utc.trust, Some(if acting { Trust::Anchored } else { Trust::Unverified }));
    assert_eq!(status.warnings.concat().contains("does not count as an anchor"), !acting);
    Ok(())
}

#[test]
fn an_anchor_may_not_feed_the_clock_that_it_anchors_to() -> Result<()> {
    let network = Network::keyed()?;
    let socket = network.site.path().join("chrony.sock");
    let node = network.founder().set("utc.anchor", true);
    let node = node.set("utc.chrony_socket", socket.display().to_string());
    fails(&mut node.command()?, 2, "anchor to its own time").map(drop)
}

#[test]
fn the_feed_waits_for_chrony_sends_the_true_offset_and_minds_the_least_trust() -> Result<()> {
    let network = Network::keyed()?;
    let socket = network.site.path().join("chrony.sock");
    let node = network.founder().set("utc.chrony_socket", socket.display().to_string());
    let mut daemon = node.skew_ppm(10_000.0).start()?;
    daemon.wait_for("a warning", |it| it.warnings.concat().contains("cannot feed chrony"))?;

    let (chronyd, mut sample) = (UnixDatagram::bind(&socket)?, [0; 64]);
    chronyd.set_read_timeout(Some(PATIENCE.to_duration()))?;
    let length = chronyd.recv(&mut sample)?;
    let (time, rest) = sample[..length].split_at(length - 24);
    let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs();
    assert!(now - u64::from(u32::from_le_bytes(time[..4].try_into()?)) < 60);
    // UTC runs with the emulated oscillator, which has gained for the 5 s that a date must settle.
    let ahead = Span::from_secs_f64(f64::from_ne_bytes(rest[..8].try_into()?));
    let status = daemon.wait_for("all to be well", |status| status.warnings.is_empty())?;
    let ahead_now = -Span::from_nanos(status.utc.system_offset_ns.unwrap());
    assert!((Span::from_millis(40)..=ahead_now).contains(&ahead), "{ahead}");

    daemon.node = daemon.node.clone().set("utc.chrony_trust", "anchored");
    daemon.reload()?;
    daemon.wait_for("the feed to stop", |status| !status.utc.chrony.unwrap().feeding).map(drop)
}

#[test]
fn a_date_that_is_stated_on_one_daemon_reaches_the_other() -> Result<()> {
    let network = Network::keyed()?;
    let [first, second] = network.agreed()?;
    let (code, _) = first.ctl_json(&["date", "--set", "2099-01-01T01:00+01:00"])?;
    assert_eq!(code, 0);
    wait_until("the stated date", || Ok(second.ctl_json(&["date"])?.1["evidence"] == "stated"))?;

    // Nothing makes this machine's clock follow.
    let (code, date) = second.ctl_json(&["date", "--wait", "0"])?;
    let since = Span::from_nanos(date["utc_ns"].as_i64().unwrap()) - Span::from_secs(4_070_908_800);
    assert!(code == 1 && (Span::ZERO..PATIENCE * 2).contains(&since), "{date}");
    assert_eq!(date["source"], first.status()?.node.to_string());
    Ok(())
}

#[test]
fn a_wrong_join_code_is_refused_first_and_never_repeated() -> Result<()> {
    const CUT: &str = "mt1-ndnx5-s0aph";
    let site = Site::new()?;
    let path = site.path().join("code");
    std::fs::write(&path, CUT)?;
    for (words, cause) in [
        (&["--join", path.to_str().unwrap()][..], "cut short"),
        (&["--join", CUT], "every user can read a command line"),
        (&[CUT], "only options"),
    ] {
        let mut setup = Command::new(programs::meshtimectl());
        let ended = setup.args(["setup", "--dry-run"]).args(words).output()?;
        let said = String::from_utf8(ended.stderr)?;
        assert_eq!(ended.status.code(), Some(2));
        assert!(said.contains(cause) && !said.contains("ndnx5"), "{said}");
    }
    Ok(())
}
