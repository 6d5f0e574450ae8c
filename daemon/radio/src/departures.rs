//! Matches sent frames with their stamps.
//!
//! A frame may be stamped at several stages on its way out, and only the last is wanted. Which
//! that is depends on the driver, and so on the route. It is learned from the frames that went
//! the same way before.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;

use meshtime_protocol::key::TAG_LEN;
use meshtime_protocol::link::{SendStamp, SendToken};
use meshtime_protocol::{LocalTime, Span};

/// Frames whose stamps are still expected. A neighbor has no use for older ones.
pub(crate) const IN_FLIGHT: usize = 64;

/// Routes whose stage is remembered. With more, all are learned anew.
const MOST_ROUTES: usize = 1024;

/// Frames in a row that miss the best stage, before the link makes do with an earlier one.
pub(crate) const PATIENCE: u32 = 8;

/// Two stamps of one frame may seem out of order by this much, from their conversion alone.
const SLACK: Span = Span::from_micros(10);

/// Where on its way out a frame is stamped. Later is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SendStage {
    /// As it enters the interface's queue.
    Queued,
    /// As it leaves that queue.
    Dequeued,
    /// As the driver hands it to the adapter.
    Driver,
    /// As the adapter reports that it has been sent.
    Reported,
}

impl SendStage {
    /// The word in JSON and in tables.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Dequeued => "dequeued",
            Self::Driver => "driver",
            Self::Reported => "reported",
        }
    }
}

/// Stands for the interface that a frame leaves by: a single host's address, or `None` for the
/// link's own.
pub(crate) type Route = Option<IpAddr>;

/// The frames that wait for their stamps.
#[derive(Debug)]
pub(crate) struct Departures<Token = SendToken> {
    /// Newest first.
    in_flight: VecDeque<Departure<Token>>,
    routes: HashMap<Route, Habit>,
    /// Of the latest stamp that was handed back.
    last_route: Route,
    /// The adapter has reported a frame sooner than it can have sent it. Some, on USB above all,
    /// report a broadcast as soon as they have taken it, so their reports prove nothing.
    reports_early: bool,
}

/// How the frames on one route are stamped.
#[derive(Debug, Default)]
struct Habit {
    best: Option<SendStage>,
    sent_since_best: u32,
}

#[derive(Debug)]
struct Departure<Token> {
    route: Route,
    tag: [u8; TAG_LEN],
    /// Until it has been handed back.
    token: Option<Token>,
    first_stamp: Option<LocalTime>,
}

impl<Token> Departures<Token> {
    pub fn new() -> Self {
        Self {
            in_flight: VecDeque::new(),
            routes: HashMap::new(),
            last_route: None,
            reports_early: false,
        }
    }

    /// The stage that frames are being stamped at.
    pub fn stage(&self) -> Option<SendStage> {
        self.routes.get(&None).or(self.routes.get(&self.last_route))?.best
    }

    /// Takes a stamp of a `frame` that some process on this host sent, with whatever headers.
    /// Gives it back with its token if the frame is ours and no better stamp is to come.
    pub fn stamped(
        &mut self,
        frame: &[u8],
        stage: SendStage,
        at: LocalTime,
    ) -> Option<(Token, SendStamp)> {
        let carries = |tag: &[u8]| frame.windows(TAG_LEN).rev().any(|bytes| bytes == tag);
        let departure = self.in_flight.iter_mut().find(|departure| carries(&departure.tag))?;
        let habit = self.routes.entry(departure.route).or_default();
        let impossible = at + SLACK < *departure.first_stamp.get_or_insert(at);
        if stage == SendStage::Reported && (impossible || self.reports_early) {
            self.reports_early = true;
            habit.best.take_if(|best| *best == SendStage::Reported);
            return None;
        }
        if Some(stage) < habit.best {
            return None;
        }
        *habit = Habit { best: Some(stage), sent_since_best: 0 };
        self.last_route = departure.route;
        let stamp = match stage {
            SendStage::Reported => SendStamp::After(at),
            SendStage::Driver => SendStamp::Wired(at),
            SendStage::Queued | SendStage::Dequeued => SendStamp::Before(at),
        };
        Some((departure.token.take()?, stamp))
    }

