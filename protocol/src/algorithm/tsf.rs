//! `tsf`: the timing synchronization function of IEEE 802.11, as Huang and Lai describe it in
//! "On the Scalability of IEEE 802.11 Ad Hoc Networks".
//!
//! Every node contends in every beacon interval, and adopts any timestamp later than its own.
//!
//! The one departure: the clock counts nanoseconds, not microseconds.

use super::contention::Contention;
use super::{Algorithm, Heard};
use crate::config::Config;
use crate::context::Context;
use crate::frame::{FieldKind, FrameWriter};
use crate::id::{LinkId, TimelineId};
use crate::link::ForeignBeacon;
use crate::radio_clock::Stamp;
use crate::time::{LocalTime, Span};

#[derive(Debug)]
pub(super) struct Tsf {
    contention: Contention,
    follow_ibss: Option<Vec<u8>>,
}

impl Tsf {
    pub fn new(config: &Config, cx: &Context) -> Self {
        Self {
            contention: Contention::new(config.timing, cx),
            follow_ibss: config.follow_ibss.clone(),
        }
    }
}

impl Algorithm for Tsf {
    fn next_wake(&self, cx: &Context) -> LocalTime {
        self.contention.next_wake(cx)
    }

    fn wake(&mut self, cx: &mut Context) {
        if self.contention.begins_interval(cx) && !cx.listening {
            self.contention.contend(cx);
        }
        self.contention.send_due(cx);
    }

    fn compose(&mut self, _cx: &mut Context, _link: LinkId, frame: &mut FrameWriter<'_>) {
        frame.put(FieldKind::BEACON, &[]);
    }

    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        self.contention.hear(cx, heard);
    }

    fn overhear(
        &mut self,
        cx: &mut Context,
        _link: LinkId,
        beacon: &ForeignBeacon<'_>,
        stamp: Stamp,
    ) {
        let Some(name) = beacon.ibss.filter(|&name| Some(name) == self.follow_ibss.as_deref())
        else {
            return;
        };
        // These beacons carry no tag, so a keyed network must not move for them.
        if cx.open {
            let timeline = TimelineId(crc32fast::hash(name));
            let lead = beacon.timer - cx.clock().read(stamp.local + beacon.timer_delay);
            if cx.advance(lead, timeline) || cx.timeline() == timeline {
                cx.agree();
            }
        }
    }

    fn longest_silence(&self) -> Span {
        self.contention.interval() * 10
    }
}
