//! The fleet, the roster, and changing keys with `keygen`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Output;

use anyhow::{Result, ensure};
use meshtime_daemons::{Network, wait_for_agreement};
use meshtime_rig::{Daemon, Node, programs};
use nix::unistd::geteuid;
use serde_json::{Value, json};

use crate::releases::with_earlier;
use crate::skip;

/// Daemons called `cam-0` and so on, each with a key file of its own.
fn cameras<const N: usize>(
    network: &Network,
    more: impl Fn(usize, Node) -> Node,
) -> Result<[Daemon; N]> {
    let start = |index| {
        let node =
            if index == 0 { network.founder() } else { network.node(index).oscillator(index) };
        let key = node.folder().join("key");
        fs::create_dir_all(node.folder())?;
        fs::copy(network.site.key_file(), &key)?;
        let node = node.set("name", format!("cam-{index}")).set("key_file", key.to_str().unwrap());
        more(index, node).start()
    };
    let daemons = (0..N).map(start).collect::<Result<Vec<_>>>()?;
    wait_for_agreement(&daemons)?;
    Ok(daemons.try_into().expect("there are N"))
}

/// One field of each entry of a list.
fn each(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|entry| entry[field].clone()).collect()
}

fn run(daemon: &Daemon, words: &str) -> Result<(i32, String)> {
    let Output { status, stdout, stderr } = daemon.ctl().args(words.split(' ')).output()?;
    Ok((status.code().unwrap_or(-1), String::from_utf8([stdout, stderr].concat())?))
}

#[test]
fn a_member_that_has_gone_is_missing_across_a_restart_until_it_is_forgotten() -> Result<()> {
    let network = Network::keyed()?;
    let [first, _second, third] = cameras(&network, |_, node| node)?;
    assert_eq!(run(&first, "wait --members 3 --with cam-2 --timeout 60s")?.0, 0);
    let (code, fleet) = first.ctl_json(&["fleet"])?;
    assert_eq!((code, each(&fleet["members"], "name")), (0, json!(["cam-0", "cam-1", "cam-2"])));
    assert_eq!(each(&fleet["members"], "release"), json!([env!("CARGO_PKG_VERSION"); 3].to_vec()));
    assert!(fleet["members"][2]["system_offset_ns"].is_i64(), "{fleet}");
    assert!(run(&first, "fleet --forget cam-2")?.1.contains("is present"));

    drop(third);
    let first = first.shut_down()?.start()?;
    let (code, fleet) = first.ctl_json(&["fleet"])?;
    assert_eq!((code, each(&fleet["members"], "present")), (1, json!([true, true, false])));
    assert!(fleet["members"][2]["last_heard_ms"].as_u64() > Some(1000), "{fleet}");
    assert!(
        first.status()?.warnings.iter().any(|it| it.contains("missing") && it.contains("cam-2"))
    );
    let metrics = run(&first, "metrics")?.1;
    assert!(
        metrics.contains("members_missing 1\n") && metrics.contains("\"cam-2\"} 1"),
        "{metrics}"
    );
    let (code, text) = run(&first, "wait --with cam-2 --timeout 1s")?;
    assert!(code == 1 && text.contains("no member called \"cam-2\""), "{text}");

    assert_eq!(run(&first, "fleet --forget cam-9")?.0, 2);
    assert_eq!(run(&first, "fleet --forget cam-2")?.0, 0);
    let first = first.shut_down()?.start()?;
    let (_, fleet) = first.ctl_json(&["fleet"])?;
    assert_eq!(each(&fleet["members"], "name"), json!(["cam-0", "cam-1"]));
    Ok(())
}

#[test]
fn an_expected_member_is_missing_before_it_has_been_met() -> Result<()> {
    let network = Network::keyed()?;
    let [first, _second] =
        cameras(&network, |_, it| it.set("fleet.expected", vec!["cam-1", "cam-7"]))?;
    let (code, fleet) = first.ctl_json(&["fleet"])?;
    assert_eq!((code, each(&fleet["members"], "present")), (1, json!([true, true, false])));
    let (code, cue) = first.ctl_json(&["cue", "go", "--in", "1s"])?;
    assert_eq!((code, &cue["missing"]), (1, &json!([{"node": null, "name": "cam-7"}])));
    Ok(())
}

