//! Who is the reference. This is the only place that changes reference, role, term or epoch.
//!
//! It touches no clock and sends nothing: it takes an [`Event`], and says what has come of it.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::hash::Hasher;

use siphasher::sip::SipHasher13;

use super::reference::{Epoch, Heartbeat, Reference, Source};
use super::tuning::{ALONE_AFTER, LARGEST_SLEW};
use crate::decision::Decision;
use crate::id::{EpochId, NodeId, PeerId, TimelineId};
use crate::neighbor::allowed;
use crate::time::{LocalTime, NetworkTime, Span};

/// The reference is taken for gone when its heartbeat has stood still this long.
const GONE_AFTER: Span = Span::from_secs(5);

/// A node waits this much longer for each hop, so that the reference's nearest neighbors take over
/// first, and up to as long again at random.
const GONE_PER_HOP: Span = Span::from_secs(2);

/// After this long in one epoch, a node leaves it only for a neighbor with a proven clock.
const SETTLED_AFTER: Span = Span::from_secs(5);

/// A lone node slews away a lead of up to this over its own network, which takes 200 s.
const LARGEST_YIELD: Span = Span::from_secs(1);

/// Decisions that wait for the log.
const UNREAD: usize = 8;

/// A term is at least network time in these units, so no node ever has the same one twice.
const TERM_UNIT: Span = Span::from_secs(2);

/// A term that is further than this above its time is void. The limit rises with time, so there
/// is always a later term to be had.
const TERM_HEADROOM: u32 = 1 << 30;

#[derive(Debug)]
pub(super) struct Election {
    me: NodeId,
    /// Names the epoch of a restarted node, whose term says nothing.
    nonce: u32,
    reference: Reference,
    /// The reference's timeline. The node takes it over once its clock is there.
    timeline: TimelineId,
    role: Role,
    since: LocalTime,
    decisions: VecDeque<Decision>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Leading {
        /// The neighbor that it keeps time by, for [`Source::DeafNeighbor`].
        deaf_neighbor: Option<PeerId>,
    },
    Following {
        heartbeat: Heartbeat,
        heard: LocalTime,
        /// When the reference is taken for gone, unless a newer heartbeat comes.
        deadline: LocalTime,
        /// This node's share of the random wait.
        patience: Span,
    },
}

/// How the node stands when an event comes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Situation {
    pub now: LocalTime,
    pub time: NetworkTime,
    /// It serves no time yet.
    pub listening: bool,
    /// It has lately agreed with nobody.
    pub alone: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    Met(Encounter),
    /// A neighbor with our reference has passed on a sign of life. The rest is of the node's own way there.
    Heartbeat {
        heartbeat: Heartbeat,
        hops: u8,
        silence: Span,
    },
    /// Time has passed. `source_lost` says that what the reference keeps time by is gone.
    Review {
        source_lost: bool,
    },
    /// The reference keeps time by another of its clocks from now on.
    ClockChanged,
    /// The counter that the node keeps time by no longer keeps pace with its host.
    ClockLost,
    /// The node's clock has shifted against those of several neighbors.
    RateStepped,
    /// Most members' oscillators show that the network's rate is wrong.
    Outvoted,
    /// The node is to lead at UTC's rate, on this timeline.
    Anchored(TimelineId),
}

/// A sound frame of a neighbor that has a time to offer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encounter {
    pub sender: PeerId,
    pub reference: Reference,
    pub timeline: TimelineId,
    pub heartbeat: Heartbeat,
    /// The neighbor's distance from its reference.
    pub hops: u8,
    /// How much longer a heartbeat takes to come by way of it because frames are lost, on average.
    pub silence: Span,
    /// The neighbor's time less ours.
    pub lead: Span,
    /// A lead within this, either way, is no disagreement.
    pub tolerance: Span,
    /// Its clock has been watched long enough to step by.
    pub proven: bool,
    /// Its time runs at a rate that no sound crystal has, or it does not know at which.
    pub wild: bool,
    /// Our own time is like that, so the neighbor will not follow it.
    pub we_are_wild: bool,
    /// The settings allow the step to its time.
    pub reachable: bool,
    /// It has long kept to its reference, and shows no sign of hearing us.
    pub deaf: bool,
    /// Drawn evenly from zero to one.
    pub chance: f64,
}

