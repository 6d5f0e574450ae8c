//! The members that a node has met, and which of them are missing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::card::{self, Card};
use crate::id::NodeId;
use crate::time::{LocalTime, Span, UtcTime};

/// The most members on a roster. For one more, the one that has been absent longest goes.
pub const MAX_MEMBERS: usize = 1024;

/// Word of a neighbor from others shows that it has moved away, and is not gone, only if it is
/// later by this much than its last frame here. A node may miss a neighbor's last few frames.
const MOVED_AWAY: Span = Span::from_secs(15);

/// The members that a node has met, itself apart.
#[derive(Debug)]
pub struct Roster {
    members: BTreeMap<NodeId, Member>,
    /// Word of a member that is older than this does not put it on the roster. Others may still
    /// speak of one that has been forgotten here.
    horizon: LocalTime,
    /// Counts the changes that are worth saving.
    revision: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Member {
    pub name: Option<String>,
    /// It has answered a census, as a daemon of this release.
    pub release: Option<String>,
    /// Its latest card: its own, or a neighbor's on its behalf.
    pub card: Option<Card>,
    pub heard: LastHeard,
    /// When this node last had news of it, or started.
    pub news: LocalTime,
    /// The last word of it was a frame of its own.
    pub is_neighbor: bool,
    pub attendance: Attendance,
    /// When a frame with its id was last refused for its key, since it was last heard.
    pub key_refused: Option<LocalTime>,
}

/// When any member last heard this one. Word from an earlier run comes first in the order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum LastHeard {
    /// In an earlier run of this node, whose local time is lost.
    Before(Option<UtcTime>),
    At(LocalTime),
}

/// How a member has done in the latest census.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Attendance {
    /// A census that began then has ended without it, and it has not been heard since.
    Missed(LocalTime),
    /// Nothing is known yet.
    Open,
    /// A neighbor has vouched for it.
    Vouched,
    Answered,
}

/// A member as it is kept across restarts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedMember {
    /// Its id.
    pub node: NodeId,
    /// What people call it.
    pub name: Option<String>,
    /// Its release, if it has ever answered.
    pub release: Option<String>,
    /// When it was last heard, in Unix time.
    pub last_heard_utc_ns: Option<UtcTime>,
    /// Whether that was by this node itself.
    #[serde(default)]
    pub neighbor: bool,
}

impl Roster {
    /// A roster of the members that an earlier run has saved.
    pub fn new(now: LocalTime, saved: Vec<SavedMember>) -> Self {
        let mut roster = Self { members: BTreeMap::new(), horizon: now, revision: 0 };
        for saved in saved {
            let member = Member {
                name: saved.name.map(|name| card::name(name.as_bytes())),
                release: saved.release,
                is_neighbor: saved.neighbor,
                ..Member::new(now, LastHeard::Before(saved.last_heard_utc_ns))
            };
            roster.members.insert(saved.node, member);
            roster.trim();
        }
        roster
    }

    /// The members to save at `now`, which is `utc`.
    pub fn to_save(&self, now: LocalTime, utc: UtcTime) -> Vec<SavedMember> {
        let save = |(node, member): (NodeId, &Member)| SavedMember {
            node,
            name: member.name.clone(),
            release: member.release.clone(),
            last_heard_utc_ns: match member.heard {
                LastHeard::Before(utc) => utc,
                LastHeard::At(at) => Some(utc - (now - at)),
            },
            neighbor: member.is_neighbor,
        };
        self.iter().map(save).collect()
    }

    /// A number that changes when a member comes, goes, or changes its name or release.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Whether it lists anybody.
    pub fn has_members(&self) -> bool {
        !self.members.is_empty()
    }

