//! The `[tdma]` table.

use std::fmt;

use serde::Deserialize;

use super::InvalidSetting;
use crate::algorithm_kind::AlgorithmKind;
use crate::time::{NetworkTime, Span};

/// No host wakes punctually enough for a shorter slot, on any link.
const SHORTEST_SLOT: Span = Span::from_millis(1);

/// A node answers a handshake in its next slot, and that must be while the proof is fresh.
const LONGEST_FRAME: Span = Span::from_secs(4);

const MAX_SLOTS: u16 = 1024;

/// The settings for time slots: the `[tdma]` table of settings and scenarios.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tdma {
    /// The length of a slot (P in Mustafa).
    pub slot: Span,
    /// The number of slots in a frame (T).
    pub slots: u16,
    /// A preassigned slot, which the node never gives up.
    pub own_slot: Option<u16>,
    /// The slot that the node tries first.
    pub first_slot: Option<u16>,
    /// `cricket` and `grasshopper`: whose pulse the node goes by.
    #[serde(default)]
    pub pulse: PulseRole,
    /// `cricket` and `grasshopper`: how far short of its aim a jump stops (α); 5% of the slot
    /// unless given.
    pub overshoot_guard: Option<Span>,
    /// `cricket` and `grasshopper`: how gradually a node approaches a pulse within the guard (ε).
    pub easing: Option<f64>,
    /// `cricket` and `grasshopper`: pulses this close to the node's own are ignored (ω); 1% of
    /// the slot unless given.
    pub dismissal: Option<Span>,
}

/// Whose pulse a node goes by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PulseRole {
    /// All of its neighbors', by the algorithm's strategy.
    #[default]
    Autonomous,
    /// Its own, which it announces as the central one.
    Central,
    /// The central one. It serves no time until it has heard that.
    Follower,
}

impl Tdma {
    /// Frames of `slots` slots of that length, with nothing preassigned.
    pub const fn new(slot: Span, slots: u16) -> Self {
        Self {
            slot,
            slots,
            own_slot: None,
            first_slot: None,
            pulse: PulseRole::Autonomous,
            overshoot_guard: None,
            easing: None,
            dismissal: None,
        }
    }

    /// What all nodes of a network must agree on.
    pub const fn layout(&self) -> Layout {
        Layout { slot: self.slot, slots: self.slots }
    }

    /// Refuses settings that no network can run with under `algorithm`.
    pub fn check(&self, algorithm: AlgorithmKind) -> Result<(), InvalidSetting> {
        let refuse = |key, cause: String, cure: &str| {
            Err(InvalidSetting { key, cause, cure: cure.to_owned() })
        };
        let (slot, slots, frame) = (self.slot, self.slots, self.layout().frame());
        if !algorithm.keeps_slots() {
            let cause = format!("`{algorithm}` contends for the air, so it cannot keep to a slot");
            return refuse("slot", cause, "use chorus, cricket or grasshopper, or remove [tdma]");
        }
        if slots < 2 {
            let cause = format!("with `slots = {slots}` there are no turns to take");
            return refuse("slots", cause, "give twice as many slots as nodes within two hops");
        }
        InvalidSetting::unless_within("slots", slots, 2, MAX_SLOTS)?;
        if slot < SHORTEST_SLOT {
            let cause = format!("a slot of {slot} is too short for any link to keep");
            return refuse("slot", cause, "choose a longer slot, such as \"20ms\"");
        }
        if slot.as_nanos() % 1000 != 0 {
            let cause = "a slot must be a whole number of microseconds".to_owned();
            return refuse("slot", cause, "round it");
        }
        if frame > LONGEST_FRAME {
            let cause = format!(
                "{slots} slots of {slot} make a frame of {frame}, but neighbors must hear a node \
                 at least every {LONGEST_FRAME}"
            );
            return refuse("slots", cause, "choose fewer or shorter slots");
        }
        for (key, index) in [("own_slot", self.own_slot), ("first_slot", self.first_slot)] {
            InvalidSetting::unless_within(key, index.unwrap_or(0), 0, slots - 1)?;
        }
        if self.pulse != PulseRole::Autonomous && !algorithm.is_pulse() {
            let cause = format!("`{algorithm}` has no pulse");
            return refuse("pulse", cause, "use cricket or grasshopper, or remove `pulse`");
        }
        InvalidSetting::unless_within("easing", self.easing.unwrap_or(0.0), 0.0, 1.0)?;
        let margins = [("overshoot_guard", self.overshoot_guard), ("dismissal", self.dismissal)];
        margins.into_iter().try_for_each(|(key, margin)| {
            InvalidSetting::unless_within(key, margin.unwrap_or_default(), Span::ZERO, slot / 4)
        })
    }

    /// The slots that a node keeps: none if its algorithm cannot, and the usual ones if its
    /// algorithm is nothing without them.
    pub fn in_effect(given: Option<Self>, algorithm: AlgorithmKind) -> Option<Self> {
        let given = given.filter(|tdma| tdma.check(algorithm).is_ok());
        given.or_else(|| algorithm.is_pulse().then(Self::default))
    }
}

impl Default for Tdma {
    /// What `cricket` and `grasshopper` use if they are given nothing.
    fn default() -> Self {
        Self::new(Span::from_millis(20), 16)
    }
}

/// How network time is divided. Slot 0 starts at time zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The length of a slot.
    pub slot: Span,
    /// The number of slots in a frame.
    pub slots: u16,
}

impl Layout {
    /// The length of a frame.
    pub fn frame(self) -> Span {
        self.slot * i64::from(self.slots)
    }

    /// The slot that `time` lies in.
    pub fn slot_at(self, time: NetworkTime) -> u16 {
        (time.phase(self.frame()).as_nanos() / self.slot.as_nanos().max(1)) as u16
    }

    /// The first start of slot `index` that is later than `time`.
    pub fn next_start(self, index: u16, time: NetworkTime) -> NetworkTime {
        let shift = self.slot * i64::from(index);
        (time - shift).next_multiple(self.frame()) + shift
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} slots of {}", self.slots, self.slot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn impossible_slots_are_refused_by_name() {
        let refused = |tdma: Tdma| tdma.check(AlgorithmKind::Chorus).err().map(|error| error.key);
        let usual = Tdma::default();
        assert_eq!(refused(usual), None);
        assert_eq!(refused(Tdma { slots: 0, ..usual }), Some("slots"));
        assert_eq!(refused(Tdma { slots: 201, ..usual }), Some("slots"));
        assert_eq!(refused(Tdma { slot: Span::ZERO, ..usual }), Some("slot"));
        assert_eq!(refused(Tdma { own_slot: Some(16), ..usual }), Some("own_slot"));
        assert_eq!(refused(Tdma { pulse: PulseRole::Central, ..usual }), Some("pulse"));
        assert!(usual.check(AlgorithmKind::Tsf).is_err());
    }
}
