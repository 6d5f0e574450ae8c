//! One client of the control socket: one request, one reply.

use std::os::fd::AsRawFd;
use std::time::Duration;

use meshtime_protocol::control::{
    Command, FleetCommand, LaterCommand, MAX_REQUEST, Refusal, RefusalKind, Request, VERSION,
};
use nix::sys::socket::{MsgFlags, send};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::{AnyCommand, Call, Peer, line_of};

/// How long a client may take to send its request, and again to take the reply.
const PATIENCE: Duration = Duration::from_secs(1);

pub async fn serve(
    mut stream: UnixStream,
    caller: mpsc::Sender<Call>,
    dismissed: oneshot::Receiver<()>,
) {
    let outcome = tokio::select! {
        biased;
        outcome = converse(&mut stream, caller) => outcome,
        _ = dismissed => Err(Refusal::new(RefusalKind::Busy, "too many clients\nhint: try again")),
    };
    if let Err(refusal) = outcome {
        // One try: a client that has no room for this has stopped reading.
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
        let _ = send(stream.as_raw_fd(), &line_of(Err::<(), _>(refusal)), flags);
    }
}

async fn converse(stream: &mut UnixStream, caller: mpsc::Sender<Call>) -> Result<(), Refusal> {
    let late = |_| bad_request("no request came within a second");
    let line = timeout(PATIENCE, read_line(stream)).await.map_err(late)??;
    let peer = Peer::of(stream);
    let command = admit(&line, &peer)?;
    let (reply, replied) = oneshot::channel();
    if caller.send(Call { command, peer, reply }).await.is_ok()
        && let Ok(line) = replied.await
    {
        // There is nobody to tell if the client has gone or stalled.
        let _ = timeout(PATIENCE, stream.write_all(&line)).await;
    }
    Ok(())
}

async fn read_line(stream: &mut UnixStream) -> Result<Vec<u8>, Refusal> {
    let mut line = Vec::new();
    let mut reader = BufReader::with_capacity(MAX_REQUEST, stream.take(MAX_REQUEST as u64));
    reader.read_until(b'\n', &mut line).await.map_err(|error| bad_request(&error.to_string()))?;
    if line.len() == MAX_REQUEST && !line.ends_with(b"\n") {
        return Err(bad_request(&format!("the request is longer than {MAX_REQUEST} bytes")));
    }
    Ok(line)
}

/// The command in a request, if this daemon knows it and `peer` may give it. Who may give a cue
/// depends on the settings, so the event loop sees to that.
pub fn admit(line: &[u8], peer: &Peer) -> Result<AnyCommand, Refusal> {
    let malformed = |error| bad_request(&format!("the request is malformed: {error}"));
    let command = match serde_json::from_slice(line).map_err(malformed)? {
        Request { version: VERSION, command: Command::Unknown } => {
            match serde_json::from_slice(line).map_err(malformed)? {
                LaterCommand::Date => AnyCommand::Date,
                LaterCommand::SetDate(statement) => AnyCommand::SetDate(statement),
                LaterCommand::AcceptDate => AnyCommand::AcceptDate,
                _ => match serde_json::from_slice(line).map_err(malformed)? {
                    FleetCommand::Unknown => return Err(unsupported()),
                    command => AnyCommand::Fleet(command),
                },
            }
        }
        Request { version: VERSION, command: Command::Status } => AnyCommand::Status,
        Request { version: VERSION, command: Command::Neighbors } => AnyCommand::Neighbors,
        Request { version: VERSION, command: Command::Time } => AnyCommand::Time,
        Request { version: VERSION, command: Command::Reload } => AnyCommand::Reload,
        _ => return Err(unsupported()),
    };
    let forgets = matches!(command, AnyCommand::Fleet(FleetCommand::Forget { .. }));
    if (forgets
        || matches!(command, AnyCommand::Reload | AnyCommand::SetDate(_) | AnyCommand::AcceptDate))
        && !peer.is_trusted()
    {
        let message = "only root and the daemon's own user may change anything\nhint: use sudo";
        return Err(Refusal::new(RefusalKind::Forbidden, message));
    }
    Ok(command)
}

fn unsupported() -> Refusal {
    let message = "this daemon does not know the request's command or version\n\
                   hint: restart meshtimed, if it has been upgraded since it started";
    Refusal::new(RefusalKind::Unsupported, message)
}

fn bad_request(cause: &str) -> Refusal {
    let example = format!(r#"{{"version":{VERSION},"command":"status"}}"#);
    Refusal::new(RefusalKind::BadRequest, format!("{cause}\nhint: send one line, like {example}"))
}

#[cfg(test)]
mod tests {
    use nix::unistd::{Uid, geteuid};

    use super::*;

    fn ask(fields: &str, user: Option<Uid>) -> Result<(), RefusalKind> {
        let line = format!(r#"{{"version":1,"command":{fields}}}"#);
        admit(line.as_bytes(), &Peer { user, groups: Vec::new() })
            .map(drop)
            .map_err(|refusal| refusal.kind)
    }

    #[test]
    fn anyone_may_ask_but_only_root_and_the_daemons_user_may_change_anything() {
        let changes =
            [r#""reload""#, r#""accept_date""#, r#""set_date","utc_ns":5,"monotonic_raw_ns":7"#];
        for other in [Some(Uid::from_raw(geteuid().as_raw() + 1)), None] {
            assert_eq!([r#""status""#, r#""date""#].map(|it| ask(it, other)), [Ok(()); 2]);
            assert_eq!(changes.map(|it| ask(it, other)), [Err(RefusalKind::Forbidden); 3]);
        }
        for user in [Uid::from_raw(0), geteuid()] {
            assert_eq!(changes.map(|it| ask(it, Some(user))), [Ok(()); 3]);
        }
    }

    #[test]
    fn anyone_may_ask_for_the_fleet_but_not_forget_a_member() {
        let forget = r#""forget","member":"cam-2""#;
        assert_eq!(ask(r#""fleet","max_age_ms":0"#, None), Ok(()));
        assert_eq!(ask(forget, None), Err(RefusalKind::Forbidden));
        assert_eq!(ask(forget, Some(geteuid())), Ok(()));
    }

    #[test]
    fn a_date_that_is_left_out_is_not_an_unknown_command() {
        assert_eq!(ask(r#""set_date""#, Some(geteuid())), Err(RefusalKind::BadRequest));
        assert_eq!(ask(r#""dance""#, Some(geteuid())), Err(RefusalKind::Unsupported));
    }
}
