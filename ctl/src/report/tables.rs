//! The page's tables.

use meshtime_protocol::Span;

use super::chart::clock_face;
use super::distribution::Spread;
use super::markup::{Markup, markup};
use super::{Summary, Trial};
use crate::output::{nanos, or_dash};

/// Longer tables are cut.
const MOST_ROWS: usize = 300;

pub(super) fn node_table(trial: &Trial, summary: &Summary) -> Markup {
    let headings = [
        "Name",
        "Node",
        ">Synchronized",
        ">Steps",
        ">Outages",
        ">Offset, median",
        ">p95",
        ">largest",
        ">Bound, median",
        ">p95",
        ">largest",
    ];
    let rows = summary.nodes.iter().map(|node| {
        let own = [
            trial.name(node.node),
            node.node.to_string(),
            share(node.synchronized),
            node.steps.to_string(),
            node.outages.to_string(),
        ];
        [&own[..], &spread(node.offset), &spread(node.error_bound)].concat()
    });
    table(&headings, rows)
}

pub(super) fn link_table(trial: &Trial, summary: &Summary) -> Markup {
    let headings =
        ["Listener", "Sender", ">Heard", ">Loss", ">Signal", ">Offset, median", ">p95", ">largest"];
    let rows = summary.links.iter().map(|link| {
        let own = [
            trial.label(link.listener),
            trial.label(link.sender),
            share(link.heard),
            share(link.loss),
            or_dash(link.signal_dbm.map(|dbm| format!("{dbm} dBm"))),
        ];
        [&own[..], &spread(link.offset)].concat()
    });
    table(&headings, rows)
}

pub(super) fn event_table(trial: &Trial, summary: &Summary) -> Markup {
    let rows = summary.events.iter().map(|event| {
        let what = event.kind.replace('_', " ");
        let what = match (event.span_ns.map(Span::from_nanos), event.steps) {
            (Some(span), steps) if event.cause.is_some() => {
                let clock = if event.kind == "date_step" { "date" } else { "system clock" };
                let way = if span > Span::ZERO { "forward" } else { "back" };
                let times = if steps > 1 { format!("{steps} times, last ") } else { String::new() };
                let cause = event.cause.map(|cause| cause.to_string()).unwrap_or_default();
                format!("the {clock} stepped {times}{way} by {}: {cause}", span.abs())
            }
            (Some(span), 0) => format!("{what} for {span}"),
            (Some(span), 1) => format!("stepped forward by {span}"),
            (Some(span), steps) => format!("stepped forward {steps} times, by {span} in all"),
            (None, 0 | 1) => what,
            (None, steps) => format!("{what}, {steps} steps"),
        };
        vec![clock_face(Span::from_nanos(event.at_ns)), trial.label(event.node), what]
    });
    let unlisted = summary.unlisted_events;
    let rest =
        (unlisted > 0).then(|| markup!("<p>Another {unlisted} are only counted.</p>", unlisted));
    [table(&[">At", "Node", "Event"], rows)].into_iter().chain(rest).collect()
}

pub(super) fn witness_table(trial: &Trial, summary: &Summary) -> Markup {
    let headings = [
        "Witness",
        "Neighbor",
        ">Measurements",
        ">Held",
        ">Broken",
        ">Error, median",
        ">p95",
        ">largest",
        ">Uncertainty, median",
        ">Sum of bounds, median",
    ];
    let rows = summary.witnessed.iter().map(|it| {
        let nodes = [it.witness, it.neighbor].map(|node| trial.label(node));
        let counts = [it.measurements, it.held, it.broken].map(|count| count.to_string());
        let medians = [it.uncertainty, it.promised].map(|all| nanos(all.map(|all| all.median_ns)));
        [&nodes[..], &counts, &spread(it.error), &medians].concat()
    });
    table(&headings, rows)
}

fn table(headings: &[&str], rows: impl ExactSizeIterator<Item = Vec<String>>) -> Markup {
    if rows.len() == 0 {
        return markup!("<p><em>None.</em></p>");
    }
    let more = rows.len().saturating_sub(MOST_ROWS);
    let rest = (more > 0).then(|| markup!("<p>And {more} more, which --json lists.</p>", more));
    [Markup::table(headings, rows.take(MOST_ROWS))].into_iter().chain(rest).collect()
}

fn share(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

fn spread(spread: Option<Spread>) -> [String; 3] {
    [spread.map(|s| s.median_ns), spread.map(|s| s.p95_ns), spread.map(|s| s.max_ns)].map(nanos)
}
