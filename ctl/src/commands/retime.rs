//! `meshtimectl retime`

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use meshtime_protocol::{NodeId, Skew, Span};
use meshtime_retime::internal::date_text;
use meshtime_retime::{Alignment, Clock, DateBasis, Records};
use serde::Serialize;

use crate::output::{self, count, named, nanos};
use crate::retime::bag::Bag;
use crate::retime::table::{self, Table, Unit};
use crate::retime::{Draft, Source, Tally, Wish};
use crate::{Exit, Globals, input};

/// Put a recording's stamps on the time axis that all nodes' records share
///
/// A CSV file gains the columns aligned_utc_ns and aligned_bound_ns. In an MCAP bag, the log times,
/// the publish times and the stamps in headers are replaced. The input is never changed. Give the
/// same records for every recording of one trial. The exit code is 1 if some stamps got no sure time.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The recording: a CSV file, an MCAP file, or the folder of a ROS 2 bag
    file: PathBuf,
    /// The records of all nodes: files that `record` wrote, or folders of them
    #[arg(long, required = true, num_args = 1.., value_name = "FILE")]
    records: Vec<PathBuf>,
    /// Where to write the result. Only an earlier result is replaced
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The name or id of the node that made the recording [default: the one that its path names]
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    /// The column with the stamps, by name or by number from 1 [default: the one named like a time]
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// The stamps' clock: raw, monotonic, boottime, realtime, network or utc [default: the one that
    /// the column names, or else realtime or raw]
    #[arg(long)]
    clock: Option<Clock>,
    /// What numbers count: s, ms, us or ns [default: what the column names, or else what fits]
    #[arg(long)]
    unit: Option<Unit>,
    /// How far dates that name no zone are ahead of UTC, such as +02:00
    #[arg(long, value_name = "OFFSET", allow_hyphen_values = true, value_parser = utc_offset)]
    utc_offset: Option<Span>,
    /// The start of the kernel's boot id, if the stamps fit several boots
    #[arg(long, value_name = "ID")]
    boot: Option<String>,
    /// How far a crystal's rate may move while its node is away; the bounds rest on this
    #[arg(long, value_name = "PPM", default_value_t = 10.0, value_parser = wander_ppm)]
    wander_ppm: f64,
}

enum Recording {
    Table(Table),
    Bag(Bag),
}

/// What the command prints.
#[derive(Serialize)]
struct Outcome<'a> {
    output: String,
    node: NodeId,
    name: &'a str,
    clock: &'static str,
    column: Option<String>,
    #[serde(flatten)]
    tally: Tally,
    date_basis: Option<&'static str>,
    /// The nodes that have a record, and no place on the axis.
    unjoined_nodes: Vec<NodeId>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let failure = || format!("cannot retime {}", self.file.display());
        let recording = self.open().with_context(failure)?;
        let records = self.records.iter().map(|path| Records::files_in(path));
        let records = records.collect::<Result<Vec<_>, _>>()?.concat();
        let (own, is_ours, named_clock): (_, fn(&_) -> _, _) = match &recording {
            Recording::Table(table) => (&[][..], Table::is_retimed, table.layout.clock()),
            Recording::Bag(bag) => (&bag.files[..], Bag::is_retimed, None),
        };
        let inputs = [&records, own, std::slice::from_ref(&self.file)].concat();
        let draft = Draft::new(&self.output, &inputs, is_ours)?;

        let (node, boot) = (self.node.as_deref(), self.boot.as_deref());
        let wish = Wish { file: &self.file, node, boot, clock: self.clock.or(named_clock) };
        let alignment = self.align(&records, &wish.clocks())?;
        let (source, tally) =
            self.rewrite(&recording, &wish, &alignment, &draft).with_context(failure)?;
        let misses = misses(&tally, &recording, &source, &alignment);
        if let (0, Some(miss)) = (tally.aligned, misses.first()) {
            bail!("{}: {miss}", failure());
        }
        draft.publish()?;

        misses.iter().for_each(output::warn);
        if let Some(named) = named_clock.filter(|named| *named != source.clock) {
            output::warn(format!(
                "the column's name speaks of the {named} clock, and --clock of another"
            ));
        }
        let apart = Vec::from_iter(alignment.nodes().iter().filter(|node| !node.is_joined));
        for node in &apart {
            output::warn(format!("no chain of meetings joins {node} to this axis"));
        }
        let date = tally.start_utc_ns.and_then(|start| source.map.date_at(start));
        let outcome = Outcome {
            output: self.output.display().to_string(),
            node: source.node.id,
            name: &source.node.name,
            clock: source.clock.name(),
            column: match &recording {
                Recording::Table(table) => Some(table.layout.name()),
                Recording::Bag(_) => None,
            },
            tally,
            date_basis: date.map(DateBasis::name),
            unjoined_nodes: apart.iter().map(|node| node.id).collect(),
        };
        globals.show(&outcome, |outcome| text(outcome, date))?;
        Ok(Exit::done_if(outcome.tally.missed() == 0))
    }

    fn open(&self) -> Result<Recording> {
        let kind = self.file.metadata()?;
        ensure!(
            kind.is_file() || kind.is_dir(),
            "it is read more than once\nhint: save it as a file"
        );
        let Some(bag) = Bag::open(&self.file)? else {
            return Table::open(&self.file, self.column.as_deref(), self.clock)
                .map(Recording::Table);
        };
        ensure!(
            self.column.is_none() && self.unit.is_none() && self.utc_offset.is_none(),
            "it is a bag\nhint: leave out --column, --unit and --utc-offset, which are for CSV"
        );
        Ok(Recording::Bag(bag))
    }

    fn align(&self, files: &[PathBuf], clocks: &[Clock]) -> Result<Alignment> {
        let mut records = Records::for_clocks(clocks).with_wander(Skew::from_ppm(self.wander_ppm));
        for file in files {
            let warnings = records.read_from(&input::name(file), input::open(file, true)?)?;
            warnings.iter().for_each(output::warn);
        }
        ensure!(
            !records.is_empty(),
            "there are no samples\nhint: `meshtimectl record FILE` writes a record"
        );
        Ok(records.align())
    }

    fn rewrite<'a>(
        &self,
        recording: &Recording,
        wish: &Wish<'_>,
        alignment: &'a Alignment,
        draft: &Draft,
    ) -> Result<(Source<'a>, Tally)> {
        match recording {
            Recording::Table(table) => {
                let (source, spelling) =
                    table.settle(wish, alignment, (self.unit, self.utc_offset))?;
                source.require_joined(alignment)?;
                let tally = table.rewrite(&source, spelling, File::create_new(draft.path())?)?;
                Ok((source, tally))
            }
            Recording::Bag(bag) => {
                let source = bag.settle(wish, alignment)?;
                source.require_joined(alignment)?;
                let tally = bag.rewrite(&source, draft)?;
                Ok((source, tally))
            }
        }
    }
}

