//! What happens next.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::TrueTime;

/// Something that is due. What is due at one instant happens in this order, so a frame ends
/// before the next one begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Due {
    /// This host's frame leaves the air.
    FrameEnd(u32),
    /// The episode with this number ends.
    Recovery(u32),
    /// The scenario's event with this number strikes.
    Strike(u32),
    /// This host is first switched on.
    Boot(u32),
    /// The network takes the step with this number.
    Network(u32),
    /// The kernel hands this host's daemon what has waited longest.
    Delivery(u32),
    /// This host's timer fires.
    Wake(u32),
    /// This host's adapter tries the channel.
    Access(u32),
    /// This host gives up the frame that found the channel busy.
    GiveUp(u32),
    /// The foreign transmitter of the episode with this number sends.
    Foreigner(u32),
    /// The ramp of the episode with this number takes a step.
    Warmth(u32),
    /// The scenario's `[[date]]` with this number happens.
    Date(u32),
    /// This host's stall ends.
    Thaw(u32),
    ReadSystemClocks,
    /// The first host takes a census.
    Census,
    Move,
    Wander,
    Sample,
}

#[derive(Debug, Default)]
pub(super) struct Queue(BinaryHeap<Reverse<(TrueTime, Due)>>);

impl Queue {
    pub fn push(&mut self, at: TrueTime, due: Due) {
        if at != TrueTime::MAX {
            self.0.push(Reverse((at, due)));
        }
    }

    pub fn pop(&mut self) -> Option<(TrueTime, Due)> {
        self.0.pop().map(|Reverse(next)| next)
    }
}
