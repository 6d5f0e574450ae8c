//! Where the nodes are, and who is within range of whom.

use meshtime_protocol::Span;
use meshtime_protocol::random::Generator;
use rand::Rng;

use crate::TrueTime;
use crate::model::{Topology, either_way};
use crate::scenario::{Group, Layout, Movement, Point, Site};

/// How often places are drawn in search of a connected network, before the last draw stands.
const DRAWS: usize = 200;

/// A square as wide as the range: row, then column.
type Cell = (i64, i64);

/// The nodes' places.
#[derive(Debug)]
pub(crate) struct Space<'a> {
    range_m: f64,
    places: Vec<Point>,
    /// For each node of a group that has a list of links: the group's first node, and that list.
    lists: Vec<Option<(usize, &'a Topology)>>,
    /// Every other node, in order of cell.
    index: Vec<(Cell, usize)>,
    movers: Vec<Mover<'a>>,
    moved_at: TrueTime,
    rng: Generator,
}

#[derive(Debug)]
struct Mover<'a> {
    node: usize,
    group: &'a Group,
    velocity_mps: Point,
    arrives: TrueTime,
    leaves: TrueTime,
}

impl<'a> Space<'a> {
    pub fn new(site: &'a Site, rng: Generator) -> Self {
        let (scenario, mut space) = (site.scenario(), Self::drawn_once(site, rng));
        for _ in 1..DRAWS {
            if !scenario.radio.connected || space.is_connected() {
                break;
            }
            space.draw(&scenario.groups);
        }
        space
    }

    /// The first draw of places, connected or not.
    pub fn drawn_once(site: &'a Site, rng: Generator) -> Self {
        let (scenario, mut lists) = (site.scenario(), Vec::new());
        for (group, hosts) in scenario.groups.iter().zip(&site.hosts) {
            let list = hosts.links.as_ref().map(|links| (lists.len(), links));
            lists.extend(std::iter::repeat_n(list, group.nodes));
        }
        let placed = (0..lists.len()).filter(|&node| lists[node].is_none());
        let movers = scenario.group_of_each_node().enumerate().filter_map(|(node, group)| {
            let (velocity_mps, until) = match group.movement? {
                Movement::VelocityMps(velocity) => (velocity, TrueTime::MAX),
                Movement::Waypoint { .. } => ([0.0; 2], TrueTime::ZERO),
            };
            Some(Mover { node, group, velocity_mps, arrives: until, leaves: until })
        });
        let mut space = Self {
            range_m: scenario.radio.range_m,
            places: Vec::new(),
            index: placed.map(|node| ((0, 0), node)).collect(),
            lists,
            movers: movers.collect(),
            moved_at: TrueTime::ZERO,
            rng,
        };
        space.draw(&scenario.groups);
        space
    }

    /// Calls `visit` with every other node in range of `node`, and the square of its distance.
    pub fn each_in_range(&self, node: usize, mut visit: impl FnMut(usize, f64)) {
        if let Some((first, links)) = self.lists[node] {
            return links.hearers(node - first).iter().for_each(|&(to, _)| visit(first + to, 0.0));
        }
        let [x, y] = self.places[node];
        let (row, column) = cell([x, y], self.range_m);
        for row in row - 1..=row + 1 {
            let first = self.index.partition_point(|&(cell, _)| cell < (row, column - 1));
            let last = self.index.partition_point(|&(cell, _)| cell <= (row, column + 1));
            for &(_, other) in &self.index[first..last] {
                let [other_x, other_y] = self.places[other];
                let square = (other_x - x).powi(2) + (other_y - y).powi(2);
                if square <= self.range_m.powi(2) && other != node {
                    visit(other, square);
                }
            }
        }
    }

    /// The share of the frames of `sender` that reach `hearer`, if either is in the other's range.
    pub fn delivery(&self, sender: usize, hearer: usize) -> f64 {
        self.lists[sender].map_or(1.0, |(first, it)| it.delivery(sender - first, hearer - first))
    }

    pub fn is_still(&self) -> bool {
        self.movers.is_empty()
    }

    /// Moves every node to where it is at `now`.
    pub fn advance(&mut self, now: TrueTime) {
        for mover in &mut self.movers {
            let place = &mut self.places[mover.node];
            let seconds = (now.min(mover.arrives) - self.moved_at).as_secs_f64().max(0.0);
            *place = [0, 1].map(|axis| place[axis] + mover.velocity_mps[axis] * seconds);
            if let Some(width) = mover.group.wrap_m {
                let west = mover.group.origin_m[0];
                place[0] = west + (place[0] - west).rem_euclid(width);
            }
            if now >= mover.leaves {
                mover.set_out(now, *place, &mut self.rng);
            }
        }
        self.moved_at = now;
        self.reindex();
    }

    fn draw(&mut self, groups: &[Group]) {
        let members = groups.iter().flat_map(|group| (0..group.nodes).map(move |n| (group, n)));
        self.places = members.map(|(group, n)| place(group, n, &mut self.rng)).collect();
        self.reindex();
    }

    fn reindex(&mut self) {
        for (cell_of_node, node) in &mut self.index {
            *cell_of_node = cell(self.places[*node], self.range_m);
        }
        self.index.sort();
    }

    fn is_connected(&self) -> bool {
        let mut reached = vec![false; self.places.len()];
        let mut frontier = vec![0];
        reached[0] = true;
        while let Some(node) = frontier.pop() {
            self.each_in_range(node, |other, _| {
                if !std::mem::replace(&mut reached[other], true) {
                    frontier.push(other);
                }
            });
        }
        !reached.contains(&false)
    }
}

impl Mover<'_> {
    fn set_out(&mut self, now: TrueTime, from: Point, rng: &mut Generator) {
        let Some(Movement::Waypoint { max_speed_mps, pause, max_trip_m }) = self.group.movement
        else {
            return;
        };
        let goal = place(self.group, 0, rng);
        let way = [goal[0] - from[0], goal[1] - from[1]];
        let distance = way[0].hypot(way[1]).max(f64::MIN_POSITIVE);
        let speed = max_speed_mps * (1.0 - rng.random::<f64>());
        self.velocity_mps = way.map(|metres| metres / distance * speed);
        self.arrives =
            now + Span::from_secs_f64(distance.min(max_trip_m.unwrap_or(distance)) / speed);
        self.leaves = self.arrives + pause;
    }
}

fn cell([x, y]: Point, width: f64) -> Cell {
    ((y / width).floor() as i64, (x / width).floor() as i64)
}

fn place(group: &Group, member: usize, rng: &mut Generator) -> Point {
    let [x, y] = match &group.layout {
        Layout::AreaM(sides) => sides.map(|side| side / 2.0 + either_way(side / 2.0, rng)),
        Layout::LineM(gap) => [member as f64 * gap, 0.0],
        Layout::GridM(gap) => {
            let columns = (group.nodes as f64).sqrt().ceil() as usize;
            [member % columns, member / columns].map(|steps| steps as f64 * gap)
        }
        Layout::PlacesM(places) => places[member],
    };
    [group.origin_m[0] + x, group.origin_m[1] + y]
}
