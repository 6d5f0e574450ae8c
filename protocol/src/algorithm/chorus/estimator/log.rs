//! The frames that a node has lately heard and sent on one link, by name.

use std::collections::VecDeque;

use super::super::stamp::{OwnStamp, Quality};
use super::super::wire::{FrameName, FrameStamp, OLDEST_STAMP, STAMP_LEN};
use crate::id::SessionId;
use crate::time::Time;
use crate::time::scale::Own;

/// Members' frames, and foreign beacons, that can be looked up. A few seconds' worth.
const MEMBER_SLOTS: usize = 256;
const FOREIGN_SLOTS: usize = 128;

/// Our own frames that can be looked up.
const OWN_FRAMES: usize = 16;

/// Unicast frames to and from one neighbor that can be looked up.
const EXCHANGED: usize = 12;

/// With room for fewer stamps than this, each must earn its place.
const ROOMY: usize = 4;

/// Stamps that wait for our next frame.
const UNREPORTED: usize = 24;

/// Who sent a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    Us,
    Member(SessionId),
    Foreign,
}

/// Our stamp of one frame.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub frame: FrameName,
    pub sender: Sender,
    pub stamp: OwnStamp,
    /// It came so late that it was a copy, of which each neighbor may have heard another.
    pub copy: bool,
}

#[derive(Clone, Copy, Debug)]
struct OwnFrame {
    sequence: u32,
    entry: Entry,
    /// The latest stamp known to lie before it, if the link has also given one after.
    before: Option<OwnStamp>,
    /// The link has given a stamp for it.
    bettered: bool,
}

/// The frames lately heard and sent on one link. Foreign beacons have tables of their own, so that
/// forged beacons cannot push members' frames out.
#[derive(Debug, Default)]
pub struct StampLog {
    members: Table<MEMBER_SLOTS>,
    foreign: Table<FOREIGN_SLOTS>,
    repeated: VecDeque<Entry>,
    own: VecDeque<OwnFrame>,
    /// Their names again, side by side: nearly every stamp that is heard is looked for here.
    own_names: [u32; OWN_FRAMES],
}

impl StampLog {
    /// Notes a frame. One that is to be `repeated` is reported until its sender's next one comes.
    pub fn heard(&mut self, entry: Entry, repeated: bool) {
        self.repeated.retain(|it| it.sender != entry.sender);
        if repeated {
            self.repeated.truncate(ROOMY - 1);
            self.repeated.push_front(entry);
        }
        match entry.sender {
            Sender::Foreign => self.foreign.insert(entry),
            _ => self.members.insert(entry),
        }
    }

    pub fn sent(&mut self, sequence: u32, frame: FrameName, stamp: OwnStamp) {
        self.own.truncate(OWN_FRAMES - 1);
        self.own_names.rotate_right(1);
        self.own_names[0] = frame.0;
        let entry = Entry::new(frame, Sender::Us, stamp);
        self.own.push_front(OwnFrame { sequence, entry, before: None, bettered: false });
    }

    /// Takes a better stamp for a frame that we sent.
    pub fn stamped(&mut self, sequence: u32, stamp: OwnStamp) {
        let frame = self.own.iter_mut().find(|frame| frame.sequence == sequence);
        if let Some(frame) = frame.filter(|frame| frame.entry.stamp.quality == Quality::Early) {
            let handover = std::mem::replace(&mut frame.entry.stamp, stamp);
            frame.bettered = true;
            frame.before = (stamp.quality == Quality::Late).then_some(handover);
        }
    }

    /// Our stamps of the frame with that name. A frame that we sent may have two. Frames that we
    /// only heard are searched if `heard_too`.
    pub fn find(
        &self,
        name: FrameName,
        now: Time<Own>,
        heard_too: bool,
    ) -> Option<(Entry, Option<OwnStamp>)> {
        let heard = || self.members.get(name).or_else(|| self.foreign.get(name));
        let heard = heard_too.then(heard).flatten();
        let found = heard.map(|entry| (entry, None)).or_else(|| {
            let own = self.own.get(self.own_names.iter().position(|&own| own == name.0)?)?;
            Some((own.entry, own.before))
        });
        found.filter(|(entry, _)| now - entry.stamp.at < OLDEST_STAMP * 2)
    }