    /// Takes a member off the roster. It comes back if it is heard again.
    pub fn forget(&mut self, now: LocalTime, node: NodeId) {
        if self.members.remove(&node).is_some() {
            (self.horizon, self.revision) = (now, self.revision + 1);
        }
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = (NodeId, &Member)> {
        self.members.iter().map(|(&node, member)| (node, member))
    }

    pub(super) fn get(&self, node: NodeId) -> Option<&Member> {
        self.members.get(&node)
    }

    /// Notes a frame from the member itself.
    pub(super) fn hear(&mut self, now: LocalTime, node: NodeId) {
        self.hear_of(now, node, now);
        self.members.entry(node).and_modify(|member| member.is_neighbor = true);
    }

    /// Notes word that some member heard `node` `at` that instant.
    pub(super) fn hear_of(&mut self, now: LocalTime, node: NodeId, at: LocalTime) {
        let Some(member) = self.members.get_mut(&node) else {
            if at >= self.horizon {
                self.members.insert(node, Member::new(now, LastHeard::At(at)));
                self.revision += 1;
                self.trim();
            }
            return;
        };
        let is_news = match member.heard {
            LastHeard::At(before) => at > before,
            LastHeard::Before(_) => at >= self.horizon,
        };
        if !is_news {
            return;
        }
        member.is_neighbor &= at - member.news < MOVED_AWAY;
        (member.heard, member.news) = (LastHeard::At(at), now);
        member.key_refused.take_if(|refused| *refused <= at);
        if matches!(member.attendance, Attendance::Missed(began) if began < at) {
            member.attendance = Attendance::Open;
        }
    }

    pub(super) fn name(&mut self, node: NodeId, name: &str) {
        if let Some(member) = self.members.get_mut(&node)
            && !name.is_empty()
            && member.name.as_deref() != Some(name)
        {
            member.name = Some(card::name(name.as_bytes()));
            self.revision += 1;
        }
    }

    /// Notes a frame with the id `node` whose key is refused, and says whether that is a member.
    pub(super) fn refuse_key(&mut self, now: LocalTime, node: NodeId) -> bool {
        self.members.get_mut(&node).map(|member| member.key_refused = Some(now)).is_some()
    }

    /// Files a card from the census that is under way. A member's own outweighs a neighbor's.
    pub(super) fn file(&mut self, node: NodeId, card: Card, attendance: Attendance) {
        if self.get(node).is_none_or(|member| member.attendance > attendance) {
            return;
        }
        self.name(node, &card.name);
        let Some(member) = self.members.get_mut(&node) else { return };
        if attendance == Attendance::Answered && member.release.as_ref() != Some(&card.host.release)
        {
            member.release = Some(card.host.release.clone());
            self.revision += 1;
        }
        (member.card, member.attendance) = (Some(card), attendance);
    }

    pub(super) fn begin_census(&mut self) {
        for member in self.members.values_mut() {
            member.attendance = member.attendance.min(Attendance::Open);
        }
    }

    /// Ends the census that `began` then. Whoever has not been heard since is missing.
    pub(super) fn end_census(&mut self, began: LocalTime) {
        for member in self.members.values_mut() {
            if member.attendance == Attendance::Open && member.heard < LastHeard::At(began) {
                member.attendance = Attendance::Missed(began);
            }
        }
    }

    fn trim(&mut self) {
        if self.members.len() > MAX_MEMBERS {
            let longest_absent = self.iter().min_by_key(|(_, member)| member.heard);
            longest_absent.map(|(node, _)| node).and_then(|node| self.members.remove(&node));
        }
    }
}

impl Member {
    fn new(now: LocalTime, heard: LastHeard) -> Self {
        Self {
            name: None,
            release: None,
            card: None,
            heard,
            news: now,
            is_neighbor: false,
            attendance: Attendance::Open,
            key_refused: None,
        }
    }

    /// Whether a census has missed it, or there has been no news of it for too long.
    pub fn is_overdue(&self, now: LocalTime, patience: Patience) -> bool {
        let limit = if self.is_neighbor { patience.with_neighbors } else { patience.with_others };
        matches!(self.attendance, Attendance::Missed(_)) || now - self.news > limit
    }

    /// Whether it has been heard in this run, and is not overdue.
    pub fn is_present(&self, now: LocalTime, patience: Patience) -> bool {
        matches!(self.heard, LastHeard::At(_)) && !self.is_overdue(now, patience)
    }
}

/// How long a node may go without news of a member that is there, while nobody asks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Patience {
    pub with_neighbors: Span,
    pub with_others: Span,
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATIENCE: Patience =
        Patience { with_neighbors: Span::from_secs(30), with_others: Span::from_secs(600) };
    const NODE: NodeId = NodeId(7);

    fn at(secs: i64) -> LocalTime {
        LocalTime::ZERO + Span::from_secs(secs)
    }

    fn is_present(roster: &Roster, secs: i64) -> bool {
        roster.get(NODE).unwrap().is_present(at(secs), PATIENCE)
    }

    #[test]
    fn a_full_roster_lets_the_longest_absent_go() {
        let saved = SavedMember {
            node: NodeId(5000),
            name: None,
            release: None,
            last_heard_utc_ns: Some(UtcTime::ZERO),
            neighbor: true,
        };
        let mut roster = Roster::new(at(0), vec![saved]);
        let limit = MAX_MEMBERS as u32;
        (0..limit).for_each(|id| roster.hear(at(id.into()), NodeId(id)));
        roster.hear(at(2000), NodeId(0));
        roster.hear(at(2001), NodeId(limit));
        assert_eq!(roster.iter().len(), MAX_MEMBERS);
        let kept = [5000, 0, 1, 2, limit].map(|id| roster.get(NodeId(id)).is_some());
        assert_eq!(kept, [false, true, false, true, true]);
    }

    #[test]
    fn a_silent_neighbor_is_missing_unless_others_have_heard_it_well_after() {
        for (others_heard, present) in [(12, false), (35, true)] {
            let mut roster = Roster::new(at(0), Vec::new());
            roster.hear(at(10), NODE);
            roster.hear_of(at(38), NODE, at(others_heard));
            assert_eq!(is_present(&roster, 100), present);
        }
    }

    #[test]
    fn old_word_brings_back_neither_a_missed_member_nor_a_forgotten_one() {
        let mut roster = Roster::new(at(0), Vec::new());
        roster.hear_of(at(5), NODE, at(5));
        roster.end_census(at(20));
        roster.hear_of(at(30), NODE, at(10));
        assert!(!is_present(&roster, 30));
        roster.forget(at(40), NODE);
        roster.hear_of(at(50), NODE, at(15));
        assert!(roster.get(NODE).is_none());
        roster.hear_of(at(60), NODE, at(55));
        assert!(is_present(&roster, 60));
    }

    #[test]
    fn a_saved_member_keeps_its_date_until_it_is_heard_again() {
        let (mut roster, utc) = (Roster::new(at(0), Vec::new()), UtcTime::from_nanos(1 << 60));
        roster.hear(at(10), NODE);
        roster.name(NODE, "mast-3");
        let saved = roster.to_save(at(15), utc);
        assert_eq!(saved[0].last_heard_utc_ns, Some(utc - Span::from_secs(5)));
        let roster = Roster::new(at(0), saved.clone());
        assert!(!is_present(&roster, 1));
        assert_eq!(roster.to_save(at(99), UtcTime::ZERO), saved);
    }
}