/// What the node is to do after an [`Event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(super) enum Outcome {
    Nothing,
    /// The neighbor has our reference: weigh its offer.
    SameEpoch,
    /// Exchange more frames before anything is decided.
    Watch,
    /// Let the neighbor hear us; it is for its side to act.
    Stand,
    /// A new epoch: take the neighbor's time.
    Follow,
    /// A new epoch: be the reference, with the time that the node has.
    Lead,
    /// Stop being the reference. The node cannot tell which of its clocks broke, so it carries the
    /// epoch on like any follower until a neighbor takes over.
    Resign,
    /// Be the reference with the deaf neighbor's time, in a new epoch or in the present one.
    KeepTimeBy {
        new_epoch: bool,
    },
}

impl Election {
    /// Every node starts as its own reference. One that has `resumed` has missed things, so it
    /// takes term zero, which any network outranks.
    pub fn new(
        me: NodeId,
        timeline: TimelineId,
        (now, nonce): (LocalTime, u32),
        resumed: bool,
    ) -> Self {
        Self {
            me,
            nonce,
            reference: Reference {
                term: u32::from(!resumed),
                node: me,
                source: Source::Oscillator,
            },
            timeline,
            role: Role::Leading { deaf_neighbor: None },
            since: now,
            decisions: VecDeque::new(),
        }
    }

    pub fn decide(&mut self, at: &Situation, event: &Event) -> Outcome {
        match *event {
            Event::Met(ref encounter) => self.meet(at, encounter),
            Event::Heartbeat { heartbeat, hops, silence } => {
                if let Role::Following { heartbeat: known, patience, .. } = self.role
                    && heartbeat > known
                {
                    self.role = following(at.now, heartbeat, (hops, silence), patience);
                }
                Outcome::Nothing
            }
            Event::Review { source_lost } => self.review(at, source_lost),
            Event::ClockChanged | Event::ClockLost | Event::RateStepped
                if !self.leads_others_by_oscillator(at) =>
            {
                Outcome::Nothing
            }
            Event::ClockChanged => {
                self.lead(at, 0, Source::Oscillator, "it keeps time by its radio's counter")
            }
            // Nodes further out hold offers from before, and no other news would void those.
            Event::RateStepped => {
                self.lead(at, 0, Source::Oscillator, "its crystal's rate has stepped")
            }
            Event::ClockLost => {
                self.role =
                    following(at.now, Heartbeat::at(at.time), (1, Span::ZERO), GONE_PER_HOP);
                self.record(at.now, "the reference has lost the clock that it kept time by");
                Outcome::Resign
            }
            Event::Outvoted => self.lead(
                at,
                0,
                Source::Oscillator,
                "the members' crystals have outvoted the network's rate",
            ),
            Event::Anchored(timeline)
                if self.is_leading()
                    && (self.reference.source, self.timeline) == (Source::Utc, timeline) =>
            {
                Outcome::Nothing
            }
            Event::Anchored(timeline) => {
                self.timeline = timeline;
                self.lead(at, 0, Source::Utc, "its system clock is on UTC")
            }
        }
    }

    pub fn reference(&self) -> Reference {
        self.reference
    }

    pub fn timeline(&self) -> TimelineId {
        self.timeline
    }

    pub fn epoch(&self) -> Epoch {
        Epoch { reference: self.reference, timeline: self.timeline }
    }

    /// It follows from what every frame says, so nodes that run release 0.1 pass it on unawares.
    pub fn epoch_id(&self) -> EpochId {
        let Reference { term, node, .. } = self.reference;
        let mut hasher = SipHasher13::new();
        for word in [term, if term == 0 { self.nonce } else { node.0 }, self.timeline.0] {
            hasher.write(&word.to_be_bytes());
        }
        EpochId(hasher.finish() as u32)
    }

