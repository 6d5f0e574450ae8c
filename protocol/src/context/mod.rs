//! The part of a node that its algorithm works on.

mod directory;
mod gate;
mod handshake;
mod outbox;
mod pace;
mod port;

use std::collections::VecDeque;

use rand::Rng;

use crate::random::Generator;

pub(crate) use directory::{decode_member, encode_member};
pub(crate) use gate::Gate;
pub(crate) use handshake::{Quote, quote};
pub(crate) use outbox::Errand;
pub use port::Port;

use crate::clock::Clock;
use crate::id::{LinkId, NodeId, PeerId, TimelineId};
use crate::key::Keyring;
use crate::neighbor::Neighbors;
use crate::state::State;
use crate::time::{LocalTime, NetworkTime, Skew, Span};
use crate::utc::UtcState;

/// A forward jump above this is a step, to be counted and announced. Smaller ones are how the
/// papers' algorithms keep time.
pub const STEP_THRESHOLD: Span = Span::from_millis(1);

/// Silence for this long, and no longer, is normal in a settled network.
pub(crate) const PATIENCE: Span = Span::from_secs(6);

/// Something that the driver must do or pass on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Action {
    /// Call [`Node::transmit`](crate::Node::transmit) as soon as a frame can go out on this link. The link gets no
    /// other `Send` until then.
    Send(LinkId),
    /// Call [`Node::wake`](crate::Node::wake) at this instant, instead of any named earlier.
    WakeAt(LocalTime),
    /// The clock's model, timeline or error bound has changed.
    ClockChanged,
    /// The clock jumped forward by more than [`STEP_THRESHOLD`].
    Stepped {
        /// How far.
        by: Span,
        /// The timeline that it is now on.
        timeline: TimelineId,
    },
    /// The node entered this state.
    StateChanged(State),
}

/// How far the clock can be from its timeline, from one instant on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ErrorBound {
    /// The instant.
    pub since: LocalTime,
    /// The bound then.
    pub bound: Span,
    /// How fast it grows if nothing more is heard.
    pub growth: Skew,
}

impl ErrorBound {
    /// The bound at `local`.
    pub fn at(&self, local: LocalTime) -> Span {
        self.bound + (local - self.since).max(Span::ZERO) * self.growth
    }
}

/// A step that `max_step` forbade.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RefusedStep {
    /// When it was last refused.
    pub at: LocalTime,
    /// How far it would have gone.
    pub by: Span,
    /// The timeline that it would have led to.
    pub timeline: TimelineId,
}

/// What an algorithm may see and do. It reaches the clock only through these methods, so no
/// algorithm can turn time back.
#[derive(Debug)]
pub(crate) struct Context {
    pub id: NodeId,
    /// The instant of the event in hand. It never decreases.
    pub now: LocalTime,
    pub rng: Generator,
    pub ports: Vec<Port>,
    pub neighbors: Neighbors,
    /// The node serves no time yet.
    pub listening: bool,
    /// The network has no key.
    pub open: bool,
    /// A copy of the node's, for naming foreign beacons.
    pub keyring: Keyring,
    /// The clock may have stood still before this run began, and has agreed with no other since.
    pub may_be_behind: bool,
    pub clock: Clock,
    pub timeline: TimelineId,
    pub steps: u64,
    pub last_agreement: Option<LocalTime>,
    pub utc: UtcState,
    pub max_step: Option<Span>,
    pub refused_step: Option<RefusedStep>,
    pub clock_changed: bool,
    pub actions: VecDeque<Action>,
}

impl Context {
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Network time now.
    pub fn time(&self) -> NetworkTime {
        self.clock.read(self.now)
    }

    pub fn timeline(&self) -> TimelineId {
        self.timeline
    }

    pub fn links(&self) -> impl Iterator<Item = LinkId> + use<> {
        (0..self.ports.len()).map(LinkId)
    }

    /// A span drawn evenly from zero up to `limit`.
    pub fn random_span(&mut self, limit: Span) -> Span {
        limit.mul_f64(self.rng.random())
    }

    /// Asks for [`Algorithm::compose`](crate::algorithm::Algorithm::compose) to be called as soon
    /// as a frame can go out on `link`.
    pub fn send(&mut self, link: LinkId) {
        self.ports[link.0].beacon_wanted = true;
    }

    /// Sends a neighbor a unicast request, if its address is known and the link's limit allows.
    pub fn request(&mut self, link: LinkId, peer: PeerId) {
        if let Some(contact) = self.neighbors.get(peer).and_then(|it| it.contact(link)) {
            let errand = Errand {
                to: contact.address,
                peer: Some(peer),
                quote: Some(contact.quote),
                answers: None,
            };
            self.ports[link.0].outbox.push(self.now, errand);
        }
    }

    /// Withdraws [`Context::send`], unless the frame has already left.
    pub fn cancel_send(&mut self, link: LinkId) {
        self.ports[link.0].beacon_wanted = false;
    }

    /// Notes that the clock agrees with a neighbor's, which makes the node synchronized.
    pub fn agree(&mut self) {
        self.last_agreement = Some(self.now);
        (self.listening, self.may_be_behind) = (false, false);
    }

    /// Whether the settings allow a jump of `by` to `timeline`. A refusal is reported.
    pub fn may_advance(&mut self, by: Span, timeline: TimelineId) -> bool {
        // A node that has slept, and so fallen behind its own timeline, must be able to catch up.
        let catching_up = |at| timeline == self.timeline && self.now - at >= PATIENCE;
        let settled = !self.listening && self.last_agreement.is_some_and(|at| !catching_up(at));
        let refused = settled && self.max_step.is_some_and(|limit| by > limit);
        if refused {
            self.refused_step = Some(RefusedStep { at: self.now, by, timeline });
        }
        !refused
    }

    /// Jumps forward onto `timeline`. Returns false, and changes nothing, if `by` is not positive
    /// or is too large.
    pub fn advance(&mut self, by: Span, timeline: TimelineId) -> bool {
        if !self.may_advance(by, timeline) || self.clock.advance(self.now, by) == Span::ZERO {
            return false;
        }
        self.clock_changed = true;
        self.utc.stepped((self.now, self.time()), by, timeline != self.timeline);
        self.timeline = timeline;
        if by > STEP_THRESHOLD && !self.listening {
            self.steps += 1;
            self.actions.push_back(Action::Stepped { by, timeline });
        }
        true
    }

    /// Takes the name of a timeline that the clock is close enough to reach without a step.
    pub fn join(&mut self, timeline: TimelineId) {
        self.clock_changed |= self.timeline != timeline;
        self.timeline = timeline;
    }

    /// The papers' rule: jumps forward if a neighbor on `timeline` is `lead` ahead, and returns
    /// whether it did. Two timelines that need no step to meet go on under the lower id, so that
    /// names settle however the lead changes hands.
    pub fn follow(&mut self, lead: Span, timeline: TimelineId) -> bool {
        if lead > STEP_THRESHOLD {
            return self.advance(lead, timeline);
        }
        if lead >= -STEP_THRESHOLD {
            self.join(self.timeline.min(timeline));
        }
        self.advance(lead, self.timeline)
    }

    /// Runs at `slope`, and slews `gap` away in about `within`.
    pub fn steer(&mut self, slope: Skew, gap: Span, within: Span) {
        self.clock.steer(self.now, slope, gap, within);
        self.clock_changed = true;
    }
}
