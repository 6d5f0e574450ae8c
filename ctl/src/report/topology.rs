//! Who heard whom, and when the network fell into groups.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;
use std::ops::Range;

use meshtime_protocol::{NodeId, Span};

use super::markup::{Markup, markup};
use super::palette::css_color;
use super::{Track, Trial};
use crate::record::FullAnswer;

/// A long trial is looked at about this many times.
const SNAPSHOTS: i64 = 2_000;

/// More lines only blacken a picture.
const MOST_LINES: usize = 5_000;

/// Nodes that a chain of hearing joins. One whose daemon was away is in no group.
type Groups = BTreeSet<BTreeSet<NodeId>>;

/// Whom one node heard in each snapshot.
#[derive(Debug)]
pub(super) struct Hearing {
    step: Span,
    interval: Span,
    /// The snapshots that no answer has been found for yet.
    open: Range<usize>,
    present: Snapshots,
    heard: BTreeMap<NodeId, Snapshots>,
}

/// A set of snapshots, as bits.
#[derive(Debug, Default)]
struct Snapshots(Vec<u64>);

/// A time in which the same nodes formed the same groups.
#[derive(Debug)]
pub(super) struct Period {
    pub from: Span,
    pub until: Span,
    pub groups: Groups,
    snapshots: Range<usize>,
}

/// The time between snapshots, and their number.
fn schedule(trial: &Trial) -> (Span, usize) {
    let step = (trial.axis.length / SNAPSHOTS).max(trial.longest_interval());
    (step, ((trial.axis.length + step / 2).as_nanos() / step.as_nanos()) as usize + 1)
}

impl Hearing {
    pub fn new(trial: &Trial, track: &Track) -> Self {
        let ((step, count), interval) = (schedule(trial), track.interval);
        Self {
            step,
            interval,
            open: 0..count,
            present: Snapshots::default(),
            heard: BTreeMap::new(),
        }
    }

    /// Takes the node's next answer, which stands for the snapshots that it is nearest to.
    pub fn add(&mut self, at: Span, answer: &FullAnswer) {
        while !self.open.is_empty() {
            let (snapshot, late) = (self.open.start, at - self.step * self.open.start as i64);
            if late < -self.interval / 2 {
                return;
            }
            if late < self.interval * 2 {
                self.present.insert(snapshot);
                answer
                    .heard()
                    .for_each(|it| self.heard.entry(it.node).or_default().insert(snapshot));
            }
            self.open.start += 1;
        }
    }
}

impl Snapshots {
    fn insert(&mut self, snapshot: usize) {
        self.0.resize(self.0.len().max(snapshot / 64 + 1), 0);
        self.0[snapshot / 64] |= 1 << (snapshot % 64);
    }

    fn contains(&self, snapshot: usize) -> bool {
        self.0.get(snapshot / 64).is_some_and(|bits| bits >> (snapshot % 64) & 1 == 1)
    }
}

/// The longest periods, no more than `most` and in order, and how many others there were.
pub(super) fn periods(trial: &Trial, most: usize) -> (Vec<Period>, usize) {
    let (step, count) = schedule(trial);
    let (mut periods, mut last) = (Vec::<Range<usize>>::new(), Groups::new());
    for snapshot in 0..count {
        let groups = groups(trial, snapshot);
        match periods.last_mut() {
            _ if groups.is_empty() => {}
            Some(period) if groups == last => period.end += 1,
            _ => periods.push(snapshot..snapshot + 1),
        }
        last = groups;
    }
    let others = periods.len().saturating_sub(most);
    periods.sort_by_key(|period| Reverse(period.len()));
    periods.truncate(most);
    periods.sort_by_key(|period| period.start);
    let period = |snapshots: Range<usize>| {
        let from = step * snapshots.start as i64;
        let until = (step * snapshots.end as i64).min(trial.axis.length).max(from);
        Period { from, until, groups: groups(trial, snapshots.start), snapshots }
    };
    (periods.into_iter().map(period).collect(), others)
}

fn groups(trial: &Trial, snapshot: usize) -> Groups {
    let mut groups: Vec<BTreeSet<NodeId>> = Vec::new();
    for digest in trial.digests.iter().filter(|digest| digest.hearing.present.contains(snapshot)) {
        let heard = digest.hearing.heard.iter().filter(|(_, when)| when.contains(snapshot));
        let circle: BTreeSet<NodeId> =
            heard.map(|(&node, _)| node).chain([digest.node.node]).collect();
        let met = groups.extract_if(.., |group| !group.is_disjoint(&circle)).reduce(join);
        groups.push(join(met.unwrap_or_default(), circle));
    }
    groups.into_iter().collect()
}

fn join(a: BTreeSet<NodeId>, b: BTreeSet<NodeId>) -> BTreeSet<NodeId> {
    let (mut larger, smaller) = if a.len() < b.len() { (b, a) } else { (a, b) };
    larger.extend(smaller);
    larger
}

/// Each listener and sender, with the share of a period in which the one heard the other.
fn hearing_in(trial: &Trial, period: &Period) -> BTreeMap<(NodeId, NodeId), f64> {
    let links = trial.digests.iter().flat_map(|digest| {
        digest.hearing.heard.iter().map(|(&sender, when)| {
            let heard =
                period.snapshots.clone().filter(|&snapshot| when.contains(snapshot)).count();
            ((digest.node.node, sender), heard as f64 / period.snapshots.len() as f64)
        })
    });
    links.filter(|&(_, share)| share > 0.0).collect()
}

/// Draws a period. `nodes` are those of all periods, so that each keeps its place on the circle.
pub(super) fn picture(trial: &Trial, nodes: &[NodeId], period: &Period) -> Markup {
    let place = |node: NodeId| {
        let turn = nodes.iter().position(|&n| n == node).unwrap_or(0) as f64 / nodes.len() as f64;
        ((150.0 + 90.0 * (turn * TAU).sin()).round(), (130.0 - 90.0 * (turn * TAU).cos()).round())
    };
    let heard = hearing_in(trial, period);
    let lines = heard.iter().filter_map(|(&(listener, sender), share)| {
        // A node without a record cannot say whom it heard.
        let answered = heard.contains_key(&(sender, listener));
        let one_way = !answered && period.groups.iter().any(|group| group.contains(&sender));
        let dashes = if one_way && trial.position(sender).is_some() { "5 4" } else { "none" };
        let opacity = format!("{:.2}", 0.15 + 0.85 * share);
        let ((x1, y1), (x2, y2)) = (place(listener), place(sender));
        (!answered || listener < sender).then(|| {
            markup!(
                r#"<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" stroke-dasharray="{dashes}" opacity="{opacity}"/>"#,
                x1, y1, x2, y2, dashes, opacity
            )
        })
    });
    let dots = period.groups.iter().flatten().map(|&node| {
        let (x, y) = place(node);
        let color = trial.position(node).map_or("white".to_owned(), css_color);
        let (name, name_y) = (trial.short_name(node), if y < 130.0 { y - 24.0 } else { y + 21.0 });
        markup!(
            r#"<circle cx="{x}" cy="{y}" r="8" fill="{color}"/><text x="{x}" y="{name_y}">{name}<tspan x="{x}" dy="12">{node}</tspan></text>"#,
            x, y, color, name_y, name, node
        )
    });
    let (lines, dots) = (Markup::from_iter(lines.take(MOST_LINES)), Markup::from_iter(dots));
    markup!(
        r#"<svg class="topology" viewBox="0 0 300 264" role="img">{lines}{dots}</svg>"#,
        lines,
        dots
    )
}
