//! The unicast frames that wait on one link, and the limit on its rate.

use std::collections::VecDeque;

use super::Quote;
use crate::id::PeerId;
use crate::path::Address;
use crate::time::{LocalTime, Span};

/// A link that can send unicast frames sends no more than this many frames of any kind in a second.
const MOST_FRAMES: usize = 20;

/// Unicast frames stop short of that.
const MOST_BEFORE_REQUEST: usize = 19;
const MOST_BEFORE_ANSWER: usize = 18;

/// Requests that may be recordings get this many answers in a second. They have a share of their
/// own, since a newcomer behind a router has no other way to prove itself to a busy member.
const MOST_UNPROVEN: usize = 4;

/// A second, and a little more for a fast oscillator.
const WINDOW: Span = Span::from_millis(1005);

/// A unicast frame to be sent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Errand {
    pub to: Address,
    /// Who is there, if that is known.
    pub peer: Option<PeerId>,
    /// The last frame that came from there.
    pub quote: Option<Quote>,
    /// For an answer: the request's length, and whether the request was fresh.
    pub answers: Option<(usize, bool)>,
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    errands: VecDeque<Errand>,
    /// When the latest frames left, newest first.
    sent: VecDeque<LocalTime>,
    /// When the latest unproven requests were answered.
    unproven: VecDeque<LocalTime>,
}

impl Outbox {
    /// Queues a frame, unless too many have gone lately. It would be of no use later.
    pub fn push(&mut self, now: LocalTime, errand: Errand) {
        let limit = if errand.answers.is_some() { MOST_BEFORE_ANSWER } else { MOST_BEFORE_REQUEST };
        let lately = self.sent.iter().take_while(|&&at| now - at < WINDOW).count();
        if lately + self.errands.len() >= limit {
            return;
        }
        if errand.answers.is_some_and(|(_, fresh)| !fresh) {
            self.unproven.retain(|&at| now - at < WINDOW);
            if self.unproven.len() >= MOST_UNPROVEN {
                return;
            }
            self.unproven.push_back(now);
        }
        self.errands.push_back(errand);
    }

    pub fn pop(&mut self) -> Option<Errand> {
        self.errands.pop_front()
    }

    pub fn is_empty(&self) -> bool {
        self.errands.is_empty()
    }

    pub fn note_frame(&mut self, now: LocalTime) {
        self.sent.truncate(MOST_FRAMES - 1);
        self.sent.push_front(now);
    }

    /// From when the next broadcast keeps to the limit, if that is not at any time.
    pub fn free_from(&self) -> Option<LocalTime> {
        self.sent.get(MOST_FRAMES - 1).map(|&at| at + WINDOW)
    }
}
