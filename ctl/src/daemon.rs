//! Asking the daemon over its control socket.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use meshtime_protocol::control::{
    Command, DateStatement, DateStatus, FleetCommand, FleetStatus, FullNeighbor, FullStatus,
    FullTime, LaterCommand, MAX_FLEET_REPLY, RefusalKind, Reply, Request, SOCKET_NAME, VERSION,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use socket2::{Domain, SockAddr, Socket, Type};

/// A daemon that takes longer to answer is taken for hung.
const PATIENCE: Duration = Duration::from_secs(5);

/// The daemon in one runtime folder. Each question is a connection of its own, so the daemon may
/// restart between two.
#[derive(Clone, Debug)]
pub struct Daemon {
    socket: PathBuf,
    patience: Duration,
}

/// No daemon answers.
#[derive(Debug, thiserror::Error)]
#[error("no daemon answers at {}: {cause}\nhint: {cure}", socket.display())]
pub struct NoDaemon {
    socket: PathBuf,
    /// What happened instead.
    pub cause: String,
    cure: &'static str,
}

impl Daemon {
    pub fn at(runtime_dir: &Path) -> Self {
        Self { socket: runtime_dir.join(SOCKET_NAME), patience: PATIENCE }
    }

    /// The same daemon, given no longer than `limit` for each answer.
    pub fn hurried(&self, limit: Duration) -> Self {
        // A socket takes a time-out of zero for none.
        let patience = limit.clamp(Duration::from_millis(1), PATIENCE);
        Self { patience, ..self.clone() }
    }

    pub fn full_status(&self) -> Result<FullStatus> {
        self.ask(Command::Status)
    }

    pub fn full_neighbors(&self) -> Result<Vec<FullNeighbor>> {
        self.ask(Command::Neighbors)
    }

    pub fn full_time(&self) -> Result<FullTime> {
        self.ask(Command::Time)
    }

    pub fn date(&self) -> Result<DateStatus> {
        self.ask_later(LaterCommand::Date)
    }

    pub fn set_date(&self, statement: DateStatement) -> Result<DateStatus> {
        self.ask_later(LaterCommand::SetDate(statement))
    }

    pub fn accept_date(&self) -> Result<DateStatus> {
        self.ask_later(LaterCommand::AcceptDate)
    }

    /// What it knows of the fleet now. It also begins a census if its last is older than `max_age`.
    pub fn fleet(&self, max_age: Option<Duration>) -> Result<FleetStatus> {
        let max_age_ms = max_age.map(|age| age.as_millis() as u64);
        self.ask_later(FleetCommand::Fleet { max_age_ms })
    }

    /// Fails with [`NoDaemon`], with the daemon's refusal, or because the reply makes no sense.
    pub fn ask<T: DeserializeOwned>(&self, command: Command) -> Result<T> {
        self.request(&Request::from(command))
    }

    /// As [`Daemon::ask`], for a [`LaterCommand`] or a [`FleetCommand`].
    pub fn ask_later<T: DeserializeOwned>(&self, command: impl Serialize) -> Result<T> {
        let mut request = serde_json::to_value(command)?;
        request["version"] = VERSION.into();
        self.request(&request)
    }

    fn request<T: DeserializeOwned>(&self, request: &impl Serialize) -> Result<T> {
        let request = serde_json::to_string(request)? + "\n";
        let line = self.exchange(&request).map_err(|error| self.silent(&error))?;
        let reply: Reply<T> = serde_json::from_slice(&line).with_context(|| {
            let socket = self.socket.display();
            format!("cannot read the reply from {socket}; is the daemon of a later release?")
        })?;
        reply.into_result().map_err(|refusal| match refusal.kind {
            RefusalKind::Busy => self.absent("it has too many clients", "try again").into(),
            _ => refusal.into(),
        })
    }

    fn exchange(&self, request: &str) -> io::Result<Vec<u8>> {
        let mut socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        // The time-out for writing also limits the wait for a place in the daemon's backlog.
        socket.set_write_timeout(Some(self.patience))?;
        socket.set_read_timeout(Some(self.patience))?;
        socket.connect(&SockAddr::unix(&self.socket)?)?;

        // A busy daemon refuses and closes without reading, so look for a reply in any case.
        let sent = socket.write_all(request.as_bytes());
        let mut line = Vec::new();
        BufReader::new(socket.take(MAX_FLEET_REPLY as u64)).read_until(b'\n', &mut line)?;
        if line.ends_with(b"\n") {
            return Ok(line);
        }
        sent.and(Err(io::ErrorKind::UnexpectedEof.into()))
    }

    fn silent(&self, error: &io::Error) -> NoDaemon {
        use io::ErrorKind::*;
        const START: &str = "start meshtimed, or name its folder with --runtime-dir";
        const LOG: &str = "look at its log: journalctl -u meshtimed";
        match error.kind() {
            NotFound | NotADirectory => self.absent("there is no such socket", START),
            ConnectionRefused => self.absent("nothing listens on that socket", START),
            PermissionDenied => self.absent(error, "let this user enter the runtime folder"),
            WouldBlock | TimedOut => self.absent("it is stopped or hung", LOG),
            UnexpectedEof | ConnectionReset | BrokenPipe => self.absent("it hung up", LOG),
            _ => self.absent(error, START),
        }
    }

    fn absent(&self, cause: impl ToString, cure: &'static str) -> NoDaemon {
        NoDaemon { socket: self.socket.clone(), cause: cause.to_string(), cure }
    }
}
