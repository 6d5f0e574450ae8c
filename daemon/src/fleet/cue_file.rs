//! The file in the runtime folder from which programs learn of cues.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use meshtime_protocol::internal::cue::{Cue, FILE_NAME};
use meshtime_protocol::{NetworkTime, Span, TimelineId};
use nix::fcntl::OFlag;

use super::scribe::{Audience, Scribe};

/// A cue stays listed this long after its instant, for a program that was held up just then.
const LINGER: Span = Span::from_secs(10);

/// The most cues in the file. For one more, the one with the earliest instant goes.
const MOST_LISTED: usize = 256;

#[derive(Debug)]
pub struct CueFile {
    scribe: Scribe,
    cues: Vec<Cue>,
    /// The scribe has yet to be given the list as it is.
    changed: bool,
}

impl CueFile {
    /// Keeps the cues that an earlier run has listed, since that run has acknowledged them.
    pub fn open(runtime_dir: &Path) -> io::Result<Self> {
        let (path, mut text) = (runtime_dir.join(FILE_NAME), String::new());
        let file = File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&path);
        // A file that cannot be read is replaced.
        let _ = file.and_then(|file| file.take(64 * 1024).read_to_string(&mut text));
        let consequence = "programs on this host will miss cues\n\
                           hint: make room in the runtime folder";
        let scribe = Scribe::start(path, Audience::Programs, consequence)?;
        let cues = Cue::listed_in(&text).take(MOST_LISTED).collect();
        Ok(Self { scribe, cues, changed: false })
    }

    /// Lists a cue, when the node's clock reads `now` on the cue's timeline.
    pub fn add(&mut self, cue: Cue, now: NetworkTime) {
        self.drop_past(cue.timeline, now);
        if !self.cues.contains(&cue) {
            self.cues.push(cue);
            self.cues.sort_by_key(|cue| cue.instant);
            self.cues.drain(..self.cues.len().saturating_sub(MOST_LISTED));
            self.changed = true;
            self.publish();
        }
    }

    /// Puts the file back if a write has failed or it has been removed. Call it every second or so.
    pub fn keep(&mut self, timeline: TimelineId, now: NetworkTime) {
        self.drop_past(timeline, now);
        let is_lost = || !self.cues.is_empty() && !self.scribe.path().exists();
        self.changed |= self.trouble().is_some() || is_lost();
        self.publish();
    }

    pub fn trouble(&self) -> Option<String> {
        self.scribe.trouble()
    }

    fn drop_past(&mut self, timeline: TimelineId, now: NetworkTime) {
        self.cues.retain(|cue| cue.timeline == timeline && now - cue.instant < LINGER);
    }

    fn publish(&mut self) {
        if self.changed {
            self.changed =
                !self.scribe.write(String::from_iter(self.cues.iter().map(Cue::line)).into());
        }
    }
}
