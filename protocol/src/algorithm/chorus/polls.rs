//! Unicast exchanges on one link: when to ask, and how much to answer.
//!
//! Requests go in a burst each second. A station that saves power stays awake for a while after
//! it has sent, so once the first answer has come, the rest are prompt.

use std::collections::BTreeMap;

use rand::Rng;

use super::tuning::{HEARTBEAT, HELD};
use super::wire::Service;
use crate::context::Context;
use crate::id::{LinkId, PeerId};
use crate::time::{LocalTime, Span};

/// A client asks for this many exchanges in a burst.
const EXCHANGES: u8 = 4;

/// A burst has up to this many requests more, to wake the other side.
const SPARE_REQUESTS: u8 = 3;

/// This many first bursts to a neighbor come this far apart, and the rest once a [`HEARTBEAT`].
const FIRST_BURSTS: (u32, Span) = (4, Span::from_millis(400));

/// The pause between an answer and the next request of a burst.
const REQUEST_GAP: Span = Span::from_millis(8);

/// An unanswered request is repeated before a station that has just sent dozes off again.
const REQUEST_TIMEOUT: Span = Span::from_millis(70);

/// A neighbor that is not yet a source is asked for this many bursts' time. One that leaves as many
/// unanswered is left alone for twice as long.
const TRIAL_BURSTS: u8 = 3;

/// All members on a link together send about this many requests a second, or one each.
const BUDGET: f64 = 200.0;

/// A node shares this many answers a second among its clients.
const ANSWERS: usize = 11;

#[derive(Debug)]
pub(super) struct Polls {
    link: LinkId,
    /// The neighbor that the node takes its time from, and one that it may.
    source: Option<Poll>,
    prospect: Option<(Poll, LocalTime)>,
    /// When each client last asked, in the order in which they came.
    clients: Vec<(PeerId, LocalTime)>,
    /// Until when each neighbor that has not answered is left alone.
    unreachable: BTreeMap<PeerId, LocalTime>,
    pub diet: Diet,
}

/// How much the members on a link depend on exchanges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Diet {
    /// A crowd has common view. Exchanges only prove the bound, so one in a burst is enough.
    Sparing,
    Usual,
    /// A crowd has nothing else to measure by. Half as many clients each get twice the answers,
    /// which gains more than the longer way from the reference loses.
    Rich,
}

#[derive(Debug)]
struct Poll {
    peer: PeerId,
    allowance: u8,
    next_burst: LocalTime,
    bursts: u32,
    silent_bursts: u8,
    next_request: Option<LocalTime>,
    last_request: LocalTime,
    fastest: Span,
    /// What is left of this burst: prompt answers, requests, and requests in a row with no answer.
    wanted: u8,
    requests: u8,
    repeats: u8,
}

impl Polls {
    pub fn new(link: LinkId) -> Self {
        Self {
            link,
            source: None,
            prospect: None,
            clients: Vec::new(),
            unreachable: BTreeMap::new(),
            diet: Diet::Usual,
        }
    }

    pub fn source(&self) -> Option<PeerId> {
        self.source.as_ref().map(|poll| poll.peer)
    }

    pub fn asks(&self, peer: PeerId) -> bool {
        self.polls().any(|poll| poll.peer == peer)
    }

    /// Whether the node exchanges frames with that neighbor, as its client or its source.
    pub fn deals_with(&self, peer: PeerId) -> bool {
        self.partners().any(|partner| partner == peer)
    }

    /// All such neighbors.
    pub fn partners(&self) -> impl Iterator<Item = PeerId> {
        self.polls().map(|poll| poll.peer).chain(self.placed())
    }

    pub fn is_unreachable(&self, peer: PeerId) -> bool {
        self.unreachable.contains_key(&peer)
    }

    /// Whether the neighbor answers, if it has been asked.
    pub fn answers(&self, peer: PeerId) -> Option<bool> {
        let answered = self.polls().any(|poll| poll.peer == peer && poll.fastest < Span::MAX);
        (answered || self.is_unreachable(peer)).then_some(answered)
    }

    pub fn set_source(&mut self, cx: &mut Context, source: Option<(PeerId, Service)>) {
        if self.source() != source.map(|(peer, _)| peer) {
            self.source = source.map(|(peer, service)| {
                let probed = self.prospect.take_if(|(poll, _)| poll.peer == peer);
                probed.map_or_else(|| Poll::new(cx, peer, service), |(poll, _)| poll)
            });
        }
    }

    /// Asks a neighbor for a while, unless another is being probed.
    pub fn probe(&mut self, cx: &mut Context, peer: PeerId, service: Service) {
        // One that is full is asked only now and then, in case it is all there is.
        let passed_over = service.full && cx.rng.random_ratio(7, 8);
        if self.prospect.is_none() && !self.asks(peer) && !self.is_unreachable(peer) && !passed_over
        {
            self.prospect =
                Some((Poll::new(cx, peer, service), cx.now + HEARTBEAT * i64::from(TRIAL_BURSTS)));
        }
    }

    /// What the node offers its clients. `to` is the one that the frame is for.
    pub fn service(&self, noise: Span, to: Option<PeerId>) -> Service {
        let clients = self.clients.len();
        let periods = (Service::PERIOD.as_nanos() / HEARTBEAT.as_nanos()) as usize;
        Service {
            noise,
            allowance: (ANSWERS * periods / clients.max(1)).clamp(1, u8::MAX.into()) as u8,
            full: clients >= self.places() && !self.placed().any(|client| Some(client) == to),
            polling: to.is_some_and(|peer| self.asks(peer)),
        }
    }

