//! The table of nodes that this one hears.

use std::collections::{BTreeMap, VecDeque};

use crate::config::Layout;
use crate::frame::Header;
use crate::id::{LinkId, NodeId, PeerId, SessionId};
use crate::link::DropCause;
use crate::path::Address;
use crate::time::{LocalTime, NetworkTime, Skew, Span};

/// The most neighbors that a node keeps.
pub const MAX_NEIGHBORS: usize = 1024;

/// Until a neighbor has been heard this often, a full table may drop it for a newcomer.
const PROBATION_FRAMES: u64 = 3;

/// With this many neighbors, silent ones are looked for only this often.
const CROWD: usize = 16;
const CROWD_SWEEP: Span = Span::from_secs(10);

/// A frame may be this much older than it should be: a slow link's queue and back-off.
pub(crate) const LATEST_DELIVERY: Span = Span::from_millis(50);

/// A second link may lag the first by this many frames.
const OLDEST_COPY: i32 = 8;

/// Even in a crowd, a neighbor broadcasts more often than this.
const BROADCAST_LIFETIME: Span = Span::from_secs(120);

/// No member's network time falls behind our oscillator faster than this.
const SLOWEST_PEER: Skew = Skew::from_ppm(-30_000.0);

/// Time-outs allow for a link that loses up to this share of its frames.
const WORST_LOSS: f64 = 0.92;

/// A time-out of `usual` length, on a way where lost frames add a mean `silence` to every wait.
/// Runs of lost frames fall off exponentially, so one wait in some thousands is longer.
pub(crate) fn allowed(usual: Span, silence: Span) -> Span {
    usual + silence * 8
}

/// Whether a link with that [`Neighbor::silence`] loses over two frames in three.
pub(crate) fn is_weak(silence: Span) -> bool {
    silence > Span::from_secs(2)
}

/// One link of a node that this one hears.
#[derive(Clone, Debug)]
pub struct Neighbor {
    /// Where it is heard.
    pub link: LinkId,
    /// The header of its last frame.
    pub header: Header,
    /// When that arrived.
    pub last_heard: LocalTime,
    /// The time in that frame less ours at its arrival. The frame's delay makes this too small.
    pub apparent_offset: Span,
    /// That frame's signal strength.
    pub signal_dbm: Option<i8>,
    /// Frames accepted from it.
    pub frames: u64,
    /// Its `[tdma]` settings, if it keeps slots.
    pub layout: Option<Layout>,
    /// Its broadcasts: the last number, and which of those before it were heard.
    broadcasts: Option<(u32, u64)>,
    last_broadcast: Option<LocalTime>,
    /// The last number of the stream that was heard last, and of the others.
    latest: (Stream, u32),
    other_streams: Vec<(Stream, u32)>,
    contacts: Vec<(LinkId, Contact)>,
    /// The arrival and the time of the frame that has been least delayed.
    promptest: (LocalTime, NetworkTime),
}

/// One of the ways in which a neighbor's frames come, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stream {
    pub link: LinkId,
    pub unicast: bool,
}

/// How to reach a neighbor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Contact {
    pub address: Address,
    /// The start of its last frame's tag.
    pub quote: [u8; 6],
}

/// Where a frame's number lies among those heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Next,
    /// New to its link, but another link has had it.
    Copy,
    Past,
}

/// How a frame came in.
pub(crate) struct Reception {
    pub stream: Stream,
    pub arrival: LocalTime,
    pub apparent_offset: Span,
    pub signal_dbm: Option<i8>,
    pub contact: Option<Contact>,
    /// Later frames are to be judged by this one, however late it seems.
    pub resets_timing: bool,
}

impl Neighbor {
    /// The share of its last 64 broadcasts that did not arrive, from the earliest that did. So a
    /// neighbor that comes back into range starts afresh.
    pub fn loss(&self) -> f64 {
        let Some((_, history)) = self.broadcasts else { return 0.0 };
        let sent = (u64::BITS - history.leading_zeros()).max(1);
        (1.0 - f64::from(history.count_ones()) / f64::from(sent)).max(0.0)
    }

