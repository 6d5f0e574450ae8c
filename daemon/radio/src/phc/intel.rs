//! The step from an Intel Wi-Fi adapter to its host, read from the adapter's clock.
//!
//! iwlwifi shows its counter GP2 as a hardware clock, and gives every monitor frame the low 32
//! bits of GP2 at the start of its preamble. That is known from the driver's source alone. So the
//! result is used only while it lies just under the floor of the kernel's stamps, as it should.

use std::collections::VecDeque;
use std::fs;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use meshtime_protocol::air::radiotap::Radiotap;
use meshtime_protocol::control::HardwareClock;
use meshtime_protocol::{LocalTime, RadioTime, Span};

use super::device::{Device, Reading};
use super::map::ClockMap;
use crate::error::LinkError;
use crate::interface::Interface;

/// GP2 counts microseconds in 32 bits.
const WRAP: Span = Span::from_micros(1 << 32);

/// The most that the kernel's quickest stamp may lie after the clock's. It is less than the 172 µs
/// by which a wrong idea of the preamble would be off.
const HIGHEST_FLOOR: Span = Span::from_micros(150);

/// The floor is that of the frames of this long, and takes this many.
const FLOOR_MEMORY: Span = Span::from_secs(30);
const FLOOR_FRAMES: u32 = 8;

/// No host stamps a frame later than this.
const LONGEST_LATENCY: Span = Span::from_millis(30);

/// The clock is read every second. An older reading than this is not extrapolated.
const FRESH: Span = Span::from_secs(3);

/// The clock of one adapter. A reading may wait for the firmware, so the link's thread takes them.
#[derive(Clone, Debug)]
pub struct IntelClock(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    device: Device,
    route: Mutex<Route>,
}

/// The way from GP2 to local time, and how the kernel's stamps bear it out.
#[derive(Debug, Default)]
struct Route {
    map: ClockMap,
    /// Each frame that is quicker than all after it: its arrival, and how much later the kernel
    /// stamped it. So the first is the floor.
    quickest: VecDeque<(LocalTime, Span)>,
    frames: u32,
}

impl IntelClock {
    /// `None` if the interface has no such clock.
    pub fn open(interface: &Interface) -> Result<Option<Self>, LinkError> {
        let clocks = fs::read_dir(format!("/sys/class/net/{}/device/ptp", interface.name));
        let number = clocks.into_iter().flatten().flatten().find_map(|clock| {
            let name = fs::read_to_string(clock.path().join("clock_name")).ok()?;
            let number = clock.file_name().to_str()?.strip_prefix("ptp")?.parse().ok();
            number.filter(|_| name.trim() == "iwlwifi-PTP")
        });
        let device = number.map(Device::open).transpose()?;
        Ok(device.map(|device| Self(Arc::new(Shared { device, route: Mutex::default() }))))
    }

    /// Reads the clock. Call it every second.
    pub fn observe(&self) {
        // The driver's way of latching both clocks toggles power save, and leaves the raw one out.
        let Ok(window) = self.0.device.by_call() else { return };
        // The chip is woken first, so the register is read at the window's end.
        let (local, uncertainty) = (window.local + window.uncertainty, window.uncertainty * 2);
        self.route().add(Reading { local, uncertainty, ..window });
    }

    /// When the MAC header of a monitor's frame began, if the clock can be believed. `kernel` is
    /// the kernel's stamp less the frame's air time.
    pub fn arrival(&self, frame: &[u8], kernel: LocalTime) -> Option<LocalTime> {
        let (micros, preamble) = counter_and_preamble(frame)?;
        self.route().arrival(micros, preamble, kernel)
    }

    pub fn status(&self, now: LocalTime) -> HardwareClock {
        let (route, mut status) = (self.route(), HardwareClock::default());
        status.device = self.0.device.path();
        status.frames = "all".to_owned();
        status.uncertainty_ns = route.map.latest().map(|it| it.uncertainty.as_nanos());
        status.steered = route.map.is_steered();
        status.receiving = route.agrees(now);
        status.latency_floor_ns = route.floor().map(Span::as_nanos);
        status
    }

