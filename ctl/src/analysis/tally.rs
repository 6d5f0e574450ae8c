//! All that is kept of one transmitter's frames.

use meshtime_protocol::Span;
use meshtime_protocol::control::StampSource;
use meshtime_protocol::frame::{Frame, Header};

use super::content::Content;
use super::fit::{Fit, Reading, fit};
use super::no_fit::NoFit;
use super::thinned::Thinned;
use super::wrapper::Unwrapped;
use crate::capture::Packet;

/// No more than this lies between a timestamp and a radio's stamp, but for a constant.
const RADIO_NOISE: Span = Span::from_millis(2);

/// The same for a host's stamp, and for a frame of ours, whose time is from before the queue.
const HOST_NOISE: Span = Span::from_millis(20);

/// The longest SSID that the standard allows.
const LONGEST_NAME: usize = 32;

/// A longer gap in the sequence numbers is not counted as loss.
const LONGEST_GAP: u32 = 1 << 16;

#[derive(Debug, Default)]
pub(super) struct Tally {
    pub frames: u64,
    pub beacons: u64,
    pub name: Option<Box<[u8]>>,
    pub frequency_mhz: Option<u16>,
    pub member: Option<Member>,
    signal_sum: i64,
    signals: i64,
    stamps: Thinned<Stamps>,
    has_counter: bool,
}

/// What a transmitter's meshtime frames said.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    pub last: Header,
    pub network: u32,
    pub key_id: u8,
    pub missed: u64,
}

/// One frame on three clocks, in nanoseconds. Zero stands for no stamp, as it does on the air.
#[derive(Clone, Copy, Debug)]
struct Stamps {
    sender: i64,
    radio: i64,
    host: i64,
}

impl Tally {
    /// Counts a frame, and keeps the stamps of no more than `limit`.
    pub fn add(
        &mut self,
        packet: &Packet<'_>,
        unwrapped: &Unwrapped<'_>,
        content: &Content<'_>,
        frame: Option<Frame<'_>>,
        limit: usize,
    ) {
        self.frames += 1;
        self.beacons += u64::from(content.is_beacon);
        if let (None, Some(name)) = (&self.name, content.name) {
            self.name = Some(name[..name.len().min(LONGEST_NAME)].into());
        }
        self.frequency_mhz = unwrapped.frequency_mhz.or(self.frequency_mhz);
        if let Some(dbm) = unwrapped.signal_dbm {
            (self.signal_sum, self.signals) = (self.signal_sum + i64::from(dbm), self.signals + 1);
        }
        if let Some(Frame { header, network, key_id, .. }) = frame {
            let missed = self.member.map_or(0, |member| member.missed_with(&header));
            self.member = Some(Member { last: header, network, key_id, missed });
        }

        let nanos = |micros: u64| micros.wrapping_mul(1_000) as i64;
        let radio = unwrapped.counter_us.map_or(0, nanos);
        self.has_counter |= radio != 0;
        // Hardware may rewrite the timestamp of our beacons, but not the time in their payload.
        if let Some(sender) =
            frame.map(|f| f.header.time.as_nanos()).or(content.timer_us.map(nanos))
        {
            let host = packet.stamp.map_or(0, |stamp| stamp.as_nanos());
            self.stamps.push(Stamps { sender, radio, host }, limit);
        }
    }

    pub fn limit_to(&mut self, limit: usize) {
        self.stamps.limit_to(limit);
    }

    /// The mean strength of its frames.
    pub fn signal_dbm(&self) -> Option<i8> {
        (self.signals > 0).then(|| (self.signal_sum as f64 / self.signals as f64).round() as i8)
    }

    /// Whether the receiver's counter reads what this transmitter's timer does. Free counters
    /// differ by hours; a station's is set from every beacon of its network.
    pub fn is_followed(&self) -> bool {
        let readings = self.readings(StampSource::Hardware);
        let alike = readings.iter().filter(|reading| reading.lead().abs() < HOST_NOISE).count();
        self.member.is_none() && alike >= 3 && alike * 2 > readings.len()
    }

    /// Its skew by the best stamps that give one, and which those are.
    pub fn skew(&self, counter_is_free: bool) -> (Result<Fit, NoFit>, StampSource) {
        if self.stamps.items().is_empty() {
            return (Err(NoFit::NoTimestamp), self.best_stamps(counter_is_free));
        }
        let by_host = || fit(&self.readings(StampSource::Software), HOST_NOISE);
        if self.best_stamps(counter_is_free) == StampSource::Software {
            return (by_host(), StampSource::Software);
        }
        let noise = if self.member.is_some() { HOST_NOISE } else { RADIO_NOISE };
        match fit(&self.readings(StampSource::Hardware), noise) {
            Ok(fit) => (Ok(fit), StampSource::Hardware),
            Err(cause) => by_host().map_or((Err(cause), StampSource::Hardware), |fit| {
                (Ok(fit), StampSource::Software)
            }),
        }
    }

    /// Whether the receiver's radio stamped any of its frames.
    pub fn has_counter(&self) -> bool {
        self.has_counter
    }

    fn best_stamps(&self, counter_is_free: bool) -> StampSource {
        if self.has_counter && counter_is_free {
            StampSource::Hardware
        } else {
            StampSource::Software
        }
    }

    fn readings(&self, source: StampSource) -> Vec<Reading> {
        let reading = |stamps: &Stamps| Reading {
            sender_ns: stamps.sender,
            receiver_ns: if source == StampSource::Hardware { stamps.radio } else { stamps.host },
        };
        self.stamps.items().iter().map(reading).filter(|reading| reading.receiver_ns != 0).collect()
    }
}

impl Member {
    /// How many frames have been missed, if the next has this header.
    fn missed_with(self, next: &Header) -> u64 {
        let gap = next.sequence.wrapping_sub(self.last.sequence).wrapping_sub(1);
        let counts = next.sender == self.last.sender && gap < LONGEST_GAP;
        self.missed + if counts { u64::from(gap) } else { 0 }
    }
}
