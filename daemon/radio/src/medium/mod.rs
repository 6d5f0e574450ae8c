//! The open sockets of each kind of link, and how each wraps a payload.

mod ether;
mod udp;
mod wifi;
mod wpan;

use std::io;

use meshtime_protocol::control::HardwareClock;
use meshtime_protocol::link::ForeignBeacon;
use meshtime_protocol::path::Address;
use meshtime_protocol::{LocalTime, RadioTime, Span};
use socket2::Socket;

pub use ether::{Ether, herald};
pub use udp::UdpFooting;
pub use wifi::Wifi;
pub use wpan::Wpan;

use crate::departures::SendStage;
use crate::error::LinkError;
use crate::filter::Thinning;
use crate::socket::Packet;

/// One kind of link, while it is up.
pub trait Medium: Send {
    /// All that can become readable. There are three at most.
    fn sockets(&self) -> &[Socket];

    /// Has the kernel pass so much of the foreign frames.
    fn thin(&self, thinning: Thinning) -> io::Result<()>;

    /// How many foreign frames a second are worth waking up for. The default counts every stray
    /// frame until there is a flood.
    fn foreign_allowance(&self) -> u32 {
        50
    }

    /// It has somewhere to send a frame that is for everyone.
    fn can_broadcast(&self) -> bool {
        true
    }

    /// A trouble that shows in the frames that come in.
    fn warning(&self) -> Option<LinkError> {
        None
    }

    /// Sends a frame without blocking.
    fn send(&mut self, frame: Outgoing<'_>) -> io::Result<()>;

    /// Makes sense of a frame from one of the sockets.
    fn decode<'a>(&mut self, packet: &Packet<'a>) -> Decoded<'a>;

    /// The best stamp for a frame, given the `kernel`'s. One whose stamp is not to count is made
    /// [stray](Content::Stray).
    fn stamp(
        &mut self,
        _packet: &Packet<'_>,
        _frame: &mut Decoded<'_>,
        kernel: Option<LocalTime>,
    ) -> Option<LocalTime> {
        kernel
    }

    /// Is called after every batch of frames, and once a second.
    fn tend(&mut self) {}

    /// The adapter's clock, if the link reads one.
    fn hardware_clock(&self) -> Option<HardwareClock> {
        None
    }
}

/// A frame to send.
#[derive(Clone, Copy)]
pub struct Outgoing<'a> {
    pub payload: &'a [u8],
    /// `None` for everyone. Only `udp` and `ether` are given any other.
    pub to: Option<Address>,
    /// The frames before it are known to have left.
    pub confirmed: bool,
}

/// A frame from one of a link's sockets.
pub struct Decoded<'a> {
    pub content: Content<'a>,
    /// From the frame's start to its end; zero where that is not known.
    pub air_time: Span,
    pub radio: Option<RadioTime>,
    pub signal_dbm: Option<i8>,
    /// Where an answer would go.
    pub source: Option<Address>,
}

/// What a frame holds.
pub enum Content<'a> {
    /// What should be a neighbor's payload.
    Payload(&'a [u8]),
    Beacon(ForeignBeacon<'a>),
    /// This host sent it, and it has come that far.
    Departure(SendStage),
    /// It is for another socket, or says nothing that can be trusted.
    Stray,
    Foreign,
    Damaged,
}

impl<'a> From<Content<'a>> for Decoded<'a> {
    fn from(content: Content<'a>) -> Self {
        Self { content, air_time: Span::ZERO, radio: None, signal_dbm: None, source: None }
    }
}