    pub fn is_leading(&self) -> bool {
        matches!(self.role, Role::Leading { .. })
    }

    pub fn leads_by(&self, source: Source) -> bool {
        self.is_leading() && self.reference.source == source
    }

    pub fn deaf_neighbor(&self) -> Option<PeerId> {
        match self.role {
            Role::Leading { deaf_neighbor } => deaf_neighbor,
            Role::Following { .. } => None,
        }
    }

    /// The latest heartbeat, and when it came; none on the reference.
    pub fn heartbeat(&self) -> Option<(Heartbeat, LocalTime)> {
        match self.role {
            Role::Leading { .. } => None,
            Role::Following { heartbeat, heard, .. } => Some((heartbeat, heard)),
        }
    }

    /// Whether no heartbeat has come lately.
    pub fn is_starved(&self, now: LocalTime) -> bool {
        self.heartbeat().is_some_and(|(_, heard)| now - heard > ALONE_AFTER)
    }

    pub fn take_decision(&mut self) -> Option<Decision> {
        self.decisions.pop_front()
    }

    fn leads_others_by_oscillator(&self, at: &Situation) -> bool {
        self.leads_by(Source::Oscillator) && self.reference.term > 0 && !at.alone
    }

    /// Rank decides who leads, but time never goes back: a side that is outranked and ahead wins
    /// the rank back first.
    fn meet(&mut self, at: &Situation, met: &Encounter) -> Outcome {
        let valid = met.reference.term.saturating_sub(TERM_HEADROOM) <= term_at(at.time + met.lead);
        if met.wild {
            return if valid { self.meet_wild(at, met) } else { Outcome::Watch };
        }
        if met.lead.abs() > met.tolerance && !met.proven {
            return Outcome::Watch;
        }
        let rank = Epoch { reference: met.reference, timeline: met.timeline }.cmp(&self.epoch());
        if rank.is_eq() {
            return self.meet_in_epoch(at, met);
        }
        let outranked = valid && rank.is_gt();
        let behind_us = match met.timeline == self.timeline {
            true if at.alone => LARGEST_YIELD,
            true => LARGEST_SLEW,
            false => Span::ZERO,
        };
        let can_follow = -met.lead <= met.tolerance.max(behind_us);
        let searching = at.listening && self.is_leading();
        let settled = !at.listening && !at.alone && at.now - self.since > SETTLED_AFTER;
        match (outranked || (valid && searching && can_follow), can_follow) {
            (true, _) if settled && !met.proven => Outcome::Watch,
            (true, true) if met.reachable => self.follow(
                at,
                met,
                if outranked { "it outranks the last" } else { "its network was there first" },
            ),
            (true, false) if !at.listening => self.lead(
                at,
                met.reference.term,
                Source::Oscillator,
                "a reference that outranked the last was behind",
            ),
            (true, _) => Outcome::Nothing,
            // Leading settles the rate, and then the neighbor can follow.
            (false, _) if met.we_are_wild && self.is_starved(at.now) => {
                self.lead(at, 0, Source::Oscillator, "it has lost its rate, and its reference")
            }
            (false, _) => self.meet_weaker(at, met),
        }
    }

    /// Such a neighbor cannot be followed. It needs somebody to follow, so a node whose own
    /// reference is gone leads, although it has lately agreed with nobody.
    fn meet_wild(&mut self, at: &Situation, met: &Encounter) -> Outcome {
        let Role::Following { deadline, .. } = self.role else { return Outcome::Watch };
        let resigned = met.sender.node == self.reference.node && met.hops > 0;
        if !met.proven || at.listening || !(resigned || at.now > deadline) {
            return Outcome::Watch;
        }
        self.lead(at, met.reference.term, Source::Oscillator, "a neighbor has lost its rate")
    }

