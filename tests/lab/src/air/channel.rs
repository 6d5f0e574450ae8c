//! One 802.11g channel, which carries one frame at a time.

use meshtime_air::TrueTime;
use meshtime_rig::Span;
use rand::Rng;

const SLOT: Span = Span::from_micros(9);
const DIFS: Span = Span::from_micros(28);
const CONTENTION_WINDOW: i64 = 15;
const PREAMBLE: Span = Span::from_micros(20);
const SYMBOL: Span = Span::from_micros(4);
const SIFS_AND_ACK: Span = Span::from_micros(44);

/// What an 802.11 data frame has beyond an Ethernet frame, and OFDM's service and tail bits.
const OVERHEAD_BITS: usize = 24 * 8 + 22;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    /// 6 Mbit/s, for broadcasts.
    Basic,
    /// 24 Mbit/s, and acknowledged.
    Unicast,
}

#[derive(Clone, Debug)]
pub struct Channel {
    idle_from: TrueTime,
}

impl Channel {
    pub const IDLE: Self = Self { idle_from: TrueTime::ZERO };

    /// Sends a frame that is ready at `at`, and returns its end. It backs off only if it has to wait.
    pub fn occupy(
        &mut self,
        at: TrueTime,
        bytes: usize,
        rate: Rate,
        rng: &mut impl Rng,
    ) -> TrueTime {
        let free = self.idle_from + DIFS;
        let start =
            if at >= free { at } else { free + SLOT * rng.random_range(0..=CONTENTION_WINDOW) };
        let (bits_per_symbol, reply) = match rate {
            Rate::Basic => (24, Span::ZERO),
            Rate::Unicast => (96, SIFS_AND_ACK),
        };
        let end = start
            + PREAMBLE
            + SYMBOL * (8 * bytes + OVERHEAD_BITS).div_ceil(bits_per_symbol) as i64;
        self.idle_from = end + reply;
        end
    }
}