    /// Takes note of a `payload` that has been handed to the kernel.
    pub fn expect(&mut self, payload: &[u8], route: Route, token: Token) {
        let Some(&tag) = payload.last_chunk() else { return };
        if self.routes.len() > MOST_ROUTES {
            self.routes.retain(|route, _| route.is_none());
        }
        let habit = self.routes.entry(route).or_default();
        if habit.sent_since_best >= PATIENCE {
            habit.best = None;
        }
        habit.sent_since_best = habit.sent_since_best.saturating_add(1);
        self.in_flight.truncate(IN_FLIGHT - 1);
        self.in_flight.push_front(Departure { route, tag, token: Some(token), first_stamp: None });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AT: LocalTime = LocalTime::from_nanos(5);

    /// Sends frame `number`, stamps it at those stages, and gives what came back.
    fn send(link: &mut Departures<u8>, number: u8, stages: &[SendStage]) -> Vec<(u8, SendStamp)> {
        link.expect(&[number; TAG_LEN], None, number);
        let frame = [b"header".as_slice(), &[number; TAG_LEN], b"padding"].concat();
        stages.iter().filter_map(|&stage| link.stamped(&frame, stage, AT)).collect()
    }

    #[test]
    fn a_frame_gets_one_stamp_from_the_last_stage_that_the_link_has_shown() {
        let (mut link, both) = (Departures::new(), [SendStage::Dequeued, SendStage::Reported]);
        assert_eq!(send(&mut link, 1, &both), [(1, SendStamp::Before(AT))]);
        assert_eq!(send(&mut link, 2, &both), [(2, SendStamp::After(AT))]);
    }

    #[test]
    fn a_link_whose_reports_stop_falls_back_to_an_earlier_stage() {
        let mut link = Departures::new();
        send(&mut link, 0, &[SendStage::Reported]);
        let stamped = (1..=20).flat_map(|number| send(&mut link, number, &[SendStage::Dequeued]));
        assert_eq!(stamped.count(), 20 - PATIENCE as usize);
        assert_eq!(link.stage(), Some(SendStage::Dequeued));
    }

    #[test]
    fn an_adapter_that_reports_a_frame_before_its_air_time_is_over_is_not_believed_again() {
        let (mut link, both) = (Departures::new(), [SendStage::Dequeued, SendStage::Reported]);
        send(&mut link, 1, &both);
        send(&mut link, 2, &[SendStage::Dequeued]);
        assert_eq!(link.stamped(&[2; TAG_LEN], SendStage::Reported, AT - SLACK * 2), None);
        assert_eq!(send(&mut link, 3, &both), [(3, SendStamp::Before(AT))]);
        assert_eq!(send(&mut link, 4, &both), [(4, SendStamp::Before(AT))]);
    }

    #[test]
    fn a_wire_on_one_route_costs_the_frames_on_another_no_stamp() {
        let mut link = Departures::new();
        send(&mut link, 1, &[SendStage::Queued, SendStage::Driver]);
        link.expect(&[2; TAG_LEN], Some([192, 0, 2, 1].into()), 2);
        let stamp = link.stamped(&[2; TAG_LEN], SendStage::Queued, AT);
        assert_eq!(stamp, Some((2, SendStamp::Before(AT))));
    }

    #[test]
    fn late_stamps_find_their_own_frames_and_a_foreign_one_finds_none() {
        let mut link = Departures::new();
        send(&mut link, 1, &[]);
        send(&mut link, 2, &[]);
        let mut token = |tag| link.stamped(&[tag; TAG_LEN], SendStage::Driver, AT).map(|it| it.0);
        assert_eq!([1, 3, 2, 2].map(&mut token), [Some(1), None, Some(2), None]);
    }
}
