//! What a node measures while its system clock is kept on UTC, and when that is not to be believed.

use super::rank::is_long_past;
use super::track::Track;
use super::{Basis, Label, SystemReading};
use crate::clock::MAX_SLOPE;
use crate::estimate::{Estimate, Line};
use crate::id::NodeId;
use crate::time::scale::{Local, Network, Utc};
use crate::time::{LocalTime, NetworkTime, Skew, Span};

/// A new anchor keeps quiet for this long, so that it hears of one that is already at work.
const PROBATION: Span = Span::from_millis(2500);

/// No sound crystal is further than this from UTC's rate.
const WORST_CRYSTAL: Skew = Skew::from_ppm(1000.0);

/// An anchor renews its label this often, and at once if it is off by this much.
const RENEWAL: Span = Span::from_millis(3500);
const LARGEST_ERROR: Span = Span::from_micros(10);

/// NTP notices and makes up lost time within this long: its longest poll, and then some.
const LONGEST_RECOVERY: Span = Span::from_secs(3600);

/// Why a system clock that the kernel vouches for does not make its node an anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AnchorFault {
    /// It reads a date long before this release was made.
    LongPast,
    /// The host stood still for this long, and the system clock has not made that up.
    LostTime(Span),
}

/// Finds an [`AnchorFault`].
#[derive(Debug, Default)]
pub(super) struct FaultWatch {
    /// How much time the host has missed, and when it found that out.
    missed: Option<(Span, LocalTime)>,
    pub fault: Option<AnchorFault>,
}

impl FaultWatch {
    /// Notes that the host's oscillator has missed so much of network time.
    pub fn missed(&mut self, span: Span, now: LocalTime) {
        self.missed = Some((self.missed.map_or(span, |(earlier, _)| earlier + span), now));
    }

    /// Takes a reading that is `behind` the network's label. The kernel makes up for a suspension,
    /// but does not notice that its virtual machine was paused.
    pub fn check(&mut self, reading: &SystemReading, behind: Span) -> Option<AnchorFault> {
        let tolerance = reading.anchor_tolerance.unwrap_or_default();
        self.missed.take_if(|&mut (missed, since)| {
            behind <= tolerance.max(missed / 16) || reading.local - since > LONGEST_RECOVERY
        });
        let lost = self.missed.map(|(missed, _)| AnchorFault::LostTime(missed));
        let fault = is_long_past(reading.utc).then_some(AnchorFault::LongPast).or(lost);
        self.fault = reading.anchor_tolerance.and(fault);
        self.fault
    }
}

#[derive(Debug)]
pub(super) struct Anchor {
    since: LocalTime,
    over_local: Track<Local>,
    over_network: Track<Network>,
    /// UTC by the oscillator, as last fitted. It holds while the system clock is being corrected.
    pub steady: Option<Estimate<Local, Utc>>,
}

/// UTC by network time, at one reading.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measurement {
    pub line: Line<Network, Utc>,
    /// How uncertain that is for the roughness of network time.
    sigma: Span,
}

impl Anchor {
    pub fn new(now: LocalTime) -> Self {
        Self {
            since: now,
            over_local: Track::new(WORST_CRYSTAL),
            over_network: Track::new(MAX_SLOPE),
            steady: None,
        }
    }

    pub fn is_on_probation(&self, now: LocalTime) -> bool {
        now - self.since < PROBATION
    }

    /// Takes a reading that was made at `time`, with network time running at `slope`. It measures
    /// nothing while the system clock is being corrected, so that others get one correction.
    pub fn add(
        &mut self,
        reading: &SystemReading,
        time: NetworkTime,
        slope: Skew,
    ) -> Option<Measurement> {
        let over_network = self.over_network.add(time, reading.utc);
        let steady = *self.steady.insert(self.over_local.add(reading.local, reading.utc)?);
        let skew = slope.inverse().then(steady.line.skew);
        let by_slope = (Line { from: time, to: reading.utc, skew }, Span::ZERO);
        let (line, sigma) = over_network.map_or(by_slope, |fit| (fit.line, fit.sigma));
        Some(Measurement { line, sigma })
    }
}

impl Measurement {
    /// How far it is ahead of `label`.
    pub fn ahead_of(&self, label: &Label) -> Span {
        self.line.to - label.line().at(self.line.from)
    }

    /// The label that `anchor` states now, unless its `last` will do.
    pub fn label(&self, anchor: NodeId, last: Option<Label>) -> Option<Label> {
        let will_do = last.is_some_and(|last| {
            self.line.from - last.issued < RENEWAL
                && self.ahead_of(&last).abs() <= LARGEST_ERROR + self.sigma * 4
        });
        (!will_do).then(|| Label::new(anchor, Basis::Anchor, &self.line))
    }
}
