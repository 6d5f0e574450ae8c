//! One `[[link]]` block of the settings.

mod config;
mod link;
mod peer;

pub use config::LinkConfig;
pub(crate) use link::ROOMY_PAYLOAD;
pub use link::{DEFAULT_PORT, LinkKind, LinkSettings, SettingError, WifiFrame};
pub use peer::Peer;
pub(crate) use peer::is_one_host;
