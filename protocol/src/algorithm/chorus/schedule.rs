//! When to broadcast on one link: fast while something changes, and no more than the neighbors need.

use std::collections::VecDeque;

use super::offer::Report;
use super::tuning::HEARTBEAT;
use crate::context::Context;
use crate::id::LinkId;
use crate::neighbor::{allowed, is_weak};
use crate::time::{LocalTime, Span};

/// The interval between turns just after a change. Each is 1.4 times the last, up to a [`HEARTBEAT`].
const SHORTEST_INTERVAL: Span = Span::from_millis(80);

/// Where stamps leave more doubt than this, the settled interval shrinks in proportion.
const CONTENT_WITH: Span = Span::from_micros(2);

/// It shrinks no further than this.
const NOISY_INTERVAL: Span = Span::from_millis(400);

/// A silent node speaks up when it hears fewer like frames in an interval than the first number,
/// and a speaker falls silent at the second. The gap keeps the same nodes speaking.
const VOICES: (usize, usize) = (5, 8);

/// While the step from radio to host leaves more doubt than this, more voices are wanted in proportion.
const HOST_CONTENT_WITH: Span = Span::from_nanos(400);

/// No more than this many times as many are wanted.
const MOST_VOICES: usize = 4;

/// A node does what a neighbor's frame asks of it for this long.
const DUTY: Span = Span::from_secs(3);

/// A reply is needless once this many neighbors have said the same.
const REPLIES_ENOUGH: usize = 3;

/// Replies come out of an allowance of this many, which refills at one a second.
const REPLY_ALLOWANCE: f64 = 24.0;

#[derive(Debug)]
pub(super) struct SendSchedule {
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
    /// Until then the node speaks, however many others do.
    duty_until: LocalTime,
    /// Until then a neighbor needs more frames than usual, at that interval.
    wanted: (LocalTime, Span),
    reply: Option<Reply>,
    allowance: f64,
}

#[derive(Clone, Copy, Debug)]
struct Reply {
    at: LocalTime,
    /// Like frames that it still takes to make it needless.
    needed: usize,
}

impl SendSchedule {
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
            wanted: (cx.now, HEARTBEAT),
            reply: None,
            allowance: REPLY_ALLOWANCE,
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
        self.allowance = (self.allowance + self.interval.as_secs_f64()).min(REPLY_ALLOWANCE);
        self.interval = self.interval.mul_f64(1.4).min(self.settled_interval(cx.now));
        // The jitter keeps two nodes from colliding turn after turn.
        self.next_turn =
            cx.now + self.interval - self.interval / 16 + cx.random_span(self.interval / 8);
        replying || self.speaking
    }

    /// Notes the doubt that is left after a neighbor's frame. A newcomer's counts only so much.
    pub fn note_doubt(&mut self, of_pair: Span, of_host: Span) {
        self.host_doubt = of_host;
        self.doubt += (of_pair.max(of_host).min(CONTENT_WITH * 4) - self.doubt) / 32;
    }

    /// Notes a frame of our epoch. It is `alike` if it said what this node would say.
    pub fn hear(&mut self, cx: &mut Context, report: &Report<'_>, alike: bool) {
        if report.announce.parent == cx.id.0 as u16 {
            self.leaned_on(cx.now, report.silence);
        }
        if report.announce.wants_frames {
            self.want(cx.now, DUTY, NOISY_INTERVAL);
        }
        match (report.heard.unicast, alike) {
            (true, _) => {}
            (false, false) => self.answer(cx, report.silence),
            (false, true) => {
                self.like_frames.truncate(VOICES.1 * MOST_VOICES - 1);
                self.like_frames.push_front(cx.now);
                let needed = self.reply.filter(|reply| reply.needed > 1);
                self.reply = needed.map(|reply| Reply { needed: reply.needed - 1, ..reply });
            }
        }
    }

    /// Notes that a neighbor leans on this node, over a link that loss keeps silent for so long.
    pub fn leaned_on(&mut self, now: LocalTime, silence: Span) {
        self.duty_until = self.duty_until.max(now + allowed(DUTY, silence));
        if is_weak(silence) {
            // About one frame in a heartbeat then gets through.
            let interval = HEARTBEAT.mul_f64(1.0 / (1.0 + silence.as_secs_f64()));
            self.want(now, allowed(DUTY, silence), interval.max(SHORTEST_INTERVAL * 3 / 2));
        }
    }

    fn want(&mut self, now: LocalTime, lasting: Span, interval: Span) {
        if now >= self.wanted.0 || interval <= self.wanted.1 {
            self.wanted = (now + lasting, interval);
        }
    }

    /// Whether the step from radio to host is in so much doubt that neighbors should send more.
    pub fn wants_frames(&self) -> bool {
        self.host_doubt > CONTENT_WITH + CONTENT_WITH / 10
    }

    /// Sends soon, because the neighbors lack what this node knows.
    pub fn reply(&mut self, cx: &mut Context) {
        self.reply_unless(cx, REPLIES_ENOUGH, Span::ZERO);
    }

    /// The same for one neighbor, whose link has that [`silence`](Report::silence).
    pub fn answer(&mut self, cx: &mut Context, silence: Span) {
        self.reply_unless(cx, REPLIES_ENOUGH, silence);
    }

    /// Sends soon whatever others say, because a neighbor is getting to know this very clock.
    pub fn insist(&mut self, cx: &mut Context, silence: Span) {
        self.reply_unless(cx, usize::MAX, silence);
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
        let usual = if self.speaking { VOICES.1 } else { VOICES.0 };
        let times = self.host_doubt.as_secs_f64() / HOST_CONTENT_WITH.as_secs_f64();
        ((usual as f64 * times) as usize).clamp(usual, usual * MOST_VOICES)
    }

    fn settled_interval(&self, now: LocalTime) -> Span {
        if self.slow_link {
            HEARTBEAT
        } else if now < self.wanted.0 {
            self.wanted.1
        } else {
            let share = CONTENT_WITH.as_secs_f64() / self.doubt.max(CONTENT_WITH).as_secs_f64();
            HEARTBEAT.mul_f64(share).max(NOISY_INTERVAL)
        }
    }

    fn reply_unless(&mut self, cx: &mut Context, needed: usize, silence: Span) {
        // Over a weak link one reply is likely to be lost.
        if is_weak(silence) {
            self.leaned_on(cx.now, silence);
        }
        if self.allowance >= 1.0 {
            let within = SHORTEST_INTERVAL * 3 / 4;
            let at =
                self.reply.map_or_else(|| cx.now + within / 8 + cx.random_span(within), |it| it.at);
            let needed = self.reply.map_or(needed, |reply| reply.needed.max(needed));
            self.reply = Some(Reply { at, needed });
        }
    }
}
