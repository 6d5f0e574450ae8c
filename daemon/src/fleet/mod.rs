//! The host's side of the fleet: its settings, the saved roster, and the list of cues.

mod cue_file;
mod roster_file;
mod scribe;
mod settings;

pub use cue_file::CueFile;
pub use roster_file::{RosterFile, parse as parse_roster};
pub use settings::Settings;
