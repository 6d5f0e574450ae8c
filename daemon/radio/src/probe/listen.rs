//! Opens a link for a while, and judges its stamps.

use std::os::fd::AsFd;

use meshtime_protocol::estimate::Floor;
use meshtime_protocol::key::Keyring;
use meshtime_protocol::link::Arrival;
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::radio_clock::{CounterFault, RadioClock};
use meshtime_protocol::{AlgorithmKind, LinkId, LocalTime, Node, NodeId, RadioTime, Span};
use nix::poll::{PollFd, PollFlags, poll};

use crate::departures::SendStage;
use crate::driver::{self, Driver};
use crate::error::LinkError;
use crate::event::{Backlog, Event};
use crate::health::LinkHealth;
use crate::host_clock::Reading;
use crate::link::Link;
use crate::settings::{LinkConfig, LinkSettings};

/// The wait between two test frames.
const SEND_INTERVAL: Span = Span::from_millis(100);

/// Arrivals that are kept; more would not change the result.
const ENOUGH: usize = 50_000;

/// What a link showed while it was open.
#[derive(Clone, Debug)]
pub struct Listening {
    /// Beacons and meshtime frames heard.
    pub heard: u64,
    /// The adapter's counter, if any frame came to show it.
    pub counter: Option<Counter>,
    /// How much later than at its quickest the kernel stamps a frame. It takes a sound counter.
    pub host_latency: Option<Latency>,
    /// Test frames handed to the link.
    pub sent: u64,
    /// Where those were stamped.
    pub send_stamps: Option<SendStage>,
    /// From handing a frame over to its send stamp.
    pub send_latency: Option<Latency>,
}

/// An adapter's receive counter: radiotap's TSFT, on Wi-Fi.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counter {
    /// Why it is of no use; `None` if it is sound.
    pub fault: Option<CounterFault>,
    /// Its width, where its readings or its driver's name tell.
    pub bits: Option<u32>,
}

/// The spread of a delay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Latency {
    /// Half of the frames took no longer.
    pub median: Span,
    /// All but one in a hundred took no longer.
    pub p99: Span,
}

impl Latency {
    fn of(mut delays: Vec<Span>) -> Option<Self> {
        delays.sort();
        let percentile = |percent| delays.get(delays.len() * percent / 100).copied();
        Some(Self { median: percentile(50)?, p99: percentile(99)? })
    }
}

/// Unless the link only listens, it sends the frames of a lone node of a network of its own.
/// Also returns what the link said of itself at the end.
pub fn listen(
    settings: LinkSettings,
    duration: Span,
    driver: Option<&str>,
) -> Result<(Listening, LinkHealth), LinkError> {
    let config = Config::new(
        NodeId(0),
        Keyring::open("probe"),
        AlgorithmKind::Tsf,
        vec![settings.profile()],
    );
    let mut link = Link::open_with(LinkConfig { trial: true, ..settings.into() }, false)?;
    let start = Reading::now().local;
    let mut node = Node::new(start, config, Start::cold(start.as_nanos() as u64));
    let (mut heard, mut arrivals, mut send_delays) = (0, Vec::new(), Vec::new());
    let (mut sent, mut handed_over, mut next_send) = (0, None, start);
    loop {
        if let Some(problem) = link.status().problem {
            return Err(problem);
        }
        let now = Reading::now().local;
        if now >= start + duration {
            break;
        }
        if now >= next_send {
            next_send = now + SEND_INTERVAL;
            // A node with nothing to say speaks every few seconds, so its clock is run ahead.
            if let Some(frame) = node.transmit(now + Span::from_secs(10) * (sent + 1), LinkId(0)) {
                (sent, handed_over) = (sent + 1, Some(Reading::now().local));
                link.send(frame);
            }
        }
        // An interrupted wait only makes this turn an early one.
        let _ = poll(&mut [PollFd::new(link.as_fd(), PollFlags::POLLIN)], 20u8);
        let _: Backlog = link.poll(|event| match event {
            Event::Frame { arrival, .. } | Event::Overheard { arrival, .. } => {
                heard += 1;
                arrivals.extend((arrivals.len() < ENOUGH).then_some(arrival));
            }
            Event::Sent { stamp, .. } => {
                send_delays.extend(handed_over.take().map(|handed_over| stamp.at() - handed_over));
            }
            Event::Dropped(_) => {}
        });
    }
    let (counter, host_latency) = judge(&arrivals, driver);
    let listening = Listening {
        heard,
        counter,
        host_latency,
        sent: sent.unsigned_abs(),
        send_stamps: link.status().send_stamps,
        send_latency: Latency::of(send_delays),
    };
    Ok((listening, link.health()))
}

