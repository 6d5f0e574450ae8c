//! The table of nodes that this one hears.

use std::collections::{BTreeMap, VecDeque};

use crate::config::Layout;
use crate::frame::Header;
use crate::id::{LinkId, NodeId, PeerId, SessionId};
use crate::link::DropCause;
use crate::time::{LocalTime, Skew, Span};

/// The most neighbors that a node keeps.
pub const MAX_NEIGHBORS: usize = 1024;

/// Until a neighbor has been heard this often, a full table may drop it for a newcomer.
const PROBATION_FRAMES: u64 = 3;

/// With this many neighbors, silent ones are looked for only this often.
const CROWD: usize = 16;
const CROWD_SWEEP: Span = Span::from_secs(10);

/// A frame may be this much older than it should be: a slow link's queue and back-off.
pub(crate) const LATEST_DELIVERY: Span = Span::from_millis(50);

/// No member's network time falls behind our oscillator faster than this.
const SLOWEST_PEER: Skew = Skew::from_ppm(-30_000.0);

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
    /// Bit `n` is set if the frame `n` before the last was heard.
    history: u64,
    first_sequence: u32,
}

impl Neighbor {
    /// The share of its last 64 frames that did not arrive.
    pub fn loss(&self) -> f64 {
        let sent = self.header.sequence.wrapping_sub(self.first_sequence).min(63) + 1;
        (1.0 - f64::from(self.history.count_ones()) / f64::from(sent)).max(0.0)
    }

    /// Whether `header` is numbered after the last frame. Numbers wrap.
    pub(crate) fn precedes(&self, header: &Header) -> bool {
        (header.sequence.wrapping_sub(self.header.sequence) as i32) > 0
    }

    /// Whether the time in `header` has moved on as far as it must have since the last frame.
    /// If not, the frame was held back, or the neighbor's clock stood still.
    pub(crate) fn is_punctual(&self, header: &Header, arrival: LocalTime) -> bool {
        let elapsed = arrival - self.last_heard;
        header.time - self.header.time >= elapsed + elapsed * SLOWEST_PEER - LATEST_DELIVERY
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
    table: BTreeMap<PeerId, Neighbor>,
    /// Recent additions, oldest first: the candidates to make room.
    newcomers: VecDeque<PeerId>,
    /// The limit of the last search for silent neighbors.
    expired_to: Option<LocalTime>,
}

impl Neighbors {
    /// The entry for `peer`.
    pub fn get(&self, peer: PeerId) -> Option<&Neighbor> {
        self.table.get(&peer)
    }

    /// Whether any entry is of `node`.
    pub(crate) fn has(&self, node: NodeId) -> bool {
        let mut from = self.table.range(PeerId { node, session: SessionId(0) }..);
        from.next().is_some_and(|(peer, _)| peer.node == node)
    }

    /// Every entry, in order of node. A node has one for each link and each recent restart.
    pub fn iter(&self) -> impl Iterator<Item = &Neighbor> {
        self.table.values()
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
    pub(crate) fn record(
        &mut self,
        link: LinkId,
        header: Header,
        arrival: LocalTime,
        apparent_offset: Span,
        signal_dbm: Option<i8>,
    ) {
        let mut entry = Neighbor {
            link,
            header,
            last_heard: arrival,
            apparent_offset,
            signal_dbm,
            frames: 1,
            layout: None,
            history: 1,
            first_sequence: header.sequence,
        };
        if let Some(known) = self.table.get_mut(&header.sender) {
            let gap = header.sequence.wrapping_sub(known.header.sequence);
            entry.history |= known.history.checked_shl(gap).unwrap_or(0);
            entry.frames += known.frames;
            entry.first_sequence = known.first_sequence;
            entry.layout = known.layout;
            *known = entry;
        } else {
            self.table.insert(header.sender, entry);
            self.newcomers.push_back(header.sender);
        }
    }

    /// Notes a neighbor's `[tdma]` settings, which not every frame has room for.
    pub(crate) fn note_layout(&mut self, peer: PeerId, layout: Layout) {
        if let Some(known) = self.table.get_mut(&peer) {
            known.layout = Some(layout);
        }
    }

    /// Removes those last heard before `limit`, and tells `forget` of each. In a crowd, where
    /// the search costs more and a stale entry matters less, it is skipped for a few seconds.
    pub(crate) fn expire(&mut self, limit: LocalTime, mut forget: impl FnMut(PeerId)) {
        let lately = self.expired_to.is_some_and(|last| (limit - last).abs() < CROWD_SWEEP);
        if lately && (CROWD..MAX_NEIGHBORS).contains(&self.table.len()) {
            return;
        }
        self.expired_to = Some(limit);
        self.table.retain(|&peer, entry| {
            let keep = entry.last_heard >= limit;
            if !keep {
                forget(peer);
            }
            keep
        });
        let table = &self.table;
        self.newcomers
            .retain(|peer| table.get(peer).is_some_and(|entry| entry.frames < PROBATION_FRAMES));
    }
}
