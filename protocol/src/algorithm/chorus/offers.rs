//! The neighbors' offers of network time, and what a node makes of them.

use super::reference::Heartbeat;
use super::stamp::Belief;
use super::tuning::Tuning;
use crate::context::Context;
use crate::estimate::{Estimate, Line};
use crate::id::PeerId;
use crate::time::scale::{Network, Own};
use crate::time::{Skew, Span};

/// An offer that is younger than this stays even if a new one contradicts it.
const FRESH: Span = Span::from_secs(2);

/// A source whose sigma grows this many times at once has lost its footing.
const COLLAPSE: i64 = 4;

/// Network time by way of one neighbor, with all the error gathered since the reference.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    /// `None` for the node's own time.
    pub from: Option<PeerId>,
    /// This node's distance from the reference, that way.
    pub hops: u8,
    /// Its sigma is noise, by which offers are weighed.
    pub belief: Belief,
    /// What round trips leave open on the way. It adds to the bound as it is.
    pub slack: Span,
    /// How far a step in rate can take the last hop before it is noticed, as one sigma.
    pub blind: Span,
}

impl Offer {
    /// The reference's.
    pub fn own(belief: Belief) -> Self {
        Self { from: None, hops: 0, belief, slack: Span::ZERO, blind: Span::ZERO }
    }
}

/// The best few offers of one epoch. An offer stays, with growing doubt, until better ones
/// displace it. So a node keeps what a good neighbor told it after that neighbor has gone, and
/// holdover is no special case.
#[derive(Debug)]
pub(super) struct Offers {
    tuning: &'static Tuning,
    /// Best first, and never empty.
    offers: Vec<Offer>,
    blend: Offer,
    /// The least sigma that the node has had under its latest heartbeat.
    least: Option<(Heartbeat, Span)>,
}

impl Offers {
    pub fn new(first: Offer, tuning: &'static Tuning) -> Self {
        Self { tuning, offers: vec![first], blend: first, least: None }
    }

    /// What the node takes network time to be. It is `from` the best source.
    pub fn blend(&self) -> &Offer {
        &self.blend
    }

    /// Keeps `offer` alone, within the same epoch.
    pub fn replace_with(&mut self, offer: Offer) {
        *self = Self { least: self.least, ..Self::new(offer, self.tuning) };
    }

    pub fn has_one_from(&self, peer: PeerId) -> bool {
        self.offers.iter().any(|offer| offer.from == Some(peer))
    }

    /// Whether a neighbor that announces this heartbeat and sigma cannot have its time from us.
    ///
    /// Whoever takes our time takes our heartbeat with it, and more doubt than we had. So no time
    /// goes round in a circle: this is the feasibility condition of Babel, RFC 8966.
    pub fn is_feasible(&self, heartbeat: Heartbeat, sigma: Span) -> bool {
        self.least.is_none_or(|(known, least)| heartbeat > known || sigma < least)
    }

    /// Notes what the node now has to announce.
    pub fn note_announcement(&mut self, heartbeat: Heartbeat, sigma: Span) {
        let least =
            self.least.filter(|&(known, _)| known >= heartbeat).map_or(sigma, |it| it.1.min(sigma));
        self.least = Some((heartbeat, least));
    }

    pub fn add(&mut self, cx: &Context, offer: Offer) {
        let (clock, tuning) = (offer.belief.clock, self.tuning);
        let new = offer.belief.on(cx, clock);
        let contradicts = |old: &Offer| {
            let aged = old.belief.on(cx, clock);
            (aged.line.to - new.line.to).abs()
                > (aged.sigma + new.sigma) * tuning.sigmas + old.slack + offer.slack
        };
        // In a crowd, most offers are worse than all that are kept.
        let outdone = |last: &Offer| last.belief.on(cx, clock).sigma < new.sigma;
        if self.offers.get(self.tuning.kept_offers - 1).is_some_and(outdone)
            && !self.offers.iter().any(|old| old.from == offer.from)
            && !contradicts(&self.blend)
        {
            return;
        }
        self.offers.retain(|old| {
            let fresh = || {
                old.from.is_some()
                    && old.belief.clock.now(cx) - old.belief.estimate.line.from < FRESH
            };
            old.from != offer.from && (fresh() || !contradicts(old))
        });
        self.offers.push(offer);
        self.mix(cx);
    }

    /// Drops some neighbors' offers, to make way for one that is about to be added.
    pub fn discard(&mut self, unwanted: impl Fn(PeerId) -> bool) {
        self.offers.retain(|offer| !offer.from.is_some_and(&unwanted));
    }

