//! The control socket, and clients that misbehave.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Result;
use meshtime_daemons::{Network, wait_until};
use meshtime_protocol::control::SOCKET_NAME;
use meshtime_rig::{Daemon, PATIENCE, programs};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use serde_json::Value;

use crate::wait_to_hear;

fn connect(daemon: &Daemon) -> Result<UnixStream> {
    let stream = UnixStream::connect(daemon.node.runtime_dir().join(SOCKET_NAME))?;
    stream.set_read_timeout(Some(PATIENCE.to_duration()))?;
    Ok(stream)
}

fn reply_on(stream: &UnixStream) -> Result<Value> {
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

fn send(daemon: &Daemon, request: &[u8]) -> Result<Value> {
    let mut stream = connect(daemon)?;
    // The daemon hangs up on a long request before it has all been written.
    let _ = stream.write_all(request);
    reply_on(&stream)
}

#[test]
fn replies_have_the_fields_that_scripts_rely_on() -> Result<()> {
    let network = Network::keyed()?;
    let [daemon, _other] = network.agreed()?;
    let status = "/node /algorithm /state /timeline /steps /offset_ns /slope_ppm /error_bound_ns \
        /links/0/kind /links/0/up /links/0/rx_timestamps /links/0/sent /links/0/received \
        /links/0/dropped/replayed";
    for (command, fields) in [
        ("status", status),
        ("neighbors", "/0/node /0/offset_ns /0/skew_ppm /0/last_heard_ms /0/loss /0/signal_dbm"),
        ("time", "/network_ns /monotonic_raw_ns /error_bound_ns /utc_ns /state"),
    ] {
        let request = format!("{{\"version\":1,\"command\":\"{command}\"}}\n");
        let result = &send(&daemon, request.as_bytes())?["result"];
        for field in fields.split_whitespace() {
            let value = result.pointer(field).unwrap_or_else(|| panic!("no {field} in {result}"));
            assert!(!field.ends_with("_ns") || value.is_i64() || value.is_null(), "{field}");
        }
    }
    Ok(())
}

#[test]
fn bad_requests_are_refused_by_kind() -> Result<()> {
    let network = Network::open()?;
    let daemon = network.node("node").start()?;
    let requests: [(&[u8], _); 6] = [
        (b"status\n", "bad_request"),
        (b"\xff\x00\n", "bad_request"),
        (&vec![b' '; 10 << 20], "bad_request"),
        (b"{\"version\":1,\"comm", "bad_request"),
        (b"{\"version\":1,\"command\":\"dance\"}\n", "unsupported"),
        (b"{\"version\":2,\"command\":\"status\"}\n", "unsupported"),
    ];
    for (index, (request, kind)) in requests.into_iter().enumerate() {
        assert_eq!(send(&daemon, request)?["error"]["kind"], kind, "request {index}");
    }
    Ok(())
}

#[test]
fn a_thousand_stalled_clients_are_turned_away_and_shut_nobody_out() -> Result<()> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most.min(8192), most)?;
    let network = Network::keyed()?;
    let [daemon, neighbor] = network.agreed()?;
    let descriptors = daemon.usage()?.descriptors;

    let stalled = (0..1000).map(|_| connect(&daemon)).collect::<Result<Vec<_>>>()?;
    assert_eq!(daemon.status()?.neighbors, 1);
    assert!(daemon.usage()?.descriptors < descriptors + 100);
    wait_to_hear(&neighbor, 1)?;
    for stream in &stalled {
        let kind = &reply_on(stream)?["error"]["kind"];
        assert!(kind == "busy" || kind == "bad_request", "{kind}");
    }
    wait_until("the descriptors to be closed", || Ok(daemon.usage()?.descriptors <= descriptors))
}

#[test]
fn another_user_may_ask_but_may_change_nothing() -> Result<()> {
    const NOBODY: u32 = 65534;
    if !nix::unistd::geteuid().is_root() {
        return crate::skip("only root can act as another user");
    }
    let network = Network::keyed()?;
    let daemon = network.node("node").start()?;
    // The build folder may be closed to other users.
    let tool = network.site.path().join("meshtimectl");
    meshtime_rig::output(Command::new("install").arg(programs::meshtimectl()).arg(&tool))?;
    for folder in [network.site.path(), &daemon.node.folder()] {
        fs::set_permissions(folder, Permissions::from_mode(0o755))?;
    }
    let ask = |command| {
        let mut client = Command::new(&tool);
        client.arg("--runtime-dir").arg(daemon.node.runtime_dir()).args([command, "--json"]);
        meshtime_rig::output(client.uid(NOBODY).gid(NOBODY).current_dir("/"))
    };
    daemon.node.clone().set("network", "new").write()?;
    assert!(ask("reload").unwrap_err().to_string().contains("only root and the daemon's own user"));
    assert_eq!(serde_json::from_str::<Value>(&ask("status")?)?["network"], Network::NAME);
    Ok(())
}
