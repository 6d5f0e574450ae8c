//! The three kinds of host.

use std::fmt;

use clap::ValueEnum;
use meshtime_protocol::Span;
use rand::Rng;
use serde::Serialize;

use super::span_up_to;

/// How well the hosts stamp frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Stamps {
    /// The papers': exact send and receive stamps, in whole microseconds
    #[default]
    Ideal,
    /// A laptop whose adapter stamps what it receives (radiotap TSFT)
    Hardware,
    /// A host with the kernel's stamps alone, such as a stock Raspberry Pi
    Software,
}

impl Stamps {
    /// How far an adapter's oscillator can be from its host's: the widest gap in the traces.
    pub(crate) const RADIO_SKEW_PPM: f64 = 40.0;

    /// The standard deviation of a rate's change in one second.
    pub(crate) fn wander_ppb(self) -> f64 {
        if self == Self::Ideal { 0.0 } else { 2.0 }
    }

    /// How late a real host stamps a frame that came by cable.
    pub(crate) fn wired_latency(rng: &mut impl Rng) -> Span {
        Span::from_micros(5) + span_up_to(Span::from_micros(30), rng)
    }

    /// The time from a real host's send call until the kernel stamps the frame and queues it.
    pub(crate) fn stack_delay(rng: &mut impl Rng) -> Span {
        Span::from_micros(10) + span_up_to(Span::from_micros(40), rng)
    }

    /// The time from a real host's send call until the adapter contends for the channel.
    pub(crate) fn send_delay(rng: &mut impl Rng) -> Span {
        Span::from_micros(100) + span_up_to(Span::from_micros(1900), rng)
    }
}

impl fmt::Display for Stamps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ideal => "ideal",
            Self::Hardware => "hardware",
            Self::Software => "software",
        })
    }
}
