//! All boots of all nodes, on their axes.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use meshtime_protocol::{NodeId, Skew, Span, UtcTime};

use crate::axis;
use crate::curve::Curve;
use crate::log::{Boot, Margins};
use crate::map::{Placement, Stretch};
use crate::{Clock, ClockMap, Error};

/// A message names at most this many nodes or boots.
const MOST_NAMED: usize = 12;

/// What [`Records::align`](crate::Records::align) has worked out.
///
/// Boots that no chain of meetings joins cannot share an axis. The axis is then that of the group
/// with the most nodes. Another group counts too if it has over half of the nodes: the two cannot
/// have run at the same time, as with trials on two days. Stamps of all other boots are
/// [`Unjoined`](crate::Unaligned::Unjoined).
#[derive(Debug)]
pub struct Alignment {
    /// In the order of their names.
    nodes: Vec<Node>,
    /// Each node's boots, in order.
    boots: BTreeMap<NodeId, Vec<(Boot, Arc<Placement>)>>,
}

/// A node that has left a record.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// Its id.
    pub id: NodeId,
    /// Its last name.
    pub name: String,
    /// Whether any of its boots is on the axis.
    pub is_joined: bool,
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.id, self.name.escape_debug())
    }
}

impl Alignment {
    pub(crate) fn new(all: Vec<Boot>, wander: Skew) -> Self {
        let nodes_among = |boots: &mut dyn Iterator<Item = usize>| {
            BTreeSet::from_iter(boots.map(|position| all[position].node)).len()
        };
        let size = |axis: &axis::Axis| nodes_among(&mut axis.boots.iter().map(|it| it.0));
        let mut axes = axis::find(&all, wander);
        axes.sort_by_cached_key(|axis| Reverse((size(axis), axis.date)));
        let half = nodes_among(&mut (0..all.len())) / 2;

        let mut placements = BTreeMap::new();
        for (number, axis) in axes.into_iter().enumerate() {
            let island = (number == 0 || size(&axis) > half).then_some(number);
            let date = axis.date;
            let place =
                |(position, to_utc)| (position, Arc::new(Placement { island, date, to_utc }));
            placements.extend(axis.boots.into_iter().map(place));
        }
        let mut boots = BTreeMap::<_, Vec<_>>::new();
        for (position, boot) in all.into_iter().enumerate() {
            if let Some(placement) = placements.remove(&position) {
                boots.entry(boot.node).or_default().push((boot, placement));
            }
        }
        let mut nodes = Vec::new();
        for (&id, boots) in &mut boots {
            boots.sort_by_key(|(boot, placement)| placement.to_utc.at(boot.first).y);
            let name = boots.last().map(|it| it.0.name.clone()).unwrap_or_default();
            nodes.push(Node { id, name, is_joined: boots.iter().any(|it| it.1.island.is_some()) });
        }
        nodes.sort_by(|a, b| (&a.name, a.id).cmp(&(&b.name, b.id)));
        Self { nodes, boots }
    }

    /// All nodes, in the order of their names.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The node with that id or name.
    pub fn node(&self, word: &str) -> Result<&Node, Error> {
        let by_id = self.nodes.iter().find(|it| it.id.to_string().eq_ignore_ascii_case(word));
        let had_name = |node: &&Node| self.boots[&node.id].iter().any(|it| it.0.name == word);
        let named = Vec::from_iter(self.nodes.iter().filter(had_name));
        match (by_id, &named[..]) {
            (Some(node), _) | (None, &[node]) => Ok(node),
            (None, []) => Err(Error::new(
                format!("the records hold no node {word:?}"),
                format!("add its record, or name one of {}", list(&self.nodes, ", ")),
            )),
            (None, _) => Err(Error::new(
                format!("{} nodes are called {word:?}", named.len()),
                format!("give the id of one: {}", list(&named, ", ")),
            )),
        }
    }

    /// The map from one of a node's clocks to the axis. With `boot`, the start of a kernel's boot
    /// id, it covers that boot alone.
    pub fn map(&self, node: &Node, clock: Clock, boot: Option<&str>) -> Result<ClockMap, Error> {
        let all = self.boots.get(&node.id).map_or(&[][..], Vec::as_slice);
        let is_meant = |id: &str| {
            boot.is_none_or(|word| id.starts_with(word) || (!id.is_empty() && word.starts_with(id)))
        };
        let meant = Vec::from_iter(all.iter().filter(|it| is_meant(&it.0.id)));
        if meant.is_empty() {
            let cause = format!("the records of {node} hold no boot {:?}", boot.unwrap_or(""));
            return Err(Error::new(cause, format!("name one of these:{}", self.boots_of(node))));
        }
        let mut stretches = Vec::new();
        for (boot, placement) in meant {
            let stretch = |curve: Curve| Stretch { curve, placement: placement.clone() };
            stretches.extend(boot.stretches(clock, margins(boot, all)).into_iter().map(stretch));
        }
        if stretches.is_empty() {
            let cure = match clock {
                Clock::Monotonic | Clock::Boottime => {
                    "only records of release 0.3 and later have it"
                }
                _ => "its daemon served no such time while it was recorded",
            };
            return Err(Error::new(format!("the records of {node} hold no {clock} clock"), cure));
        }
        ClockMap::new(stretches).ok_or_else(|| {
            let cause = format!("the {clock} clock of {node} goes back too often");
            Error::new(cause, "name one boot, or give only the days that you need")
        })
    }

    /// For a message: a line for each of a node's latest boots, with its id and its time.
    pub fn boots_of(&self, node: &Node) -> String {
        let line = |(boot, placement): &(Boot, Arc<Placement>)| {
            let start = UtcTime::ZERO + placement.to_utc.at(boot.first).y;
            let start = crate::text::date_text(start);
            let apart = if placement.island.is_some() { "" } else { ", not joined to the others" };
            format!(
                "\n  {}  from {start} for {}{apart}",
                boot.id.escape_debug(),
                boot.last - boot.first
            )
        };
        let boots = self.boots.get(&node.id).into_iter().flatten().rev();
        list(&Vec::from_iter(boots.map(line)), "")
    }
}

/// A suspension ends a log with no loss, and the raw clock goes straight on in the next.
fn margins(boot: &Boot, all: &[(Boot, Arc<Placement>)]) -> Margins {
    let siblings = || all.iter().map(|it| &it.0).filter(|it| it.id == boot.id);
    let before = siblings().map(|it| boot.first - it.last).filter(|gap| *gap > Span::ZERO);
    let after = siblings().map(|it| it.first - boot.last).filter(|gap| *gap > Span::ZERO);
    Margins {
        before: before.fold(Margins::USUAL.before, Span::min),
        after: after.fold(Margins::USUAL.after, Span::min),
    }
}

fn list(items: &[impl fmt::Display], separator: &str) -> String {
    let named = Vec::from_iter(items.iter().take(MOST_NAMED).map(ToString::to_string));
    match items.len() - named.len() {
        0 => named.join(separator),
        more => format!("{} and {more} more", named.join(separator)),
    }
}
