//! A frame that the node has accepted.

use crate::frame::Frame;
use crate::id::LinkId;
use crate::radio_clock::Stamp;
use crate::time::Span;

/// An accepted frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heard<'a> {
    pub link: LinkId,
    pub frame: Frame<'a>,
    pub stamp: Stamp,
    /// The time in the header less ours at the frame's arrival.
    pub lead: Span,
    /// The sender is past listening, so its time counts.
    pub serving: bool,
    /// The frame's handshake quotes one of ours, so the sender hears us.
    pub quotes_us: bool,
    /// The frame was for this node alone.
    pub unicast: bool,
    /// It answers a request of ours.
    pub answer: bool,
}
