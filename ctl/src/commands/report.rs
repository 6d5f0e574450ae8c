//! `meshtimectl report`

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::record::{self, RecordError};
use crate::report::{self, Merger, Summary};
use crate::{Exit, Globals, input, output};

/// Files that are larger in all are past the limit on samples, which shows without reading them.
const MOST_BYTES: u64 = 50_000_000_000;

/// Merge the records of several nodes into one HTML page
///
/// The page needs no other file and no network. An earlier report is replaced; any other file is
/// left alone. One report takes 30 million samples, a month of ten nodes, of up to 500 nodes. Long
/// records wait in a temporary file, in TMPDIR or /var/tmp.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Records written by `record`, plain or packed with gzip, zstd or lz4; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to write the page
    #[arg(short, long, value_name = "FILE", default_value = "report.html")]
    output: PathBuf,
    /// Also write every sample to this CSV file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        ensure!(self.csv.as_ref() != Some(&self.output), "--csv and --output name the same file");
        check_replaceable(&self.output, "report", report::PAGE_START)?;
        self.csv.iter().try_for_each(|csv| check_replaceable(csv, "report", report::CSV_START))?;
        let merger = self.merge()?;
        let bar = Progress::new("working out the figures")?;
        let trial = merger.finish_with_progress(|share| bar.show(share));
        drop(bar);
        let summary = Summary::of(&trial);

        let page = report::page(&trial, &summary)?;
        write(&self.output, |out| Ok(out.write_all(page.as_bytes())?))?;
        let mut written = self.output.display().to_string();
        if let Some(csv) = &self.csv {
            let bar = Progress::new("writing the CSV")?;
            write(csv, |out| {
                report::write_csv_with_progress(&trial, out, |share| bar.show(share))
            })?;
            written += &format!(" and {}", csv.display());
        }
        globals.show(&summary, |summary| format!("{summary}\nWrote {written}."))?;
        Ok(Exit::Done)
    }

    fn merge(&self) -> Result<Merger> {
        let bytes: u64 = self
            .files
            .iter()
            .filter_map(|file| file.metadata().ok())
            .map(|it| it.len())
            .fold(0, u64::saturating_add);
        ensure!(
            bytes <= MOST_BYTES,
            "the records have {} GB, and one report takes no more than {} GB\n\
             hint: report on fewer records, or on a part of each",
            bytes.div_ceil(1_000_000_000),
            MOST_BYTES / 1_000_000_000
        );
        let (mut merger, mut any) = (Merger::default(), false);
        for file in &self.files {
            let name = input::name(file);
            let damage = match record::read_full(input::open(file, true)?, |sample| {
                merger.try_add(sample)
            }) {
                // The plug was pulled before the first sample, which is no reason to lose the rest.
                Err(RecordError::Empty) => {
                    output::warn(format!("{name} is empty"));
                    continue;
                }
                outcome => outcome.with_context(|| format!("cannot read {name}"))?,
            };
            any = true;
            damage.warnings().for_each(|warning| output::warn(format!("{name}: {warning}")));
        }
        ensure!(any, "there are no samples\nhint: `meshtimectl record FILE` writes a record");
        Ok(merger)
    }
}

/// A bar for work that follows the reading. It shows only on a terminal.
struct Progress(ProgressBar);

impl Progress {
    const STEPS: u64 = 1_000;

    fn new(work: &'static str) -> Result<Self> {
        let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent}%, {eta} left")?;
        let bar = ProgressBar::new(Self::STEPS).with_style(style).with_prefix(work);
        Ok(Self(bar.with_finish(ProgressFinish::AndClear)))
    }

    fn show(&self, share: f64) {
        self.0.set_position((share * Self::STEPS as f64) as u64);
    }
}

/// Refuses a file that holds anything but an earlier output of that `kind`, which began with `start`.
pub(super) fn check_replaceable(path: &Path, kind: &str, start: &str) -> Result<()> {
    ensure!(path != Path::new("-"), "a {kind} is written to a file\nhint: name one instead of -");
    if path.is_file() {
        let mut head = Vec::new();
        File::open(path)
            .and_then(|file| file.take(start.len() as u64).read_to_end(&mut head))
            .with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            start.as_bytes().starts_with(&head),
            "{} exists and is not an earlier {kind}\nhint: name another file, or remove that one",
            path.display()
        );
    }
    Ok(())
}

fn write(path: &Path, content: impl FnOnce(&mut dyn io::Write) -> Result<()>) -> Result<()> {
    let written = File::create(path).map_err(anyhow::Error::from).and_then(|file| {
        let mut out = BufWriter::new(file);
        content(&mut out)?;
        Ok(out.flush()?)
    });
    written.with_context(|| format!("cannot write {}", path.display()))
}
