//! Making a scenario that fails as small as it can be while it still fails.

use meshtime_protocol::Span;
use toml_edit::{DocumentMut, Item, value};

use super::{Promise, Verdict};

/// A change to a scenario shifts all its random numbers, so each is tried with this many seeds.
const SEEDS: u64 = 3;

/// The tables that a scenario can have several of.
const LISTS: [&str; 3] = ["event", "group", "access_point"];

/// The keys that say how a run is judged, or without which nodes are no network.
const KEPT: [&str; 6] = ["limits", "sample_interval", "connected", "peers", "subnet", "lasting"];

/// A run that broke a promise.
#[derive(Clone, Debug)]
pub struct Failure {
    /// Its scenario file.
    pub text: String,
    /// Its seed.
    pub seed: u64,
    /// What it broke.
    pub verdict: Verdict,
}

/// Takes events, nodes, keys and time out of a scenario for as long as it breaks the first promise
/// that it broke. `judge` runs a text with a seed, and gives `None` if that is no scenario.
pub fn shrink(mut failure: Failure, judge: impl Fn(&str, u64) -> Option<Verdict>) -> Failure {
    let Some(promise) = failure.verdict.breaches.first().map(|breach| breach.promise) else {
        return failure;
    };
    // Each round goes once through the list of changes, which gets shorter as they succeed.
    let (mut next, mut has_shrunk) = (0, false);
    while let Ok(scenario) = failure.text.parse() {
        match smaller(&scenario).get(next) {
            Some(candidate) => match first_failure(candidate, failure.seed, promise, &judge) {
                Some(smaller) => (failure, has_shrunk) = (smaller, true),
                None => next += 1,
            },
            None if has_shrunk => (next, has_shrunk) = (0, false),
            None => break,
        }
    }
    failure
}

fn first_failure(
    scenario: &DocumentMut,
    first_seed: u64,
    promise: Promise,
    judge: impl Fn(&str, u64) -> Option<Verdict>,
) -> Option<Failure> {
    let text = scenario.to_string();
    let seeds = (0..SEEDS).map(|more| first_seed.wrapping_add(more));
    let (seed, verdict) = seeds
        .map_while(|seed| Some((seed, judge(&text, seed)?)))
        .find(|(_, verdict)| verdict.breaks(promise))?;
    Some(Failure { text, seed, verdict })
}

/// The scenario with one change each, those that save the most work first.
fn smaller(scenario: &DocumentMut) -> Vec<DocumentMut> {
    let mut all = Vec::new();
    let mut change = |edit: &dyn Fn(&mut DocumentMut) -> Option<()>| {
        let mut copy = scenario.clone();
        all.extend(edit(&mut copy).map(|()| copy));
    };
    let count =
        |list| scenario.get(list).and_then(Item::as_array_of_tables).map_or(0, |it| it.len());
    for group in 0..count("group") {
        change(&|it| resize(it, group, |nodes| nodes / 2));
    }
    change(&shorten);
    for (list, index) in LISTS.iter().flat_map(|list| (0..count(list)).map(move |it| (list, it))) {
        change(&|it| it[list].as_array_of_tables_mut().map(|tables| _ = tables.remove(index)));
    }
    for group in 0..count("group") {
        change(&|it| resize(it, group, |nodes| nodes - 1));
    }
    for key in keys(scenario.as_item()) {
        change(&|it| it.remove(key).map(drop));
    }
    for (list, index) in LISTS.iter().flat_map(|list| (0..count(list)).map(move |it| (list, it))) {
        for key in keys(&scenario[list][index]) {
            change(&|it| it[list][index].as_table_mut()?.remove(key).map(drop));
        }
    }
    all
}

/// The keys of a table that may go.
fn keys(table: &Item) -> impl Iterator<Item = &str> {
    let all = table.as_table().into_iter().flatten().map(|(key, _)| key);
    all.filter(|key| !KEPT.contains(key) && !LISTS.contains(key))
}

/// Takes a group's last nodes away, with their links.
fn resize(scenario: &mut DocumentMut, group: usize, to: fn(i64) -> i64) -> Option<()> {
    let group = scenario["group"][group].as_table_mut()?;
    let nodes = Some(to(group.get("nodes")?.as_integer()?)).filter(|&nodes| nodes > 0)?;
    group["nodes"] = value(nodes);
    let layout = group.get_mut("layout").and_then(Item::as_table_like_mut);
    if let Some(links) = layout.and_then(|it| it.get_mut("links")?.as_array_mut()) {
        links.retain(|row| {
            row.as_array().into_iter().flatten().take(2).all(|it| it.as_integer() < Some(nodes))
        });
    }
    Some(())
}

/// Takes a third of the duration away, down to the two minutes in which most promises are judged.
fn shorten(scenario: &mut DocumentMut) -> Option<()> {
    let duration: Span = scenario.get("duration")?.as_str()?.parse().ok()?;
    let seconds = Some((duration.as_secs_f64() * 2.0 / 3.0) as u64).filter(|&it| it >= 120)?;
    scenario["duration"] = value(format!("{seconds}s"));
    Some(())
}
