//! The first stage: what one frame of a neighbor says of network time.

use super::estimator::Measurement;
use super::reference::{Epoch, Heartbeat};
use super::stamp::{Belief, StampClock};
use super::tuning::SIGMAS;
use super::wire::{Announce, Service};
use crate::context::Context;
use crate::estimate::{Estimate, TOLERANCE};
use crate::heard::Heard;
use crate::id::PeerId;
use crate::time::scale::Peer;
use crate::time::{LocalTime, Skew, Span};

/// A stamp that a busy host took late looks like an offset of this sigma, until others outvote it.
const STRAY: Span = Span::from_micros(300);

/// Network time by way of one neighbor, with all the error gathered since the reference.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    /// `None` for the node's own time.
    pub from: Option<PeerId>,
    pub heard: LocalTime,
    /// The reference's sign of life that came with this time.
    pub heartbeat: Heartbeat,
    /// This node's distance from the reference, that way.
    pub hops: u8,
    /// Its sigma is noise, by which offers are weighed.
    pub belief: Belief,
    /// How far unequal delays in the two directions can have moved it, over all hops.
    pub asymmetry: Span,
    /// How far a step in rate can take the last hop before it is noticed, as one sigma.
    pub lag: Span,
    /// The error of the reference's own served clock, which no frame shows.
    pub reference_sigma: Span,
    /// How much longer a heartbeat takes to come this way because frames are lost, on average.
    pub silence: Span,
    /// The [`cost`](Offer::cost) that the neighbor announced.
    pub advertised: Span,
}

impl Offer {
    /// The reference's.
    pub fn own(belief: Belief) -> Self {
        Self {
            from: None,
            heard: LocalTime::ZERO,
            heartbeat: Heartbeat(0),
            hops: 0,
            belief,
            asymmetry: Span::ZERO,
            lag: Span::ZERO,
            reference_sigma: Span::ZERO,
            silence: Span::ZERO,
            advertised: Span::ZERO,
        }
    }

    /// How fast the limits that round trips set move outward, if it rests on any.
    pub fn growth(&self) -> Skew {
        Skew::from_fraction(if self.asymmetry > Span::ZERO { TOLERANCE } else { 0.0 })
    }

    pub fn asymmetry_at(&self, now: LocalTime) -> Span {
        self.asymmetry + (now - self.heard) * self.growth()
    }

    /// All of its doubt as one sigma, once it has aged to that `noise`. It grows with every hop.
    pub fn cost(&self, now: LocalTime, noise: Span) -> Span {
        noise + self.asymmetry_at(now) / SIGMAS
    }
}

/// A frame with a time to offer, and what it has shown of its sender's clock.
pub(super) struct Report<'a> {
    pub heard: &'a Heard<'a>,
    pub announce: Announce<Peer>,
    pub service: Option<Service>,
    pub measurement: Measurement,
    /// The sender has lately shown that it hears us; `None` if it never has.
    pub hears_us: Option<bool>,
    /// What the loss on this link adds to [`Offer::silence`].
    pub silence: Span,
}

impl Report<'_> {
    pub fn sender(&self) -> PeerId {
        self.heard.frame.header.sender
    }

    pub fn epoch(&self) -> Epoch {
        self.announce.epoch(&self.heard.frame.header)
    }

    pub fn offer(&self, cx: &Context) -> Offer {
        let (relation, announce) = (&self.measurement.relation, &self.announce);
        let theirs = Estimate { sigma: announce.noise(self.service), ..announce.model };
        let mut estimate = relation.estimate.inverse().then(&theirs);
        if !self.measurement.proven {
            estimate.sigma = estimate.sigma.max(STRAY);
        }
        // A reference that has restarted gets its own time back, and passes it on as one that has resigned.
        let hops = if announce.reference.node == cx.id { 0 } else { announce.hops };
        Offer {
            from: Some(self.sender()),
            heard: cx.now,
            heartbeat: announce.heartbeat_at(self.heard.frame.header.time),
            hops: hops.saturating_add(1),
            belief: Belief { clock: StampClock::of(cx, self.heard.link), estimate },
            asymmetry: relation.asymmetry + announce.asymmetry(self.service),
            lag: relation.lag,
            reference_sigma: announce.reference_sigma,
            silence: announce.silence + self.silence,
            advertised: announce.model.sigma,
        }
    }

    /// The reference's time by common view alone, if this is its frame.
    ///
    /// In a crowd the reference can answer only a few, and round trips reach the rest over several
    /// hops. But all stations of one access point hear the same transmissions as the reference does.
    pub fn view(&self, cx: &Context) -> Option<Belief> {
        let view = self.measurement.relation.view.filter(|_| self.announce.hops == 0)?;
        let estimate = view.inverse().then(&self.announce.model);
        Some(Belief { clock: StampClock::of(cx, self.heard.link), estimate })
    }
}
