//! Why there is no answer.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use meshtime_core::Span;
use meshtime_core::internal::cue::BadCueName;
use meshtime_core::page::Defect;

/// Why a [`Clock`](crate::Clock) has no answer. A clock that is open recovers by itself once the
/// cause is gone.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no page.
    #[error(
        "there is no clock page at {}\nhint: start meshtimed, or name the folder that is its `runtime_dir`",
        .0.display()
    )]
    Missing(PathBuf),
    /// The system would not open or map the page.
    #[error(
        "cannot read the clock page {}: {}\nhint: this user must be allowed to enter meshtimed's `runtime_dir`",
        .0.display(), .1
    )]
    Unreadable(PathBuf, Arc<io::Error>),
    /// The file is not a page that this release can read.
    #[error("cannot use the clock page {}: {}\nhint: {}", .0.display(), .1, cure(.1))]
    Defective(PathBuf, Defect),
    /// The page was written before the host last booted.
    #[error("the clock page {} is left over from an earlier boot\nhint: start meshtimed", .0.display())]
    EarlierBoot(PathBuf),
    /// The daemon is still listening for a network.
    #[error("meshtimed serves no time yet\nhint: `meshtimectl wait` returns once it does")]
    NoTime,
    /// The daemon lost its page and started cold, so its time may be behind what this clock gave.
    #[error(
        "meshtimed has begun a new time, which does not carry on the one read so far\nhint: open the clock again to use it"
    )]
    Restarted,
    /// The daemon's raw clock is not this process's, which is ahead by that much, and nothing
    /// gives the exact offset.
    #[error(
        "this process and meshtimed are in different time namespaces: their clocks differ by about {}\nhint: mount /proc for both and run meshtimed 0.2 or later, or put both in one time namespace",
        .0.abs()
    )]
    Namespace(Span),
    /// No cue can have that name.
    #[error("{:?} cannot name a cue\nhint: {}", .0, BadCueName)]
    CueName(String),
    /// The system would not read the daemon's list of cues.
    #[error(
        "cannot read the list of cues {}: {}\nhint: remove it, and meshtimed writes a new one",
        .0.display(), .1
    )]
    CuesUnreadable(PathBuf, Arc<io::Error>),
}

fn cure(defect: &Defect) -> &'static str {
    match defect {
        Defect::Version(_) => "use a meshtime library that is as new as the daemon",
        Defect::Cut | Defect::Foreign => "start meshtimed, which makes a new one",
    }
}
