//! Telling a live sender from a recording of one.
//!
//! Nobody without the key can foresee a frame's tag. So a frame that quotes the tag of one that
//! we sent a moment ago was made since. A node quotes the frames that it cannot yet trust
//! (a challenge), which proves it to their senders, and they quote it in turn (an answer).

use std::collections::VecDeque;

use rand::Rng;

use crate::frame::{FieldKind, Frame, FrameWriter};
use crate::id::PeerId;
use crate::key::Tag;
use crate::random::Generator;
use crate::time::{LocalTime, Span};

/// The start of a tag.
pub(crate) type Quote = [u8; 6];

/// How long a quote of one of our frames counts as proof.
const PROOF_LIFETIME: Span = Span::from_secs(5);
/// Our own frames that we remember.
const MAX_SENT: usize = 100;
/// Challenges, and likewise answers, that wait for a frame.
const MAX_WAITING: usize = 8;
/// The pause before a frame that is sent only for its quotes. It doubles with each such frame, so
/// that a stream of recordings cannot make a node fill the air.
const SHORTEST_PAUSE: Span = Span::from_millis(25);
const LONGEST_PAUSE: Span = Span::from_millis(1600);

/// The handshakes under way on one link.
#[derive(Debug)]
pub(crate) struct Handshakes {
    sent: VecDeque<(Quote, LocalTime)>,
    challenges: Waiting,
    answers: Waiting,
    /// The frame in hand has had its turn at them.
    written: bool,
    due: LocalTime,
    pause: Span,
    last_asked: LocalTime,
}

impl Handshakes {
    pub fn new(now: LocalTime) -> Self {
        Self {
            sent: VecDeque::new(),
            challenges: Waiting::default(),
            answers: Waiting::default(),
            written: false,
            due: LocalTime::MAX,
            pause: SHORTEST_PAUSE,
            last_asked: now,
        }
    }

    /// When a frame must go out to carry what waits.
    pub fn due(&self) -> LocalTime {
        self.due
    }

    /// Whether `frame` quotes a recent one of ours. If it does so as a challenge, it gets an answer.
    pub fn proves(&mut self, now: LocalTime, frame: &Frame<'_>, rng: &mut Generator) -> bool {
        let quotes_us = |kind| {
            frame.fields.get(kind).is_some_and(|value| {
                value.as_chunks().0.iter().any(|quote| self.is_ours(now, quote))
            })
        };
        let (challenged, answered) =
            (quotes_us(FieldKind::CHALLENGES), quotes_us(FieldKind::ANSWERS));
        if challenged {
            self.answers.add(now, frame);
            self.schedule(now, rng);
        }
        challenged || answered
    }

    /// Whether `quote` is of a frame that we sent lately.
    pub fn is_ours(&self, now: LocalTime, quote: &Quote) -> bool {
        self.sent.iter().any(|(sent, at)| sent == quote && now - *at < PROOF_LIFETIME)
    }

    /// Asks the sender of `frame` for proof.
    pub fn challenge(&mut self, now: LocalTime, frame: &Frame<'_>, rng: &mut Generator) {
        self.challenges.add(now, frame);
        self.schedule(now, rng);
    }

    /// Notes a sender whose frame was fresh, and so needs no challenge.
    pub fn admitted(&mut self, sender: PeerId) {
        self.challenges.0.retain(|it| it.sender != sender);
    }

    /// Whether any new quotes wait for a frame.
    pub fn is_waiting(&self) -> bool {
        self.answers.has_new() || self.challenges.has_new()
    }

    /// Puts as many quotes into a frame as fit in `room` bytes.
    pub fn write(&mut self, writer: &mut FrameWriter<'_>, room: usize) {
        let reserved = writer.room().saturating_sub(room);
        let repeat = !std::mem::replace(&mut self.written, true) && !self.is_waiting();
        self.answers.write(FieldKind::ANSWERS, writer, reserved, repeat);
        self.challenges.write(FieldKind::CHALLENGES, writer, reserved, repeat);
    }

    /// Notes a frame that went out.
    pub fn sent(&mut self, now: LocalTime, tag: Tag) {
        if self.sent.len() == MAX_SENT {
            self.sent.pop_front();
        }
        self.sent.push_back((quote(tag), now));
    }

    /// Notes a broadcast, which has carried what it had room for.
    pub fn broadcast(&mut self, now: LocalTime, rng: &mut Generator) {
        (self.due, self.written) = (LocalTime::MAX, false);
        for waiting in [&mut self.answers, &mut self.challenges] {
            waiting.0.retain(|it| now - it.heard < PROOF_LIFETIME);
        }
        if self.answers.has_new() || !self.challenges.0.is_empty() {
            self.schedule(now, rng);
        }
    }

    fn schedule(&mut self, now: LocalTime, rng: &mut Generator) {
        if self.due != LocalTime::MAX {
            return;
        }
        let calm_seconds = (now - self.last_asked).as_secs_f64().floor();
        let pause = self.pause.mul_f64(0.5f64.powf(calm_seconds)).max(SHORTEST_PAUSE);
        self.due = now + pause.mul_f64(rng.random_range(0.2..1.0));
        self.pause = (pause * 2).min(LONGEST_PAUSE);
        self.last_asked = now;
    }
}

/// The latest frame of each of a few senders, to be quoted. Newest first.
///
/// Over a weak link most frames are lost, so a quote is repeated for as long as it is proof.
#[derive(Debug, Default)]
struct Waiting(VecDeque<Pending>);

#[derive(Debug)]
struct Pending {
    sender: PeerId,
    quote: Quote,
    heard: LocalTime,
    written: bool,
}

impl Waiting {
    fn add(&mut self, now: LocalTime, frame: &Frame<'_>) {
        let sender = frame.header.sender;
        self.0.retain(|it| it.sender != sender);
        self.0.truncate(MAX_WAITING - 1);
        self.0.push_front(Pending { sender, quote: quote(frame.tag), heard: now, written: false });
    }

    fn has_new(&self) -> bool {
        self.0.iter().any(|it| !it.written)
    }

    /// Writes those that are new, and the others too if it may `repeat`.
    fn write(
        &mut self,
        kind: FieldKind,
        writer: &mut FrameWriter<'_>,
        reserved: usize,
        repeat: bool,
    ) {
        let count = writer.room().saturating_sub(reserved) / size_of::<Quote>();
        let chosen = self.0.iter_mut().filter(|it| repeat || !it.written).take(count);
        let write = |it: &mut Pending| {
            it.written = true;
            it.quote
        };
        let value: Vec<u8> = chosen.flat_map(write).collect();
        if !value.is_empty() {
            writer.put(kind, &value);
        }
    }
}

pub(crate) fn quote(tag: Tag) -> Quote {
    std::array::from_fn(|i| tag.0[i])
}
