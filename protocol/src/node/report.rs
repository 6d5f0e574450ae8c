//! What a node tells of itself.

use super::{Decision, ErrorBound, NeighborReport, Node, Port, RefusedStep, Resumed, State};
use crate::algorithm::AlgorithmKind;
use crate::clock::ClockModel;
use crate::id::{EpochId, NodeId, TimelineId};
use crate::time::{LocalTime, NetworkTime};

impl Node {
    /// Its name.
    pub fn id(&self) -> NodeId {
        self.cx.id
    }

    /// How it keeps time.
    pub fn algorithm(&self) -> AlgorithmKind {
        self.kind
    }

    /// Where it stands with its network.
    pub fn state(&self) -> State {
        self.state
    }

    /// The timeline that it is on.
    pub fn timeline(&self) -> TimelineId {
        self.cx.timeline
    }

    /// How often its clock has stepped.
    pub fn steps(&self) -> u64 {
        self.cx.steps
    }

    /// The last step that `max_step` forbade.
    pub fn refused_step(&self) -> Option<RefusedStep> {
        self.cx.refused_step
    }

    /// Its clock, valid until the next [`Action::ClockChanged`](super::Action::ClockChanged).
    pub fn clock(&self) -> &ClockModel {
        self.cx.clock.model()
    }

    /// The time that it serves at `now`; none while it is listening.
    pub fn time(&self, now: LocalTime) -> Option<NetworkTime> {
        (self.state != State::Listening).then(|| self.cx.clock.read(now))
    }

    /// How far its clock can be from its epoch's reference. The papers' algorithms cannot know, and a
    /// node that has never met another has nobody to be near to.
    pub fn error_bound(&self) -> Option<ErrorBound> {
        self.algorithm
            .error_bound()
            .filter(|_| !matches!(self.state, State::Listening | State::Alone))
    }

    /// The node that time flows from and how many hops away it is, if the algorithm has one.
    pub fn reference(&self) -> Option<(NodeId, u8)> {
        self.algorithm.reference()
    }

    /// Tells one spell of a [reference](Self::reference) from another. It is zero after a restart.
    pub fn term(&self) -> u32 {
        self.algorithm.term()
    }

    /// The stretch of a reference's clock that its [bound](Self::error_bound) refers to.
    pub fn epoch(&self) -> Option<EpochId> {
        self.algorithm.epoch().filter(|_| self.state != State::Listening)
    }

    /// The oldest change of reference that has not been taken yet. Only the last few are kept.
    pub fn take_decision(&mut self) -> Option<Decision> {
        self.algorithm.take_decision()
    }

    /// Its links, in the order of [`Config::links`](super::Config::links).
    pub fn ports(&self) -> &[Port] {
        &self.cx.ports
    }

    /// The nodes that it hears.
    pub fn neighbors(&self) -> impl Iterator<Item = NeighborReport<'_>> {
        self.cx.neighbors.iter().map(|neighbor| {
            let offset = neighbor.apparent_offset;
            let mut report =
                NeighborReport { neighbor, offset, skew: None, hears_us: None, faulty: false };
            self.algorithm.describe(&self.cx, &mut report);
            report
        })
    }

    /// What a later run needs in order to carry this timeline on from `now`; nothing while the
    /// node is listening.
    pub fn to_resume(&self, now: LocalTime) -> Option<Resumed> {
        (self.state != State::Listening).then(|| Resumed {
            timeline: self.cx.timeline,
            steps: self.cx.steps,
            shared: self.cx.last_agreement.is_some(),
            error_bound: self.error_bound().map(|bound| bound.at(now)),
        })
    }
}