    /// Takes a unicast frame.
    pub fn hear(&mut self, cx: &mut Context, peer: PeerId, service: Service, answer: bool) {
        if !answer {
            return match self.clients.iter_mut().find(|client| client.0 == peer) {
                Some((_, asked)) if service.polling => *asked = cx.now,
                Some(_) => {}
                None => self.clients.extend(service.polling.then_some((peer, cx.now))),
            };
        }
        self.unreachable.remove(&peer);
        let gap = REQUEST_GAP / 2 + cx.random_span(REQUEST_GAP);
        let prospect = self.prospect.as_mut().map(|(poll, _)| poll);
        for poll in self.source.iter_mut().chain(prospect).filter(|poll| poll.peer == peer) {
            let took = cx.now - poll.last_request;
            poll.fastest = (poll.fastest + HELD / 128).min(took);
            poll.wanted = poll.wanted.saturating_sub(u8::from(took <= poll.fastest + HELD / 2));
            (poll.allowance, poll.silent_bursts, poll.repeats) =
                (service.allowance, 0, SPARE_REQUESTS + 1);
            poll.next_request = (poll.wanted > 0 && poll.requests > 0).then_some(cx.now + gap);
        }
    }

    pub fn next_wake(&self) -> LocalTime {
        let due =
            |poll: &Poll| poll.next_request.map_or(poll.next_burst, |at| at.min(poll.next_burst));
        self.polls().map(due).fold(LocalTime::MAX, LocalTime::min)
    }

    pub fn wake(&mut self, cx: &mut Context) {
        let now = cx.now;
        let stay = HEARTBEAT * (3 + (self.clients.len() / ANSWERS) as i64);
        self.clients.retain(|&(_, asked)| now - asked < stay);
        self.unreachable.retain(|_, until| now < *until);
        let silent = |poll: &Poll| poll.silent_bursts >= TRIAL_BURSTS && now >= poll.next_burst;
        let given_up = [
            self.source.take_if(|poll| silent(poll)),
            self.prospect.take_if(|(poll, _)| silent(poll)).map(|it| it.0),
        ];
        self.unreachable.extend(
            given_up
                .into_iter()
                .flatten()
                .map(|poll| (poll.peer, now + HEARTBEAT * i64::from(2 * TRIAL_BURSTS))),
        );
        self.prospect.take_if(|(poll, until)| now > *until && poll.silent_bursts == 0);
        let crowd = cx.ports[self.link.0].pace.crowd(now).max(cx.neighbors.len() as f64);
        let share = (BUDGET / crowd).max(1.0);
        for poll in self.source.iter_mut().chain(self.prospect.as_mut().map(|(poll, _)| poll)) {
            if poll.is_due(cx, if self.diet == Diet::Sparing { 1 } else { EXCHANGES }, share) {
                cx.request(self.link, poll.peer);
            }
        }
    }

    fn places(&self) -> usize {
        (ANSWERS - 1) / if self.diet == Diet::Rich { 2 } else { 1 }
    }

    /// The clients that may stay: those who came first.
    fn placed(&self) -> impl Iterator<Item = PeerId> {
        self.clients.iter().take(self.places()).map(|client| client.0)
    }

    fn polls(&self) -> impl Iterator<Item = &Poll> {
        self.source.iter().chain(self.prospect.as_ref().map(|(poll, _)| poll))
    }
}

impl Poll {
    fn new(cx: &mut Context, peer: PeerId, service: Service) -> Self {
        Self {
            peer,
            allowance: service.allowance,
            next_burst: cx.now + cx.random_span(FIRST_BURSTS.1 / 4),
            bursts: 0,
            silent_bursts: 0,
            next_request: None,
            last_request: cx.now,
            fastest: Span::MAX,
            wanted: 0,
            requests: 0,
            repeats: 0,
        }
    }

    /// Whether a request is to go out now, for up to `most` exchanges in a burst. The node's `share`
    /// of the budget is in requests a second.
    fn is_due(&mut self, cx: &mut Context, most: u8, share: f64) -> bool {
        if cx.now >= self.next_burst {
            let each = Service::PERIOD / i64::from(self.allowance.max(1));
            self.wanted = ((HEARTBEAT.as_nanos() + each.as_nanos() - 1) / each.as_nanos())
                .min(most.into()) as u8;
            let hurried = self.bursts < FIRST_BURSTS.0
                && self.silent_bursts == 0
                && share * FIRST_BURSTS.1.as_secs_f64() >= f64::from(self.wanted);
            let period =
                if hurried { FIRST_BURSTS.1 } else { HEARTBEAT }.max(each * i64::from(self.wanted));
            self.next_burst = cx.now + period - period / 8 + cx.random_span(period / 4);
            (self.bursts, self.silent_bursts) =
                (self.bursts.saturating_add(1), self.silent_bursts + 1);
            // A source that must share out its answers is awake, and may be slow because the air is full.
            let spare =
                if each * i64::from(EXCHANGES) > HEARTBEAT * 2 { 0 } else { SPARE_REQUESTS };
            (self.requests, self.repeats) =
                ((self.wanted + spare).min(share as u8), SPARE_REQUESTS);
        } else if self.next_request.is_none_or(|at| cx.now < at) {
            return false;
        }
        (self.requests, self.repeats, self.last_request) =
            (self.requests - 1, self.repeats - 1, cx.now);
        let timeout = REQUEST_TIMEOUT.max(if self.fastest < HEARTBEAT {
            self.fastest * 3 / 2
        } else {
            Span::ZERO
        });
        self.next_request = (self.requests > 0 && self.repeats > 0).then_some(cx.now + timeout);
        true
    }
}
