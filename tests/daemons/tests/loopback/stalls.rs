//! Whatever else stalls, the daemon does not.

use std::fs::{self, File};
use std::os::unix::net::UnixDatagram;
use std::thread;

use anyhow::Result;
use meshtime_daemons::{Network, StalledLog, full_status, wait_for_agreement, wait_until};
use meshtime_protocol::State;
use nix::sys::signal::SIGTERM;
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;

use crate::wait_to_hear;

#[test]
fn with_the_log_stalled_daemons_agree_answer_and_end_and_the_gap_is_told() -> Result<()> {
    let network = Network::keyed()?;
    let mut log = StalledLog::new(network.site.path())?;
    let start = |index| log.take(network.node(index).oscillator(index)).start();
    let mut daemons = (0..3).map(start).collect::<Result<Vec<_>>>()?;
    wait_until("lines to be dropped", || {
        // Each reload logs a line.
        (0..100).try_for_each(|_| daemons[0].reload().map(drop))?;
        Ok(full_status(&daemons[0])?.log_lines_dropped > Some(0))
    })?;
    wait_to_hear(&daemons[0], 3)?;
    wait_for_agreement(&daemons)?;
    assert!(daemons[2].process.stop(SIGTERM)?.success());

    let mut text = String::new();
    wait_until("the gap to be told, and what had room", || {
        text += &log.read()?;
        Ok(text.contains("the log's reader fell behind; lines dropped: ")
            && text.contains("synchronized on timeline"))
    })
}

#[test]
fn a_systemd_that_does_not_read_holds_nothing_up() -> Result<()> {
    let network = Network::open()?;
    let path = network.site.path().join("notify");
    let _systemd = UnixDatagram::bind(&path)?;
    let fill = || -> Result<bool> {
        let sender = UnixDatagram::unbound()?;
        sender.set_nonblocking(true)?;
        Ok(std::iter::repeat_with(|| sender.send_to(b"x", &path)).take_while(Result::is_ok).count()
            > 0)
    };
    // One sender may run out of room before the queue does.
    while fill()? {}

    let mut daemon = network.node("node").env("NOTIFY_SOCKET", &path).start()?;
    daemon.wait_for_state(State::Alone)?;
    daemon.reload()?;
    assert!(daemon.process.stop(SIGTERM)?.success());
    Ok(())
}

#[test]
fn a_key_file_that_never_ends_costs_only_the_reload() -> Result<()> {
    let network = Network::keyed()?;
    let [other, mut daemon] = network.agreed()?;
    let (sound, path) = (daemon.node.clone(), daemon.node.folder().join("endless"));
    mkfifo(&path, Mode::S_IRUSR | Mode::S_IWUSR)?;
    let _writer = File::options().read(true).write(true).open(&path)?;

    daemon.node = sound.clone().set("key_file", "endless");
    let refusal = thread::scope(|scope| {
        let reload = scope.spawn(|| daemon.reload());
        wait_to_hear(&daemon, 2).map(|()| reload.join().unwrap().unwrap_err())
    })?;
    assert!(format!("{refusal:#}").contains("could not be read within"), "{refusal:#}");
    wait_for_agreement([&other, &daemon])?;

    daemon.node = sound;
    assert_eq!(daemon.reload()?.warnings, [""; 0]);
    assert!(daemon.process.stop(SIGTERM)?.success());
    Ok(())
}

#[test]
fn a_pipe_in_the_state_folder_gives_a_warning() -> Result<()> {
    let network = Network::open()?;
    let node = network.node("node");
    fs::create_dir_all(node.folder().join("state"))?;
    mkfifo(&node.folder().join("state/state.lock"), Mode::S_IRWXU)?;
    let daemon = node.start()?;
    assert!(daemon.status()?.warnings[0].contains("cannot save state"));
    daemon.shut_down().map(drop)
}
