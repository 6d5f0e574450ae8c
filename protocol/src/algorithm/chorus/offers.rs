//! The neighbors' offers of network time, and what a node makes of them.

use super::reference::Heartbeat;
use super::stamp::Belief;
use super::tuning::Tuning;
use crate::context::Context;
use crate::estimate::{Estimate, Line};
use crate::id::PeerId;
use crate::time::scale::{Network, Own};
use crate::time::{Skew, Span};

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
    /// Whoever takes our time takes our heartbeat with it, and more doubt than we had. So no
    /// heartbeat goes round in a circle: this is the feasibility condition of Babel, RFC 8966.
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
                    && old.belief.clock.now(cx) - old.belief.estimate.line.from < tuning.fresh_offer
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
            && offer.belief.estimate.sigma > best.belief.on(cx, clock).sigma * self.tuning.collapse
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
        let age = |offer: &Offer| (*offer, offer.belief.on(cx, offer.belief.clock));
        let mut aged: Vec<Aged> = self.offers.iter().map(age).collect();
        aged.sort_by_key(|(_, estimate)| estimate.sigma);
        aged.truncate(self.tuning.kept_offers);
        self.offers.clear();
        self.offers.extend(aged.iter().map(|(offer, _)| offer));
        let (best, Estimate { line: first, .. }) = aged[0];
        let clock = best.belief.clock;
        for (offer, estimate) in aged.iter_mut().filter(|it| it.0.belief.clock != clock) {
            *estimate = offer.belief.on(cx, clock);
        }

        let power = self.tuning.weight_power;
        let sigma = |(_, estimate): &Aged| estimate.sigma.as_secs_f64();
        let skew_sigma = |(_, estimate): &Aged| estimate.skew_sigma.as_fraction();
        let mean_span = |part: &dyn Fn(&Aged) -> Span| {
            Span::from_secs_f64(weighted_mean(&aged, sigma, power, |it| part(it).as_secs_f64()))
        };
        let mean_skew = |part: &dyn Fn(&Aged) -> f64| {
            Skew::from_fraction(weighted_mean(&aged, skew_sigma, power + 1, part))
        };
        let to = first.to + mean_span(&|(_, it)| it.line.to - first.to);
        let slack = mean_span(&|(offer, _)| offer.slack);
        // Offers that lie further apart than their doubts allow cannot all be right.
        let spread = mean_span(&|(_, it)| (it.line.to - to).abs()) - slack;
        let estimate = Estimate {
            line: Line { to, skew: mean_skew(&|(_, it)| it.line.skew.as_fraction()), ..first },
            sigma: Span::from_secs_f64(weighted_mean(&aged, sigma, power + 1, sigma)).max(spread),
            skew_sigma: mean_skew(&skew_sigma),
        };
        self.blend = Offer { belief: Belief { clock, estimate }, slack, ..best };
    }
}

/// An offer, and what it comes to now.
type Aged = (Offer, Estimate<Own, Network>);

/// The mean of `value`, with weights that fall with a `power` of each `sigma`.
fn weighted_mean(
    offers: &[Aged],
    sigma: impl Fn(&Aged) -> f64,
    power: i32,
    value: impl Fn(&Aged) -> f64,
) -> f64 {
    let (sum, weights) = offers.iter().fold((0.0, 0.0), |(sum, weights), offer| {
        let weight = sigma(offer).max(1e-12).powi(-power);
        (sum + weight * value(offer), weights + weight)
    });
    sum / weights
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
