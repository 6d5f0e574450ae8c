//! One `[[link]]` block of the settings.

mod config;
mod link;
mod name;
mod peer;
mod words;

pub use config::LinkConfig;
pub(crate) use link::ROOMY_PAYLOAD;
pub use link::{DEFAULT_PORT, LinkSettings, SettingError};
pub(crate) use name::is_valid_name;
pub use peer::Peer;
pub(crate) use peer::is_one_host;
pub use words::{LinkKind, WifiFrame};
