//! The members, and the frames between them.

use meshtime_protocol::frame::{Frame, FrameWriter, HEADER_LEN, MAX_PAYLOAD};
use meshtime_protocol::link::SendStamp;
use meshtime_protocol::path::Address;
use meshtime_protocol::{Action, LinkId, LocalTime, NodeId, Span};

use super::member::{Member, Options, RADIO, address};

pub const MEMBERS: usize = 3;

/// The place of an address that only frames with a wrong tag come from.
const FORGER: usize = 99;

/// More events than this in one step of at most 2.6 s are a node that spins.
const MAX_EVENTS: usize = 50_000;

pub struct Network {
    pub now: LocalTime,
    pub members: [Member; MEMBERS],
    /// Every frame that a member has sent.
    pub said: Vec<Sent>,
    /// Broadcasts on their way, with the instant that they arrive at; the next one last.
    held: Vec<(LocalTime, Sent)>,
    options: Options,
}

#[derive(Clone)]
pub struct Sent {
    pub payload: Vec<u8>,
    link: LinkId,
    from: usize,
    to: Option<Address>,
}

impl Network {
    pub fn new(options: Options) -> Self {
        let now = LocalTime::ZERO;
        let members = std::array::from_fn(|who| member(now, who, who, &options));
        Self { now, members, said: Vec::new(), held: Vec::new(), options }
    }

    /// Starts a member cold, under its own id or as a twin of the next one.
    pub fn restart(&mut self, who: usize, as_twin: bool) {
        self.members[who] =
            member(self.now, who, (who + usize::from(as_twin)) % MEMBERS, &self.options);
    }

    pub fn pass(&mut self, span: Span) {
        let end = self.now + span;
        (0..MEMBERS).for_each(|who| self.members[who].is_stirred = true);
        for _ in 0..MAX_EVENTS {
            if let Some(who) = self.members.iter().position(|member| member.is_stirred) {
                self.act(who);
                continue;
            }
            let next = self.members.iter_mut().min_by_key(|member| member.wake_at).expect("three");
            let release = self.held.last().map(|(at, _)| *at).filter(|at| *at < next.wake_at);
            let at = release.unwrap_or(next.wake_at);
            self.now = self.now.max(at.min(end));
            if at > end {
                return;
            }
            if release.is_none() {
                next.node.wake(self.now);
                next.check_clock(self.now);
                next.is_stirred = true;
            } else if let Some((_, frame)) = self.held.pop() {
                self.spread(&frame);
            }
        }
        panic!("a node spins at {}", self.now);
    }

    /// Hands a member a payload with a right tag, as if from the next one.
    pub fn inject(&mut self, who: usize, payload: Vec<u8>) {
        crate::guided(|| {
            let payload = self.resealed(payload);
            self.deliver(who, &Sent { payload, link: RADIO, from: (who + 1) % MEMBERS, to: None });
        });
    }

    /// Hands a member a frame with these fields, which follows on the next member's last.
    pub fn inject_fields(&mut self, who: usize, fields: &[u8]) -> Option<()> {
        let is_fit = |it: &&Sent| it.from == (who + 1) % MEMBERS && it.to.is_none();
        let mut header = Frame::parse(&self.said.iter().rev().find(is_fit)?.payload).ok()?.header;
        header.sequence = header.sequence.wrapping_add(1);
        let mut payload = FrameWriter::new(self.options.keyring, &header, MAX_PAYLOAD).seal().0;
        payload.splice(HEADER_LEN..HEADER_LEN, fields.iter().copied());
        self.inject(who, payload);
        Some(())
    }

    /// Hands a member the frame that was sent `age` frames ago, from any member's address or another.
    pub fn replay(&mut self, who: usize, age: usize, from: usize) -> Option<()> {
        let frame = Sent { from: from % (MEMBERS + 1), ..self.said.iter().rev().nth(age)?.clone() };
        self.deliver(who, &frame);
        Some(())
    }

