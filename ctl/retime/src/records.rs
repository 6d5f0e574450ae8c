//! Gathering the samples of all nodes.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use meshtime_protocol::{NodeId, Skew, Span};
use meshtime_record::{FullSample, RecordError, read_full};
use meshtime_text::TextError;

use crate::log::{Log, time_asleep};
use crate::{Alignment, Clock, Error};

/// The most boots in one alignment, where each waking from a suspension counts as one.
const MOST_BOOTS: usize = 10_000;

/// The most samples that wait to be reduced, in all logs together.
const MOST_PENDING: usize = 1 << 18;

/// A host that has been asleep for this much longer than in a sample has been suspended since.
const SHORTEST_SUSPENSION: Span = Span::from_millis(50);

/// Samples on their way into an [`Alignment`]. Files may come in any order, and may overlap.
#[derive(Debug)]
pub struct Records {
    /// The logs of each node and boot id: one, unless the host was suspended.
    logs: BTreeMap<NodeId, BTreeMap<String, Vec<Log>>>,
    boots: usize,
    pending: usize,
    exact: Vec<Clock>,
    wander: Skew,
}

impl Default for Records {
    fn default() -> Self {
        Self::for_clocks(Clock::ALL)
    }
}

impl Records {
    /// The default for [`Records::with_wander`]: two crystals that each warm or cool by 5 ppm.
    pub const WANDER: Skew = Skew::from_ppm(10.0);

    /// Saves memory by keeping all other clocks only to a hundredth of a second.
    pub fn for_clocks(clocks: &[Clock]) -> Self {
        let (logs, exact) = (BTreeMap::new(), clocks.to_vec());
        Self { logs, boots: 0, pending: 0, exact, wander: Self::WANDER }
    }

    /// Sets how far the rate of a node's crystal may move against the network's while the node is
    /// away. The bounds in an absence rest on this.
    #[must_use]
    pub fn with_wander(self, wander: Skew) -> Self {
        Self { wander: wander.abs(), ..self }
    }

    /// Whether it has no sample yet.
    pub fn is_empty(&self) -> bool {
        self.logs.is_empty()
    }

    /// Takes a sample of any node. It fails only past the limit on boots.
    pub fn add(&mut self, sample: &FullSample) -> Result<(), RecordError> {
        let boots = self.logs.entry(sample.node).or_default();
        let logs = match boots.get_mut(&sample.boot) {
            Some(logs) => logs,
            None => boots.entry(sample.boot.clone()).or_default(),
        };
        let asleep = time_asleep(sample);
        let same = logs.iter().rposition(|log| (log.asleep - asleep).abs() < SHORTEST_SUSPENSION);
        let position = same.unwrap_or(logs.len());
        if same.is_none() {
            if self.boots == MOST_BOOTS {
                let cause = format!("the records hold over {MOST_BOOTS} boots and suspensions");
                return Err(TextError::new(cause, "give only the days that you need").into());
            }
            self.boots += 1;
            logs.push(Log::new(sample, &self.exact));
        }
        self.pending -= logs[position].pending();
        logs[position].add(sample);
        self.pending += logs[position].pending();
        if self.pending > MOST_PENDING {
            self.logs.values_mut().flat_map(BTreeMap::values_mut).flatten().for_each(Log::reduce);
            self.pending = 0;
        }
        Ok(())
    }

    /// Reads a record, or all records in a folder. Gives a warning for each damage that it meets.
    pub fn read(&mut self, path: &Path) -> Result<Vec<String>, Error> {
        let mut warnings = Vec::new();
        for path in Self::files_in(path)? {
            let file = File::open(&path).map_err(|error| unreadable(&path, error))?;
            warnings.extend(self.read_from(&path.display().to_string(), file)?);
        }
        Ok(warnings)
    }

    /// As [`Records::read`], for a stream that messages call `name`.
    pub fn read_from(&mut self, name: &str, input: impl Read) -> Result<Vec<String>, Error> {
        match read_full(input, |sample| self.add(&sample)) {
            Ok(damage) => Ok(damage.warnings().map(|it| format!("{name}: {it}")).collect()),
            // The plug was pulled before the first sample, which is no reason to lose the rest.
            Err(RecordError::Empty) => Ok(vec![format!("{name} is empty")]),
            Err(error) => Err(unreadable(name.as_ref(), error)),
        }
    }

    /// `path` itself, or if it is a folder, the files in and below it with `.jsonl` in their names.
    pub fn files_in(path: &Path) -> Result<Vec<PathBuf>, Error> {
        if !path.is_dir() {
            return Ok(vec![path.to_owned()]);
        }
        let (mut files, mut folders) = (Vec::new(), vec![path.to_owned()]);
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(&folder).map_err(|error| unreadable(&folder, error))? {
                let entry = entry.map_err(|error| unreadable(&folder, error))?;
                match entry.file_name().to_string_lossy() {
                    name if name.starts_with('.') => {}
                    _ if entry.file_type().is_ok_and(|it| it.is_dir()) => {
                        folders.push(entry.path())
                    }
                    name if name.contains(".jsonl") => files.push(entry.path()),
                    _ => {}
                }
            }
        }
        if files.is_empty() {
            let cause = format!("there is no record in the folder {}", path.display());
            return Err(Error::new(
                cause,
                "name files that have no .jsonl in their names one by one",
            ));
        }
        files.sort();
        Ok(files)
    }

    /// Works out the axis.
    pub fn align(self) -> Alignment {
        let logs = self.logs.into_values().flat_map(BTreeMap::into_values).flatten();
        Alignment::new(logs.map(Log::finish).collect(), self.wander)
    }
}

fn unreadable(path: &Path, error: impl std::fmt::Display) -> Error {
    Error(format!("cannot read {}: {error}", path.display()))
}
