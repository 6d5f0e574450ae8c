//! The fleet as a node shows it.

use super::card::Card;
use super::key_change;
use super::muster::Muster;
use super::roster::{Attendance, LastHeard, Member};
use super::{Standing, cues};
use crate::control::{CensusStatus, CueStatus, FleetStatus, MemberName, MemberStatus};
use crate::id::NodeId;
use crate::state::State;
use crate::time::{LocalTime, NetworkTime, Span, UtcTime};

/// Once every known member has acknowledged a cue, unknown ones get this long to do so too.
const CUE_QUIET: Span = Span::from_millis(750);

/// A node's knowledge of the fleet at one instant.
pub(crate) struct View<'a> {
    pub muster: &'a Muster,
    pub standing: Standing,
    pub node: NodeId,
    pub card: Card,
    pub now: LocalTime,
    /// The same instant in UTC, for members that were last heard in an earlier run.
    pub utc: UtcTime,
    /// The names or ids of members that ought to be there.
    pub expected: &'a [String],
}

impl View<'_> {
    pub fn status(&self) -> FleetStatus {
        let own = MemberStatus {
            node: Some(self.node),
            name: Some(self.card.name.clone()).filter(|name| !name.is_empty()),
            present: true,
            is_self: true,
            answered: true,
            last_heard_ms: Some(0),
            release: Some(self.card.host.release.clone()),
            ..self.facts(&self.card)
        };
        let others = self.muster.roster.iter().map(|(node, member)| self.member(node, member));
        let overdue = self.unmet_are_overdue();
        let unmet =
            self.unmet().map(|name| MemberStatus { name, overdue, ..MemberStatus::default() });
        let mut members: Vec<_> = [own].into_iter().chain(others).chain(unmet).collect();
        members.sort_by(|a, b| (&a.name, a.node).cmp(&(&b.name, b.node)));
        let census = self.muster.census.as_ref();
        FleetStatus {
            key_change: key_change::of(&members),
            members,
            refused_strangers: census.iter().flat_map(|it| &it.strangers).copied().collect(),
            census: CensusStatus {
                running: self.muster.is_asking(),
                ended: self.muster.ended.0,
                age_ms: self.muster.ended.1.map(|began| millis(self.now - began)),
            },
        }
    }

    /// The members that are overdue, and the expected ones that have never been met.
    pub fn overdue(&self) -> Vec<MemberName> {
        let patience = self.muster.patience(self.standing);
        let members = self.muster.roster.iter();
        let overdue = members.filter(|(_, member)| member.is_overdue(self.now, patience));
        let unmet = self.unmet().filter(|_| self.unmet_are_overdue());
        let unmet = unmet.map(|name| MemberName { node: None, name });
        overdue.map(|(node, _)| self.name(node)).chain(unmet).collect()
    }

    /// How the cue that this node gave for `instant` has fared.
    pub fn cue(&self, instant: NetworkTime) -> Option<CueStatus> {
        let cues::Given { cue, acknowledged, last_news, ends, .. } =
            self.muster.cues.iter().find(|given| given.cue.instant == instant)?;
        let known = self.muster.roster.iter().map(|(node, _)| node);
        let missing = known.filter(|node| !acknowledged.contains(node)).map(|it| self.name(it));
        let unmet = self.unmet().map(|name| MemberName { node: None, name });
        let mut missing: Vec<_> = missing.chain(unmet).collect();
        let mut acknowledged: Vec<_> = acknowledged.iter().map(|&node| self.name(node)).collect();
        for list in [&mut missing, &mut acknowledged] {
            list.sort_by(|a, b| (&a.name, a.node).cmp(&(&b.name, b.node)));
        }
        let quiet = self.now >= *last_news + CUE_QUIET + self.standing.slot_cycle * 4;
        Some(CueStatus {
            name: cue.name.to_string(),
            network_ns: cue.instant,
            timeline: cue.timeline,
            settled: self.now >= *ends || (missing.is_empty() && quiet),
            acknowledged,
            missing,
        })
    }

    fn member(&self, node: NodeId, member: &Member) -> MemberStatus {
        let patience = self.muster.patience(self.standing);
        let present = member.is_present(self.now, patience);
        let facts = match &member.card {
            Some(card) if present => self.facts(card),
            Some(card) => MemberStatus { keys: card.keys.clone(), ..MemberStatus::default() },
            None => MemberStatus::default(),
        };
        let silence = match member.heard {
            LastHeard::At(at) => Some(self.now - at),
            // A date that lies ahead shows that this host's is wrong.
            LastHeard::Before(utc) => utc.map(|utc| self.utc - utc).filter(|&it| it >= Span::ZERO),
        };
        let by_neighbor = member.card.as_ref().is_some_and(|card| card.host.release.is_empty());
        let lately = self.muster.ended.1.unwrap_or(self.now) - self.standing.neighbor_lifetime;
        MemberStatus {
            node: Some(node),
            name: member.name.clone(),
            present,
            overdue: member.is_overdue(self.now, patience),
            answered: present && member.attendance >= Attendance::Vouched,
            second_hand: present && by_neighbor,
            key_refused: !present && member.key_refused >= Some(lately),
            last_heard_ms: silence.map(millis),
            release: member.release.clone().filter(|_| !by_neighbor),
            ..facts
        }
    }

    fn facts(&self, card: &Card) -> MemberStatus {
        let serves = |card: &Card| card.state.is_some_and(|state| state != State::Listening);
        let own = &self.card;
        MemberStatus {
            state: card.state,
            timeline: Some(card.timeline),
            epoch: card.epoch,
            shares_epoch: serves(card)
                && serves(own)
                && (card.timeline, card.epoch) == (own.timeline, own.epoch),
            error_bound_ns: card.bound.map(Span::as_nanos),
            system_offset_ns: card.host.system_offset.map(Span::as_nanos),
            keys: card.keys.clone(),
            key_promoted: card.host.key_promoted,
            warnings: card.host.warnings.clone(),
            ..MemberStatus::default()
        }
    }

    fn name(&self, node: NodeId) -> MemberName {
        let name = match self.muster.roster.get(node) {
            Some(member) => member.name.clone(),
            None => {
                Some(self.card.name.clone()).filter(|name| node == self.node && !name.is_empty())
            }
        };
        MemberName { node: Some(node), name }
    }

    /// Expected members have until a census ends, or for as long as a neighbor may be silent.
    fn unmet_are_overdue(&self) -> bool {
        self.muster.ended.0 > 0 || self.now - self.muster.since > self.standing.neighbor_lifetime
    }

    /// The expected members that are not on the roster.
    fn unmet(&self) -> impl Iterator<Item = Option<String>> {
        let known = self.muster.roster.iter().map(|(node, _)| node).chain([self.node]);
        let known: Vec<_> =
            known.filter(|_| !self.expected.is_empty()).map(|it| self.name(it)).collect();
        let is_unmet = move |word: &&String| !known.iter().any(|member| member.is_called(word));
        self.expected.iter().filter(is_unmet).cloned().map(Some)
    }
}

fn millis(span: Span) -> u64 {
    span.to_duration().as_millis() as u64
}
