//! Being the reference: when a node takes the lead, and what it keeps time by.

use rand::Rng;

use super::Chorus;
use super::offers::{Offer, Offers};
use super::pace::LONGEST_INTERVAL;
use super::reference::{Reference, Source};
use super::stamp::{Belief, StampClock};
use crate::context::Context;
use crate::estimate::{Estimate, Line};
use crate::id::{PeerId, TimelineId};
use crate::time::scale::{Local, Network, Own, Utc};
use crate::time::{LocalTime, Skew, Span};

/// The reference is taken for gone when its pulse has stood still this long, plus so much for
/// each hop, plus up to so much at random. Its nearest neighbors thus take over first.
const GONE_AFTER: Span = Span::from_secs(5);
const GONE_PER_HOP: Span = Span::from_secs(2);
const GONE_SPREAD: Span = Span::from_secs(2);

/// A reference keeps time by a radio's counter once it knows that counter's rate this well.
const KNOWN_RATE: Skew = Skew::from_ppm(0.5);

/// The network's rate is drawn back among its members' oscillators by this much each second.
/// Two parted groups that both do so differ by at most 72 µs after ten minutes.
const RATE_PULL: Skew = Skew::from_ppm(0.0002);

/// An anchor slews away a gap of up to this to the UTC second, and otherwise steps to the next.
const LARGEST_UTC_SLEW: Span = Span::from_millis(20);

/// It slews by changing the network's rate, a little at each review, so that all nodes stay together.
const UTC_SLEW_TIME: Span = Span::from_secs(3);
const FASTEST_UTC_SLEW: Skew = Skew::from_ppm(200.0);
const GENTLEST_UTC_TURN: Skew = Skew::from_ppm(0.5);
const SHARPEST_UTC_TURN: Skew = Skew::from_ppm(20.0);

const SECOND: Span = Span::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Leading {
        /// The neighbor that it keeps time by, for [`Source::DeafNeighbor`].
        deaf_neighbor: Option<PeerId>,
    },
    Following {
        /// The reference's latest sign of life: the low bits of its network time in seconds.
        pulse: u16,
        pulse_heard: LocalTime,
        /// The node's distance then. Once the reference is gone, distances grow without end.
        hops: u8,
        /// This node's share of [`GONE_SPREAD`].
        patience: Span,
    },
}

impl Role {
    pub fn following(cx: &mut Context, pulse: u16, hops: u8) -> Self {
        Self::Following { pulse, pulse_heard: cx.now, hops, patience: cx.random_span(GONE_SPREAD) }
    }

    pub fn is_leading(&self) -> bool {
        matches!(self, Self::Leading { .. })
    }

    pub fn pulse(&self, cx: &Context) -> u16 {
        match *self {
            Self::Leading { .. } => (cx.time().as_nanos() / SECOND.as_nanos()) as u16,
            Self::Following { pulse, .. } => pulse,
        }
    }

    pub fn hear_pulse(&mut self, now: LocalTime, heard: u16, distance: u8) {
        if let Self::Following { pulse, pulse_heard, hops, .. } = self
            && heard.wrapping_sub(*pulse) as i16 > 0
        {
            (*pulse, *pulse_heard, *hops) = (heard, now, distance);
        }
    }

    /// Network time by `belief`, given now as a function of `clock`. A reference's belief does not
    /// age, since it is what the others are measured against.
    pub fn model(
        &self,
        belief: &Belief,
        cx: &Context,
        clock: StampClock,
    ) -> Estimate<Own, Network> {
        let mut belief = *belief;
        if self.is_leading() {
            belief.estimate.line = belief.estimate.line.moved_to(belief.clock.now(cx));
        }
        belief.on(cx, clock)
    }
}

impl Chorus {
    /// Becomes the reference in place of `over`, with the time and the rate that the node has.
    pub(super) fn take_lead(&mut self, cx: &mut Context, over: Reference, source: Source) {
        self.reference = Reference { term: over.term.saturating_add(1), node: cx.id, source };
        self.role = Role::Leading { deaf_neighbor: None };
        let belief = *self.offers.belief();
        if source == Source::Oscillator {
            self.lead_by(Belief { estimate: Estimate::exact(belief.estimate.line), ..belief });
        }
        self.announce(cx, source != Source::Oscillator);
    }

