//! One radio channel: who senses a frame, and where it survives.
//!
//! Frames that overlap at a station are both lost there, and a station hears nothing while it
//! sends. Hidden terminals follow from that and the range.

use meshtime_protocol::Span;
use meshtime_protocol::random::Generator;
use rand::{Rng, SeedableRng};

use super::Space;
use crate::TrueTime;
use crate::scenario::Radio;

const LIGHT_M_PER_NS: f64 = 0.299_792_458;

/// The state of the air at every station.
#[derive(Debug)]
pub(crate) struct Channel<'a> {
    pub space: Space<'a>,
    radio: &'a Radio,
    stations: Vec<Station>,
    /// For each station that is sending, whom the frame reaches and how long it takes there.
    audiences: Vec<Vec<(usize, Span)>>,
    /// Decides which links are one-way.
    salt: u64,
}

#[derive(Clone, Copy, Debug)]
struct Station {
    sensed_from: TrueTime,
    busy_until: TrueTime,
    /// The sender of the frame that is coming in undisturbed.
    hearing: Option<usize>,
    /// Only stations on the same side of all partitions hear each other.
    side: u64,
}

impl<'a> Channel<'a> {
    pub fn new(radio: &'a Radio, space: Space<'a>, stations: usize, salt: u64) -> Self {
        let idle = TrueTime::ZERO;
        let station = Station { sensed_from: idle, busy_until: idle, hearing: None, side: 0 };
        let audiences = vec![Vec::new(); stations];
        Self { space, radio, stations: vec![station; stations], audiences, salt }
    }

    /// When the channel falls silent, if `station` senses it busy.
    pub fn busy_until(&self, station: usize, now: TrueTime) -> Option<TrueTime> {
        let Station { sensed_from, busy_until, .. } = self.stations[station];
        (sensed_from..busy_until).contains(&now).then_some(busy_until)
    }

    /// The wait after a busy channel: the gap between frames (DIFS), and a random back-off.
    pub fn backoff(&self, rng: &mut impl Rng) -> Span {
        const SHORT_GAP: Span = Span::from_micros(10);
        let slots = 2 + rng.random_range(0..=self.radio.backoff_window);
        SHORT_GAP + self.radio.backoff_slot * i64::from(slots)
    }

    /// Puts a frame on the air until `end`.
    pub fn begin(&mut self, sender: usize, now: TrueTime, end: TrueTime) {
        let mut audience = std::mem::take(&mut self.audiences[sender]);
        self.each_hearer(sender, |station, square_m| {
            audience.push((station, Span::from_nanos((square_m.sqrt() / LIGHT_M_PER_NS) as i64)));
        });
        for &(station, _) in &audience {
            let station = &mut self.stations[station];
            let idle = now >= station.busy_until;
            station.hearing = idle.then_some(sender);
            if idle {
                station.sensed_from = now + self.radio.sense_time;
            }
            station.busy_until = station.busy_until.max(end);
        }
        self.audiences[sender] = audience;
        let own = &mut self.stations[sender];
        *own = Station {
            sensed_from: now,
            busy_until: own.busy_until.max(end),
            hearing: None,
            ..*own
        };
    }

    /// How many stations the frame that `sender` is sending reaches.
    pub fn audience(&self, sender: usize) -> usize {
        self.audiences[sender].len()
    }

    /// Ends a frame. Fills `heard` with the stations where it survived and its time of flight to
    /// each, and returns whether it survived everywhere.
    pub fn end(&mut self, sender: usize, heard: &mut Vec<(usize, Span)>) -> bool {
        let audience = &mut self.audiences[sender];
        let reached = audience.len();
        heard.clear();
        heard.extend(audience.drain(..).filter(|&(station, _)| {
            self.stations[station].hearing.take_if(|from| *from == sender).is_some()
        }));
        heard.len() == reached
    }

    /// Calls `visit` with every station that hears `sender`, and the square of its distance.
    pub fn each_hearer(&self, sender: usize, mut visit: impl FnMut(usize, f64)) {
        let side = self.stations[sender].side;
        self.space.each_in_range(sender, |station, square_m| {
            if self.stations[station].side == side && !self.is_deaf(station, sender) {
                visit(station, square_m);
            }
        });
    }

    /// Whether a station that hears `sender` is heard by it too.
    pub fn answers(&self, station: usize, sender: usize) -> bool {
        self.space.delivery(station, sender) > 0.0 && !self.is_deaf(sender, station)
    }

    /// The side of all partitions that a station is on.
    pub fn side(&self, station: usize) -> u64 {
        self.stations[station].side
    }

    /// Moves a station across the partition with that number, or back.
    pub fn cross(&mut self, station: usize, partition: usize) {
        self.stations[station].side ^= Generator::seed_from_u64(partition as u64).random::<u64>();
    }

    fn is_deaf(&self, station: usize, sender: usize) -> bool {
        if self.radio.one_way == 0.0 {
            return false;
        }
        let pair = (station.min(sender) as u64) << 32 | station.max(sender) as u64;
        let mut rng = Generator::seed_from_u64(self.salt ^ pair);
        rng.random_bool(self.radio.one_way) && rng.random::<bool>() == (station < sender)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Site;

    /// Three stations in a row. The outer two cannot hear each other.
    fn row(change: &str) -> Site {
        let changes = ["group.nodes=3", change].map(|text| text.parse().unwrap());
        Site::load("chain-20", &changes).unwrap()
    }

    fn channel(site: &Site) -> Channel<'_> {
        Channel::new(&site.scenario().radio, Space::new(site, Generator::seed_from_u64(1)), 3, 1)
    }

    fn at(micros: i64) -> TrueTime {
        TrueTime::ZERO + Span::from_micros(micros)
    }

    #[test]
    fn a_frame_is_sensed_after_a_delay_and_arrives_at_the_speed_of_light() {
        let scenario = row("radio.sense_time=4us");
        let (mut channel, mut heard) = (channel(&scenario), Vec::new());
        channel.begin(0, at(10), at(110));
        assert_eq!(
            [13, 14, 110].map(|t| channel.busy_until(1, at(t))),
            [None, Some(at(110)), None]
        );
        assert!(channel.end(0, &mut heard));
        assert_eq!(heard, [(1, Span::from_nanos(667))]);
    }

    #[test]
    fn hidden_terminals_collide_between_them() {
        let scenario = row("radio.one_way=0");
        let (mut channel, mut heard) = (channel(&scenario), Vec::new());
        channel.begin(0, at(0), at(100));
        assert_eq!(channel.busy_until(2, at(50)), None);
        channel.begin(2, at(50), at(150));
        for sender in [0, 2] {
            assert!(!channel.end(sender, &mut heard));
            assert_eq!(heard, []);
        }
    }

    #[test]
    fn a_one_way_link_carries_exactly_one_way() {
        let scenario = row("radio.one_way=1");
        let channel = channel(&scenario);
        assert_ne!(channel.is_deaf(0, 1), channel.is_deaf(1, 0));
    }
}