    /// How much longer than on a perfect link its next broadcast takes to arrive, on average, if it
    /// sends one a second.
    pub(crate) fn silence(&self) -> Span {
        let loss = self.loss().min(WORST_LOSS);
        Span::from_secs_f64(loss / (1.0 - loss))
    }

    /// Whether over two in three of its broadcasts are lost.
    pub(crate) fn is_weak(&self) -> bool {
        is_weak(self.silence())
    }

    /// Whether its broadcasts have lately come, and are not mostly lost.
    pub(crate) fn is_heard_since(&self, since: LocalTime) -> bool {
        self.last_broadcast.is_some_and(|at| at >= since) && !self.is_weak()
    }

    /// Whether its unicast frames arrive, and its broadcasts do not.
    pub(crate) fn is_routed(&self) -> bool {
        self.last_broadcast.is_none_or(|at| self.last_heard - at > BROADCAST_LIFETIME)
    }

    pub(crate) fn contact(&self, link: LinkId) -> Option<Contact> {
        Some(self.contacts.iter().find(|it| it.0 == link)?.1)
    }

    /// Numbers wrap.
    pub(crate) fn order(&self, stream: Stream, sequence: u32) -> Order {
        let mut order = Order::Next;
        let streams = [&self.latest].into_iter().chain(&self.other_streams);
        for (other, last) in streams.filter(|it| it.0.unicast == stream.unicast) {
            match sequence.wrapping_sub(*last) as i32 {
                1.. => {}
                behind if behind >= -OLDEST_COPY && *other != stream => order = Order::Copy,
                _ => return Order::Past,
            }
        }
        order
    }

    /// How much further the time in `header` should have moved on. If it has not, the frame was
    /// held back, or the neighbor's clock stood still.
    pub(crate) fn lateness(&self, header: &Header, arrival: LocalTime) -> Span {
        let elapsed = arrival - self.promptest.0;
        elapsed + elapsed * SLOWEST_PEER - (header.time - self.promptest.1)
    }

    fn take(&mut self, header: Header, reception: &Reception) {
        let &Reception { stream, arrival, .. } = reception;
        let is_copy = self.order(stream, header.sequence) == Order::Copy;
        let before = std::mem::replace(&mut self.latest, (stream, header.sequence));
        if before.0 != stream {
            self.other_streams.retain(|it| it.0 != stream);
            self.other_streams.push(before);
        }
        if let Some(contact) = reception.contact {
            self.contacts.retain(|it| it.0 != stream.link);
            self.contacts.push((stream.link, contact));
        }
        if is_copy {
            return;
        }
        if reception.resets_timing || self.lateness(&header, arrival) <= Span::ZERO {
            self.promptest = (arrival, header.time);
        }
        if !stream.unicast {
            let (last, history) = self.broadcasts.unwrap_or((header.sequence, 0));
            let history = 1 | history.checked_shl(header.sequence.wrapping_sub(last)).unwrap_or(0);
            (self.broadcasts, self.last_broadcast) =
                (Some((header.sequence, history)), Some(arrival));
        }
        (self.link, self.header, self.last_heard) = (stream.link, header, arrival);
        (self.apparent_offset, self.signal_dbm) = (reception.apparent_offset, reception.signal_dbm);
        self.frames += 1;
    }
}

/// A neighbor, with what the algorithm has learned of it.
#[derive(Clone, Copy, Debug)]
pub struct NeighborReport<'a> {
    /// Its entry in the table.
    pub neighbor: &'a Neighbor,
    /// How far its network time is ahead of ours.
    pub offset: Span,
    /// How much faster its oscillator runs than ours, if the algorithm measures that.
    pub skew: Option<Skew>,
    /// Whether it has shown that it hears us, if the algorithm can tell.
    pub hears_us: Option<bool>,
    /// Whether the algorithm ignores it, because its clock is not sound.
    pub faulty: bool,
}

