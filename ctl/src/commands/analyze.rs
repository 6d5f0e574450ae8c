//! `meshtimectl analyze`

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::report::check_replaceable;
use crate::analysis::trace::{self, Beacon, Trace};
use crate::analysis::{Analysis, Decoded};
use crate::capture::{self, CaptureError};
use crate::output::{self, count};
use crate::{Exit, Globals, input};

/// Show each transmitter's beacons, clock skew and jitter in a capture
///
/// It reads Wi-Fi, 802.15.4 and Ethernet captures, and needs no daemon.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// A pcap or pcapng file, plain or packed with gzip, zstd or lz4; - is standard input
    capture: PathBuf,
    /// Instead, print every meshtime frame with its fields
    #[arg(long)]
    frames: bool,
    /// Also write the beacons' receive stamps to this CSV file, as a trace for meshtime-sim
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let name = input::name(&self.capture);
        let mut trace = self.trace.as_deref().map(TraceFile::new).transpose()?;
        let mut analysis = Analysis::default();
        let input = input::open(&self.capture, !self.frames)?;
        let outcome: Result<()> = capture::read(input, |packet| {
            let mut beacon = None;
            let found = analysis.add_tracing(packet, |traced| beacon = Some(traced));
            if let Some((trace, beacon)) = trace.as_mut().zip(beacon) {
                trace.add(beacon)?;
            }
            match found.filter(|_| self.frames).map(Decoded::from) {
                Some(frame) if globals.json => output::stream(&output::json_line(&frame)?),
                Some(frame) => output::stream(&frame.to_string()),
                None => Ok(()),
            }
        });

        let packets = analysis.packets();
        let mut findings = analysis.finish();
        if let Err(error) = outcome {
            let error = error.downcast::<CaptureError>()?;
            ensure!(packets > 0, "cannot read {name}: {error}");
            findings
                .warnings
                .push(format!("{error}; using the {} before it", count(packets, "packet")));
        }
        if let Some(trace) = trace {
            findings.warnings.extend(trace.finish(&name)?);
            if findings.has_following_counter() {
                let cause =
                    "the receiver's counter follows an access point, which the trace shows too";
                findings
                    .warnings
                    .push(format!("{cause}; capture on an adapter that is not associated"));
            }
        }
        if !self.frames {
            globals.show(&findings, ToString::to_string)?;
        }
        findings.warnings.iter().for_each(|warning| output::warn(format!("{name}: {warning}")));
        Ok(Exit::Done)
    }
}

/// A trace on its way to a file. An earlier one stays until there is a first row.
struct TraceFile<'a> {
    path: &'a Path,
    trace: Trace,
    file: Option<BufWriter<File>>,
}

impl<'a> TraceFile<'a> {
    fn new(path: &'a Path) -> Result<Self> {
        check_replaceable(path, "trace", trace::HEADING)?;
        Ok(Self { path, trace: Trace::default(), file: None })
    }

    fn add(&mut self, beacon: Beacon) -> Result<()> {
        let (text, failure) =
            (self.trace.add(beacon), || format!("cannot write {}", self.path.display()));
        if self.file.is_none() && !text.is_empty() {
            self.file = Some(BufWriter::new(File::create(self.path).with_context(failure)?));
        }
        self.file
            .iter_mut()
            .try_for_each(|file| file.write_all(text.as_bytes()))
            .with_context(failure)
    }

    /// Gives the warnings.
    fn finish(self, capture: &str) -> Result<Vec<String>> {
        let Some(mut file) = self.file else {
            bail!(
                "{capture} has no Wi-Fi beacons with their rate and a running hardware stamp (TSFT)\n\
                 hint: capture on a monitor interface for which `meshtimectl probe` shows hardware stamps"
            );
        };
        let path = self.path.display();
        file.flush().with_context(|| format!("cannot write {path}"))?;
        output::note(&format!("Wrote {} to {path}.", count(self.trace.rows(), "beacon")));
        Ok(self.trace.warnings())
    }
}
