//! Changes of a crystal's rate that leave its host running, and counted in every figure.

use meshtime_protocol::{Skew, Span};

use super::World;
use super::queue::Due;
use crate::scenario::{Change, RateChange};

/// A ramp is a staircase with steps this long. At 1 ppm a minute, a step is under 2 ppb.
const STAIR: Span = Span::from_millis(100);

impl World<'_> {
    /// Takes the next step of an episode's ramp.
    pub(super) fn warm(&mut self, number: usize) {
        let episode = &self.episodes[number];
        let Change::Heat(change) = episode.change else { return };
        let next = (self.now + STAIR).min(episode.ends);
        let share = (next - self.now).as_secs_f64() / (episode.ends - episode.begins).as_secs_f64();
        if next < episode.ends {
            self.queue.push(next, Due::Warmth(number as u32));
        }
        for host in episode.hosts.clone() {
            self.shift_rates(host, change, share);
        }
    }

    /// Moves a host's crystals by that share of `change`.
    pub(super) fn shift_rates(&mut self, number: usize, change: RateChange, share: f64) {
        let (now, host) = (self.now, &mut self.hosts[number]);
        host.clock.set_skew(now, host.clock.skew() + Skew::from_ppm(change.ppm * share));
        if let Some(radio) = host.counter.as_mut().map(|counter| &mut counter.oscillator) {
            radio.set_skew(now, radio.skew() + Skew::from_ppm(change.radio_ppm * share));
        }
        if host.running().is_some() {
            self.set_timer(number);
        }
    }
}
