//! A node's UTC.

use super::Node;
use crate::id::NodeId;
use crate::page::DateMemo;
use crate::time::{LocalTime, Span, UtcTime};
use crate::utc::internal::{AnchorFault, Sources};
use crate::utc::{
    AnchorConflict, Correction, Date, DateStep, Evidence, RefusedDate, StateDateError,
    SystemReading,
};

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
        self.cx.utc.offers.synchronized = synchronized;
    }

    /// Says what else the host knows of the date. It counts from the next reading on.
    #[doc(hidden)]
    pub fn set_date_sources(&mut self, sources: Sources) {
        self.cx.utc.offers.sources = sources;
    }

    /// Says whether the date takes every correction at once, either way, as it did before release
    /// 0.3. Otherwise it slews small ones, and goes back only when a person asks.
    pub fn step_date_always(&mut self, always: bool) {
        self.cx.utc.unprotected = always;
    }

    /// States for the whole network that UTC is `utc` at `now`. That outweighs every system clock
    /// and every earlier word, but not an anchor at work.
    pub fn state_date(&mut self, now: LocalTime, utc: UtcTime) -> Result<(), StateDateError> {
        let time = self.time(now).ok_or(StateDateError::Listening)?;
        self.cx.utc.state(time, utc)
    }

    /// Carries on with the date that an earlier run had on the same timeline.
    pub fn resume_date(&mut self, date: &Date) {
        self.cx.utc.resume(date, self.cx.last_agreement.is_some());
    }

    /// What a later run on this timeline needs to carry the date on, with any correction.
    #[doc(hidden)]
    pub fn date_memo(&self) -> Option<DateMemo> {
        self.cx.utc.memo(self.time(self.cx.now)?)
    }

    /// Carries on from an earlier run's memo, after the host has `slept` for so long.
    #[doc(hidden)]
    pub fn resume_date_from(&mut self, memo: &DateMemo, slept: Span) {
        self.cx.utc.resume_from(memo, slept, self.cx.time());
    }

    /// Lets a correction that waits step back, on every member. Returns whether there was one.
    pub fn accept_date(&mut self, now: LocalTime) -> bool {
        self.time(now).is_some_and(|time| self.cx.utc.accept(time))
    }

    /// The correction that [`Node::date`] is undergoing, if more than a millisecond remains.
    pub fn date_correction(&self) -> Option<Correction> {
        self.cx.utc.correction(self.time(self.cx.now)?)
    }

    /// The oldest step of the date that has not been taken yet.
    pub fn take_date_step(&mut self) -> Option<DateStep> {
        self.cx.utc.take_step()
    }

    /// The neighbor on this timeline whose date has for some seconds been furthest from this
    /// node's, and how far it is ahead. None if all are within 10 ms.
    pub fn neighbor_with_another_date(&self) -> Option<(NodeId, Span)> {
        self.cx.utc.furthest_neighbor(self.cx.time())
    }

    /// Why the last reading, which claimed to be an anchor's, did not count as one.
    #[doc(hidden)]
    pub fn anchor_fault(&self) -> Option<AnchorFault> {
        self.cx.utc.anchor_fault()
    }

    /// Its UTC as of the last event, if it serves a time and has learned a date.
    pub fn date(&self) -> Option<Date> {
        self.cx.utc.date(self.time(self.cx.now)?)
    }

    /// What stands behind [`Node::date`].
    pub fn date_evidence(&self) -> Option<Evidence> {
        self.date().and(self.cx.utc.label()).map(|label| label.evidence())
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
