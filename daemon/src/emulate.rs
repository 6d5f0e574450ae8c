//! Oscillators that are put on, so that daemons on one machine have something to disagree about.
//!
//! Every reading of a clock passes through here on its way to the node, which cannot tell.

use meshtime_protocol::control::Emulation;
use meshtime_protocol::estimate::Line;
use meshtime_protocol::time::scale::Local;
use meshtime_protocol::{LinkId, LocalTime, NodeId, RadioTime, Skew, Span};
use serde::Deserialize;

/// The node's local time as a function of the host's real `CLOCK_MONOTONIC_RAW`.
pub type Oscillator = Line<Local, Local>;

/// The `[emulate]` table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How much faster the daemon's oscillator runs than the host's.
    pub skew_ppm: f64,
    /// Network time at a cold start.
    pub start_at: Span,
    /// How much faster each radio's counter runs than it really does.
    pub radio_skew_ppm: Option<f64>,
    /// How far each radio's counter is ahead of what it really reads.
    pub radio_offset: Option<Span>,
}

impl Settings {
    /// It depends on nothing but the settings, so it runs on through a restart as a crystal does.
    pub fn oscillator(&self) -> Oscillator {
        Line { skew: Skew::from_ppm(self.skew_ppm), ..Line::IDENTITY }
    }

    /// The counter of one radio. What the settings leave open follows from the node's id, so
    /// that no two radios are alike: a skew within ±40 ppm, and an offset of up to 18 hours.
    pub fn counter(&self, node: NodeId, link: LinkId) -> Counter {
        let [a, b, c, d] = node.0.rotate_left(5 * link.0 as u32).to_le_bytes();
        let skew_ppm = 40.0 * f64::from(i16::from_le_bytes([a, b])) / f64::from(i16::MAX);
        let offset = Span::from_secs(u16::from_le_bytes([c, d]).into());
        Counter {
            skew: Skew::from_ppm(self.radio_skew_ppm.unwrap_or(skew_ppm)),
            offset: self.radio_offset.unwrap_or(offset),
            last: None,
        }
    }

    pub fn report(&self) -> Emulation {
        Emulation { skew_ppm: self.skew_ppm, start_at_ns: self.start_at.as_nanos() }
    }
}

/// A radio's counter with an origin and a rate of its own. The real counter's faults show
/// through: zero stays zero, a frozen one stays frozen, and a wrap is as wide as it was.
#[derive(Clone, Copy, Debug)]
pub struct Counter {
    skew: Skew,
    offset: Span,
    /// The last real reading, and what became of it.
    last: Option<(RadioTime, RadioTime)>,
}

impl Counter {
    /// What this counter reads when the real one reads `real`, at about the instant `raw`.
    pub fn read(&mut self, real: RadioTime, raw: LocalTime) -> RadioTime {
        match self.last {
            _ if real == RadioTime::ZERO => real,
            Some((before, emulated)) if before == real => emulated,
            _ => {
                let exact = real + self.offset + raw.since_origin() * self.skew;
                let emulated = exact - exact.phase(Span::from_micros(1));
                self.last = Some((real, emulated));
                emulated
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(counter: &mut Counter, real_secs: i64, raw_secs: i64) -> Span {
        let real = RadioTime::ZERO + Span::from_secs(real_secs);
        counter.read(real, LocalTime::ZERO + Span::from_secs(raw_secs)).since_origin()
    }

    #[test]
    fn a_counter_gets_its_own_origin_and_rate_and_keeps_its_faults() {
        let radio_offset = Some(Span::from_secs(7));
        let settings = Settings { radio_skew_ppm: Some(50.5), radio_offset, ..Settings::default() };
        let mut counter = settings.counter(NodeId(1), LinkId(0));
        assert_eq!(read(&mut counter, 1, 1), Span::from_micros(8_000_050));
        assert_eq!(read(&mut counter, 11, 11), Span::from_micros(18_000_555));
        assert_eq!(read(&mut counter, 11, 12), Span::from_micros(18_000_555));
        assert_eq!(read(&mut counter, 0, 13), Span::ZERO);
    }

    #[test]
    fn radios_differ_unless_the_settings_say_otherwise() {
        let radios = [(0x1234_5678, 0), (0x1234_5678, 1), (0x9abc_def0, 0)];
        let [a, b, c] =
            radios.map(|(node, link)| Settings::default().counter(NodeId(node), LinkId(link)));
        assert!(a.skew != b.skew && a.skew != c.skew);
        assert!(a.offset != b.offset && a.offset != c.offset);
    }
}