#[test]
fn the_fleet_says_when_each_round_of_a_key_change_is_complete() -> Result<()> {
    let network = Network::keyed()?;
    let daemons = cameras::<3>(&network, |_, node| node)?;
    let file = |index: usize| daemons[index].node.folder().join("key");
    let keygen = |index: usize, round: &str| {
        let output = daemons[index].ctl().args(["keygen", round]).arg(file(index)).output()?;
        ensure!(output.status.success() && fs::metadata(file(index))?.mode() & 0o777 == 0o600);
        daemons[index].reload().map(drop)
    };
    let progress = || -> Result<Value> {
        let change = daemons[0].ctl_json(&["fleet"])?.1["key_change"].take();
        Ok(json!([change["round"], change["complete"], each(&change["waiting_for"], "name")]))
    };
    keygen(0, "--add")?;
    assert_eq!(progress()?, json!(["add", false, ["cam-1", "cam-2"]]));
    for index in [1, 2] {
        fs::copy(file(0), file(index))?;
        daemons[index].reload()?;
    }
    assert_eq!(progress()?, json!(["add", true, []]));
    [0, 1].into_iter().try_for_each(|index| keygen(index, "--promote"))?;
    assert_eq!(progress()?, json!(["promote", false, ["cam-2"]]));

    // Whoever does not wait for the round shuts the last member out.
    [0, 1].into_iter().try_for_each(|index| keygen(index, "--drop"))?;
    let (code, fleet) = daemons[0].ctl_json(&["fleet"])?;
    assert_eq!((code, each(&fleet["members"], "key_refused")), (1, json!([false, false, true])));
    ["--promote", "--drop"].into_iter().try_for_each(|round| keygen(2, round))?;
    wait_for_agreement(&daemons)?;
    let (code, text) = run(&daemons[0], "fleet")?;
    assert!(code == 0 && text.contains("and no other"), "{text}");
    Ok(())
}

#[test]
fn only_root_and_the_group_in_the_settings_may_give_a_cue() -> Result<()> {
    const NOBODY: u32 = 65_534;
    const CREW: u32 = 4242;
    if !geteuid().is_root() {
        return skip("it takes root to act as another user");
    }
    let network = Network::keyed()?;
    let daemon = network.founder().set("fleet.cue_group", CREW.to_string()).start()?;
    // The other user may not be let into the folder of the build.
    let ctl = network.site.path().join("meshtimectl");
    fs::copy(programs::meshtimectl(), &ctl)?;
    let code = |command: &mut std::process::Command| -> Result<_> {
        let command = command.arg("--runtime-dir").arg(daemon.node.runtime_dir());
        Ok(command.args(["cue", "go", "--in", "1s"]).output()?.status.code())
    };
    let as_nobody = |group| code(std::process::Command::new(&ctl).uid(NOBODY).gid(group));
    assert_eq!([as_nobody(NOBODY)?, as_nobody(CREW)?], [Some(2), Some(0)]);
    let mut in_crew_too = std::process::Command::new("setpriv");
    in_crew_too.args(["--reuid=65534", "--regid=65534", "--groups=7,4242"]).arg(&ctl);
    assert_eq!(code(&mut in_crew_too)?, Some(0));
    Ok(())
}

#[test]
fn a_member_of_an_earlier_release_keeps_time_and_appears_at_second_hand() -> Result<()> {
    with_earlier(appears_at_second_hand)
}

fn appears_at_second_hand(earlier: &Path) -> Result<()> {
    let network = Network::keyed()?;
    let daemons = cameras::<3>(&network, |index, node| match index {
        2 => node.unset("name").built_in(earlier),
        _ => node,
    })?;
    let old = daemons[2].status()?;
    let (code, fleet) = daemons[0].ctl_json(&["fleet"])?;
    let members = fleet["members"].as_array().unwrap();
    let seen = members.iter().find(|member| member["node"] == json!(old.node)).unwrap();
    assert_eq!((code, &seen["second_hand"], &seen["state"]), (0, &json!(true), &json!(old.state)));
    assert_eq!((&seen["keys"], &seen["release"]), (&members[1]["keys"], &Value::Null));

    let (code, cue) = daemons[0].ctl_json(&["cue", "go", "--in", "1s"])?;
    assert_eq!((code, each(&cue["missing"], "node")), (1, json!([old.node])));
    wait_for_agreement(&daemons)?;
    let after = daemons[2].status()?;
    assert_eq!((after.steps, after.links[0].dropped["damaged"]), (old.steps, 0));
    Ok(())
}