    /// As [`Network::replay`], but with a wrong tag.
    pub fn forge(&mut self, who: usize, age: usize) -> Option<()> {
        let mut frame = Sent { from: FORGER, ..self.said.iter().rev().nth(age)?.clone() };
        *frame.payload.last_mut()? ^= 1;
        self.deliver(who, &frame);
        Some(())
    }

    /// Carries out a member's next action, if it has one.
    fn act(&mut self, who: usize) {
        let member = &mut self.members[who];
        match member.node.poll() {
            Some(Action::WakeAt(at)) => member.wake_at = at,
            Some(Action::Send(link)) => self.send(who, link),
            action => member.is_stirred = action.is_some(),
        }
    }

    fn send(&mut self, from: usize, link: LinkId) {
        let member = &mut self.members[from];
        let Some(sent) = member.node.transmit(self.now, link) else { return };
        let to = sent.destination();
        let kinds = [SendStamp::Before, SendStamp::Wired, SendStamp::After];
        member.node.sent(self.now, sent.token, kinds[(from + link.0) % kinds.len()](self.now));
        assert!(Frame::parse(&sent.payload).is_ok(), "a node sent {:02x?}", sent.payload);
        assert!(to.is_none() || self.options.unicast, "a link without unicast got a destination");

        let frame = Sent { payload: sent.payload, link, from, to };
        match member.bent(&frame.payload) {
            _ if member.silent => {}
            Some(payload) => self.dispatch(&Sent { payload: self.resealed(payload), ..frame }),
            None => self.dispatch(&frame),
        }
        self.said.push(frame);
    }

    fn dispatch(&mut self, frame: &Sent) {
        let hold = self.members[frame.from].hold;
        if hold > Span::ZERO && frame.to.is_none() && frame.link == RADIO {
            let at = self.now + hold;
            let place = self.held.partition_point(|(other, _)| *other > at);
            return self.held.insert(place, (at, frame.clone()));
        }
        self.now += Span::from_micros(1);
        self.spread(frame);
    }

    fn spread(&mut self, frame: &Sent) {
        assert!(frame.to != Some(address(FORGER)), "a node answered a frame with a wrong tag");
        let fresh_bends = &mut self.members[frame.from].fresh_bends;
        let is_news = *fresh_bends > 0;
        *fresh_bends = fresh_bends.saturating_sub(1);
        for who in (0..MEMBERS).filter(|&who| who != frame.from) {
            let is_cut_off = self.options.routed && frame.link == RADIO && who.min(frame.from) == 0;
            match frame.to.map_or(!is_cut_off, |to| to == address(who)) {
                true if is_news => crate::guided(|| self.deliver(who, frame)),
                true => self.deliver(who, frame),
                false => {}
            }
        }
    }

    fn deliver(&mut self, who: usize, &Sent { ref payload, link, from, .. }: &Sent) {
        let (now, member) = (self.now, &mut self.members[who]);
        let arrival = member.arrival(now, link);
        match self.options.unicast {
            true => member.node.receive_from(now, link, payload, arrival, address(from)),
            false => member.node.receive(now, link, payload, arrival),
        }
        member.serve_fleet(now);
        member.check_clock(now);
        member.is_stirred = true;
    }

    /// The payload with the network's name and a right tag, if it is well-formed.
    fn resealed(&self, payload: Vec<u8>) -> Vec<u8> {
        let Ok(frame) = Frame::parse(&payload) else { return payload };
        let mut writer = FrameWriter::new(self.options.keyring, &frame.header, MAX_PAYLOAD);
        frame.fields.for_each(|(kind, value)| assert!(writer.put(kind, value)));
        writer.seal().0
    }
}

/// The member in the place `who`, with the id that belongs to the place `like`.
fn member(now: LocalTime, who: usize, like: usize, options: &Options) -> Member {
    let peers = Vec::from_iter((options.routed && who == MEMBERS - 1).then(|| address(0)));
    Member::new(now, NodeId(like as u32 + 1), options, peers)
}
