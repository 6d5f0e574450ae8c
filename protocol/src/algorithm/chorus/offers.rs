//! The neighbors' offers of network time, and what a node makes of them.

use super::stamp::Belief;
use crate::context::Context;
use crate::estimate::{Estimate, Line};
use crate::id::PeerId;
use crate::time::scale::{Network, Own};
use crate::time::{Skew, Span};

/// The most offers that are kept.
const KEPT: usize = 6;

/// An offer that is this many sigmas from a new one, and is not fresh itself, is out of date.
pub(super) const CONTRADICTION: i64 = 4;
const FRESH: Span = Span::from_secs(2);

/// Network time by way of one neighbor, with all the error gathered since the reference.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    /// `None` for what the node believed before.
    pub from: Option<PeerId>,
    /// This node's distance from the reference, that way.
    pub hops: u8,
    pub belief: Belief,
}

/// The best few offers. An offer stays, with growing doubt, until better ones displace it. So a
/// node keeps what a good neighbor told it after that neighbor has gone, and holdover is no
/// special case.
#[derive(Debug)]
pub(super) struct Offers {
    /// Best first, and never empty.
    offers: Vec<Offer>,
    blend: Belief,
}

impl Offers {
    pub fn new(first: Offer) -> Self {
        Self { offers: vec![first], blend: first.belief }
    }

    /// What the node takes network time to be.
    pub fn belief(&self) -> &Belief {
        &self.blend
    }

    pub fn best(&self) -> &Offer {
        &self.offers[0]
    }

    pub fn has_one_from(&self, peer: PeerId) -> bool {
        self.offers.iter().any(|offer| offer.from == Some(peer))
    }

    pub fn add(&mut self, cx: &Context, offer: Offer) {
        let clock = offer.belief.clock;
        let new = offer.belief.on(cx, clock);
        let contradicts = |old: &Estimate<Own, Network>| {
            (old.line.to - new.line.to).abs() > (old.sigma + new.sigma) * CONTRADICTION
        };
        // In a crowd, most offers are worse than all that are kept.
        let outdone = |last: &Offer| last.belief.on(cx, clock).sigma < new.sigma;
        if self.offers.get(KEPT - 1).is_some_and(outdone)
            && !self.offers.iter().any(|old| old.from == offer.from)
            && !contradicts(&self.blend.on(cx, clock))
        {
            return;
        }
        self.offers.retain_mut(|old| {
            let age = old.belief.clock.now(cx) - old.belief.estimate.line.from;
            let aged = old.belief.on(cx, clock);
            let contradicted = contradicts(&aged);
            if old.from == offer.from {
                // A neighbor that has had to start its estimate again is worse than it was.
                old.from = None;
                return !contradicted && new.sigma > aged.sigma * 2;
            }
            !contradicted || (age < FRESH && old.from.is_some())
        });
        self.offers.push(offer);
        self.offers.sort_by_cached_key(|offer| offer.belief.on(cx, offer.belief.clock).sigma);
        self.offers.truncate(KEPT);
        self.blend = self.blended(cx);
    }

    /// The offers share most of their path to the reference, so their errors are not independent.
    /// The blend's sigma is therefore their mean, not less, and the weights fall steeply.
    fn blended(&self, cx: &Context) -> Belief {
        let clock = self.best().belief.clock;
        let estimates: Vec<_> =
            self.offers.iter().map(|offer| offer.belief.on(cx, clock)).collect();
        let first = estimates[0].line;
        let (lead, sigma) = weighted_mean(
            estimates.iter().map(|e| ((e.line.to - first.to).as_secs_f64(), e.sigma.as_secs_f64())),
        );
        let (skew, skew_sigma) = weighted_mean(
            estimates.iter().map(|e| (e.line.skew.as_fraction(), e.skew_sigma.as_fraction())),
        );
        let estimate = Estimate {
            line: Line {
                from: first.from,
                to: first.to + Span::from_secs_f64(lead),
                skew: Skew::from_fraction(skew),
            },
            sigma: Span::from_secs_f64(sigma),
            skew_sigma: Skew::from_fraction(skew_sigma),
        };
        Belief { clock, estimate }
    }
}

/// The means of values and of their sigmas, weighted by the inverse square of each variance.
fn weighted_mean(samples: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    let (mut total, mut values, mut sigmas) = (0.0, 0.0, 0.0);
    for (value, sigma) in samples {
        let weight = sigma.max(1e-12).powi(-4);
        (total, values, sigmas) =
            (total + weight, values + weight * value, sigmas + weight * sigma);
    }
    (values / total, sigmas / total)
}
