//! Whether a link may send, for a node that keeps to a time slot.

use crate::time::LocalTime;

/// When a link may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Gate {
    /// At any time: the node keeps no slots.
    Absent,
    Closed,
    OpenUntil(LocalTime),
}

impl Gate {
    pub fn is_open(self, now: LocalTime) -> bool {
        match self {
            Self::Absent => true,
            Self::Closed => false,
            Self::OpenUntil(end) => now <= end,
        }
    }

    /// Ends the turn, if there is one.
    pub fn close(&mut self) {
        if *self != Self::Absent {
            *self = Self::Closed;
        }
    }
}
