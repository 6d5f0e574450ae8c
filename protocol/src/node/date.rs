//! A node's UTC.

use super::Node;
use crate::time::{LocalTime, UtcTime};
use crate::utc::{AnchorConflict, Date, Evidence, RefusedDate, StateDateError, SystemReading};

impl Node {
    /// Takes a reading of the host's system clock; give one about every second. A node that never
    /// gets one has no date of its own, and only passes on what others say.
    pub fn observe_system_clock(&mut self, reading: &SystemReading) {
        self.begin(reading.local);
        if !self.cx.listening {
            let utc = self.cx.utc.observe(reading, &self.cx.clock);
            self.algorithm.anchor(&mut self.cx, utc);
        }
        self.conclude();
    }

    /// Says whether a time daemon keeps the system clock, from a source other than this network.
    /// Readings weigh more while one does.
    pub fn vouch_for_system_clock(&mut self, synchronized: bool) {
        self.cx.utc.vouch(synchronized);
    }

    /// States for the whole network that UTC is `utc` at `now`. That outweighs every system clock
    /// and every earlier word, but not an anchor at work.
    pub fn state_date(&mut self, now: LocalTime, utc: UtcTime) -> Result<(), StateDateError> {
        let time = self.time(now).ok_or(StateDateError::Listening)?;
        self.cx.utc.state(time, utc)
    }

    /// Carries on with the date that an earlier run had on the same timeline.
    pub fn resume_date(&mut self, date: &Date) {
        self.cx.utc.resume(date);
    }

    /// Its UTC as of the last event, if it serves a time and has learned a date.
    pub fn date(&self) -> Option<Date> {
        self.cx.utc.date(self.time(self.cx.now)?)
    }

    /// What stands behind [`Node::date`].
    pub fn date_evidence(&self) -> Option<Evidence> {
        self.date().and(self.cx.utc.evidence())
    }

    /// A member's date that the network has refused within the last ten minutes.
    pub fn refused_date(&self) -> Option<RefusedDate> {
        self.cx.utc.refused(self.cx.time())
    }

    /// An anchor that disagrees with the network's UTC, if there is one.
    pub fn anchor_conflict(&self) -> Option<AnchorConflict> {
        self.cx.utc.conflict(self.cx.time())
    }

    /// The earlier name of [`Node::anchor_conflict`].
    #[deprecated(since = "0.2.0", note = "renamed to `anchor_conflict`")]
    pub fn dissent(&self) -> Option<AnchorConflict> {
        self.anchor_conflict()
    }
}
