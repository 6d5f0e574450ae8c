//! Whose stamps a recording has, from which clock, and how they are written.
//!
//! What the user has not said is found by trying: the records cover few of the values that a wrong
//! unit or clock gives. What the user has said is checked in the same way.

use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use meshtime_protocol::Span;
use meshtime_retime::internal::{coverage, stamp_text};
use meshtime_retime::{Alignment, Clock, ClockMap, Node};

use crate::output;

/// What the user has said of the stamps.
#[derive(Debug)]
pub struct Wish<'a> {
    pub file: &'a Path,
    pub node: Option<&'a str>,
    pub boot: Option<&'a str>,
    /// From `--clock`, or from the name of the column.
    pub clock: Option<Clock>,
}

/// One way to read a recording's stamps, with a sample of them as it reads them.
#[derive(Debug)]
pub struct Reading<T> {
    pub how: T,
    /// It completes "read as", and names any option that asks for it.
    pub words: String,
    /// Nothing that the user or the file has said is against it.
    pub is_allowed: bool,
    pub stamps: Vec<Span>,
}

/// The clock that a recording's stamps are from.
#[derive(Debug)]
pub struct Source<'a> {
    pub node: &'a Node,
    pub clock: Clock,
    pub map: ClockMap,
}

impl Wish<'_> {
    /// The clocks that the stamps may be from. No value fits both of those that are tried unasked.
    pub fn clocks(&self) -> Vec<Clock> {
        self.clock.map_or(vec![Clock::Realtime, Clock::Raw], |clock| vec![clock])
    }

    /// The source and the one of `readings` that fit the records.
    pub fn settle<'a, T: Copy>(
        &self,
        alignment: &'a Alignment,
        readings: &[Reading<T>],
    ) -> Result<(Source<'a>, T)> {
        let node = self.node(alignment)?;
        let (mut maps, mut fits) = (Vec::new(), Vec::new());
        for clock in self.clocks() {
            let map = alignment.map(node, clock, self.boot)?;
            let allowed = readings.iter().filter(|reading| reading.is_allowed);
            fits.extend(allowed.map(|reading| (reading.covered_by(&map), maps.len(), reading)));
            maps.push((clock, map));
        }
        fits.sort_by_key(|fit| std::cmp::Reverse(fit.0));
        let Some(&(covered, chosen, reading)) = fits.first() else {
            bail!("its stamps cannot be read as the options say\nhint: leave --unit out");
        };
        let (clock, map) = maps.swap_remove(chosen);
        let source = Source { node, clock, map };
        if 2 * covered <= reading.stamps.len() {
            match self.better(alignment, &source, readings, covered) {
                Some(cure) => return Err(source.misfit(reading, &cure)),
                None if covered > 0 => {}
                None => {
                    return Err(source.misfit(reading, "give the records of that time and node"));
                }
            }
        }
        let is_rival =
            |fit: &&(_, _, &Reading<T>)| fit.0 == covered && fit.2.stamps != reading.stamps;
        if let Some((.., rival)) = fits.iter().find(is_rival) {
            bail!(
                "its stamps fit the records both as {} and as {}\n\
                 hint: give --unit, or only the records of that day",
                reading.words,
                rival.words
            );
        }
        if self.clock.is_none() && clock == Clock::Raw {
            output::warn(
                "nothing says which clock the stamps are from, so they are taken for the raw one\n\
                 hint: give --clock raw, monotonic or boottime",
            );
        }
        Ok((source, reading.how))
    }

    /// The node that is named, or the only one, or the only one whose name is in the file's path.
    fn node<'a>(&self, alignment: &'a Alignment) -> Result<&'a Node> {
        if let Some(word) = self.node {
            return Ok(alignment.node(word)?);
        }
        let (nodes, path) = (alignment.nodes(), self.file.to_string_lossy());
        let named = Vec::from_iter(nodes.iter().filter(|node| has_word(&path, &node.name)));
        match (nodes, &named[..]) {
            ([node], _) | (_, &[node]) => Ok(node),
            _ => {
                let names = Vec::from_iter(nodes.iter().take(12).map(Node::to_string)).join(", ");
                bail!(
                    "nothing says which node it is from\nhint: give --node, such as one of {names}"
                )
            }
        }
    }

    /// One change to the options with which most stamps fit, and far more than `covered`.
    fn better<T>(
        &self,
        alignment: &Alignment,
        source: &Source<'_>,
        readings: &[Reading<T>],
        covered: usize,
    ) -> Option<String> {
        let fits = |it: &Reading<T>, map: &ClockMap| {
            it.covered_by(map) > (2 * covered).max(it.stamps.len() / 2)
        };
        let would_fit = |node, clock, boot| {
            let map = alignment.map(node, clock, boot);
            map.is_ok_and(|map| readings.iter().any(|it| it.is_allowed && fits(it, &map)))
        };
        let either = |words: Vec<String>| Some(words.join(" or ")).filter(|it| !it.is_empty());
        let (node, clock) = (source.node, source.clock);
        let clocks = Clock::ALL.iter().filter(|&&other| would_fit(node, other, self.boot));
        if let Some(clocks) = either(clocks.map(|it| format!("--clock {it}")).collect()) {
            return Some(format!("they fit another clock: {clocks}"));
        }
        if let Some(reading) = readings.iter().find(|reading| fits(reading, &source.map)) {
            return Some(format!("they fit as {}", reading.words));
        }
        if would_fit(node, clock, None) {
            return Some(format!("they fit another boot:{}", alignment.boots_of(node)));
        }
        let others = alignment.nodes().iter().filter(|it| would_fit(it, clock, None)).take(6);
        let others = either(others.map(Node::to_string).collect());
        others.map(|nodes| format!("they fit the records of another node: {nodes}"))
    }
}

impl<T> Reading<T> {
    fn covered_by(&self, map: &ClockMap) -> usize {
        self.stamps.iter().filter(|&&stamp| map.covers(stamp)).count()
    }
}

impl Source<'_> {
    /// What the records cover, for a message.
    pub fn coverage(&self) -> String {
        coverage(self.node, self.clock, &self.map)
    }

    fn misfit<T>(&self, reading: &Reading<T>, cure: &str) -> anyhow::Error {
        let ends = [reading.stamps.iter().min(), reading.stamps.iter().max()];
        let [from, until] = ends.map(|end| stamp_text(end.copied().unwrap_or_default()));
        let (words, coverage) = (&reading.words, self.coverage());
        anyhow!(
            "read as {words}, its stamps run from {from} to {until}, but {coverage}\nhint: {cure}"
        )
    }

    /// Fails if the node met none of the others.
    pub fn require_joined(&self, alignment: &Alignment) -> Result<()> {
        ensure!(self.node.is_joined, "{}", self.unjoined(alignment));
        Ok(())
    }

    /// The message for stamps from a boot that met none of the others.
    pub fn unjoined(&self, alignment: &Alignment) -> String {
        format!(
            "no chain of meetings joins {} to the other nodes, so they have no common axis\n\
             hint: add the records of nodes that met both, or give only those of its own group; \
             its boots are:{}",
            self.node,
            alignment.boots_of(self.node)
        )
    }
}

/// Whether `word` stands in `text` with no letter or digit next to it.
fn has_word(text: &str, word: &str) -> bool {
    let is_apart = |(at, _): (usize, &str)| {
        !text[..at].ends_with(char::is_alphanumeric)
            && !text[at + word.len()..].starts_with(char::is_alphanumeric)
    };
    // A name of one letter or digit turns up in paths by chance.
    word.len() > 1 && text.match_indices(word).any(is_apart)
}