    /// The stamps for a frame that is sent at `now` and has `room` bytes for them. Most are
    /// reported once: first our last frame, then a few foreign beacons, then as many different
    /// neighbors as fit, since each needs an echo for its two-way exchange.
    pub fn report(&mut self, now: Time<Own>, room: usize) -> Vec<u8> {
        let slots = room / STAMP_LEN;
        // An exact send stamp was in the frame itself, and so was one that the link did not better.
        let worth_room = |own: &&OwnFrame| {
            own.entry.stamp.quality != Quality::Precise && (own.bettered || slots >= ROOMY)
        };
        let own = self.own.front().filter(worth_room).map(|own| own.entry);
        let mut members = std::mem::take(&mut self.members.unreported);
        self.repeated.retain(|entry| now - entry.stamp.at < OLDEST_STAMP);
        for &entry in &self.repeated {
            members.retain(|it| it.frame != entry.frame);
            members.push_front(entry);
        }
        let foreign = std::mem::take(&mut self.foreign.unreported);
        let is_latest = |index: usize| {
            members.range(..index).all(|later| later.sender != members[index].sender)
        };
        let (mut latest, earlier): (Vec<_>, Vec<_>) =
            (0..members.len()).partition(|&index| is_latest(index));
        // Nodes that keep to slots speak in one order, and would always echo the same neighbor.
        if let Some(last) = self.own.front().filter(|_| slots < ROOMY && !latest.is_empty()) {
            let turn = last.entry.frame.0 as usize % latest.len();
            latest.rotate_left(turn);
        }

        let entries = own.into_iter().chain(foreign.into_iter().take(slots / 3));
        let entries = entries.chain(latest.into_iter().chain(earlier).map(|index| members[index]));
        entries.filter_map(|entry| entry.encode(now)).take(slots).flatten().collect()
    }
}

impl Entry {
    pub fn new(frame: FrameName, sender: Sender, stamp: OwnStamp) -> Self {
        Self { frame, sender, stamp, copy: false }
    }

    fn encode(self, now: Time<Own>) -> Option<[u8; STAMP_LEN]> {
        FrameStamp { frame: self.frame, at: self.stamp.at, quality: self.stamp.quality }.encode(now)
    }
}

/// The last unicast frames between this node and one neighbor, newest first.
#[derive(Debug, Default)]
pub struct ExchangeLog(VecDeque<Exchanged>);

#[derive(Debug)]
struct Exchanged {
    entry: Entry,
    /// Of a frame that we sent.
    sequence: Option<u32>,
    reported: bool,
}

impl ExchangeLog {
    /// Notes a frame that we heard, or one that we sent with that sequence number.
    pub fn add(&mut self, entry: Entry, sequence: Option<u32>) {
        self.0.truncate(EXCHANGED - 1);
        self.0.push_front(Exchanged { entry, sequence, reported: false });
    }

    pub fn stamped(&mut self, sequence: u32, stamp: OwnStamp) {
        if let Some(frame) = self.0.iter_mut().find(|frame| frame.sequence == Some(sequence)) {
            frame.entry.stamp = stamp;
        }
    }

    pub fn find(&self, name: FrameName) -> Option<Entry> {
        self.0.iter().map(|frame| frame.entry).find(|entry| entry.frame == name)
    }

    /// The stamps for a frame that is sent at `now` and has `room` bytes for them, each once.
    pub fn report(&mut self, now: Time<Own>, room: usize) -> Vec<u8> {
        let unreported = self.0.iter_mut().filter(|frame| !frame.reported).take(room / STAMP_LEN);
        let encode = |frame: &mut Exchanged| {
            frame.reported = true;
            frame.entry.encode(now)
        };
        unreported.filter_map(encode).flatten().collect()
    }
}

/// Entries by the low bits of their name, which are random. A newer one takes an older one's slot.
#[derive(Debug, Default)]
struct Table<const SLOTS: usize> {
    slots: Vec<Option<Entry>>,
    /// Newest first.
    unreported: VecDeque<Entry>,
}

impl<const SLOTS: usize> Table<SLOTS> {
    fn insert(&mut self, entry: Entry) {
        self.slots.resize(SLOTS, None);
        self.slots[entry.frame.0 as usize % SLOTS] = Some(entry);
        self.unreported.truncate(UNREPORTED - 1);
        self.unreported.push_front(entry);
    }

    fn get(&self, name: FrameName) -> Option<Entry> {
        self.slots.get(name.0 as usize % SLOTS)?.filter(|entry| entry.frame == name)
    }
}