    fn meet_in_epoch(&mut self, at: &Situation, met: &Encounter) -> Outcome {
        let too_far_behind = -met.lead > met.tolerance.max(LARGEST_YIELD);
        if at.listening {
            Outcome::SameEpoch
        } else if met.sender.node == self.reference.node && met.hops > 0 {
            self.lead(at, 0, Source::Oscillator, "the last reference has restarted or resigned")
        } else if too_far_behind && self.is_starved(at.now) {
            self.lead(
                at,
                0,
                Source::Oscillator,
                "its only neighbors are too far behind to wait for",
            )
        } else if too_far_behind {
            Outcome::Stand
        } else {
            Outcome::SameEpoch
        }
    }

    /// A neighbor that hears none of us can never follow. So one of us follows it, and leads the rest.
    fn meet_weaker(&mut self, at: &Situation, met: &Encounter) -> Outcome {
        let ours = self.deaf_neighbor() == Some(met.sender);
        let free = met.deaf && self.reference.source == Source::Oscillator;
        if !(ours || free) || -met.lead > LARGEST_YIELD || !met.reachable {
            return Outcome::Stand;
        }
        let new_epoch = !ours || self.timeline != met.timeline;
        if new_epoch {
            self.timeline = met.timeline;
            let _ = self.lead(
                at,
                0,
                Source::DeafNeighbor,
                "it keeps time by a neighbor that does not hear the network",
            );
            self.role = Role::Leading { deaf_neighbor: Some(met.sender) };
        }
        Outcome::KeepTimeBy { new_epoch }
    }

    fn review(&mut self, at: &Situation, source_lost: bool) -> Outcome {
        let reason = match self.role {
            Role::Leading { .. } if source_lost => "what it kept time by is gone",
            // A lone node leads nobody, and so comes back with no rank to impose its drift.
            _ if at.alone => return Outcome::Nothing,
            Role::Following { deadline, .. } if at.now > deadline => {
                "the last reference fell silent"
            }
            Role::Leading { .. }
                if self.reference.term == 0 && at.now - self.since > SETTLED_AFTER =>
            {
                "it has restarted, and found no older network"
            }
            _ => return Outcome::Nothing,
        };
        self.lead(at, 0, Source::Oscillator, reason)
    }

    fn follow(&mut self, at: &Situation, met: &Encounter, reason: &'static str) -> Outcome {
        (self.reference, self.timeline) = (met.reference, met.timeline);
        let patience = GONE_PER_HOP.mul_f64(met.chance);
        self.role =
            following(at.now, met.heartbeat, (met.hops.saturating_add(1), met.silence), patience);
        self.record(at.now, reason);
        Outcome::Follow
    }

    /// Takes the lead with a term that is later than ours and than `over`.
    fn lead(&mut self, at: &Situation, over: u32, source: Source, reason: &'static str) -> Outcome {
        let term = over.max(self.reference.term).saturating_add(1).max(term_at(at.time));
        self.reference = Reference { term, node: self.me, source };
        self.role = Role::Leading { deaf_neighbor: None };
        self.record(at.now, reason);
        Outcome::Lead
    }

    fn record(&mut self, now: LocalTime, reason: &'static str) {
        self.since = now;
        if self.decisions.len() == UNREAD {
            self.decisions.pop_front();
        }
        let Reference { term, node, .. } = self.reference;
        self.decisions.push_back(Decision {
            reference: node,
            term,
            epoch: self.epoch_id(),
            reason,
        });
    }
}

fn following(
    now: LocalTime,
    heartbeat: Heartbeat,
    (hops, silence): (u8, Span),
    patience: Span,
) -> Role {
    let deadline = now + allowed(GONE_AFTER, silence) + GONE_PER_HOP * i64::from(hops) + patience;
    Role::Following { heartbeat, heard: now, deadline, patience }
}

fn term_at(time: NetworkTime) -> u32 {
    (time.as_nanos() / TERM_UNIT.as_nanos()).clamp(0, u32::MAX.into()) as u32
}
