//! Guarding the network's rate against the reference's crystal.
//!
//! The members near the reference each see that rate against their own oscillator. When one sees
//! it step, that one's crystal has. When most do, the reference's has.

use std::collections::BTreeMap;

use super::offer::Offer;
use super::reference::{Reference, Source};
use super::stamp::StampClock;
use super::tuning::{ALARM_LASTS, FEW_NEIGHBORS, GOOD_RATE, RATE_STEP, SIGMAS};
use crate::estimate::{Estimate, Times};
use crate::id::PeerId;
use crate::time::scale::{Network, Scale};
use crate::time::{LocalTime, Skew, Span};

/// How long a majority must stand before the reference gives in, and before a neighbor takes over.
const PATIENCE: (Span, Span) = (Span::from_millis(1500), Span::from_secs(10));

/// A rate is forgotten, or taken for the new normal, in about this time.
const MEMORY: Span = Span::from_secs(30);

/// A crystal that is within this of a saved rate bears it out.
const NEAR_SAVED_RATE: Skew = Skew::from_ppm(8.0);

/// How much faster network time runs than one member's stamp clock.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rate {
    pub skew: Skew,
    pub sigma: Skew,
}

impl Rate {
    pub fn of<S: Scale>(estimate: &Estimate<S, Network>) -> Self {
        Self { skew: estimate.line.skew, sigma: estimate.skew_sigma }
    }
}

#[derive(Debug)]
pub(super) struct Votes {
    /// `None` is the node itself.
    voters: BTreeMap<Option<PeerId>, Voter>,
    /// When our clock last shifted against each neighbor's.
    shifts: BTreeMap<PeerId, LocalTime>,
    /// Until then our clock is not blamed again: a relay can make clocks seem to shift all the time.
    blameless_until: LocalTime,
    /// When the node started with a rate that it had saved, while that is still on trial.
    saved_rate: Option<LocalTime>,
}

#[derive(Clone, Copy, Debug)]
struct Voter {
    stamp_epoch: u8,
    usual: Skew,
    /// How far it sees the rate from the usual one, and since when.
    step: Option<(Skew, LocalTime)>,
    heard: LocalTime,
}

impl Votes {
    pub fn new(now: LocalTime, has_saved_rate: bool) -> Self {
        let (voters, shifts) = Default::default();
        Self { voters, shifts, blameless_until: now, saved_rate: has_saved_rate.then_some(now) }
    }

    /// Takes the rate that a neighbor announces, or our own for `None`.
    pub fn hear(&mut self, now: LocalTime, who: Option<PeerId>, stamp_epoch: u8, rate: Rate) {
        let fresh = Voter { stamp_epoch, usual: rate.skew, step: None, heard: now };
        let Some(voter) = self.voters.get_mut(&who).filter(|it| it.stamp_epoch == stamp_epoch)
        else {
            if rate.sigma < GOOD_RATE {
                self.voters.insert(who, fresh);
            }
            return;
        };
        let (step, elapsed) =
            (rate.skew - voter.usual, now - std::mem::replace(&mut voter.heard, now));
        let since = voter.step.map_or(now, |(_, since)| since);
        let has_stepped = step.abs() > RATE_STEP + rate.sigma.times(SIGMAS as f64);
        voter.step = has_stepped.then_some((step, since));
        if now - since > MEMORY * 2 {
            *voter = fresh;
        } else if step.abs() < RATE_STEP && rate.sigma < GOOD_RATE {
            let share = (elapsed.as_secs_f64() / MEMORY.as_secs_f64()).min(1.0);
            voter.usual = voter.usual + step.times(share);
        }
    }

    /// Adds the node's own vote. Returns by how much the network's rate is wrong, if the node is
    /// to take the lead and put that right.
    pub fn count(&mut self, now: LocalTime, reference: Reference, parent: &Offer) -> Option<Skew> {
        self.saved_rate.take_if(|&mut start| now - start > MEMORY * 4);
        // Our own crystal cannot be the one if it has kept pace with all but the reference's.
        let is_steady = || {
            let mut lately = self.shifts.iter().filter(|&(_, &at)| now - at <= MEMORY * 3);
            lately.all(|(peer, _)| peer.node == reference.node)
        };
        let patience = match (reference.source, parent.hops) {
            (Source::Oscillator, 0) => PATIENCE.0,
            (Source::Oscillator, 1) if is_steady() => PATIENCE.1,
            _ => {
                self.clear();
                return None;
            }
        };
        let clock = u8::from(parent.belief.clock != StampClock::Local);
        self.hear(now, None, clock, Rate::of(&parent.belief.estimate));
        if let Some(error) = (parent.hops == 0).then(|| self.try_saved_rate(now)).flatten() {
            self.clear();
            return Some(error);
        }
        let step = self.verdict(now, patience)?;
        // The usual rates stay, to put the rate back better if it takes another try.
        self.voters.remove(&None);
        self.voters.values_mut().for_each(|voter| voter.step = None);
        Some(step)
    }

