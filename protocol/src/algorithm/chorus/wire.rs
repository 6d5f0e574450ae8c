//! The fields of a `chorus` frame. docs/frames.md gives their layout.

use super::reference::{Epoch, Heartbeat, Reference, Source};
use super::stamp::Quality;
use super::tuning::SIGMAS;
use crate::estimate::{Estimate, Line};
use crate::frame::{FieldKind, Frame, FrameWriter, Header, Reader};
use crate::id::NodeId;
use crate::key::{Keyring, Tag};
use crate::link::ForeignBeacon;
use crate::time::scale::{Network, Peer, Scale};
use crate::time::{NetworkTime, Skew, Span, Time};

/// Units of slope in one second per second.
const SLOPE_UNITS: f64 = (1u64 << 36) as f64;

/// The unit of [`Announce::silence`].
const SILENCE_UNIT: Span = Span::from_millis(250);

/// Bytes in a stamp.
pub(super) const STAMP_LEN: usize = 8;

/// The oldest that a stamp can be: its age is 32 bits of two nanoseconds.
pub(super) const OLDEST_STAMP: Span = Span::from_nanos(2 * u32::MAX as i64);

/// Where a sender stands, and what it takes network time to be. `S` is its stamp clock.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Announce<S> {
    /// Whom its time comes from.
    pub reference: Reference,
    /// The latest sign of life that it has from the reference: the low bits of network time in seconds.
    pub heartbeat: u16,
    /// Its distance from the reference.
    pub hops: u8,
    /// The low bits of the neighbor that it leans on most.
    pub parent: u16,
    /// Changes when its stamp clock does. Four bits.
    pub stamp_epoch: u8,
    /// The frame went on the air at the very instant of `model`.
    pub exact: bool,
    /// It hears too few frames to relate its radio's counter to its host, and asks for more.
    pub wants_frames: bool,
    /// Network time as a function of its stamp clock, at the instant that it sent the frame.
    pub model: Estimate<S, Network>,
    /// How far the reference's served clock is from the time that it hands out.
    pub reference_sigma: Span,
    /// How much longer a heartbeat takes to reach it because frames are lost, on average.
    pub silence: Span,
}

impl<S: Scale> Announce<S> {
    /// Appends the field to a frame whose header says `time`.
    pub(super) fn write(&self, frame: &mut FrameWriter<'_>, time: NetworkTime) -> bool {
        let lead = i32::try_from((self.model.line.to - time).as_nanos());
        let sigma = lead.map_or(Span::MAX, |_| self.model.sigma);
        let mut value = Vec::with_capacity(35);
        value.extend(self.reference.term.to_be_bytes());
        value.extend(self.reference.node.0.to_be_bytes());
        value.extend(self.heartbeat.to_be_bytes());
        value.push(self.hops);
        value.extend(self.parent.to_be_bytes());
        value.push(
            self.stamp_epoch << 4
                | u8::from(self.wants_frames) << 3
                | (self.reference.source as u8) << 1
                | u8::from(self.exact),
        );
        value.extend(self.model.line.from.as_nanos().to_be_bytes());
        value.extend(lead.unwrap_or(0).to_be_bytes());
        value.extend(
            ((self.model.line.skew.as_fraction() * SLOPE_UNITS).round() as i32).to_be_bytes(),
        );
        let doubts = to_logarithm(sigma.as_nanos() as f64) << 20
            | to_logarithm(self.model.skew_sigma.as_fraction() * 1e12) << 8
            | to_logarithm(self.reference_sigma.as_nanos() as f64) >> 4;
        value.extend(doubts.to_be_bytes());
        let silence = (self.silence.as_nanos() / SILENCE_UNIT.as_nanos()).min(u8::MAX.into()) as u8;
        value.extend((silence > 0 && frame.room() > value.len()).then_some(silence));
        frame.put(FieldKind::ANNOUNCE, &value)
    }
}

impl Announce<Peer> {
    pub(super) fn sending(&self) -> Sending {
        Sending { at: self.model.line.from, stamp_epoch: self.stamp_epoch, exact: self.exact }
    }

    pub(super) fn epoch(&self, header: &Header) -> Epoch {
        Epoch { reference: self.reference, timeline: header.timeline }
    }

    /// The part of the announced sigma that is noise.
    pub(super) fn noise(&self, service: Option<Service>) -> Span {
        service.map_or(Span::MAX, |it| it.noise).min(self.model.sigma)
    }

    /// What round trips leave open between the sender and the reference.
    pub(super) fn asymmetry(&self, service: Option<Service>) -> Span {
        (self.model.sigma - self.noise(service)) * SIGMAS
    }

    /// The heartbeat in full, as whole seconds of network time, given the `time` in the header.
    pub(super) fn heartbeat_at(&self, time: NetworkTime) -> Heartbeat {
        // A sender's clock may be a little behind the reference's.
        let latest = Heartbeat::at(time).0 + 2;
        Heartbeat(latest - i64::from((latest as u16).wrapping_sub(self.heartbeat)))
    }

