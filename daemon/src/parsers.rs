//! The daemon's readers of outside input, for the fuzzer. None of them touches the host.

use meshtime_protocol::control::{Command, Refusal};
use meshtime_protocol::internal::fleet::Roster;
use meshtime_protocol::key::Keyring;
use meshtime_protocol::node::Config;
use meshtime_protocol::{LocalTime, NodeId, Skew};
use meshtime_text::{Document, TextError};

use crate::control::{AnyCommand, Peer};
use crate::settings::{Settings, Setup};
use crate::{control, fleet, saved};

/// What a settings file means to a node. Its key file is not read.
pub fn settings(bytes: &[u8]) -> Result<Config, TextError> {
    let document = Document::read(bytes, bytes.len())?;
    let settings: Settings = document.parse()?;
    settings.check().map_err(|fault| document.error_at(&fault.setting, fault.cause, fault.cure))?;
    let keyring = Keyring::open(&settings.network);
    Ok(Setup { settings, keyring, key_promoted: false, cue_group: None }.node_config(NodeId(1)))
}

/// The rate that a state file gives, if it is sound and has one.
pub fn state(bytes: &[u8]) -> Option<Skew> {
    Some(Skew::from_ppm(saved::Record::parse(bytes).ok()?.rate?.slope_ppm))
}

/// The roster that a roster file gives, if it is sound.
#[doc(hidden)]
pub fn roster(bytes: &[u8]) -> Option<Roster> {
    Some(Roster::new(LocalTime::ZERO, fleet::parse_roster(bytes).ok()?.1))
}

/// The command in an unknown user's request. One that is newer than [`Command`] is `Unknown`.
pub fn request(line: &[u8]) -> Result<Command, Refusal> {
    control::admit(line, &Peer::default()).map(|command| match command {
        AnyCommand::Status => Command::Status,
        AnyCommand::Neighbors => Command::Neighbors,
        AnyCommand::Time => Command::Time,
        AnyCommand::Reload => Command::Reload,
        _ => Command::Unknown,
    })
}