    /// Notes that our clock has shifted against that of one of so many `neighbors`, and says
    /// whether the fault is likely to be ours. In a crowd, a few such alarms are chance.
    pub fn blames_our_clock(&mut self, now: LocalTime, peer: PeerId, neighbors: usize) -> bool {
        self.shifts.insert(peer, now);
        let lately = self.shifts.values().filter(|&&at| now - at < ALARM_LASTS * 2).count();
        let blamed = now >= self.blameless_until
            && lately >= neighbors.min(2).max(neighbors / FEW_NEIGHBORS);
        if blamed {
            self.blameless_until = now + MEMORY;
        }
        blamed
    }

    pub fn clear(&mut self) {
        self.voters.clear();
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.voters.remove(&Some(peer));
        self.shifts.remove(&peer);
    }

    /// By how much the rate has stepped, if most members have said so for `patience`.
    fn verdict(&self, now: LocalTime, patience: Span) -> Option<Skew> {
        [true, false].into_iter().find_map(|faster| {
            let counts = |&(step, since): &(Skew, LocalTime)| {
                now - since >= patience && (step > Skew::ZERO) == faster
            };
            let steps: Vec<_> =
                self.present(now).filter_map(|it| Some(it.step.filter(counts)?.0)).collect();
            let is_majority = steps.len() * 2 > self.present(now).count();
            median(steps).filter(|_| is_majority)
        })
    }

    /// How far a saved rate is from the members' crystals, if all of them are well to one side of it.
    fn try_saved_rate(&mut self, now: LocalTime) -> Option<Skew> {
        self.saved_rate.filter(|&start| now - start >= MEMORY)?;
        let rates: Vec<_> = self.present(now).map(|voter| voter.usual).collect();
        let all_beyond = |sign| rates.iter().all(|rate| rate.times(sign) > NEAR_SAVED_RATE);
        let is_wrong = all_beyond(1.0) || all_beyond(-1.0);
        let error = median(rates)?;
        self.saved_rate = None;
        is_wrong.then_some(error)
    }

    fn present(&self, now: LocalTime) -> impl Iterator<Item = &Voter> {
        self.voters.values().filter(move |voter| now - voter.heard < ALARM_LASTS)
    }
}

/// One vote alone decides nothing.
fn median(mut votes: Vec<Skew>) -> Option<Skew> {
    votes.sort_by(|a, b| a.as_ppm().total_cmp(&b.as_ppm()));
    (votes.len() >= 2).then(|| votes[votes.len() / 2])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::id::{NodeId, SessionId};

    /// The verdict after each member's rate has moved by so many ppm for 5 s. The first is us.
    fn verdict(shifts: &[f64]) -> Option<f64> {
        let mut votes = Votes::new(LocalTime::ZERO, false);
        let at = |second| LocalTime::ZERO + Span::from_secs(second);
        for (second, (member, shift)) in
            (0..25).flat_map(|it| std::iter::repeat(it).zip((0..).zip(shifts)))
        {
            let who =
                (member > 0).then_some(PeerId { node: NodeId(member), session: SessionId(0) });
            let skew =
                Skew::from_ppm(f64::from(member) * 10.0 + if second < 20 { 0.0 } else { *shift });
            votes.hear(at(second), who, 0, Rate { skew, sigma: Skew::from_ppm(0.1) });
        }
        votes.verdict(at(24), Span::from_secs(2)).map(|step| step.as_ppm().round())
    }

    #[test]
    fn it_takes_two_members_and_a_majority_to_outvote_the_reference() {
        assert_eq!(verdict(&[0.0, 50.0, 50.0]), Some(50.0));
        assert_eq!(verdict(&[0.0, 50.0]), None);
        assert_eq!(verdict(&[0.0, 50.0, 50.0, 0.0]), None);
        assert_eq!(verdict(&[0.0, 50.0, -50.0]), None);
        assert_eq!(verdict(&[0.0, 1.0, 1.0]), None);
    }

    #[test]
    fn a_saved_rate_is_let_go_if_no_crystal_bears_it_out() {
        let error = |saved, rates: &[f64]| {
            let (mut votes, now) = (Votes::new(LocalTime::ZERO, saved), LocalTime::ZERO + MEMORY);
            for (node, &ppm) in (0..).zip(rates) {
                let who = PeerId { node: NodeId(node), session: SessionId(0) };
                let rate = Rate { skew: Skew::from_ppm(ppm), sigma: Skew::ZERO };
                votes.hear(now, Some(who), 0, rate);
            }
            votes.try_saved_rate(now).map(|error| error.as_ppm().round())
        };
        assert_eq!(error(true, &[150.0, 160.0, 170.0]), Some(160.0));
        assert_eq!([error(true, &[5.0, 30.0]), error(true, &[-30.0, 30.0])], [None; 2]);
        assert_eq!([error(true, &[150.0]), error(false, &[150.0, 160.0])], [None; 2]);
    }
}
