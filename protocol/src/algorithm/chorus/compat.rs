//! The names that release 0.1 gave the fields of a frame.

#![allow(deprecated)]

use super::{Announce, FrameStamp, Reference};
use crate::estimate::Estimate;
use crate::frame::Frame;
use crate::time::Span;
use crate::time::scale::{Network, Peer};

/// The earlier name of [`FrameStamp`].
#[deprecated(since = "0.2.0", note = "use `FrameStamp`")]
pub type Sighting<S> = FrameStamp<S>;

/// The earlier form of [`Announce`].
#[deprecated(since = "0.2.0", note = "use `Announce`")]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Standing<S> {
    /// [`Announce::reference`].
    pub reference: Reference,
    /// [`Announce::heartbeat`].
    pub pulse: u16,
    /// [`Announce::hops`].
    pub hops: u8,
    /// [`Announce::parent`].
    pub parent: u16,
    /// [`Announce::stamp_epoch`].
    pub epoch: u8,
    /// [`Announce::exact`].
    pub exact: bool,
    /// [`Announce::model`].
    pub model: Estimate<S, Network>,
    /// [`Announce::reference_sigma`].
    pub reference_sigma: Span,
}

impl Standing<Peer> {
    /// Reads the field, if the frame has it.
    pub fn read(frame: &Frame<'_>) -> Option<Self> {
        let Announce {
            reference,
            heartbeat,
            hops,
            parent,
            stamp_epoch,
            exact,
            model,
            reference_sigma,
            ..
        } = Announce::read(frame)?;
        Some(Self {
            reference,
            pulse: heartbeat,
            hops,
            parent,
            epoch: stamp_epoch,
            exact,
            model,
            reference_sigma,
        })
    }
}
