//! Who takes whose date when members meet.

use crate::time::{NetworkTime, Span};

/// Until a member has run for this long, its network is still starting, and its date may go back.
const YOUTH: Span = Span::from_secs(300);

/// How much a member's date is relied on, from the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// It has only just started, and has shared its date with nobody.
    New = 0,
    /// It has run for five minutes, and has shared its date with nobody.
    Lone = 1,
    /// It shares its date with others, none of which has run for five minutes.
    Young = 2,
    /// It shares its date with others, and one of them or itself has run for five minutes.
    Established = 3,
}

impl Standing {
    /// The standing in the two lowest bits.
    pub fn from_code(code: u8) -> Self {
        [Self::New, Self::Lone, Self::Young, Self::Established][usize::from(code & 3)]
    }

    pub fn is_old(self) -> bool {
        matches!(self, Self::Lone | Self::Established)
    }
}

/// What a node's [`Standing`] comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tenure {
    pub has_met: bool,
    /// When its first five minutes end. Network time starts at zero on a cold start.
    pub young_until: NetworkTime,
}

impl Tenure {
    pub const COLD: Self =
        Self { has_met: false, young_until: NetworkTime::from_nanos(YOUTH.as_nanos()) };

    pub fn standing(&self, now: NetworkTime) -> Standing {
        match (self.has_met, now >= self.young_until) {
            (false, false) => Standing::New,
            (false, true) => Standing::Lone,
            (true, false) => Standing::Young,
            (true, true) => Standing::Established,
        }
    }

    /// Notes that it shares its date with a member of that standing, if the member tells it.
    pub fn meet(&mut self, other: Option<Standing>, now: NetworkTime) {
        self.has_met = true;
        if other.is_some_and(Standing::is_old) {
            self.young_until = self.young_until.min(now);
        }
    }
}
