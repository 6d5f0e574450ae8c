//! Matches sent frames with their stamps.
//!
//! A frame may be stamped at several stages on its way out, and only the last is wanted. Which
//! that is depends on the driver, so it is learned from the frames that went before.

use std::collections::VecDeque;

use meshtime_protocol::key::TAG_LEN;
use meshtime_protocol::link::{SendStamp, SendToken, Transmission};
use meshtime_protocol::{LocalTime, Span};

/// Frames whose stamps are still expected. A neighbor has no use for older ones.
const IN_FLIGHT: usize = 16;

/// Frames in a row that miss the best stage, before the link makes do with an earlier one.
const PATIENCE: u32 = 8;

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

/// The frames that wait for their stamps.
#[derive(Debug)]
pub(crate) struct Departures<Token = SendToken> {
    /// Newest first.
    in_flight: VecDeque<Departure<Token>>,
    best: Option<SendStage>,
    sent_since_best: u32,
    /// The adapter has reported a frame sooner than it can have sent it. Some, on USB above all,
    /// report a broadcast as soon as they have taken it, so their reports prove nothing.
    reports_early: bool,
}

#[derive(Debug)]
struct Departure<Token> {
    tag: [u8; TAG_LEN],
    /// Until it has been handed back.
    token: Option<Token>,
    first_stamp: Option<LocalTime>,
}

impl Departures {
    pub fn push(&mut self, Transmission { payload, token }: Transmission) {
        if let Some(tag) = payload.last_chunk() {
            self.expect(*tag, token);
        }
    }
}

impl<Token> Departures<Token> {
    pub fn new() -> Self {
        Self { in_flight: VecDeque::new(), best: None, sent_since_best: 0, reports_early: false }
    }

    /// The stage that frames are being stamped at.
    pub fn stage(&self) -> Option<SendStage> {
        self.best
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
        let impossible = at + SLACK < *departure.first_stamp.get_or_insert(at);
        if stage == SendStage::Reported && (impossible || self.reports_early) {
            self.reports_early = true;
            self.best.take_if(|best| *best == SendStage::Reported);
            return None;
        }
        if Some(stage) < self.best {
            return None;
        }
        (self.best, self.sent_since_best) = (Some(stage), 0);
        let stamp = match stage {
            SendStage::Reported => SendStamp::After(at),
            SendStage::Driver => SendStamp::Wired(at),
            SendStage::Queued | SendStage::Dequeued => SendStamp::Before(at),
        };
        Some((departure.token.take()?, stamp))
    }

    fn expect(&mut self, tag: [u8; TAG_LEN], token: Token) {
        if self.sent_since_best >= PATIENCE {
            self.best = None;
        }
        self.sent_since_best = self.sent_since_best.saturating_add(1);
        self.in_flight.truncate(IN_FLIGHT - 1);
        self.in_flight.push_front(Departure { tag, token: Some(token), first_stamp: None });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AT: LocalTime = LocalTime::from_nanos(5);

    /// Sends frame `number`, stamps it at those stages, and gives what came back.
    fn send(link: &mut Departures<u8>, number: u8, stages: &[SendStage]) -> Vec<(u8, SendStamp)> {
        link.expect([number; TAG_LEN], number);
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
    fn late_stamps_find_their_own_frames_and_a_foreign_one_finds_none() {
        let mut link = Departures::new();
        send(&mut link, 1, &[]);
        send(&mut link, 2, &[]);
        let mut token = |tag| link.stamped(&[tag; TAG_LEN], SendStage::Driver, AT).map(|it| it.0);
        assert_eq!([1, 3, 2, 2].map(&mut token), [Some(1), None, Some(2), None]);
    }
}