    /// Whether the best source is the sender of `offer`, and has become far less sure than it was.
    pub fn collapses(&self, cx: &Context, offer: &Offer) -> bool {
        let (best, clock) = (&self.offers[0], offer.belief.clock);
        best.from == offer.from
            && offer.belief.estimate.skew_sigma.as_ppm() > self.tuning.lurch.as_ppm()
            && offer.belief.estimate.sigma > best.belief.on(cx, clock).sigma * COLLAPSE
    }

    /// Doubts every offer at least so much, until its neighbor renews it. One of the clocks that
    /// they rest on has lurched, and it may be our own.
    pub fn doubt(&mut self, cx: &Context, sigma: Span, skew_sigma: Skew) {
        for Offer { belief, .. } in &mut self.offers {
            let aged = belief.on(cx, belief.clock);
            let skew_sigma =
                Skew::from_fraction(aged.skew_sigma.as_fraction().max(skew_sigma.as_fraction()));
            belief.estimate = Estimate { sigma: aged.sigma.max(sigma), skew_sigma, ..aged };
        }
        self.mix(cx);
    }

    /// The offers share most of their path to the reference, so their errors are not independent.
    /// The blend's sigma is therefore their mean, not less, and the weights fall steeply.
    fn mix(&mut self, cx: &Context) {
        self.offers.sort_by_cached_key(|offer| offer.belief.on(cx, offer.belief.clock).sigma);
        self.offers.truncate(self.tuning.kept_offers);
        let (best, clock) = (self.offers[0], self.offers[0].belief.clock);
        let estimates: Vec<Estimate<Own, Network>> =
            self.offers.iter().map(|offer| offer.belief.on(cx, clock)).collect();
        let first = estimates[0].line;
        let by_sigma = Weights::of(
            estimates.iter().map(|it| it.sigma.as_secs_f64()),
            self.tuning.weight_power,
        );
        let for_sigma = Weights::of(
            estimates.iter().map(|it| it.sigma.as_secs_f64()),
            self.tuning.weight_power + 1,
        );
        let by_skew = Weights::of(
            estimates.iter().map(|it| it.skew_sigma.as_fraction()),
            self.tuning.weight_power + 1,
        );
        let mean_span = |part: &dyn Fn(usize) -> Span| {
            Span::from_secs_f64(by_sigma.mean(|i| part(i).as_secs_f64()))
        };
        let to = first.to + mean_span(&|i| estimates[i].line.to - first.to);
        let slack = mean_span(&|i| self.offers[i].slack);
        // Offers that lie further apart than their doubts allow cannot all be right.
        let spread = mean_span(&|i| (estimates[i].line.to - to).abs()) - slack;
        let estimate = Estimate {
            line: Line {
                from: first.from,
                to,
                skew: Skew::from_fraction(by_skew.mean(|i| estimates[i].line.skew.as_fraction())),
            },
            sigma: Span::from_secs_f64(for_sigma.mean(|i| estimates[i].sigma.as_secs_f64()))
                .max(spread),
            skew_sigma: Skew::from_fraction(
                by_skew.mean(|i| estimates[i].skew_sigma.as_fraction()),
            ),
        };
        self.blend = Offer { belief: Belief { clock, estimate }, slack, ..best };
    }
}

/// Shares that fall with a power of each sigma.
struct Weights(Vec<f64>);

impl Weights {
    fn of(sigmas: impl Iterator<Item = f64>, power: i32) -> Self {
        Self(sigmas.map(|sigma| sigma.max(1e-12).powi(-power)).collect())
    }

    fn mean(&self, value: impl Fn(usize) -> f64) -> f64 {
        let weighted = self.0.iter().enumerate().map(|(index, weight)| weight * value(index));
        weighted.sum::<f64>() / self.0.iter().sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::super::tuning::TUNING;
    use super::*;

    #[test]
    fn no_offer_that_may_stem_from_our_own_is_feasible() {
        let us = Span::from_micros;
        let mut offers =
            Offers::new(Offer::own(Belief::from_local(&Estimate::exact(Line::IDENTITY))), &TUNING);
        offers.note_announcement(Heartbeat(7), us(10));
        // Our doubt grows while no heartbeat comes, past that of those who have our time.
        offers.note_announcement(Heartbeat(7), us(50));
        let feasible = |heartbeat, sigma| offers.is_feasible(Heartbeat(heartbeat), us(sigma));
        assert_eq!(
            [feasible(7, 11), feasible(6, 11), feasible(7, 9), feasible(8, 99)],
            [false, false, true, true]
        );
    }
}
