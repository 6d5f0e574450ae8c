//! The clock in which a node stamps frames: a link's radio counter, or else local time.
//!
//! Radio to radio is good to a microsecond, and radio to host is not. So time is relayed from
//! counter to counter, and each host takes the weak step once, for its own use.

use super::tuning::{ALARM_LASTS, SIGMAS};
use crate::context::Context;
use crate::estimate::{Estimate, Line, RAMP, Times};
use crate::id::LinkId;
use crate::link::SendStamp;
use crate::radio_clock::Stamp;
use crate::time::scale::{Local, Network, Own, Scale};
use crate::time::{LocalTime, NetworkTime, Skew, Span, Time};

/// How a stamp relates to the start of its frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quality {
    /// It is the start, to a microsecond.
    Precise = 0,
    /// It is later by the host's latency.
    Late = 1,
    /// It is earlier by the time in the queue and the wait for the channel.
    Early = 2,
    /// It is early too, but by a steady time, as on a wire.
    Wired = 3,
}

impl Quality {
    pub(super) fn from_code(code: u32) -> Option<Self> {
        [Self::Precise, Self::Late, Self::Early, Self::Wired]
            .into_iter()
            .find(|&quality| quality as u32 == code)
    }
}

/// One of this node's stamps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OwnStamp {
    pub at: Time<Own>,
    pub quality: Quality,
}

/// Which clock [`Own`] stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StampClock {
    Local,
    Radio(LinkId),
}

impl StampClock {
    pub fn of(cx: &Context, link: LinkId) -> Self {
        match cx.ports[link.0].radio.fault() {
            None => Self::Radio(link),
            Some(_) => Self::Local,
        }
    }

    /// This clock as a function of local time, given at `local`.
    pub fn reading(self, cx: &Context, local: LocalTime) -> Estimate<Local, Own> {
        let radio = match self {
            Self::Radio(link) => cx.ports[link.0].radio.to_local(),
            Self::Local => None,
        };
        match radio {
            Some(to_local) => {
                let Estimate { line, sigma, skew_sigma } = to_local.inverse().moved_to(local);
                Estimate { line: line.then(&Line::IDENTITY), sigma, skew_sigma }
            }
            None => Estimate::exact(Line::IDENTITY.moved_to(local)),
        }
    }

    /// What the served clock read when this one read `at`.
    pub fn served_at(self, cx: &Context, at: Time<Own>) -> NetworkTime {
        cx.clock().read(self.reading(cx, cx.now).line.inverse().at(at))
    }

    pub fn now(self, cx: &Context) -> Time<Own> {
        self.reading(cx, cx.now).line.to
    }
}

impl OwnStamp {
    pub fn of_arrival(cx: &Context, link: LinkId, stamp: Stamp) -> Self {
        match stamp.radio {
            Some(radio) => Self { at: Line::IDENTITY.at(radio), quality: Quality::Precise },
            None if cx.ports[link.0].profile.exact_send => {
                Self::of_host(cx, link, stamp.local, Quality::Precise)
            }
            None => Self::of_host(cx, link, stamp.local, Quality::Late),
        }
    }

    /// The stamp on `link`'s clock of a frame that another link's radio heard.
    pub fn of_overhearing(cx: &Context, link: LinkId, stamp: Stamp) -> Self {
        let at = StampClock::of(cx, link).reading(cx, stamp.local).line.to;
        Self { at, quality: if stamp.radio.is_some() { Quality::Precise } else { Quality::Late } }
    }

    /// The stamp of a frame that is handed to `link` now.
    pub fn of_handover(cx: &Context, link: LinkId) -> Self {
        let exact = cx.ports[link.0].profile.exact_send;
        Self::of_host(cx, link, cx.now, if exact { Quality::Precise } else { Quality::Early })
    }

    pub fn of_departure(cx: &Context, link: LinkId, stamp: SendStamp) -> Self {
        match stamp {
            SendStamp::Before(local) => Self::of_host(cx, link, local, Quality::Early),
            SendStamp::Wired(local) => Self::of_host(cx, link, local, Quality::Wired),
            SendStamp::After(local) => Self::of_host(cx, link, local, Quality::Late),
        }
    }

    /// An early stamp must still be early after a doubtful conversion, since round trips prove
    /// limits by it. A late one gets no margin: unequal margins would be unequal latencies.
    fn of_host(cx: &Context, link: LinkId, local: LocalTime, quality: Quality) -> Self {
        let reading = StampClock::of(cx, link).reading(cx, local);
        let margin = match quality {
            Quality::Precise | Quality::Late => Span::ZERO,
            Quality::Early | Quality::Wired => -reading.sigma * 2,
        };
        Self { at: reading.line.to + margin, quality }
    }
}

/// Network time as a function of one of this node's clocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Belief {
    pub clock: StampClock,
    pub estimate: Estimate<Own, Network>,
}

impl Belief {
    pub fn from_local(estimate: &Estimate<Local, Network>) -> Self {
        let same = Estimate::exact(Line::IDENTITY.moved_to(estimate.line.from)).inverse();
        Self { clock: StampClock::Local, estimate: same.then(estimate) }
    }

    /// Given now, as a function of local time.
    pub fn local(&self, cx: &Context) -> Estimate<Local, Network> {
        let reading = self.clock.reading(cx, cx.now);
        reading.then(&aged(&self.estimate, reading.line.to))
    }

    /// Given now, if a clock's rate may have been off by up to `step` for as long as that can hide.
    pub fn doubted(&self, cx: &Context, step: Skew) -> Self {
        let (aged, skew_sigma) = (self.on(cx, self.clock), step.times(1.0 / SIGMAS as f64));
        let sigma = aged.sigma.max(ALARM_LASTS * skew_sigma);
        let skew_sigma = if aged.skew_sigma > skew_sigma { aged.skew_sigma } else { skew_sigma };
        Self { estimate: Estimate { sigma, skew_sigma, ..aged }, ..*self }
    }

    /// Given now, as a function of `clock`.
    pub fn on(&self, cx: &Context, clock: StampClock) -> Estimate<Own, Network> {
        if clock == self.clock {
            return aged(&self.estimate, clock.now(cx));
        }
        clock.reading(cx, cx.now).inverse().then(&self.local(cx))
    }
}

/// `estimate` at a later instant, with all that heat can have done to a crystal meanwhile.
pub(super) fn aged<S: Scale>(estimate: &Estimate<S, Network>, to: Time<S>) -> Estimate<S, Network> {
    /// A ramp ends after this many seconds.
    const LONGEST_RAMP: f64 = 250.0;
    let (moved, age) = (estimate.moved_to(to), (to - estimate.line.from).abs().as_secs_f64());
    let ramp = age.min(LONGEST_RAMP);
    Estimate {
        sigma: moved.sigma + Span::from_secs_f64(RAMP * ramp * (age - ramp / 2.0)),
        skew_sigma: moved.skew_sigma + Skew::from_fraction(RAMP * ramp),
        ..moved
    }
}
