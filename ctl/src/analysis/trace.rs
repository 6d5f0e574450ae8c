//! A capture's beacons as a trace: the receive stamps from which the simulator takes a host's
//! latency. It holds no address and no network's name.

use std::collections::HashMap;

use meshtime_protocol::{Span, UtcTime};

use super::fit::Reading;
use super::{Address, MAX_TALLIES};
use crate::capture::ReceiverId;
use crate::output::count;

/// The first row.
pub const HEADING: &str = "host_ns,tsft_us,sender,sender_tsf_us,frame_bytes,rate_mbps\n";

/// The simulator takes no fewer rows, and no file much longer than this many.
const FEWEST_ROWS: u64 = 100;
const MOST_ROWS: u64 = 3_000_000;

/// Between two frames, a sound counter and its host's clock part by less than this.
const LARGEST_JUMP: Span = Span::from_millis(500);

/// A beacon with all that a row needs.
#[derive(Clone, Copy, Debug)]
pub struct Beacon {
    pub receiver: ReceiverId,
    pub sender: Address,
    pub host: UtcTime,
    pub counter_us: u64,
    pub timer_us: u64,
    /// Its length, as the adapter gave it.
    pub bytes: usize,
    pub rate_mbps: f64,
}

/// Turns beacons into rows. It keeps to one receiver, and to one unbroken run of its two clocks.
#[derive(Debug, Default)]
pub struct Trace {
    /// A beacon that begins the trace if the next one agrees with it.
    candidate: Option<Beacon>,
    first_and_last: Option<(Beacon, Beacon)>,
    senders: HashMap<Address, usize>,
    offered: u64,
    rows: u64,
}

impl Trace {
    /// The text that a beacon adds to the file.
    pub fn add(&mut self, beacon: Beacon) -> String {
        self.offered += 1;
        match self.first_and_last {
            Some((first, last)) if beacon.follows(&last) => self.row(first, beacon),
            Some(_) => String::new(),
            None => match self.candidate.replace(beacon).filter(|first| beacon.follows(first)) {
                Some(first) => {
                    [HEADING, &self.row(first, first), &self.row(first, beacon)].concat()
                }
                None => String::new(),
            },
        }
    }

    /// How many rows it has.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// What its user should know.
    pub fn warnings(&self) -> Vec<String> {
        let left_out = (self.offered > self.rows).then(|| {
            format!(
                "the trace leaves out {}: of another receiver, after a jump between its counter \
                 and the host's clock, or beyond {MOST_ROWS} rows",
                count(self.offered - self.rows, "beacon")
            )
        });
        let short = (self.rows < FEWEST_ROWS).then(|| {
            format!("the simulator needs a trace of {FEWEST_ROWS} beacons; capture for longer")
        });
        left_out.into_iter().chain(short).collect()
    }

    fn row(&mut self, first: Beacon, beacon: Beacon) -> String {
        let Beacon { counter_us, timer_us, bytes, rate_mbps, .. } = beacon;
        let host_ns = (beacon.host - first.host).as_nanos();
        if host_ns < 0 || self.rows >= MOST_ROWS {
            return String::new();
        }
        // The senders of a flood share the last number.
        let next = self.senders.len() + 1;
        let sender = match next <= MAX_TALLIES {
            true => *self.senders.entry(beacon.sender).or_insert(next),
            false => self.senders.get(&beacon.sender).copied().unwrap_or(next),
        };
        self.rows += 1;
        self.first_and_last = Some((first, beacon));
        format!("{host_ns},{counter_us},{sender},{timer_us},{bytes},{rate_mbps}\n")
    }
}

impl Beacon {
    /// Whether the same receiver's two clocks have kept pace since an `earlier` beacon.
    fn follows(&self, earlier: &Self) -> bool {
        let counted_ns =
            self.counter_us.wrapping_sub(earlier.counter_us).wrapping_mul(1_000) as i64;
        let change =
            Reading { sender_ns: counted_ns, receiver_ns: (self.host - earlier.host).as_nanos() };
        self.receiver == earlier.receiver && counted_ns != 0 && change.lead().abs() < LARGEST_JUMP
    }
}
