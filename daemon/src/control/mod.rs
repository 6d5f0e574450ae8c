//! The control socket. Its clients are served in tasks of their own, which hand the event loop
//! nothing but whole, permitted commands.

mod client;
#[allow(unsafe_code)]
mod peer;

use std::collections::VecDeque;
use std::fs::{self, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::anyhow;
use meshtime_protocol::control::{DateStatement, FleetCommand, Refusal, Reply, SOCKET_NAME};
use serde::Serialize;
use tokio::net::UnixListener;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tracing::debug;

pub use client::admit;
pub use peer::Peer;

use crate::folder::{Folder, is_at};

/// The most clients at once. One more takes the place of the oldest, so clients that stall
/// cannot shut others out.
const MAX_CLIENTS: usize = 64;

/// The longest path in a Unix socket's address.
const MAX_PATH: usize = 107;

/// The pause after a failure to accept, as when the daemon is out of descriptors.
const BACK_OFF: Duration = Duration::from_millis(100);

/// The listening socket. Dropping it removes its name.
#[derive(Debug)]
pub struct Control {
    path: PathBuf,
    socket: Metadata,
    accepting: JoinHandle<()>,
    calls: mpsc::Receiver<Call>,
}

/// Every command that this release knows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AnyCommand {
    Status,
    Neighbors,
    Time,
    Reload,
    Date,
    SetDate(DateStatement),
    AcceptDate,
    Fleet(FleetCommand),
}

/// A command that waits for its answer.
#[derive(Debug)]
pub struct Call {
    pub command: AnyCommand,
    pub peer: Peer,
    reply: oneshot::Sender<Vec<u8>>,
}

impl Control {
    /// Listens in the runtime folder. Any socket that is there is a dead daemon's.
    pub fn open(folder: &Folder) -> anyhow::Result<Self> {
        let path = folder.path().join(SOCKET_NAME);
        let (listener, socket) = listen(&path).map_err(|error| {
            let cure = match error.kind() {
                io::ErrorKind::AddrInUse => "something that is not a socket is there: move it away",
                _ => "let `runtime_dir` name a folder that the daemon may write to",
            };
            anyhow!("cannot make the control socket {}: {error}\nhint: {cure}", path.display())
        })?;
        let (caller, calls) = mpsc::channel(1);
        Ok(Self { path, socket, accepting: tokio::spawn(accept(listener, caller)), calls })
    }

    /// Whether clients can still find this socket under its name.
    pub fn is_in_place(&self) -> bool {
        is_at(&self.socket, &self.path)
    }

    /// Whether the socket's path would fit in an address.
    pub fn fits_in(runtime_dir: &Path) -> bool {
        runtime_dir.join(SOCKET_NAME).as_os_str().len() <= MAX_PATH
    }

    pub async fn next_call(&mut self) -> Option<Call> {
        self.calls.recv().await
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        if self.is_in_place() {
            // A socket that stays is no obstacle to the next daemon.
            let _ = fs::remove_file(&self.path);
        }
        self.accepting.abort();
    }
}

impl Call {
    pub fn answer(self, outcome: Result<impl Serialize, Refusal>) {
        // The client may have gone.
        let _ = self.reply.send(line_of(outcome));
    }
}

fn line_of(outcome: Result<impl Serialize, Refusal>) -> Vec<u8> {
    let mut line = serde_json::to_vec(&Reply::from(outcome)).expect("replies are plain data");
    line.push(b'\n');
    line
}

fn listen(path: &Path) -> io::Result<(UnixListener, Metadata)> {
    if fs::symlink_metadata(path).is_ok_and(|there| there.file_type().is_socket()) {
        fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o666))?;
    Ok((listener, fs::metadata(path)?))
}

async fn accept(listener: UnixListener, caller: mpsc::Sender<Call>) {
    // A client is dismissed by dropping its entry.
    let mut seats: VecDeque<oneshot::Sender<()>> = VecDeque::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                seats.retain(|seat| !seat.is_closed());
                seats.truncate(MAX_CLIENTS - 1);
                let (seat, dismissed) = oneshot::channel();
                seats.push_front(seat);
                tokio::spawn(client::serve(stream, caller.clone(), dismissed));
                // One client at a time, with the timer and the links in between.
                tokio::task::yield_now().await;
            }
            Err(error) => {
                debug!("cannot accept a client: {error}");
                tokio::time::sleep(BACK_OFF).await;
            }
        }
    }
}