/// All neighbors, in a table of bounded size.
#[derive(Clone, Debug, Default)]
pub struct Neighbors {
    /// Boxed, so that a search in a crowd touches little memory.
    table: BTreeMap<PeerId, Box<Neighbor>>,
    /// Recent additions, oldest first: the candidates to make room.
    newcomers: VecDeque<PeerId>,
    /// The limit of the last search for silent neighbors.
    expired_to: Option<LocalTime>,
}

impl Neighbors {
    /// The entry for `peer`.
    pub fn get(&self, peer: PeerId) -> Option<&Neighbor> {
        self.table.get(&peer).map(Box::as_ref)
    }

    /// Whether any entry is of `node`.
    pub(crate) fn has(&self, node: NodeId) -> bool {
        let mut from = self.table.range(PeerId { node, session: SessionId(0) }..);
        from.next().is_some_and(|(peer, _)| peer.node == node)
    }

    /// Every entry, in order of node. A node has one for each link and each recent restart.
    pub fn iter(&self) -> impl Iterator<Item = &Neighbor> {
        self.table.values().map(Box::as_ref)
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether nobody is heard.
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// Makes room for a new entry, and returns who had to go. A flood of senders that each
    /// speak once only displaces its own kind.
    pub(crate) fn make_room(&mut self) -> Result<Option<PeerId>, DropCause> {
        if self.table.len() < MAX_NEIGHBORS {
            return Ok(None);
        }
        while let Some(peer) = self.newcomers.pop_front() {
            if self.table.get(&peer).is_some_and(|entry| entry.frames < PROBATION_FRAMES) {
                self.table.remove(&peer);
                return Ok(Some(peer));
            }
        }
        Err(DropCause::TableFull)
    }

    /// Notes an accepted frame.
    pub(crate) fn record(&mut self, header: Header, reception: &Reception) -> &Neighbor {
        let entry = self.table.entry(header.sender).or_insert_with(|| {
            self.newcomers.push_back(header.sender);
            Box::new(Neighbor {
                link: reception.stream.link,
                header,
                last_heard: reception.arrival,
                apparent_offset: reception.apparent_offset,
                signal_dbm: None,
                frames: 0,
                layout: None,
                broadcasts: None,
                last_broadcast: None,
                latest: (reception.stream, header.sequence.wrapping_sub(1)),
                other_streams: Vec::new(),
                contacts: Vec::new(),
                promptest: (reception.arrival, header.time),
            })
        });
        entry.take(header, reception);
        entry
    }

    /// Notes a neighbor's `[tdma]` settings, which not every frame has room for.
    pub(crate) fn note_layout(&mut self, peer: PeerId, layout: Layout) {
        if let Some(known) = self.table.get_mut(&peer) {
            known.layout = Some(layout);
        }
    }

    /// Removes those last heard before `limit`, or longer ago over a weak link, and tells `forget` of each.
    /// In a crowd, where the search costs more and a stale entry matters less, it is skipped for a few seconds.
    pub(crate) fn expire(&mut self, limit: LocalTime, mut forget: impl FnMut(&Neighbor)) {
        let lately = self.expired_to.is_some_and(|last| (limit - last).abs() < CROWD_SWEEP);
        if lately && (CROWD..MAX_NEIGHBORS).contains(&self.table.len()) {
            return;
        }
        self.expired_to = Some(limit);
        self.table.retain(|_, entry| {
            let keep = allowed(Span::ZERO, entry.silence()) >= limit - entry.last_heard;
            if !keep {
                forget(entry);
            }
            keep
        });
        let table = &self.table;
        self.newcomers
            .retain(|peer| table.get(peer).is_some_and(|entry| entry.frames < PROBATION_FRAMES));
    }
}
