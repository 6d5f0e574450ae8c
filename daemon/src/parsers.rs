//! The daemon's readers of outside input, for the fuzzer. None of them touches the host.

use meshtime_protocol::control::{Command, Refusal};
use meshtime_protocol::key::Keyring;
use meshtime_protocol::node::Config;
use meshtime_protocol::{NodeId, Skew};
use meshtime_text::{Document, TextError};

use crate::control::AnyCommand;
use crate::settings::{Settings, Setup};
use crate::{control, saved};

/// What a settings file means to a node. Its key file is not read.
pub fn settings(bytes: &[u8]) -> Result<Config, TextError> {
    let document = Document::read(bytes, bytes.len())?;
    let settings: Settings = document.parse()?;
    settings.check().map_err(|fault| document.error_at(&fault.setting, fault.cause, fault.cure))?;
    let keyring = Keyring::open(&settings.network);
    Ok(Setup { settings, keyring }.node_config(NodeId(1)))
}

/// The rate that a state file gives, if it is sound and has one.
pub fn state(bytes: &[u8]) -> Option<Skew> {
    Some(Skew::from_ppm(saved::Record::parse(bytes).ok()?.rate?.slope_ppm))
}

/// The command in an unknown user's request. One that is newer than [`Command`] is `Unknown`.
pub fn request(line: &[u8]) -> Result<Command, Refusal> {
    control::admit(line, None).map(|command| match command {
        AnyCommand::Status => Command::Status,
        AnyCommand::Neighbors => Command::Neighbors,
        AnyCommand::Time => Command::Time,
        AnyCommand::Reload => Command::Reload,
        AnyCommand::Date | AnyCommand::SetDate(_) => Command::Unknown,
    })
}
