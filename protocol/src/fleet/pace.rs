//! Where fleet frames go, and how often.

use rand::Rng;

use crate::context::Context;
use crate::id::{LinkId, NodeId};
use crate::neighbor::Neighbor;
use crate::path::Address;
use crate::random::Generator;
use crate::time::{LocalTime, Span};

/// In the long run, a link carries one fleet frame in this time.
const INTERVAL: Span = Span::from_millis(100);
/// A link that has been quiet may carry this many frames more, in quick succession.
const BURST: i64 = 4;
/// The least time between two frames of a burst.
const GAP: Span = Span::from_millis(20);

/// So many tries follow each other at the shortest pause. Plain loss seldom outlasts them.
const QUICK_TRIES: u8 = 8;
/// After those, the pause doubles up to this.
const LONGEST_PAUSE: Span = Span::from_secs(4);

/// A frame takes this many times longer on a slow link.
const SLOWNESS: i64 = 3;

/// The way to a neighbor: a link's broadcasts, or frames to its own address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Route {
    pub link: LinkId,
    pub to: Option<(NodeId, Address)>,
}

impl Route {
    /// None if the fleet cannot use the link that the neighbor is heard on.
    pub(super) fn to(cx: &Context, neighbor: &Neighbor) -> Option<Self> {
        Self::over(cx, neighbor, neighbor.link, neighbor.is_routed())
    }

    pub(super) fn over(
        cx: &Context,
        neighbor: &Neighbor,
        link: LinkId,
        unicast: bool,
    ) -> Option<Self> {
        let port = &cx.ports[link.0];
        let contact = neighbor.contact(link).filter(|_| unicast && port.can_unicast());
        let to = contact.map(|contact| (neighbor.header.sender.node, contact.address));
        (!port.profile.listen_only && !port.options.witness).then_some(Self { link, to })
    }
}

/// Keeps one link's fleet frames to their share of the air: a token bucket.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pace {
    /// When the bucket is full again.
    rested: LocalTime,
    free_from: LocalTime,
}

impl Pace {
    pub fn new(now: LocalTime) -> Self {
        Self { rested: now, free_from: now }
    }

    pub fn free_from(&self) -> LocalTime {
        self.free_from
    }

    pub fn note_frame(&mut self, now: LocalTime) {
        self.rested = self.rested.max(now) + INTERVAL;
        self.free_from = (now + GAP).max(self.rested - INTERVAL * BURST);
    }
}

/// The timing of one call at one node.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tempo {
    /// A neighborhood spreads its first frames over this long, so that they do not collide.
    pub window: Span,
    /// How long a neighbor takes to confirm a frame, if nothing is lost.
    pub turnaround: Span,
}

impl Tempo {
    /// Nobody minds if a census takes seconds, so it leaves most of the air free.
    pub fn of_census(cx: &Context, crowd: usize) -> Self {
        Self::new(cx, crowd, Span::from_millis(20), Span::from_millis(200))
    }

    /// A cue must arrive before its instant.
    pub fn of_cue(cx: &Context, crowd: usize) -> Self {
        Self::new(cx, crowd, Span::from_millis(4), Span::from_millis(80))
    }

    /// The pause after so many tries at something that takes `usual`.
    pub fn pause(usual: Span, tries: u8, rng: &mut Generator) -> Span {
        let doubled = usual * (1 << tries.saturating_sub(QUICK_TRIES).min(8));
        doubled.min(LONGEST_PAUSE.max(usual)).mul_f64(rng.random_range(1.0..1.5))
    }

    /// A random instant in the window that opens `now`.
    pub fn scatter(&self, now: LocalTime, rng: &mut Generator) -> LocalTime {
        now + self.window.mul_f64(rng.random())
    }

    fn new(cx: &Context, crowd: usize, for_each: Span, turnaround: Span) -> Self {
        let slowness = if cx.ports.iter().any(|port| port.profile.slow) { SLOWNESS } else { 1 };
        let window = for_each * slowness * crowd.max(1) as i64;
        Self { window, turnaround: turnaround + window / 4 }
    }
}
