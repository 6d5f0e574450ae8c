//! What the model carries, and the air that carries it.

use std::rc::Rc;

use meshtime_protocol::Span;
use rand::Rng;

use crate::Priority;

/// The air that a short unicast frame takes at a high rate, with its back-off and its answer.
pub const UNICAST_AIR: Span = Span::from_micros(180);

/// Wi-Fi sends a unicast frame this often before it gives up (dot11ShortRetryLimit).
const TRIES: i64 = 7;

/// What a failed try costs: its air time, the wait for an answer, and a longer back-off.
const RETRY: Span = Span::from_micros(300);

/// One datagram, between hosts that are known by their numbers.
#[derive(Clone, Debug)]
pub struct Packet {
    /// Its bytes.
    pub payload: Rc<[u8]>,
    /// The host that it began at.
    pub from: usize,
    /// `None` for a broadcast.
    pub to: Option<usize>,
    /// The queue that it asks for.
    pub priority: Priority,
}

impl Packet {
    /// Whether that host takes it. None hears its own broadcast come back.
    pub fn is_for(&self, host: usize) -> bool {
        host != self.from && self.to.is_none_or(|to| to == host)
    }
}

/// How long a broadcast takes the air.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AirTime {
    /// This long, whatever its length.
    Fixed(Span),
    /// As long as its payload and headers take at this many Mbit/s.
    AtMbps(f64),
}

impl AirTime {
    /// That of a frame with that many bytes of payload.
    pub fn of(self, payload: usize) -> Span {
        const PREAMBLE: Span = Span::from_micros(20);
        const HEADER_BYTES: usize = 60;
        let bits = ((payload + HEADER_BYTES) * 8) as f64;
        match self {
            Self::Fixed(span) => span,
            Self::AtMbps(rate) => PREAMBLE + Span::from_secs_f64(bits / rate / 1e6),
        }
    }
}

/// The time that a unicast frame loses to failed tries; `None` if all fail.
pub fn retries(loss: f64, rng: &mut impl Rng) -> Option<Span> {
    (0..TRIES).find(|_| !happens(loss, rng)).map(|failed| RETRY * failed)
}

/// Draws whether something with that chance happens.
pub fn happens(chance: f64, rng: &mut impl Rng) -> bool {
    chance > 0.0 && rng.random::<f64>() < chance
}