    /// Reads the field, if the frame has it.
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        let mut reader = Reader::new(frame.fields.get(FieldKind::ANNOUNCE)?);
        let (term, node) = (reader.u32()?, NodeId(reader.u32()?));
        let (heartbeat, hops, parent, flags) =
            (reader.u16()?, reader.u8()?, reader.u16()?, reader.u8()?);
        let line = Line {
            from: Time::from_nanos(reader.i64()?),
            to: frame.header.time + Span::from_nanos(reader.i32()?.into()),
            skew: Skew::from_fraction(f64::from(reader.i32()?) / SLOPE_UNITS),
        };
        let doubts = reader.u32()?;
        let sigma = Span::from_nanos(from_logarithm(doubts >> 20) as i64);
        let skew_sigma = Skew::from_fraction(from_logarithm(doubts >> 8) / 1e12);
        let reference_sigma = Span::from_nanos(from_logarithm(doubts << 4) as i64);
        Some(Self {
            reference: Reference { term, node, source: Source::from_code(flags >> 1 & 3) },
            heartbeat,
            hops,
            parent,
            stamp_epoch: flags >> 4,
            exact: flags & 1 == 1,
            wants_frames: flags >> 3 & 1 == 1,
            model: Estimate { line, sigma, skew_sigma },
            reference_sigma,
            silence: SILENCE_UNIT * i64::from(reader.u8().unwrap_or(0)),
        })
    }
}

/// When a frame was sent, by its sender's stamp clock.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sending {
    pub at: Time<Peer>,
    /// Changes when that clock does.
    pub stamp_epoch: u8,
    /// The frame went on the air at that very instant.
    pub exact: bool,
}

/// What a sender that takes unicast requests adds to its [`Announce`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Service {
    /// The part of the announced sigma that is noise. The rest is what round trips leave open.
    pub noise: Span,
    /// The requests that it answers each client in [`Service::PERIOD`].
    pub allowance: u8,
    /// It has all the clients that it wants.
    pub full: bool,
    /// The frame is a request of one of the receiver's clients.
    pub polling: bool,
}

impl Service {
    pub const PERIOD: Span = Span::from_secs(16);

    pub fn write(&self, frame: &mut FrameWriter<'_>) {
        let flags = u16::from(self.full) << 12 | u16::from(self.polling) << 13;
        let [high, low] = (flags | to_logarithm(self.noise.as_nanos() as f64) as u16).to_be_bytes();
        frame.put(FieldKind::SERVICE, &[high, low, self.allowance]);
    }

    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        let mut reader = Reader::new(frame.fields.get(FieldKind::SERVICE)?);
        let (word, allowance) = (reader.u16()?, reader.u8()?);
        let noise = Span::from_nanos(from_logarithm(word.into()) as i64);
        Some(Self { noise, allowance, full: word >> 12 & 1 == 1, polling: word >> 13 & 1 == 1 })
    }
}

/// Twelve bits, 128 steps to each doubling.
fn to_logarithm(value: f64) -> u32 {
    ((value.max(1.0).log2() * 128.0).round() as u32).min(0xfff)
}

fn from_logarithm(code: u32) -> f64 {
    (f64::from(code & 0xfff) / 128.0).exp2()
}

/// The 30-bit name of a frame that went over the air.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameName(pub u32);

impl FrameName {
    pub(super) fn of_member(tag: Tag) -> Self {
        Self(u32::from_be_bytes(std::array::from_fn(|i| tag.0[i])) >> 2)
    }

    /// The name takes the key, so a forger cannot give a beacon the name of a member's frame.
    pub(super) fn of_foreign(beacon: &ForeignBeacon<'_>, keyring: &Keyring) -> Self {
        let parts: [&[u8]; 3] =
            [b"beacon", &beacon.transmitter, &beacon.timer.as_nanos().to_be_bytes()];
        Self::of_member(keyring.seal(&parts.concat()))
    }
}

/// A node's stamp, on its stamp clock `S`, of a frame that it heard or sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameStamp<S> {
    /// The frame.
    pub frame: FrameName,
    /// The stamp.
    pub at: Time<S>,
    /// How the stamp relates to the frame's start.
    pub quality: Quality,
}

impl<S: Scale> FrameStamp<S> {
    /// The stamp's bytes in a frame that is sent at `now`, if its age fits.
    pub(super) fn encode(&self, now: Time<S>) -> Option<[u8; STAMP_LEN]> {
        let age = u32::try_from((now - self.at).as_nanos() >> 1).ok()?;
        let name = self.frame.0 << 2 | self.quality as u32;
        Some((u64::from(name) << 32 | u64::from(age)).to_be_bytes())
    }
}

impl FrameStamp<Peer> {
    /// The stamps in a frame that was sent at `sent`.
    pub fn read(frame: &Frame<'_>, sent: Time<Peer>) -> impl Iterator<Item = Self> {
        let value = frame.fields.get(FieldKind::STAMPS).unwrap_or_default();
        value.as_chunks::<STAMP_LEN>().0.iter().filter_map(move |bytes| {
            let mut reader = Reader::new(bytes);
            let (name, age) = (reader.u32()?, Span::from_nanos(2 * i64::from(reader.u32()?)));
            Some(Self {
                frame: FrameName(name >> 2),
                at: sent - age,
                quality: Quality::from_code(name & 3)?,
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key::Key;

    /// A checksum is linear, so a forger who picks the fields could solve for any name.
    #[test]
    fn the_name_of_a_foreign_beacon_cannot_be_chosen_without_the_key() {
        let name = |timer, key| {
            let timer = NetworkTime::from_nanos(timer);
            let beacon =
                ForeignBeacon { transmitter: [2; 6], timer, timer_delay: Span::ZERO, ibss: None };
            FrameName::of_foreign(&beacon, &Keyring::keyed("a", &Key::new([key; 32]), &[])).0
        };
        assert_ne!(name(1, 1), name(1, 2));
        assert_ne!(name(1, 1) ^ name(2, 1) ^ name(4, 1), name(1 ^ 2 ^ 4, 1));
    }
}
