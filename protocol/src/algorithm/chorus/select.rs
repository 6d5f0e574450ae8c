//! The second stage: which offers count.
//!
//! One is the *parent*. The node announces that one alone, with the heartbeat that came with it,
//! and rests its bound on it. The others are *survivors*, which only sharpen its own clock.
//! An offer stays, with growing doubt, until a better one displaces it, so holdover is no special case.

use std::collections::BTreeMap;

use super::offer::Offer;
use super::reference::Heartbeat;
use super::stamp::{Belief, StampClock};
use super::tuning::{SIGMAS, STALE_HEARTBEATS};
use crate::context::Context;
use crate::estimate::{Estimate, Line};
use crate::id::PeerId;
use crate::time::scale::{Network, Own};
use crate::time::{Skew, Span};

/// The most offers that are kept beside the parent's.
const SURVIVORS: usize = 5;

/// What a belief comes to now, on a given clock.
pub(super) trait Now {
    fn at(&self, belief: &Belief, clock: StampClock) -> Estimate<Own, Network>;

    fn noise(&self, offer: &Offer) -> Span {
        self.at(&offer.belief, offer.belief.clock).sigma
    }
}

impl Now for Context {
    fn at(&self, belief: &Belief, clock: StampClock) -> Estimate<Own, Network> {
        belief.on(self, clock)
    }
}

/// The offers of one epoch.
#[derive(Debug)]
pub(super) struct Selection {
    parent: Offer,
    survivors: Vec<Offer>,
    /// See [`Report::view`](super::offer::Report::view).
    view: Option<Belief>,
    /// The fewest hops and the least cost that the node has had with each recent heartbeat.
    distances: BTreeMap<Heartbeat, (u8, Span)>,
    /// The latest heartbeat in any offer.
    newest: Heartbeat,
}

impl Selection {
    pub fn new(parent: Offer) -> Self {
        let distance = (parent.hops, parent.cost(parent.heard, parent.belief.estimate.sigma));
        // A reference that has resigned was the origin of every earlier heartbeat too.
        let resigned = parent.from.is_none() && parent.hops > 0;
        let (newest, earlier) = (parent.heartbeat, if resigned { STALE_HEARTBEATS } else { 0 });
        let distances = (0..=earlier).map(|age| (Heartbeat(newest.0 - age), distance)).collect();
        Self { parent, survivors: Vec::new(), view: None, distances, newest }
    }

    pub fn parent(&self) -> &Offer {
        &self.parent
    }

    /// Takes a neighbor's latest offer in place of its last one, and says whether it counts.
    pub fn hear(&mut self, now: &impl Now, offer: Offer) -> bool {
        self.newest = self.newest.max(offer.heartbeat);
        let oldest = Heartbeat(self.newest.0 - STALE_HEARTBEATS);
        self.distances.retain(|&heartbeat, _| heartbeat >= oldest);
        self.survivors.retain(|old| old.from != offer.from);
        if offer.heartbeat < oldest || !self.is_feasible(&offer) {
            return false;
        }
        let (cost, mut spare) = (offer.cost(offer.heard, offer.belief.estimate.sigma), Some(offer));
        let renews = offer.from == self.parent.from;
        if renews
            || self.parent.heartbeat < oldest
            || cost < self.parent.cost(offer.heard, now.noise(&self.parent))
        {
            spare = Some(std::mem::replace(&mut self.parent, offer)).filter(|_| !renews);
            let least = self.distances.entry(offer.heartbeat).or_insert((offer.hops, cost));
            *least = (least.0.min(offer.hops), least.1.min(cost));
        }
        self.survivors.extend(spare);
        if self.survivors.len() > SURVIVORS {
            let worst = (0..=SURVIVORS).max_by_key(|&index| now.noise(&self.survivors[index]));
            return worst.is_some_and(|it| self.survivors.swap_remove(it).from != offer.from);
        }
        true
    }

    /// Whether `offer` cannot have come by way of this node.
    ///
    /// Time that has passed through here carries the same heartbeat as it did then, with more hops
    /// and a higher cost. So it never returns: this is Babel's feasibility condition, RFC 8966.
    fn is_feasible(&self, offer: &Offer) -> bool {
        // A frame rounds the cost by less than a hundredth.
        let advertised = offer.advertised + offer.advertised / 100;
        let distance = self.distances.get(&offer.heartbeat);
        distance
            .is_none_or(|&(hops, cost)| offer.hops <= hops.saturating_add(1) || advertised < cost)
    }

    pub fn set_view(&mut self, view: Belief) {
        self.view = Some(view);
    }

    /// Whether common view with the reference is better than what round trips give.
    pub fn view_prevails(&self, now: &impl Now) -> bool {
        let parent = now.at(&self.parent.belief, self.parent.belief.clock);
        let view = self.view.map(|view| now.at(&view, self.parent.belief.clock));
        view.is_some_and(|view| checked_sigma(&view, &parent) < parent.sigma.as_secs_f64())
    }

    /// Drops what rests on a neighbor's clock, which has shifted against ours. Says whether anything did.
    pub fn distrust(&mut self, peer: PeerId) -> bool {
        let before = self.survivors.len();
        self.survivors.retain(|offer| offer.from != Some(peer));
        self.survivors.len() < before || self.parent.from == Some(peer)
    }

    /// Keeps the parent alone, with another belief: a clock that the offers rest on has failed.
    pub fn rebase(&mut self, belief: Belief) {
        (self.parent.belief, self.view) = (belief, None);
        self.survivors.clear();
    }

