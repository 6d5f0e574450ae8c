//! The synchronization algorithms: one module each, behind one trait.

mod asp;
mod atsp;
pub mod chorus;
mod contention;
mod leader;
mod pulse;
mod tsf;

pub use crate::algorithm_kind::{AlgorithmKind, UnknownAlgorithm};
pub use crate::config::{AdjustAt, InvalidSetting, RateRatio, RateSource, Timing, Variants};

use self::pulse::{Pulse, cricket, grasshopper};
use crate::config::{Config, Start};
use crate::context::{Context, ErrorBound};
use crate::decision::Decision;
use crate::estimate::Estimate;
use crate::frame::{FrameWriter, Room};
use crate::heard::Heard;
use crate::id::{EpochId, LinkId, NodeId, PeerId};
use crate::key::Tag;
use crate::link::{ForeignBeacon, SendStamp};
use crate::neighbor::NeighborReport;
use crate::path::PathReport;
use crate::radio_clock::Stamp;
use crate::time::scale::{Local, Utc};
use crate::time::{LocalTime, Span};

/// Starts the algorithm that `config` names.
pub(crate) fn start(config: &Config, start: &Start, cx: &mut Context) -> Box<dyn Algorithm> {
    match config.algorithm {
        AlgorithmKind::Tsf => Box::new(tsf::Tsf::new(config, cx)),
        AlgorithmKind::Atsp => Box::new(atsp::Atsp::new(config.timing, cx)),
        AlgorithmKind::Asp => Box::new(asp::Asp::new(config.timing, cx)),
        AlgorithmKind::Leader => Box::new(leader::Leader::new(config.timing, cx)),
        AlgorithmKind::Cricket => Box::new(Pulse::new(cricket::aim, config, start, cx)),
        AlgorithmKind::Grasshopper => Box::new(Pulse::new(grasshopper::aim, config, start, cx)),
        AlgorithmKind::Chorus => Box::new(chorus::Chorus::new(start, cx)),
    }
}

/// A way to keep time. It decides when to send and what, and adjusts the clock through the
/// [`Context`]. The node has checked every frame that it passes on.
pub(crate) trait Algorithm: Send {
    /// When [`Algorithm::wake`] is next due. Asked after every event.
    fn next_wake(&self, cx: &Context) -> LocalTime;

    /// Runs what is due, so that the next wake-up lies in the future.
    fn wake(&mut self, cx: &mut Context);

    /// Writes the fields of the frame that [`Context::send`] asked for, which leaves now.
    fn compose(&mut self, cx: &mut Context, link: LinkId, frame: &mut FrameWriter<'_>);

    /// Writes the fields of a request or an answer. `to` is unknown until an address has answered.
    fn compose_unicast(
        &mut self,
        _cx: &mut Context,
        _link: LinkId,
        _to: Option<PeerId>,
        _frame: &mut FrameWriter<'_>,
    ) {
    }

    /// Takes a fresh, authentic frame from a neighbor with the same algorithm. A frame that
    /// was sent only as a handshake or a keepalive has none of the algorithm's fields.
    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>);

    /// Takes note of any frame that the node hands to a link now.
    fn sent(&mut self, _cx: &mut Context, _sent: &Sent) {}

    /// Takes the send stamp of the frame with that sequence number.
    fn stamped(&mut self, _cx: &mut Context, _link: LinkId, _sequence: u32, _stamp: SendStamp) {}

    /// Takes a foreign beacon, which may be forged.
    fn overhear(
        &mut self,
        _cx: &mut Context,
        _link: LinkId,
        _beacon: &ForeignBeacon<'_>,
        _stamp: Stamp,
    ) {
    }

    /// Takes each new fit of UTC on the anchor that the network goes by, and `None` on any other
    /// node.
    fn anchor(&mut self, _cx: &mut Context, _utc: Option<Estimate<Local, Utc>>) {}

    /// Takes the variants of its paper, before any event.
    fn vary(&mut self, _variants: Variants) {}

    /// Runs just before the node's turn to send, if it keeps slots.
    fn before_turn(&mut self, _cx: &mut Context) {}

    /// What it takes of a frame that also speaks of slots.
    fn room(&self) -> Room {
        Room { needed: 2, wanted: 0 }
    }

    /// Whether [`Algorithm::compose`] is wanted for handshakes and keepalives too. Such an
    /// algorithm counts on the keepalives, so they cannot be turned off.
    fn fills_every_frame(&self) -> bool {
        false
    }

    /// For how long a frame may have been held up, if it can make sense of frames that are late,
    /// unicast, or heard on two links. Otherwise it gets none of those.
    fn longest_hold(&self) -> Option<Span> {
        None
    }

    /// Drops what it keeps on a neighbor that has left the table.
    fn forget(&mut self, _peer: PeerId) {}

    /// Whether the node should listen on past its time, because it has found a network.
    fn is_joining(&self, _cx: &Context) -> bool {
        false
    }

    /// How long its settings may keep healthy neighbors silent.
    fn longest_silence(&self) -> Span {
        Span::ZERO
    }

    /// See [`Node::error_bound`](crate::Node::error_bound).
    fn error_bound(&self) -> Option<ErrorBound> {
        None
    }

    /// See [`Node::reference`](crate::Node::reference).
    fn reference(&self) -> Option<(NodeId, u8)> {
        None
    }

    /// See [`Node::term`](crate::Node::term).
    fn term(&self) -> u32 {
        0
    }

    /// See [`Node::epoch`](crate::Node::epoch).
    fn epoch(&self) -> Option<EpochId> {
        None
    }

    /// See [`Node::take_decision`](crate::Node::take_decision).
    fn take_decision(&mut self) -> Option<Decision> {
        None
    }

    /// See [`Node::path_to`](crate::Node::path_to).
    fn path_to(&self, _cx: &Context, _peer: PeerId) -> PathReport {
        PathReport::default()
    }

    /// Adds what it knows of a neighbor.
    fn describe(&self, _cx: &Context, _report: &mut NeighborReport<'_>) {}
}

/// A frame that was handed to a link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sent {
    pub link: LinkId,
    pub sequence: u32,
    pub tag: Tag,
    /// It is for one member alone, and which, if that is known.
    pub unicast: Option<Option<PeerId>>,
}
