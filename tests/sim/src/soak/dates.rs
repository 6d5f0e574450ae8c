//! Drawing a world of wrong dates, anchors that come and go, and pauses.

use std::fmt::Write;

use meshtime_protocol::random::Generator;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::Trial;
use crate::Stamps;

/// Every trouble has begun by this second. Most come after the first five minutes.
const TROUBLED_S: u32 = 600;

/// The longest that a trouble lasts.
const LONGEST_S: f64 = 400.0;

/// Time enough to slew 2 s away twice. A run ends sooner once its dates agree.
const SLEWING_S: u32 = 9000;

const DAY_S: f64 = 86_400.0;

impl Trial {
    /// Draws two to five hosts with system clocks, and two to six troubles.
    pub fn draw_dates(seed: u64) -> Self {
        let rng = &mut Generator::seed_from_u64(seed);
        let nodes = rng.random_range(2..=5u32);
        let duration_s = TROUBLED_S + LONGEST_S as u32 + SLEWING_S;
        let mut text = format!("duration = \"{duration_s}s\"\nsample_interval = \"60s\"\n");
        text += &network(nodes, rng);
        for node in 0..nodes {
            let kind = *["set", "set", "set", "set", "ntp", "anchor"].choose(rng).unwrap_or(&"set");
            let error = if kind == "set" { wrong_date(rng) } else { sources_error(rng) };
            date(&mut text, 0, node, &format!(".{kind} = {error:.3}"));
        }
        for _ in 0..rng.random_range(2..=6) {
            trouble(&mut text, nodes, rng);
        }
        let node_days = f64::from(nodes * duration_s) / DAY_S;
        Self { seed, stamps: Stamps::Software, node_days, text }
    }
}

fn network(nodes: u32, rng: &mut Generator) -> String {
    let (loss, spread_s) = (rng.random_range(0.0..0.2), [1, 20, 400][rng.random_range(0..3)]);
    let group = |nodes: u32, keys: &str| {
        format!("\n[[group]]\nnodes = {nodes}\n{keys}\nboot_spread = \"{spread_s}s\"\n")
    };
    match rng.random_range(0..6) {
        0 => group(nodes, "attach = \"wire\""),
        1 => {
            let least_ms = spread(1.0, 400.0, rng) as u32;
            let delay = format!("{{ from = \"{least_ms}ms\", to = \"{}ms\" }}", least_ms + 1);
            let (near, far) = ("attach = \"wire\"", "attach = \"wire\"\nsubnet = 1\npeers = [0]");
            format!("delays.router = {delay}\n{}{}", group(1, near), group(nodes - 1, far))
        }
        kind => {
            // 802.15.4 has room for one statement in a frame.
            let small = if kind == 2 { "radio.max_payload = 109\n" } else { "" };
            let layout =
                ["layout.line_m = 200", "layout.area_m = [100, 100]"][rng.random_range(0..2)];
            format!("radio.loss = {loss:.2}\n{small}{}", group(nodes, layout))
        }
    }
}

fn trouble(text: &mut String, nodes: u32, rng: &mut Generator) {
    let earliest_s = if rng.random_ratio(1, 4) { 0 } else { 300 };
    let at_s = rng.random_range(earliest_s..TROUBLED_S);
    let (node, lasting_ms) = (rng.random_range(0..nodes), spread(1.0, LONGEST_S, rng) * 1e3);
    let change = match rng.random_range(0..14) {
        0..=2 => {
            date(text, at_s + 10 + (lasting_ms / 1e3) as u32, node, " = \"free\"");
            format!(".anchor = {:.3}", sources_error(rng))
        }
        3 => " = \"free\"".to_owned(),
        4 => format!(".ntp = {:.3}", sources_error(rng)),
        5 => format!(".set = {:.3}", wrong_date(rng)),
        6 => format!(".state = {:.3}", either_way(0.01, DAY_S, rng)),
        7 => " = \"accept\"".to_owned(),
        8 | 9 => format!(".stall = \"{:.0}ms\"", spread(50.0, 60_000.0, rng)),
        _ => {
            let faults = ["partition", "partition", "power_off", "kill", "pause", "suspend"];
            let fault = faults[rng.random_range(0..faults.len())];
            let (at_s, last) = match fault {
                // Some groups grow up apart.
                "partition" if rng.random() => (0, (node + 1) % nodes),
                _ => (at_s, node),
            };
            let lasting_ms = if at_s == 0 { LONGEST_S * 1e3 } else { lasting_ms };
            let _ = write!(
                text,
                "\n[[event]]\nat = \"{at_s}s\"\nlasting = \"{lasting_ms:.0}ms\"\n\
                 nodes = [{node}, {last}]\nfault = \"{fault}\"\n"
            );
            return;
        }
    };
    date(text, at_s, node, &change);
}

fn date(text: &mut String, at_s: u32, node: u32, change: &str) {
    let _ = write!(text, "\n[[date]]\nat = \"{at_s}s\"\nnode = {node}\nchange{change}\n");
}

/// The error of a clock that nothing keeps, in seconds.
fn wrong_date(rng: &mut Generator) -> f64 {
    match rng.random_range(0..20) {
        0 | 1 => -1.8e9,
        2 => 35.0 * 365.0 * DAY_S,
        3..=7 => -spread(60.0, 700.0 * DAY_S, rng),
        8..=11 => either_way(2.0, DAY_S, rng),
        _ => either_way(0.01, 2.0, rng),
    }
}

/// The error of NTP or GPS, in seconds.
fn sources_error(rng: &mut Generator) -> f64 {
    match rng.random_range(0..10) {
        0 => -1024.0 * 7.0 * DAY_S,
        1 => either_way(0.01, 3600.0, rng),
        _ => rng.random_range(-0.003..0.003),
    }
}

fn either_way(least: f64, most: f64, rng: &mut Generator) -> f64 {
    spread(least, most, rng) * if rng.random() { 1.0 } else { -1.0 }
}

/// A value from `least` to `most`, with each order of magnitude as likely as the next.
fn spread(least: f64, most: f64, rng: &mut Generator) -> f64 {
    least * (most / least).powf(rng.random())
}