/// A message for each reason for which stamps got no sure time.
fn misses(
    tally: &Tally,
    recording: &Recording,
    source: &Source<'_>,
    alignment: &Alignment,
) -> Vec<String> {
    let (place, fate) = match recording {
        Recording::Table(_) => ("line", "no time"),
        Recording::Bag(_) => ("message", "the earliest of several times"),
    };
    let twice = format!(
        "the {} clock read the same twice, and the order of the stamps does not decide\n\
         hint: keep the stamps in the order in which they were taken, or give --boot:{}",
        source.clock,
        alignment.boots_of(source.node)
    );
    let reasons = [
        (tally.ambiguous, twice),
        (tally.unjoined, source.unjoined(alignment)),
        (tally.outside, source.coverage()),
        (tally.unreadable, "the cell is not written as the other stamps are".to_owned()),
    ];
    let message = |(missed, reason): (crate::retime::Missed, String)| {
        let stamps = count(missed.count, "stamp");
        Some(format!("{fate} for {stamps}, from {place} {} on: {reason}", missed.first?))
    };
    reasons.into_iter().filter_map(message).collect()
}

fn text(outcome: &Outcome<'_>, date: Option<DateBasis>) -> String {
    let Outcome { output, clock, tally, .. } = outcome;
    let stamps = count(tally.aligned, if outcome.column.is_some() { "stamp" } else { "message" });
    let column =
        outcome.column.as_ref().map(|name| format!(", in the column {name}")).unwrap_or_default();
    let [start, end] =
        [tally.start_utc_ns, tally.end_utc_ns].map(|it| output::or_dash(it.map(date_text)));
    let bound = match tally.largest_bound_ns {
        Some(_) => format!("at most {}", nanos(tally.largest_bound_ns)),
        None => "none: the node met no other, or its algorithm states none".to_owned(),
    };
    let date = match date {
        Some(DateBasis::Anchor) => "from an anchor",
        Some(DateBasis::Stated) => "as it was stated, or left by an anchor",
        Some(DateBasis::Set) => "from a clock that someone set",
        Some(DateBasis::Synchronized) => "from a clock that NTP kept",
        _ => "from a clock that nothing vouches for",
    };
    format!(
        "Node   {}\nClock  {clock}{column}\nTime   {start} to {end}\nDate   {date}\nBound  {bound}\n\
         Wrote {output}, with {stamps} aligned.",
        named(outcome.node, Some(outcome.name))
    )
}

fn utc_offset(text: &str) -> Result<Span> {
    let signed = if text.starts_with(['+', '-']) { text.to_owned() } else { format!("+{text}") };
    table::offset(signed.as_bytes()).context("write it as +02:00 or -05:30")
}

fn wander_ppm(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|ppm| (0.0..=1000.0).contains(ppm))
        .context("give a number from 0 to 1000")
}