    fn route(&self) -> MutexGuard<'_, Route> {
        self.0.route.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Route {
    fn add(&mut self, reading: Reading) {
        // A step moves the clock, and not the frames' counter. Earlier frames prove nothing then.
        if self.map.add(reading) {
            (self.quickest, self.frames) = (VecDeque::new(), 0);
        }
    }

    fn arrival(&mut self, micros: u32, preamble: Span, kernel: LocalTime) -> Option<LocalTime> {
        let line = self.map.line().filter(|line| kernel - line.from < FRESH)?;
        let (expected, counter) = (line.at(kernel), Span::from_micros(micros.into()));
        let ahead = (RadioTime::ZERO + (counter - expected.since_origin()) + WRAP / 2).phase(WRAP);
        let at = line.inverse().at(expected + ahead - WRAP / 2) + preamble;

        let latency = kernel - at;
        self.quickest.retain(|&(then, earlier)| earlier < latency && kernel - then < FLOOR_MEMORY);
        self.quickest.push_back((kernel, latency));
        self.frames = self.frames.saturating_add(1);
        // A counter that has just been reset is caught only by the next reading.
        (self.agrees(kernel) && latency < LONGEST_LATENCY).then_some(at)
    }

    fn floor(&self) -> Option<Span> {
        self.quickest.front().filter(|_| self.frames >= FLOOR_FRAMES).map(|&(_, latency)| latency)
    }

    fn agrees(&self, now: LocalTime) -> bool {
        self.map.latest().is_some_and(|it| now - it.local < FRESH)
            && self.floor().is_some_and(|floor| (Span::ZERO..=HIGHEST_FLOOR).contains(&floor))
    }
}

/// GP2 at the start of a frame's preamble, and the preamble's length where the rate tells it.
fn counter_and_preamble(frame: &[u8]) -> Option<(u32, Span)> {
    let preamble = match Radiotap::parse(frame)?.0.rate? {
        rate if rate.is_ofdm() => 20,
        rate if rate.as_mbps() < 2.0 => 192,
        _ => return None,
    };
    Some((Radiotap::timestamp_micros(frame)? as u32, Span::from_micros(preamble)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PREAMBLE: Span = Span::from_micros(20);

    /// Plays 60 s of beacons, of which the kernel stamps every fifth 40 µs late and the others
    /// 700 µs. GP2 runs 25 ppm fast and wraps on the way, and the clock is `offset` ahead of it.
    /// Returns the error of each stamp that the route gave.
    fn errors(offset: impl Fn(i64) -> i64) -> Vec<Option<Span>> {
        let counter = |micros: i64| (1 << 32) - 20_000_000 + micros + micros / 40_000;
        let (mut route, local) = (Route::default(), |it| LocalTime::ZERO + Span::from_micros(it));
        let beacon = |number: i64| {
            let micros = number * 100_000;
            if number % 10 == 0 {
                let clock = RadioTime::ZERO + Span::from_micros(counter(micros) + offset(number));
                route.add(Reading { clock, local: local(micros), uncertainty: PREAMBLE / 4 });
            }
            let (start, latency) =
                (local(micros) + PREAMBLE, if number % 5 == 0 { 40 } else { 700 });
            let kernel = start + Span::from_micros(latency);
            Some((route.arrival(counter(micros) as u32, PREAMBLE, kernel)? - start).abs())
        };
        (0..600).map(beacon).collect()
    }

    #[test]
    fn a_sound_clock_takes_the_hosts_latency_out_across_a_wrap() {
        let errors = errors(|_| 0);
        assert!(errors[..10].iter().all(Option::is_none));
        assert!(errors[20..].iter().all(|it| it.unwrap() <= Span::from_micros(1)), "{errors:?}");
    }

    #[test]
    fn a_clock_that_disagrees_with_the_floor_is_not_used() {
        for offset in [-1_000_000, -172, -50, 172, 1_000_000] {
            assert!(errors(|_| offset).iter().all(Option::is_none), "{offset}");
            let stepped = errors(|number| if number < 300 { 0 } else { offset });
            assert!(
                stepped[299].is_some() && stepped[300..].iter().all(Option::is_none),
                "{offset}"
            );
        }
    }

    #[test]
    fn the_counter_is_found_behind_the_fields_that_iwlwifi_writes() {
        let frame = |half_mbps: u8, unit: u8| {
            let fields = [0, half_mbps, 0x85, 0x09, 0xc0, 0, 0xc4, 0, 0, 0];
            let stamp = [&0x0102_0304_u64.to_le_bytes()[..], &[22, 0, 0x10 | unit, 3]].concat();
            [&[0, 0, 44, 0, 0x2f, 0x40, 0x40, 0][..], &[9; 8], &fields, &[0; 6], &stamp].concat()
        };
        assert_eq!(counter_and_preamble(&frame(12, 1)), Some((0x0102_0304, PREAMBLE)));
        assert_eq!(counter_and_preamble(&frame(2, 1)), Some((0x0102_0304, Span::from_micros(192))));
        assert_eq!([frame(22, 1), frame(12, 2)].map(|it| counter_and_preamble(&it)), [None; 2]);
    }
}
