//! What a node remembers of the network's rate, so that no one crystal can change it.

use std::collections::BTreeMap;

use super::stamp::aged;
use super::tuning::Tuning;
use crate::estimate::{Estimate, Line};
use crate::id::PeerId;
use crate::time::scale::{Local, Network, Scale};
use crate::time::{LocalTime, Skew, Span};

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

    fn has_left(&self, usual: Skew, tuning: &Tuning) -> bool {
        (self.skew - usual).abs().as_ppm()
            > tuning.lurch.as_ppm() + self.sigma.as_ppm() * tuning.sigmas as f64
    }
}

/// The network's rate over our own stamp clock, in the long run.
///
/// Every takeover adds the error of one estimate to the rate. Leaning on this mean keeps those
/// errors from adding up, and pulls toward nothing but what the rate has been.
#[derive(Debug, Default)]
pub(super) struct LongMean {
    skew: Skew,
    weight: f64,
    readings: u32,
}

impl LongMean {
    pub fn add(&mut self, rate: Rate, tuning: &Tuning) {
        let weight = rate.sigma.as_ppm().max(1e-6).powi(-2);
        if rate.has_left(self.skew, tuning) {
            *self = Self::default();
        }
        self.readings = self.readings.saturating_add(1);
        self.weight = self.weight * (1.0 - 1.0 / tuning.long_memory) + weight;
        self.skew =
            self.skew + Skew::from_ppm((rate.skew - self.skew).as_ppm() * weight / self.weight);
    }

    /// The rate nearest the mean that `rate`'s sigma allows.
    pub fn steadied(&self, rate: Rate, tuning: &Tuning) -> Skew {
        if self.readings < tuning.shortest_memory {
            rate.skew
        } else {
            rate.skew + (self.skew - rate.skew).limited_to(rate.sigma)
        }
    }
}

/// What has lately given the rate best. It is on the host's clock, and so outlasts any counter.
///
/// When a stamp clock changes, ours or a neighbor's, estimates begin again from nothing. Their first
/// rates are hundreds of ppm off, and a takeover would make that the network's rate for good.
#[derive(Debug, Default)]
pub(super) struct Surest(Option<Estimate<Local, Network>>);

impl Surest {
    pub fn note(&mut self, estimate: Estimate<Local, Network>) {
        if self.surer_than(estimate.line.from, estimate.skew_sigma).is_none() {
            self.0 = Some(estimate);
        }
    }

    /// `estimate` with this rate, if that is known far better than to `sigma` and is not contradicted.
    pub fn lend(
        &self,
        estimate: &Estimate<Local, Network>,
        sigma: Skew,
        tuning: &Tuning,
    ) -> Option<Estimate<Local, Network>> {
        let kept = self.surer_than(estimate.line.from, sigma)?;
        let line = Line { skew: kept.skew, ..estimate.line };
        (!Rate::of(estimate).has_left(kept.skew, tuning)).then_some(Estimate {
            line,
            skew_sigma: kept.sigma,
            ..*estimate
        })
    }

    fn surer_than(&self, now: LocalTime, sigma: Skew) -> Option<Rate> {
        Some(Rate::of(&aged(&self.0?, now))).filter(|kept| kept.sigma + kept.sigma < sigma)
    }
}

/// The members near the reference, each of which sees the network's rate against its own
/// oscillator. When one sees it lurch, that one's crystal has. When most do, the reference's has.
#[derive(Debug, Default)]
pub(super) struct Votes(BTreeMap<Option<PeerId>, Voter>);

#[derive(Clone, Copy, Debug)]
struct Voter {
    stamp_epoch: u8,
    usual: Skew,
    /// How far it sees the rate from the usual one, and since when.
    shift: Option<(Skew, LocalTime)>,
    heard: LocalTime,
}

impl Votes {
    /// Takes the rate that a neighbor announces, or our own for `None`.
    pub fn hear(
        &mut self,
        now: LocalTime,
        who: Option<PeerId>,
        stamp_epoch: u8,
        rate: Rate,
        tuning: &Tuning,
    ) {
        let fresh = Voter { stamp_epoch, usual: rate.skew, shift: None, heard: now };
        let Some(voter) = self.0.get_mut(&who).filter(|voter| voter.stamp_epoch == stamp_epoch)
        else {
            if rate.sigma < tuning.good_rate {
                self.0.insert(who, fresh);
            }
            return;
        };
        let (shift, elapsed) =
            (rate.skew - voter.usual, now - std::mem::replace(&mut voter.heard, now));
        let since = voter.shift.map_or(now, |(_, since)| since);
        voter.shift = rate.has_left(voter.usual, tuning).then_some((shift, since));
        if now - since > tuning.rate_memory * 2 {
            *voter = fresh;
        } else if voter.shift.is_none() && rate.sigma < tuning.good_rate {
            let share = (elapsed.as_secs_f64() / tuning.rate_memory.as_secs_f64()).min(1.0);
            voter.usual = voter.usual + Skew::from_ppm(shift.as_ppm() * share);
        }
    }

