//! The page. It has no script and fetches nothing.

use std::collections::BTreeSet;

use anyhow::Result;
use meshtime_protocol::NodeId;

use super::axis::Placement;
use super::chart::{self, clock_face};
use super::events::Condition;
use super::markup::{Content, Markup, markup};
use super::palette::css_color;
use super::tables::{event_table, link_table, node_table, witness_table};
use super::{Summary, Track, Trial, topology};
use crate::output::{count, date, or_dash};

/// How the page begins.
pub const PAGE_START: &str = "<!DOCTYPE html>\n<!-- meshtime report -->\n";

/// Of more periods, the longest are drawn.
const MOST_PERIODS: usize = 9;

/// The whole report.
pub fn page(trial: &Trial, summary: &Summary) -> Result<String> {
    trial.check()?;
    let nodes = legend(
        trial.tracks.iter().enumerate().map(|(i, track)| (css_color(i), trial.label(track.node))),
    );
    let shades = legend(Condition::ALL.map(|c| (chart::css_shade(c), c.name().replace('_', " "))));
    let charted = |chart: Option<Markup>, otherwise: &str| match chart {
        Some(chart) => markup!("{nodes}{chart}", nodes, chart),
        None => markup!("<p><em>{otherwise}</em></p>", otherwise),
    };
    let no_neighbors = "No node heard a neighbor.";

    let sections = [
        section(
            "Nodes",
            "An offset is the distance to the node's furthest neighbor.",
            node_table(trial, summary),
        ),
        outside(trial, summary, charted(chart::witnessed(trial)?, "No two were on one timeline.")),
        section(
            "State",
            "Time runs from the first sample. A black mark is a step or a new timeline.",
            Markup::from_iter([shades, chart::conditions(trial)?]),
        ),
        section(
            "Offsets",
            "How far each node saw its furthest neighbor, while both served a time on the same \
             timeline. Lines show peaks, and break where there was no such neighbor.",
            charted(chart::spans(trial, |digest| &digest.offsets)?, no_neighbors),
        ),
        section(
            "Error bounds",
            "How far each node said that it could be from its reference's clock.",
            charted(chart::spans(trial, |digest| &digest.bounds)?, "No node stated a bound."),
        ),
        section(
            "Corrections",
            "How far meshtimectl retime moves a stamp of each node's system clock, either way. The \
             pale band is the bound that the stamp then has. A line is missing where no chain of \
             meetings joins the node to the others.",
            charted(chart::corrections(trial)?, "The records have too many boots for retime."),
        ),
        section(
            "Topology",
            "One picture for each time in which the groups stayed the same. A faint line was heard \
             for part of that time, a dashed one in one direction. A white node left no record.",
            pictures(trial),
        ),
        section(
            "Steps and outages",
            "Each is timed to the nearest sample.",
            event_table(trial, summary),
        ),
        section(
            "Loss",
            "The share of recent frames that each node missed from the neighbors that it still heard.",
            Markup::from_iter([
                charted(chart::loss(trial)?, no_neighbors),
                link_table(trial, summary),
            ]),
        ),
        section(
            "Allan deviation",
            "Of network time against each host's own oscillator, by averaging time, while the node \
             was synchronized. It holds the noise of both. A reference follows its own oscillator, \
             so its line shows little but rounding.",
            charted(chart::stability(trial)?, "No node was synchronized for long enough."),
        ),
    ];

    let network = distinct(trial, |track| &track.network);
    let (style, head) = (Markup::trusted(include_str!("style.css").into()), head(trial, summary));
    let sections = Markup::from_iter(sections);
    let page = markup!(
        r#"<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>meshtime report: {network}</title>
<style>{style}</style></head>
<body><h1>meshtime report: {network}</h1>
{head}{sections}</body></html>
"#,
        network,
        style,
        head,
        sections
    );
    Ok(PAGE_START.to_owned() + &page.to_html())
}

