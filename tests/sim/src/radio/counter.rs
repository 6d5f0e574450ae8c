//! An adapter's microsecond counter, sound or not.

use meshtime_protocol::time::scale::Radio;
use meshtime_protocol::{RadioTime, Span};

use crate::TrueTime;
use crate::model::Oscillator;
use crate::scenario::CounterFault;

const TICK: Span = Span::from_micros(1);
const WRAP: Span = Span::from_micros(1 << 32);

/// The counter behind radiotap's TSFT field.
#[derive(Clone, Debug)]
pub(crate) struct Counter {
    pub oscillator: Oscillator<Radio>,
    /// The oscillator's reading at which the counter is zero.
    origin: RadioTime,
    /// It has only 32 bits.
    narrow: bool,
    slips: bool,
}

impl Counter {
    pub fn new(oscillator: Oscillator<Radio>) -> Self {
        Self { oscillator, origin: RadioTime::ZERO, narrow: false, slips: false }
    }

    /// The stamp of a frame that starts `at`. Its only error is that of whole microseconds.
    pub fn stamp(&mut self, at: TrueTime) -> RadioTime {
        let mut count = RadioTime::ZERO + (self.oscillator.read(at) - self.origin);
        if self.narrow {
            count = RadioTime::ZERO + count.phase(WRAP);
        }
        if std::mem::take(&mut self.slips) {
            count += WRAP;
        }
        count - count.phase(TICK)
    }

    pub fn fail(&mut self, now: TrueTime, fault: CounterFault) {
        match fault {
            CounterFault::Wrap => self.narrow = true,
            CounterFault::Reset => self.origin = self.oscillator.read(now),
            CounterFault::Slip => self.slips = true,
            CounterFault::Freeze => self.oscillator.set_running(now, false),
        }
    }
}