    /// By how much the rate has lurched, if most members have said so for `patience`.
    pub fn verdict(&self, now: LocalTime, patience: Span, tuning: &Tuning) -> Option<Skew> {
        let present = || self.0.values().filter(|voter| now - voter.heard < tuning.voter_lifetime);
        [true, false].into_iter().find_map(|faster| {
            let counts = |&(shift, since): &(Skew, LocalTime)| {
                now - since >= patience && (shift > Skew::ZERO) == faster
            };
            let mut shifts: Vec<_> = present()
                .filter_map(|voter| voter.shift.filter(counts))
                .map(|it| it.0.as_ppm())
                .collect();
            shifts.sort_by(f64::total_cmp);
            (shifts.len() >= 2 && shifts.len() * 2 > present().count())
                .then(|| Skew::from_ppm(shifts[shifts.len() / 2]))
        })
    }

    /// Notes that the rate has been put back. The usual rates stay, to put it back better.
    pub fn settled(&mut self) {
        self.0.remove(&None);
        self.0.values_mut().for_each(|voter| voter.shift = None);
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.0.remove(&Some(peer));
    }
}

#[cfg(test)]
mod tests {
    use super::super::tuning::TUNING;
    use super::*;
    use crate::id::{NodeId, SessionId};
    use crate::time::NetworkTime;

    /// The verdict after each member's rate has moved by so many ppm for 5 s. The first is us.
    fn verdict(shifts: &[f64]) -> Option<f64> {
        let mut votes = Votes::default();
        let at = |second| LocalTime::ZERO + Span::from_secs(second);
        for (second, (member, shift)) in
            (0..25).flat_map(|it| std::iter::repeat(it).zip((0..).zip(shifts)))
        {
            let who =
                (member > 0).then_some(PeerId { node: NodeId(member), session: SessionId(0) });
            let skew =
                Skew::from_ppm(f64::from(member) * 10.0 + if second < 20 { 0.0 } else { *shift });
            votes.hear(at(second), who, 0, Rate { skew, sigma: Skew::from_ppm(0.1) }, &TUNING);
        }
        votes.verdict(at(24), Span::from_secs(2), &TUNING).map(|lurch| lurch.as_ppm().round())
    }

    #[test]
    fn a_known_rate_stands_in_for_a_rough_one_until_it_is_old_or_contradicted() {
        let estimate = |second, ppm, sigma| {
            let from = LocalTime::ZERO + Span::from_secs(second);
            let line = Line { from, to: NetworkTime::ZERO, skew: Skew::from_ppm(ppm) };
            Estimate { line, sigma: Span::ZERO, skew_sigma: Skew::from_ppm(sigma) }
        };
        let mut surest = Surest::default();
        surest.note(estimate(0, 17.0, 0.1));
        surest.note(estimate(1, 140.0, 100.0));
        let lent = |second, ppm, sigma| {
            let new = estimate(second, ppm, sigma);
            surest.lend(&new, new.skew_sigma, &TUNING).map(|it| it.line.skew.as_ppm().round())
        };
        assert_eq!([lent(2, 300.0, 100.0), lent(2, 18.0, 1.0)], [Some(17.0); 2]);
        assert_eq!([lent(2, 217.0, 10.0), lent(200, 18.0, 1.0)], [None; 2]);
    }

    #[test]
    fn it_takes_two_members_and_a_majority_to_outvote_the_reference() {
        assert_eq!(verdict(&[0.0, 50.0, 50.0]), Some(50.0));
        assert_eq!(verdict(&[0.0, 50.0]), None);
        assert_eq!(verdict(&[0.0, 50.0, 50.0, 0.0]), None);
        assert_eq!(verdict(&[0.0, 50.0, -50.0]), None);
        assert_eq!(verdict(&[0.0, 1.0, 1.0]), None);
    }
}
