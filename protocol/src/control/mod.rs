//! What is said over the control socket.
//!
//! A client connects to the Unix stream socket [`SOCKET_NAME`] in the runtime folder and writes one
//! [`Request`] as a line of JSON. The daemon writes one [`Reply`] as a line of JSON, and closes.
//!
//! ```text
//! → {"version":1,"command":"time"}
//! ← {"version":1,"result":{"network_ns":4000000000,…}}
//! ```
//!
//! Both sides skip fields that they do not know, so adding one does not change [`VERSION`].

mod diagnosis;
mod fleet;
mod full;
mod isolation;
mod neighbor;
mod slots;
mod status;
mod utc;
mod witness;

use serde::{Deserialize, Serialize};

pub use crate::page::DEFAULT_RUNTIME_DIR;
pub use diagnosis::Diagnosis;
pub use fleet::*;
pub use full::{
    CellStatus, FullLink, FullNeighbor, FullStatus, FullTime, HardwareClock, PathCount, Sending,
};
pub use isolation::Isolation;
pub use neighbor::NeighborStatus;
pub use slots::{SlotHolder, SlotSettings, SlotStatus};
pub use status::{Emulation, LinkStatus, RefusedStep, StampSource, Status, TimeReading};
pub use utc::*;
pub use witness::{Verdict, WitnessStatus};

/// The version of the messages.
pub const VERSION: u32 = 1;

/// The socket's name in the runtime folder.
pub const SOCKET_NAME: &str = "control";

/// The longest request in bytes, with its newline.
pub const MAX_REQUEST: usize = 1024;

/// No reply to a [`Command`] or a [`LaterCommand`] is longer than this many bytes.
pub const MAX_REPLY: usize = 1 << 20;

/// What a client sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    /// The client's [`VERSION`].
    pub version: u32,
    /// What it wants.
    pub command: Command,
}

impl From<Command> for Request {
    fn from(command: Command) -> Self {
        Self { version: VERSION, command }
    }
}

/// What the daemon can be asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Command {
    /// Gives a [`FullStatus`].
    Status,
    /// Gives a list of [`FullNeighbor`].
    Neighbors,
    /// Gives a [`FullTime`].
    Time,
    /// Reads the settings and keys again, as SIGHUP does, and gives a [`FullStatus`]. Only root
    /// and the daemon's own user may ask.
    Reload,
    /// A [`LaterCommand`], or one of a later release.
    #[serde(other)]
    Unknown,
}

/// What the daemon can be asked since release 0.2. Programs match [`Command`] exhaustively, so
/// that cannot grow. A request holds its fields beside `version`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
#[non_exhaustive]
pub enum LaterCommand {
    /// Gives a [`DateStatus`].
    Date,
    /// States the date for the whole network, and gives a [`DateStatus`]. Only root and the
    /// daemon's own user may ask.
    SetDate(DateStatement),
    /// Lets a correction of the date that waits step back, on every member, and gives a
    /// [`DateStatus`]. Only root and the daemon's own user may ask.
    AcceptDate,
    /// A command of a later release.
    #[serde(other)]
    Unknown,
}

/// What the daemon answers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reply<T> {
    /// The daemon's [`VERSION`].
    pub version: u32,
    /// What was asked for, unless there is an error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<T>,
    /// Why there is no result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Refusal>,
}

impl<T> Reply<T> {
    /// What was asked for, or why not.
    pub fn into_result(self) -> Result<T, Refusal> {
        match (self.result, self.error) {
            (_, Some(refusal)) => Err(refusal),
            (Some(result), None) => Ok(result),
            (None, None) => Err(Refusal::new(RefusalKind::Other, "the daemon's reply is empty")),
        }
    }
}

impl<T> From<Result<T, Refusal>> for Reply<T> {
    fn from(outcome: Result<T, Refusal>) -> Self {
        match outcome {
            Ok(result) => Self { version: VERSION, result: Some(result), error: None },
            Err(refusal) => Self { version: VERSION, result: None, error: Some(refusal) },
        }
    }
}

/// Why the daemon did not do as it was asked.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    /// For programs.
    pub kind: RefusalKind,
    /// For people: the cause, and the cure on a line that starts with `hint:`.
    pub message: String,
}

impl Refusal {
    /// A refusal of that kind.
    pub fn new(kind: RefusalKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }
}

/// The kinds of [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RefusalKind {
    /// The request is malformed, too long, or did not come in time.
    BadRequest,
    /// This daemon does not know the request's version or command.
    Unsupported,
    /// This user may not ask that.
    Forbidden,
    /// Too many clients are connected; try again.
    Busy,
    /// The settings do not allow it, or the new ones are wrong.
    Settings,
    /// A kind of a later release.
    #[serde(other)]
    Other,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_of_a_later_release_still_parses() {
        let request = r#"{"version":1,"command":"dance","with":"me"}"#;
        assert_eq!(serde_json::from_str::<Request>(request).unwrap(), Command::Unknown.into());
    }

    #[test]
    fn a_reply_holds_a_result_or_an_error() {
        let busy = Refusal::new(RefusalKind::Busy, "later");
        for (outcome, line) in [
            (Ok(7), r#"{"version":1,"result":7}"#),
            (Err(busy), r#"{"version":1,"error":{"kind":"busy","message":"later"}}"#),
        ] {
            assert_eq!(serde_json::to_string(&Reply::from(outcome.clone())).unwrap(), line);
            assert_eq!(serde_json::from_str::<Reply<u8>>(line).unwrap().into_result(), outcome);
        }
    }
}
