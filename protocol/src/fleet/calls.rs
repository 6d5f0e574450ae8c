//! The table of calls that are under way at a node.

use std::collections::VecDeque;

use meshtime_core::internal::cue::Cue;
use rand::Rng;

use super::call::Call;
use super::census;
use super::cues::{self, CueError, MAX_CUES};
use super::pace::Route;
use super::wire::{CallField, CallId, Piece, Subject, Testimony};
use crate::context::Context;
use crate::frame::FrameWriter;
use crate::id::{LinkId, NodeId};
use crate::random::Generator;
use crate::time::{LocalTime, Span};

/// The most censuses of other nodes that a node takes part in at once.
const MOST_CENSUSES: usize = 32;

#[derive(Debug)]
pub(super) struct Calls {
    /// Oldest first.
    list: Vec<Call>,
    /// The censuses that wait for this node's card.
    unanswered: Vec<CallId>,
    /// The cues that the driver has yet to take, each with its caller.
    new_cues: VecDeque<(Cue, NodeId)>,
    /// Of this node's last call. It starts at random, so that a restart does not repeat one.
    serial: u16,
}

impl Calls {
    pub fn new(rng: &mut Generator) -> Self {
        let (list, unanswered, new_cues) = Default::default();
        Self { list, unanswered, new_cues, serial: rng.random() }
    }

    /// Begins a census, in the place of this node's last.
    pub fn begin_census(&mut self, cx: &Context, rng: &mut Generator) -> CallId {
        let id = self.next_id(cx);
        self.list.retain(|call| call.cue.is_some() || call.id.caller != cx.id);
        self.add(cx, Call::census(cx, id, census::LIFETIME), rng).id
    }

    pub fn begin_cue(
        &mut self,
        cx: &Context,
        cue: Cue,
        rng: &mut Generator,
    ) -> Result<&mut Call, CueError> {
        let id = self.next_id(cx);
        self.add_cue(cx, id, cue, rng).ok_or(CueError::TooMany)
    }

    /// The call that a frame belongs to. The node takes a new one up if it can.
    pub fn join(
        &mut self,
        cx: &Context,
        field: &CallField,
        rng: &mut Generator,
    ) -> Option<&mut Call> {
        let id = field.id;
        if let Some(index) = self.list.iter().position(|call| call.id == id) {
            return Some(&mut self.list[index]);
        }
        match &field.subject {
            _ if id.caller == cx.id => None,
            &Subject::Census(left) if left > Span::ZERO && self.make_room_for_census(cx) => {
                self.unanswered.push(id);
                Some(self.add(cx, Call::census(cx, id, left.min(census::LIFETIME)), rng))
            }
            Subject::Cue(Some(cue)) if cues::is_in_time(cx, cue) => {
                let call = self.add_cue(cx, id, cue.clone(), rng)?;
                let due = call.tempo.scatter(cx.now, rng);
                call.reply(cx.id, due, Piece::split(cx.id, Testimony::Answer, &[]));
                Some(call)
            }
            _ => None,
        }
    }

    pub fn take_cue(&mut self) -> Option<(Cue, NodeId)> {
        self.new_cues.pop_front()
    }

    pub fn owes_card(&self) -> bool {
        !self.unanswered.is_empty()
    }

    /// Sends this node's `card` to each census that waits for it.
    pub fn answer(&mut self, cx: &Context, card: &[u8], rng: &mut Generator) {
        let unanswered = std::mem::take(&mut self.unanswered);
        for call in self.list.iter_mut().filter(|call| unanswered.contains(&call.id)) {
            let due = call.tempo.scatter(cx.now, rng);
            call.reply(cx.id, due, Piece::split(cx.id, Testimony::Answer, card));
        }
    }

    /// Drops the calls that are over, and looks for neighbors that lack the others.
    pub fn review(&mut self, cx: &Context, rng: &mut Generator) {
        self.list.retain(|call| cx.now < call.ends);
        self.unanswered.retain(|&id| self.list.iter().any(|call| call.id == id));
        self.list.iter_mut().for_each(|call| call.review(cx, rng));
    }

    pub fn any_is_open(&self, now: LocalTime) -> bool {
        self.list.iter().any(|call| call.cue.is_none() && call.is_open(now))
    }

    pub fn open_censuses(&mut self, now: LocalTime) -> impl Iterator<Item = &mut Call> {
        self.list.iter_mut().filter(move |call| call.cue.is_none() && call.is_open(now))
    }

    /// When the next frame of any call is due on `link`.
    pub fn due(&self, link: LinkId) -> LocalTime {
        let plans = self.list.iter().filter_map(|call| call.plan(link));
        plans.map(|(due, _)| due).min().unwrap_or(LocalTime::MAX)
    }

    /// The position of the call whose frame is to go on `link` now, and its route. Cues go first.
    pub fn next(&self, now: LocalTime, link: LinkId) -> Option<(usize, Route)> {
        let plans = self.list.iter().enumerate().filter_map(|(index, call)| {
            let (due, route) = call.plan(link).filter(|&(due, _)| due <= now)?;
            Some((call.cue.is_none(), due, index, route))
        });
        plans.min().map(|(.., index, route)| (index, route))
    }

    /// Writes the frame that [`Calls::next`] names, and says whether there is one.
    pub fn write(
        &mut self,
        now: LocalTime,
        link: LinkId,
        frame: &mut FrameWriter<'_>,
        rng: &mut Generator,
    ) -> bool {
        let next = self.next(now, link);
        next.map(|(index, route)| self.list[index].write(now, route, frame, rng)).is_some()
    }

    /// Drops the cues of a timeline that the node has left, and says whether there were any. A
    /// frame would state them on the new one.
    pub fn drop_stranded_cues(&mut self, cx: &Context) -> bool {
        let before = self.list.len();
        self.list.retain(|call| call.cue.as_ref().is_none_or(|cue| cue.timeline == cx.timeline));
        self.list.len() < before
    }

    fn next_id(&mut self, cx: &Context) -> CallId {
        self.serial = self.serial.wrapping_add(1);
        CallId { caller: cx.id, serial: self.serial }
    }

    fn add(&mut self, cx: &Context, mut call: Call, rng: &mut Generator) -> &mut Call {
        call.review(cx, rng);
        let index = self.list.len();
        self.list.push(call);
        &mut self.list[index]
    }

    fn add_cue(
        &mut self,
        cx: &Context,
        id: CallId,
        cue: Cue,
        rng: &mut Generator,
    ) -> Option<&mut Call> {
        let cues = || self.list.iter().filter(|call| call.cue.is_some());
        let ahead = cues().filter(|call| call.is_open(cx.now)).count();
        if ahead >= MAX_CUES || cues().count().max(self.new_cues.len()) >= 2 * MAX_CUES {
            return None;
        }
        self.new_cues.push_back((cue.clone(), id.caller));
        Some(self.add(cx, Call::cue(cx, id, cue), rng))
    }

    /// In a full table, the oldest census that has nothing left to send makes way.
    fn make_room_for_census(&mut self, cx: &Context) -> bool {
        let is_others = |call: &Call| call.cue.is_none() && call.id.caller != cx.id;
        if self.list.iter().filter(|call| is_others(call)).count() < MOST_CENSUSES {
            return true;
        }
        let is_done = |call: &Call| {
            !self.unanswered.contains(&call.id) && cx.links().all(|link| call.plan(link).is_none())
        };
        let done = self.list.iter().position(|call| is_others(call) && is_done(call));
        done.map(|index| self.list.remove(index)).is_some()
    }
}
