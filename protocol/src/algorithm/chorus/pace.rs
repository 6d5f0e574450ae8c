//! When to send on one link: fast while something changes, and no more than the neighborhood needs.

use std::collections::VecDeque;

use crate::context::Context;
use crate::id::LinkId;
use crate::time::{LocalTime, Span};

/// The interval between turns, just after a change and when settled.
const SHORTEST_INTERVAL: Span = Span::from_millis(80);
pub(super) const LONGEST_INTERVAL: Span = Span::from_secs(1);

/// Where stamps leave more doubt than this, more frames are worth their air time: the settled
/// interval shrinks in proportion, down to a limit.
const CONTENT_WITH: Span = Span::from_micros(2);
const NOISY_INTERVAL: Span = Span::from_millis(400);

/// The doubt is averaged over about this many frames.
const DOUBT_MEMORY: i64 = 32;

/// Each interval is this much longer than the last.
const GROWTH: f64 = 1.4;

/// A silent node starts to speak when it hears fewer like frames than this in an interval, and
/// a speaker falls silent when it hears that many. The gap keeps the same nodes speaking, so
/// that their neighbors get to know their clocks well.
const TOO_FEW: usize = 5;
const PLENTY: usize = 8;

/// A host finds its radio's counter by the fastest of all frames that it hears. While that leaves
/// more doubt than this, both numbers grow in proportion, up to this many times.
const HOST_CONTENT_WITH: Span = Span::from_nanos(400);
const MOST_VOICES: usize = 4;

/// A node that a neighbor leans on speaks for this long, however many others do.
const DUTY: Span = Span::from_secs(3);

/// A reply goes out within this time, unless this many neighbors have said the same first.
const REPLY_WITHIN: Span = Span::from_millis(60);
const REPLIES_ENOUGH: usize = 3;

/// Replies come out of an allowance, so that a neighbor that never agrees cannot cause a storm.
const ALLOWANCE: f64 = 24.0;
const ALLOWANCE_PER_SECOND: f64 = 1.0;

#[derive(Debug)]
pub(super) struct Pace {
    interval: Span,
    /// What the link's stamps leave open between this host and a typical neighbor.
    doubt: Span,
    /// The latest doubt between this host and its own radio.
    host_doubt: Span,
    slow_link: bool,
    next_turn: LocalTime,
    speaking: bool,
    /// When the latest frames came that said what this node would say. Newest first.
    like_frames: VecDeque<LocalTime>,
    duty_until: LocalTime,
    reply: Option<Reply>,
    allowance: f64,
}

#[derive(Clone, Copy, Debug)]
struct Reply {
    at: LocalTime,
    /// Like frames that it still takes to make it needless.
    needed: usize,
}

impl Pace {
    pub fn new(cx: &mut Context, link: LinkId) -> Self {
        Self {
            interval: SHORTEST_INTERVAL,
            doubt: Span::ZERO,
            host_doubt: Span::ZERO,
            slow_link: cx.ports[link.0].profile.slow,
            next_turn: cx.now + cx.random_span(SHORTEST_INTERVAL),
            speaking: false,
            like_frames: VecDeque::new(),
            duty_until: cx.now,
            reply: None,
            allowance: ALLOWANCE,
        }
    }

    pub fn next_wake(&self) -> LocalTime {
        self.reply.map_or(self.next_turn, |reply| reply.at.min(self.next_turn))
    }

    /// Whether a frame should go out now. The reference takes every turn.
    pub fn wake(&mut self, cx: &mut Context, leading: bool) -> bool {
        let replying = self.reply.take_if(|reply| reply.at <= cx.now).is_some();
        if replying {
            self.allowance -= 1.0;
        }
        if cx.now < self.next_turn {
            return replying;
        }
        let heard = self.like_frames.iter().filter(|&&at| cx.now - at < self.interval).count();
        self.speaking = leading || heard < self.frames_wanted() || cx.now < self.duty_until;
        self.allowance =
            (self.allowance + ALLOWANCE_PER_SECOND * self.interval.as_secs_f64()).min(ALLOWANCE);
        self.interval = self.interval.mul_f64(GROWTH).min(self.settled_interval());
        // The jitter keeps two nodes from colliding turn after turn.
        self.next_turn =
            cx.now + self.interval - self.interval / 16 + cx.random_span(self.interval / 8);
        replying || self.speaking
    }

    /// Notes the doubt that is left after a neighbor's frame. A newcomer's counts only so much.
    pub fn note_doubt(&mut self, of_pair: Span, of_host: Span) {
        self.doubt += (of_pair.max(of_host).min(CONTENT_WITH * 4) - self.doubt) / DOUBT_MEMORY;
        self.host_doubt = of_host;
    }

    /// Notes a frame that said what this node would say.
    pub fn heard_alike(&mut self, now: LocalTime) {
        self.like_frames.truncate(PLENTY * MOST_VOICES - 1);
        self.like_frames.push_front(now);
        self.reply = self
            .reply
            .filter(|reply| reply.needed > 1)
            .map(|reply| Reply { needed: reply.needed - 1, ..reply });
    }

    /// Notes that a neighbor leans on this node.
    pub fn leaned_on(&mut self, now: LocalTime) {
        self.duty_until = now + DUTY;
    }

    /// Sends soon, because a neighbor lacks what this node knows.
    pub fn reply(&mut self, cx: &mut Context) {
        self.reply_unless(cx, REPLIES_ENOUGH);
    }

    /// Sends soon whatever others say, because a neighbor is getting to know this very clock.
    pub fn insist(&mut self, cx: &mut Context) {
        self.reply_unless(cx, usize::MAX);
    }

    /// Goes back to short intervals, because the time itself has changed.
    pub fn hurry(&mut self, cx: &mut Context) {
        self.interval = SHORTEST_INTERVAL;
        self.next_turn =
            self.next_turn.min(cx.now + SHORTEST_INTERVAL + cx.random_span(SHORTEST_INTERVAL));
    }

    /// Notes that a frame has gone out, for whatever reason.
    pub fn sent(&mut self) {
        self.reply = None;
    }

    /// The like frames in an interval from which this node keeps silent.
    fn frames_wanted(&self) -> usize {
        let usual = if self.speaking { PLENTY } else { TOO_FEW };
        let times = self.host_doubt.as_secs_f64() / HOST_CONTENT_WITH.as_secs_f64();
        ((usual as f64 * times) as usize).clamp(usual, usual * MOST_VOICES)
    }

    fn settled_interval(&self) -> Span {
        if self.slow_link || self.doubt <= CONTENT_WITH {
            return LONGEST_INTERVAL;
        }
        let share = CONTENT_WITH.as_secs_f64() / self.doubt.as_secs_f64();
        LONGEST_INTERVAL.mul_f64(share).max(NOISY_INTERVAL)
    }

    fn reply_unless(&mut self, cx: &mut Context, needed: usize) {
        if self.allowance >= 1.0 {
            let at = self.reply.map_or_else(
                || cx.now + REPLY_WITHIN / 8 + cx.random_span(REPLY_WITHIN),
                |reply| reply.at,
            );
            self.reply = Some(Reply {
                at,
                needed: self.reply.map_or(needed, |reply| reply.needed.max(needed)),
            });
        }
    }
}