    /// Runs about once a second: looks after the lead, and brings the clock up to date.
    pub(super) fn review(&mut self, cx: &mut Context) {
        self.next_review = cx.now + LONGEST_INTERVAL * 3 / 4;
        match self.role {
            Role::Following { pulse_heard, hops, patience, .. } => {
                let limit = GONE_AFTER + GONE_PER_HOP * i64::from(hops) + patience;
                // A lone node leads nobody, and so comes back with no rank to impose its drift.
                if cx.now - pulse_heard > limit && !self.servo.is_alone(cx.now) {
                    self.take_lead(cx, self.reference, Source::Oscillator);
                }
            }
            Role::Leading { deaf_neighbor } => {
                let lost = match self.reference.source {
                    Source::Oscillator => false,
                    Source::Utc => self.utc.is_none(),
                    Source::DeafNeighbor => {
                        let peer = deaf_neighbor.and_then(|peer| self.peers.get(&peer));
                        peer.is_none_or(|peer| peer.unmoved_since.is_none())
                    }
                };
                if lost {
                    self.take_lead(cx, self.reference, Source::Oscillator);
                }
                if self.reference.source == Source::Oscillator {
                    self.keep_time_by_oscillator(cx);
                }
            }
        }
        if let Some(utc) = self.utc.filter(|_| !cx.listening)
            && (self.role.is_leading() || self.reference.source != Source::Utc)
        {
            self.keep_time_by_utc(cx, &utc);
        }
        self.steer(cx);
    }

    /// A reference with hardware stamps keeps time by the radio's counter, so that the noise of
    /// its own host reaches nobody else.
    fn keep_time_by_oscillator(&mut self, cx: &Context) {
        let belief = *self.offers.belief();
        let known = |clock: &StampClock| {
            *clock != StampClock::Local && clock.reading(cx, cx.now).skew_sigma < KNOWN_RATE
        };
        let clock = match belief.clock {
            StampClock::Local => cx.links().map(|link| StampClock::of(cx, link)).find(known),
            radio => Some(radio),
        };
        let clock = clock.unwrap_or(StampClock::Local);
        let mut line = belief.on(cx, clock).line;

        // Every change of reference adds a little error to the rate. Left alone, that would
        // wander off for ever.
        let fellows =
            self.peers.values().filter_map(|peer| peer.last).map(|(standing, _)| standing);
        let slopes = fellows
            .filter(|standing| standing.reference == self.reference)
            .map(|s| s.model.line.skew);
        let fast = line.skew > Skew::ZERO;
        if !self.servo.is_alone(cx.now) && line.skew.abs() > RATE_PULL && { slopes }
            .all(|slope| (slope > Skew::ZERO) == fast)
        {
            line.skew = line.skew + if fast { -RATE_PULL } else { RATE_PULL };
        }
        self.lead_by(Belief { clock, estimate: Estimate::exact(line) });
    }

    /// Leads at UTC's rate, with network seconds on UTC seconds.
    fn keep_time_by_utc(&mut self, cx: &mut Context, utc: &Estimate<Local, Utc>) {
        let utc = utc.line.moved_to(cx.now);
        let Estimate { line: now, skew_sigma, .. } = self.offers.belief().local(cx);
        let behind = utc.to.phase(SECOND) - now.to.phase(SECOND) + LARGEST_UTC_SLEW;
        let behind = (LocalTime::ZERO + behind).phase(SECOND) - LARGEST_UTC_SLEW;
        let stepping = behind > LARGEST_UTC_SLEW;
        let estimate = if !stepping {
            // Followers hear of a new rate only hop by hop. So the rate turns little more than
            // the doubt that they have been told of, and their bounds hold.
            let slew = utc_slew(behind);
            let turn = utc.skew + slew - now.skew;
            let warned = Skew::from_ppm(skew_sigma.as_ppm() * 1.3) + GENTLEST_UTC_TURN;
            let doubt = (turn.abs() + slew.abs()).limited_to(warned).limited_to(SHARPEST_UTC_TURN);
            let line = Line { skew: now.skew + turn.limited_to(doubt), ..now };
            Estimate { skew_sigma: doubt, ..Estimate::exact(line) }
        } else if cx.may_advance(behind, self.timeline) {
            self.timeline = TimelineId(cx.rng.random());
            Estimate::exact(Line { to: now.to + behind, skew: utc.skew, ..now })
        } else {
            return;
        };
        self.lead_by(Belief::from_local(&estimate));
        if self.reference.source != Source::Utc || stepping {
            self.take_lead(cx, self.reference, Source::Utc);
        }
    }

    fn lead_by(&mut self, belief: Belief) {
        self.offers = Offers::new(Offer { from: None, hops: 0, belief });
    }
}

/// How much faster than UTC to run when so far `behind` it: no faster than leaves time to turn back.
fn utc_slew(behind: Span) -> Skew {
    let stoppable = (behind.abs().as_secs_f64() * SHARPEST_UTC_TURN.as_fraction()).sqrt();
    let slew = Skew::gaining(behind, UTC_SLEW_TIME);
    slew.limited_to(Skew::from_fraction(stoppable)).limited_to(FASTEST_UTC_SLEW)
}
