//! When to send on one link: fast while something changes, and no more than the neighborhood needs.

use std::collections::VecDeque;

use super::tuning::Tuning;
use crate::context::Context;
use crate::id::LinkId;
use crate::time::{LocalTime, Span};

#[derive(Debug)]
pub(super) struct SendSchedule {
    tuning: &'static Tuning,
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
    /// Until then a neighbor wants more frames.
    wanted_until: LocalTime,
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
    pub fn new(cx: &mut Context, link: LinkId, tuning: &'static Tuning) -> Self {
        Self {
            tuning,
            interval: tuning.shortest_interval,
            doubt: Span::ZERO,
            host_doubt: Span::ZERO,
            slow_link: cx.ports[link.0].profile.slow,
            next_turn: cx.now + cx.random_span(tuning.shortest_interval),
            speaking: false,
            like_frames: VecDeque::new(),
            duty_until: cx.now,
            wanted_until: cx.now,
            reply: None,
            allowance: tuning.reply_allowance,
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
            (self.allowance + self.interval.as_secs_f64()).min(self.tuning.reply_allowance);
        self.interval =
            self.interval.mul_f64(self.tuning.interval_growth).min(self.settled_interval(cx.now));
        // The jitter keeps two nodes from colliding turn after turn.
        self.next_turn =
            cx.now + self.interval - self.interval / 16 + cx.random_span(self.interval / 8);
        replying || self.speaking
    }

    /// Notes the doubt that is left after a neighbor's frame. A newcomer's counts only so much.
    pub fn note_doubt(&mut self, of_pair: Span, of_host: Span) {
        self.host_doubt = of_host;
        self.doubt += (of_pair.max(of_host).min(self.tuning.content_with * 4) - self.doubt)
            / self.tuning.doubt_memory;
    }

    /// Notes a frame that said what this node would say.
    pub fn heard_alike(&mut self, now: LocalTime) {
        self.like_frames.truncate(self.tuning.plenty_of_voices * self.tuning.most_voices - 1);
        self.like_frames.push_front(now);
        self.reply = self
            .reply
            .filter(|reply| reply.needed > 1)
            .map(|reply| Reply { needed: reply.needed - 1, ..reply });
    }

    /// Notes that a neighbor leans on this node.
    pub fn leaned_on(&mut self, now: LocalTime) {
        self.duty_until = now + self.tuning.duty;
    }

    /// Whether the step from radio to host is in so much doubt that neighbors should send more.
    pub fn wants_frames(&self) -> bool {
        self.host_doubt > self.tuning.host_wants_frames
    }

    /// Notes a neighbor that says so.
    pub fn asked_for_frames(&mut self, now: LocalTime) {
        self.wanted_until = now + self.tuning.duty;
    }

    /// Sends soon, because a neighbor lacks what this node knows.
    pub fn reply(&mut self, cx: &mut Context) {
        self.reply_unless(cx, self.tuning.replies_enough);
    }

    /// Sends soon whatever others say, because a neighbor is getting to know this very clock.
    pub fn insist(&mut self, cx: &mut Context) {
        self.reply_unless(cx, usize::MAX);
    }

    /// Goes back to short intervals, because the time itself has changed.
    pub fn hurry(&mut self, cx: &mut Context) {
        self.interval = self.tuning.shortest_interval;
        self.next_turn = self.next_turn.min(
            cx.now + self.tuning.shortest_interval + cx.random_span(self.tuning.shortest_interval),
        );
    }

    /// Notes that a frame has gone out, for whatever reason.
    pub fn sent(&mut self) {
        self.reply = None;
    }

    /// The like frames in an interval from which this node keeps silent.
    fn frames_wanted(&self) -> usize {
        let usual =
            if self.speaking { self.tuning.plenty_of_voices } else { self.tuning.too_few_voices };
        let times = self.host_doubt.as_secs_f64() / self.tuning.host_content_with.as_secs_f64();
        ((usual as f64 * times) as usize).clamp(usual, usual * self.tuning.most_voices)
    }

    fn settled_interval(&self, now: LocalTime) -> Span {
        if !self.slow_link && now < self.wanted_until {
            return self.tuning.noisy_interval;
        }
        if self.slow_link || self.doubt <= self.tuning.content_with {
            return self.tuning.longest_interval;
        }
        let share = self.tuning.content_with.as_secs_f64() / self.doubt.as_secs_f64();
        self.tuning.longest_interval.mul_f64(share).max(self.tuning.noisy_interval)
    }

    fn reply_unless(&mut self, cx: &mut Context, needed: usize) {
        if self.allowance >= 1.0 {
            let at = self.reply.map_or_else(
                || cx.now + self.tuning.reply_within / 8 + cx.random_span(self.tuning.reply_within),
                |reply| reply.at,
            );
            self.reply = Some(Reply {
                at,
                needed: self.reply.map_or(needed, |reply| reply.needed.max(needed)),
            });
        }
    }
}
