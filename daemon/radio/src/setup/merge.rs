//! When to leave one cell of an IBSS for another of the same name.
//!
//! The kernel merges into the cell with the older timer, but not if that has a fixed BSSID on its
//! side, or firmware that does not merge. If both sides moved at once they would only trade places.
//! So the higher BSSID gives way first, and the lower only once the other has shown that it cannot.

use std::time::{Duration, Instant};

use crate::cell::Bssid;

/// How long the kernel has to merge by itself, before a node moves to a lower BSSID.
const TO_LOWER: Duration = Duration::from_secs(4);

/// How long the other cell has to come over, before a node moves to a higher one.
const TO_HIGHER: Duration = Duration::from_secs(16);

/// Anyone can forge a cell, and so fill the list of those that were left.
const MOST_LEFT: usize = 16;

/// One node's part in merging.
#[derive(Debug, Default)]
pub struct Merger {
    /// The cell to move to, and since when it has been heard.
    rival: Option<(Bssid, Instant)>,
    /// Neighbors that have yet to follow are still in these, so the node never goes back.
    left: Vec<Bssid>,
}

impl Merger {
    /// The cell to move to now, given those on the same channel.
    pub fn decide(&mut self, now: Instant, own: Bssid, others: &[Bssid]) -> Option<Bssid> {
        let best = others.iter().copied().filter(|other| !self.left.contains(other)).min();
        self.rival = best.map(|best| self.rival.filter(|it| it.0 == best).unwrap_or((best, now)));
        let patience = |rival| if rival < own { TO_LOWER } else { TO_HIGHER };
        let (rival, _) = self.rival.take_if(|(rival, since)| now - *since >= patience(*rival))?;
        self.left.truncate(MOST_LEFT - 1);
        self.left.insert(0, own);
        Some(rival)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cells of nodes in a line after five minutes. Those marked `false` cannot move.
    fn line(nodes: &[(u8, bool)]) -> Vec<u8> {
        let start = Instant::now();
        let mut cells: Vec<_> = nodes.iter().map(|node| Bssid([node.0; 6])).collect();
        let mut mergers: Vec<_> = nodes.iter().map(|_| Merger::default()).collect();
        for second in 0..300 {
            let before = cells.clone();
            for at in (0..nodes.len()).filter(|&at| nodes[at].1) {
                let around = &before[at.saturating_sub(1)..nodes.len().min(at + 2)];
                let others: Vec<_> =
                    around.iter().copied().filter(|&it| it != before[at]).collect();
                let now = start + Duration::from_secs(second);
                cells[at] = mergers[at].decide(now, before[at], &others).unwrap_or(before[at]);
            }
        }
        cells.iter().map(|cell| cell.0[0]).collect()
    }

    #[test]
    fn cells_that_can_all_move_end_in_the_lowest() {
        assert_eq!(line(&[(4, true), (2, true)]), [2, 2]);
        assert_eq!(line(&[(6, true), (4, true), (4, true), (2, true), (8, true)]), [2; 5]);
    }

    #[test]
    fn a_whole_line_follows_a_node_that_cannot_move() {
        assert_eq!(line(&[(8, false), (2, true), (2, true), (2, true)]), [8; 4]);
    }
}
