//! `leader`: the leading node election of Heo, He, You and Choi, "A Time Synchronization Algorithm
//! for a Time-Slot Reservation Based MAC in Mobile Ad-Hoc Networks".
//!
//! In each beacon interval one node sends a reference packet. The receiver whose clock leads it
//! most answers first, with a beacon that says when the reference arrived. All who heard both
//! take that node's time and rate from receive stamps alone, so the delay to send cancels.
//!
//! A real network needs more than the paper says. The first three can be undone by settings.
//! - Its ratio of rates assumes that all clocks began at one instant. Here it comes from two
//!   references that both nodes heard, on unadjusted oscillators. Their distance grows from one
//!   `rate_baseline` to between 16 and 32.
//! - Nodes that copy each other's rates speed up without end. Here a rate names its oscillator and
//!   the hops since. A node takes one from the neighbor that it last took one from, from one nearer
//!   the same oscillator, or from a faster oscillator.
//! - Nodes that agree would all wait equally long, and collide. Each adds up to `election_spread`,
//!   which is all the wait of one that leads by more than `election_wait`.
//! - Someone must send the first reference, and those beyond one hop. The node that sent last draws
//!   a wait from the first quarter of the contention window. The others draw from its second half,
//!   and send only if they have heard none.
//! - A reference's sender waits `election_wait`, `election_spread` and half the window for an answer.
//! - If a beacon's reference was missed, or was the node's own with no exact send stamp, its
//!   timestamp is used as in `tsf`. That is all that two nodes alone can do.

mod election;
mod rate;
mod wire;

use self::election::{Duty, Election, ReferenceStamp};
use self::rate::Rates;
use self::wire::Report;
use super::contention::{agree_if_level, may_follow};
use super::{Algorithm, Heard, Room, Sent, Timing};
use crate::config::Variants;
use crate::context::Context;
use crate::frame::{FieldKind, FrameWriter};
use crate::id::{LinkId, PeerId};
use crate::neighbor::NeighborReport;
use crate::time::{LocalTime, NetworkTime, Span};

#[derive(Debug)]
pub(super) struct Leader {
    timing: Timing,
    next_interval: NetworkTime,
    /// One for each link.
    elections: Vec<Election>,
    rates: Rates,
    /// The frame being composed is a reference packet.
    sending_reference: bool,
}

impl Leader {
    pub fn new(timing: Timing, cx: &Context) -> Self {
        Self {
            timing,
            next_interval: cx.time().next_multiple(timing.beacon_interval),
            elections: cx.links().map(|link| Election::new(link, timing)).collect(),
            rates: Rates::new(cx.id, timing.rate_baseline, cx.now),
            sending_reference: false,
        }
    }

    fn follow_beacon(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        let header = heard.frame.header;
        let election = &mut self.elections[heard.link.0];
        election.hear_beacon(cx);
        let report = heard.frame.fields.get(FieldKind::REFERENCE_ARRIVAL).and_then(Report::parse);
        let common = report.and_then(|report| Some((report, election.arrival(report.reference)?)));
        let Some((report, arrival)) = common else {
            // With no reference in common, the timestamp is all there is.
            cx.follow(heard.lead, header.timeline);
            return;
        };
        let lead = report.time - cx.clock().read(arrival);
        if let Some(slope) = self.rates.learn(header.sender, &report, arrival, lead) {
            cx.steer(slope, Span::ZERO, Span::ZERO);
        }
        // Reading back at the new slope carries the sender's time forward at its own rate.
        cx.follow(report.time - cx.clock().read(arrival), header.timeline);
    }
}

impl Algorithm for Leader {
    fn next_wake(&self, cx: &Context) -> LocalTime {
        let next_interval = cx.clock().model().local_at(self.next_interval);
        self.elections.iter().map(Election::due).fold(next_interval, LocalTime::min)
    }

    fn wake(&mut self, cx: &mut Context) {
        let begun = cx.time() >= self.next_interval;
        self.next_interval = cx.time().next_multiple(self.timing.beacon_interval);
        for election in &mut self.elections {
            if begun && !cx.listening {
                election.begin_interval(cx);
            }
            election.send_due(cx);
        }
    }

    fn compose(&mut self, cx: &mut Context, link: LinkId, frame: &mut FrameWriter<'_>) {
        match self.elections[link.0].take_duty() {
            Some(Duty::Reference) => self.sending_reference = frame.put(FieldKind::REFERENCE, &[]),
            Some(Duty::Beacon(stamp)) => {
                frame.put(FieldKind::BEACON, &[]);
                if let Some(ReferenceStamp { reference, arrival }) = stamp {
                    let report = Report {
                        reference,
                        time: cx.clock().read(arrival),
                        raw: self.rates.raw(arrival),
                        rate: self.rates.in_use(),
                    };
                    frame.put(FieldKind::REFERENCE_ARRIVAL, &report.to_bytes());
                }
            }
            None => {}
        }
    }

    fn sent(&mut self, cx: &mut Context, sent: &Sent) {
        if std::mem::take(&mut self.sending_reference) {
            self.elections[sent.link.0].sent_reference(cx, sent.tag.into());
        }
    }

    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        if !may_follow(cx, heard) {
            return;
        }
        if heard.frame.fields.get(FieldKind::REFERENCE).is_some() {
            self.elections[heard.link.0].hear_reference(cx, heard);
        } else if heard.frame.fields.get(FieldKind::BEACON).is_some() {
            self.follow_beacon(cx, heard);
        }
        agree_if_level(cx, heard);
    }

    fn vary(&mut self, variants: Variants) {
        self.rates.variants = variants;
    }

    fn room(&self) -> Room {
        Room { needed: 2 + 2 + Report::LEN, wanted: 0 }
    }

    fn forget(&mut self, peer: PeerId) {
        self.rates.forget(peer);
    }

    fn longest_silence(&self) -> Span {
        self.timing.beacon_interval * 10
    }

    fn describe(&self, _cx: &Context, report: &mut NeighborReport<'_>) {
        report.skew = self.rates.skew_of(report.neighbor.header.sender);
    }
}
