//! What outlasts a reboot, and what happens when it cannot.

use std::fs;
use std::process::Command;

use anyhow::Result;
use meshtime_daemons::{Network, wait_until};
use meshtime_protocol::{State, page};
use meshtime_rig::{output, programs};

use crate::skip;

#[test]
fn the_id_and_the_learned_rate_survive_a_reboot() -> Result<()> {
    let network = Network::keyed()?;
    let [founder, follower] = network.agreed()?;
    let learned =
        follower.wait_for("the rate", |status| (status.slope_ppm + 200.0).abs() < 10.0)?;
    let node = follower.shut_down()?;
    drop(founder);

    let rebooted = node.start()?.wait_for_state(State::Alone)?;
    assert_eq!(rebooted.node, learned.node);
    assert_ne!(rebooted.timeline, learned.timeline);
    assert!((rebooted.slope_ppm + 200.0).abs() < 100.0, "{}", rebooted.slope_ppm);
    Ok(())
}

#[test]
fn damaged_state_gives_a_warning_and_is_replaced() -> Result<()> {
    let impossible = br#"{"version":1,"node":"1","hardware":{},
        "rate":{"slope_ppm":1e9,"algorithm":"chorus"}}"#;
    let files: [&[u8]; 5] =
        [b"", &[0; 200], br#"{"version":1,"no"#, br#"{"version":2,"name":[]}"#, impossible];
    let network = Network::open()?;
    for (index, bytes) in files.into_iter().enumerate() {
        let node = network.node(index).set("listen_for", "0s");
        let path = node.folder().join("state/state.json");
        fs::create_dir_all(node.folder().join("state"))?;
        fs::write(&path, bytes)?;
        let daemon = node.start()?;
        let status = daemon.wait_for_state(State::Alone)?;
        daemon.wait_for_log("starting without the state")?;
        assert_eq!(status.slope_ppm, 0.0);
        assert_eq!(fs::read(path.with_extension("unread"))?, bytes);
        let name = format!("\"{}\"", status.node);
        wait_until("sound state", || Ok(fs::read_to_string(&path)?.contains(&name)))?;
    }
    Ok(())
}

#[test]
fn a_state_folder_that_cannot_be_made_gives_a_warning() -> Result<()> {
    let network = Network::open()?;
    let daemon = network.node("node").set("state_dir", "/dev/null/state").start()?;
    let status = daemon.wait_for_state(State::Alone)?;
    assert!(status.warnings[0].contains("cannot save state"), "{status:?}");
    let complaint = "cannot save state";
    assert_eq!(daemon.wait_for_log(complaint)?.matches(complaint).count(), 1);
    daemon.shut_down().map(drop)
}

#[test]
fn a_full_or_read_only_disk_gives_a_warning() -> Result<()> {
    let full = r#"mount -t tmpfs -o size=1 none "$0" && echo >"$0/filler" && exec "$@""#;
    let read_only = r#"mount -t tmpfs -o ro none "$0" && exec "$@""#;
    let network = Network::open()?;
    for (script, cause) in [(full, "No space"), (read_only, "Read-only")] {
        let node = network.node(cause);
        let (disk, daemon) = (node.folder().join("state"), programs::meshtimed());
        fs::create_dir_all(&disk)?;
        let wrapper = ["unshare", "-rm", "sh", "-c", script, disk.to_str().unwrap()];
        if output(Command::new(wrapper[0]).args(&wrapper[1..]).arg("true")).is_err() {
            return skip("this user cannot mount a disk with `unshare -rm`");
        }
        let daemon = node.run_as(wrapper.into_iter().chain(daemon.to_str())).start()?;
        daemon.wait_for("a warning", |status| {
            status.state == State::Alone && status.warnings.iter().any(|it| it.contains(cause))
        })?;
    }
    Ok(())
}

#[test]
fn daemons_that_share_a_state_folder_have_different_ids() -> Result<()> {
    let network = Network::open()?;
    let first = network.node("first").start()?;
    wait_until("the state", || Ok(first.node.folder().join("state/state.json").exists()))?;
    let second = network.node("second").set("state_dir", "../first/state").start()?;
    let status = second.wait_for("a warning", |status| !status.warnings.is_empty())?;
    assert_ne!(status.node, first.status()?.node);
    Ok(())
}

#[test]
fn a_clock_page_that_cannot_be_written_gives_a_warning_until_it_can() -> Result<()> {
    let network = Network::open()?;
    let daemon = network.founder().start()?;
    let path = daemon.node.runtime_dir().join(page::FILE_NAME);
    // A new page is drafted under this name.
    let obstacle = path.with_extension("new");
    fs::create_dir(&obstacle)?;
    fs::remove_file(&path)?;
    daemon.wait_for("a warning", |status| {
        status.warnings.iter().any(|it| it.contains("cannot write the clock page"))
    })?;

    fs::remove_dir(obstacle)?;
    daemon.wait_for("the warning to end", |status| status.warnings.is_empty())?;
    assert!(path.exists());
    let complaint = "cannot write the clock page";
    assert_eq!(daemon.wait_for_log(complaint)?.matches(complaint).count(), 1);
    Ok(())
}