fn judge(arrivals: &[Arrival], driver: Option<&str>) -> (Option<Counter>, Option<Latency>) {
    let mut clock = RadioClock::default();
    let mut sound: Vec<(RadioTime, LocalTime)> = Vec::new();
    for arrival in arrivals {
        let (epoch, stamp) = (clock.epoch(), clock.stamp(arrival.local, arrival.radio));
        if clock.epoch() != epoch {
            sound.clear();
        }
        sound.extend(stamp.radio.map(|radio| (radio, arrival.local)));
    }
    let highest = arrivals.iter().filter_map(|arrival| arrival.radio).max();
    let bits = match (highest, Driver::named(driver).counter) {
        (Some(highest), _) if highest.since_origin() >= Span::from_micros(1 << 32) => Some(64),
        (Some(_), driver::Counter::Bits(bits)) => Some(bits),
        _ => None,
    };
    let counter = (!arrivals.is_empty()).then_some(Counter { fault: clock.fault(), bits });
    (counter, latency(&sound))
}

/// The stamps' height above the line that runs under them.
fn latency(stamps: &[(RadioTime, LocalTime)]) -> Option<Latency> {
    let (&(radio, local), rest) = stamps.split_first()?;
    let mut floor = Floor::new(radio, local);
    rest.iter().for_each(|&(radio, local)| floor.add(radio, local));
    let heights = stamps.iter().map(|&(radio, local)| local - floor.estimate().line.at(radio));
    let least = heights.clone().min()?;
    Latency::of(heights.map(|height| height - least).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten seconds of beacons. Every third is stamped on time, and the others 80 µs late.
    fn beacons(counter: impl Fn(i64) -> Option<i64>) -> Vec<Arrival> {
        let beacon = |number: i64| Arrival {
            local: LocalTime::ZERO + Span::from_micros(number * 102_400 + (number % 3).min(1) * 80),
            radio: counter(number * 102_403).map(|it| RadioTime::ZERO + Span::from_micros(it)),
            signal_dbm: None,
        };
        (1..100).map(beacon).collect()
    }

    #[test]
    fn a_sound_counter_shows_its_width_and_the_hosts_latency() {
        let (counter, latency) = judge(&beacons(|micros| Some(micros + (1 << 40))), None);
        assert_eq!(counter, Some(Counter { fault: None, bits: Some(64) }));
        assert!((latency.unwrap().median - Span::from_micros(80)).abs() < Span::from_micros(10));
    }

    #[test]
    fn a_low_counter_has_no_known_width_unless_its_driver_tells() {
        let bits = |driver| judge(&beacons(Some), Some(driver)).0.unwrap().bits;
        assert_eq!(["new", "mt7921u"].map(bits), [None, Some(32)]);
    }

    #[test]
    fn a_bad_counter_is_named_and_silence_gives_no_verdict() {
        for (reading, fault) in [(None, CounterFault::Absent), (Some(0), CounterFault::Zero)] {
            let (counter, latency) = judge(&beacons(|_| reading), None);
            assert_eq!((counter.unwrap().fault, latency), (Some(fault), None));
        }
        assert_eq!(judge(&[], None), (None, None));
    }
}