    /// The best guess at network time, from all that count.
    ///
    /// They share most of their way from the reference, so their errors are not independent. The
    /// blend's sigma is therefore their mean, not less, and weights fall faster than variances grow.
    pub fn blend(&self, now: &impl Now) -> Belief {
        let clock = self.parent.belief.clock;
        let parent = now.at(&self.parent.belief, clock);
        let others = self.survivors.iter().map(|offer| &offer.belief).chain(&self.view);
        let (mut offset, mut skew) = (Mean::default(), Mean::default());
        for it in others.map(|belief| now.at(belief, clock)).chain([parent]) {
            let sigma = checked_sigma(&it, &parent);
            let distrust = sigma / it.sigma.as_secs_f64().max(Mean::LEAST);
            offset.add((it.line.to - parent.line.to).as_secs_f64(), sigma);
            skew.add(it.line.skew.as_fraction(), it.skew_sigma.as_fraction() * distrust.max(1.0));
        }
        let line = Line {
            to: parent.line.to + Span::from_secs_f64(offset.value()),
            skew: Skew::from_fraction(skew.value()),
            ..parent.line
        };
        let (sigma, skew_sigma) =
            (Span::from_secs_f64(offset.sigma()), Skew::from_fraction(skew.sigma()));
        Belief { clock, estimate: Estimate { line, sigma, skew_sigma } }
    }
}

/// The sigma of `other` in seconds, widened by as much as it differs from the parent beyond their noise.
fn checked_sigma(other: &Estimate<Own, Network>, parent: &Estimate<Own, Network>) -> f64 {
    let noise = other.sigma.as_secs_f64().hypot(parent.sigma.as_secs_f64()) * (SIGMAS - 1) as f64;
    let excess = (other.line.to - parent.line.to).as_secs_f64().powi(2) - noise * noise;
    other.sigma.as_secs_f64().hypot(excess.max(0.0).sqrt())
}

/// A mean of values and of their sigmas, with weights that fall with the cube of the sigma.
#[derive(Default)]
struct Mean {
    values: f64,
    sigmas: f64,
    weights: f64,
}

impl Mean {
    /// Keeps the weight of an exact value finite.
    const LEAST: f64 = 1e-15;

    fn add(&mut self, value: f64, sigma: f64) {
        let weight = sigma.max(Self::LEAST).powi(-3);
        self.values += weight * value;
        self.sigmas += weight * sigma;
        self.weights += weight;
    }

    fn value(&self) -> f64 {
        self.values / self.weights
    }

    fn sigma(&self) -> f64 {
        self.sigmas / self.weights
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::id::{NodeId, SessionId};
    use crate::time::Time;

    /// No time passes.
    struct Still;

    impl Now for Still {
        fn at(&self, belief: &Belief, _: StampClock) -> Estimate<Own, Network> {
            belief.estimate
        }
    }

    fn belief(lead_us: i64, sigma_us: i64) -> Belief {
        let line = Line { to: Time::ZERO + Span::from_micros(lead_us), ..Line::IDENTITY };
        let (sigma, skew_sigma) = (Span::from_micros(sigma_us), Skew::from_ppm(0.1));
        Belief { clock: StampClock::Local, estimate: Estimate { line, sigma, skew_sigma } }
    }

    /// From a neighbor that has half as much doubt as its offer leaves us with.
    fn offer(node: u32, heartbeat: i64, hops: u8, sigma_us: i64) -> Offer {
        Offer {
            from: Some(PeerId { node: NodeId(node), session: SessionId(0) }),
            heartbeat: Heartbeat(heartbeat),
            hops,
            advertised: Span::from_micros(sigma_us / 2),
            ..Offer::own(belief(0, sigma_us))
        }
    }

    fn parent_after(offers: &[Offer]) -> u32 {
        let mut selection = Selection::new(offer(1, 10, 2, 10));
        for &offer in offers {
            selection.hear(&Still, offer);
        }
        selection.parent().from.unwrap().node.0
    }

    #[test]
    fn time_that_may_have_passed_through_the_node_is_refused() {
        let mut selection = Selection::new(offer(1, 10, 2, 10));
        // The parent's next offer is poor, and a child's copy of the one before would be better.
        assert!(selection.hear(&Still, offer(1, 11, 2, 500)));
        assert!(!selection.hear(&Still, offer(2, 10, 4, 22)));
        assert!(selection.hear(&Still, offer(3, 10, 3, 22)), "no further out than we were");
        assert!(selection.hear(&Still, offer(4, 10, 9, 18)), "surer than we were");
    }

    #[test]
    fn the_cheapest_offer_is_the_parent_until_its_heartbeat_is_stale() {
        assert_eq!(parent_after(&[offer(2, 13, 1, 50)]), 1);
        assert_eq!(parent_after(&[offer(2, 14, 1, 50)]), 2);
        assert_eq!(parent_after(&[offer(2, 9, 5, 8)]), 2, "a slower way may be the better one");
        assert_eq!(parent_after(&[offer(2, 6, 5, 8)]), 1);
    }

    #[test]
    fn a_survivor_counts_only_as_far_as_it_agrees_with_the_parent() {
        let moved_us = |lead_us, sigma_us| {
            let mut selection = Selection::new(offer(1, 10, 2, 10));
            selection.set_view(belief(lead_us, sigma_us));
            (selection.blend(&Still).estimate.line.to - Time::ZERO).as_nanos() / 1000
        };
        assert_eq!([moved_us(21, 10), moved_us(21, 1), moved_us(500, 1)], [10, 20, 0]);
    }
}