fn head(trial: &Trial, summary: &Summary) -> Markup {
    let (nodes, length) = (count(trial.tracks.len(), "node"), trial.axis.length);
    let algorithm = distinct(trial, |track| &track.algorithm);
    let start = or_dash(summary.start_utc_ns.and_then(date).map(humantime::format_rfc3339_seconds));
    let strays = Markup::from_iter(trial.tracks.iter().filter_map(|track| {
        let place = match track.boots.iter().map(|boot| boot.place.placement).max()? {
            Placement::Timeline => return None,
            Placement::Date => markup!("They are placed by its host's date, which may be wrong."),
            Placement::Start => markup!(
                "Its host's date is over a day from theirs, so they are drawn from the start."
            ),
        };
        let label = trial.label(track.node);
        Some(markup!(
            "<p class=\"caution\">Some samples of {label} share no timeline with the others. \
             {place}</p>\n",
            label,
            place
        ))
    }));
    let checked = match summary.witnessed.is_empty() {
        true => {
            "No outside clock checked them, and an error that the nodes cannot observe does not show here."
        }
        false => {
            "An error that the nodes cannot observe shows only under \"Measured from outside\"."
        }
    };
    markup!(
        "<p>{nodes} running {algorithm}, for {length} from {start}.</p>\n\
         <p class=\"caution\"><strong>These are the nodes' own estimates.</strong> {checked}</p>\n\
         {strays}",
        nodes,
        algorithm,
        length,
        start,
        checked,
        strays
    )
}

/// The section on witness links, if there were any.
fn outside(trial: &Trial, summary: &Summary, chart: Markup) -> Markup {
    if summary.witnessed.is_empty() {
        return Markup::default();
    }
    let table = witness_table(trial, summary);
    markup!(
        "<section><h2>Measured from outside</h2><p class=\"outside\"><strong>This is no estimate.\
         </strong> Each line is the largest error that a node measured over a witness link, which \
         moves no clock. The pale band is the sum of the two nodes' bounds. A cross marks an error \
         beyond that by more than the link's own uncertainty.</p>\n{chart}{table}</section>\n",
        chart,
        table
    )
}

fn distinct(trial: &Trial, text: fn(&Track) -> &str) -> String {
    Vec::from_iter(BTreeSet::from_iter(trial.tracks.iter().map(text))).join(", ")
}

fn section(title: &str, meaning: &str, content: Markup) -> Markup {
    markup!(
        "<section><h2>{title}</h2><p>{meaning}</p>\n{content}</section>\n",
        title,
        meaning,
        content
    )
}

fn legend(entries: impl IntoIterator<Item = (String, String)>) -> Markup {
    let entries = Markup::from_iter(entries.into_iter().map(|(color, label)| {
        markup!(r#"<span><i style="background:{color}"></i>{label}</span>"#, color, label)
    }));
    markup!(r#"<div class="legend">{entries}</div>"#, entries)
}

fn pictures(trial: &Trial) -> Markup {
    let (periods, more) = topology::periods(trial, MOST_PERIODS);
    let heard: BTreeSet<NodeId> =
        periods.iter().flat_map(|p| &p.groups).flatten().copied().collect();
    let unrecorded = heard.into_iter().filter(|&node| trial.position(node).is_none());
    let nodes: Vec<NodeId> =
        trial.tracks.iter().map(|track| track.node).chain(unrecorded).collect();
    let figures = periods.iter().map(|period| {
        let (from, until) = (clock_face(period.from), clock_face(period.until));
        let (picture, groups) =
            (topology::picture(trial, &nodes, period), count(period.groups.len(), "group"));
        markup!(
            "<figure>{picture}<figcaption>{from} to {until}: {groups}</figcaption></figure>",
            picture,
            from,
            until,
            groups
        )
    });
    let rest = (more > 0).then(|| markup!("<p>Shorter times left out: {more}.</p>", more));
    figures.chain(rest).collect()
}
