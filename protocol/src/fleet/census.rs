//! A census at the node that asks: putting replies together, and telling when all have come.

use std::collections::{BTreeMap, BTreeSet};

use super::wire::{CallId, Piece, PieceId};
use crate::id::NodeId;
use crate::time::{LocalTime, Span};

/// For this long, other nodes pass a census's replies on.
pub(super) const LIFETIME: Span = Span::from_secs(120);

/// The most pieces that are kept for one census.
const MOST_PIECES: usize = 16 * 1024;

/// The most nodes with a refused key that are listed although they are not on the roster.
const MOST_STRANGERS: usize = 16;

#[derive(Debug)]
pub(super) struct Census {
    pub id: CallId,
    pub began: LocalTime,
    /// When the last piece came that was new.
    last_news: LocalTime,
    pieces: BTreeMap<PieceId, Vec<u8>>,
    pub is_running: bool,
    /// Nodes that were never members here, and whose key is refused.
    pub strangers: BTreeSet<NodeId>,
}

impl Census {
    pub fn new(id: CallId, now: LocalTime) -> Self {
        let (pieces, strangers) = Default::default();
        Self { id, began: now, last_news: now, pieces, is_running: true, strangers }
    }

    /// Takes a piece, and gives its reply if that is now whole for the first time.
    pub fn take(&mut self, now: LocalTime, Piece { id, bytes }: Piece) -> Option<Vec<u8>> {
        if self.pieces.len() >= MOST_PIECES || self.pieces.contains_key(&id) {
            return None;
        }
        self.pieces.insert(id, bytes);
        self.last_news = now;
        let pieces = (0..=id.last).map(|number| self.pieces.get(&PieceId { number, ..id }));
        Some(pieces.collect::<Option<Vec<_>>>()?.into_iter().flatten().copied().collect())
    }

    pub fn note_stranger(&mut self, node: NodeId) {
        if self.strangers.len() < MOST_STRANGERS {
            self.strangers.insert(node);
        }
    }

    /// When it is over, if nothing new comes for as long as `patience`.
    pub fn ends(&self, patience: Span) -> LocalTime {
        (self.last_news + patience).min(self.began + LIFETIME)
    }
}
