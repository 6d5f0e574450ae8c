//! The log that is always on: a folder of packed records, which never outgrows its limit.
//!
//! Samples wait in memory, and go to the disk in batches, so that an SD card is written seldom.
//! Each batch is a whole gzip member, so the file can be copied and read at any time. A file is
//! never opened a second time, so whatever a pulled plug damages is at the end of one.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use flate2::Compression;
use flate2::write::GzEncoder;
use meshtime_protocol::{LocalTime, Span};
use nix::fcntl::{Flock, FlockArg};

use super::FullSample;
use crate::output::{date, json_line};

/// How long samples wait. The kernel keeps a program's own unwritten data for as long.
const BATCH_INTERVAL: Span = Span::from_secs(30);

/// A file is ended when it spans this long, or has this part of the folder's limit.
const LONGEST_FILE: Span = Span::from_secs(24 * 3600);
const FEWEST_FILES: u64 = 8;

const PREFIX: &str = "clocks-";
const SUFFIX: &str = ".jsonl.gz";

/// The one writer of a folder of records.
#[derive(Debug)]
pub struct RotatingLog {
    folder: PathBuf,
    /// The folder, open and locked.
    handle: Flock<File>,
    most_bytes: u64,
    current: Option<Current>,
    /// The lines that wait.
    batch: String,
    last_written: LocalTime,
}

/// The file that is being written.
#[derive(Debug)]
struct Current {
    file: File,
    begun: LocalTime,
    bytes: u64,
}

impl RotatingLog {
    /// Creates the folder if it is missing. Files in it that are not the log's are left alone.
    pub fn open(folder: &Path, most_bytes: u64) -> Result<Self> {
        fs::create_dir_all(folder).context("with --rotate it must be a folder")?;
        let handle = Flock::lock(File::open(folder)?, FlockArg::LockExclusiveNonblock)
            .map_err(|_| anyhow!("another recorder is writing to it\nhint: name another folder"))?;
        let (folder, batch) = (folder.to_owned(), String::new());
        Ok(Self { folder, handle, most_bytes, current: None, batch, last_written: LocalTime::ZERO })
    }

    pub fn append(&mut self, sample: &FullSample) -> Result<()> {
        let now = sample.monotonic_raw_ns;
        let has_room = self.current.as_ref().is_some_and(|current| {
            now - current.begun < LONGEST_FILE && current.bytes < self.most_bytes / FEWEST_FILES
        });
        if !has_room {
            self.sync()?;
            self.begin_file(sample)?;
        }
        self.batch += &json_line(sample)?;
        if !has_room || now - self.last_written >= BATCH_INTERVAL {
            self.last_written = now;
            self.sync()?;
        }
        Ok(())
    }

    /// Puts the samples that wait on the disk.
    pub fn sync(&mut self) -> Result<()> {
        let Some(current) = self.current.as_mut().filter(|_| !self.batch.is_empty()) else {
            return Ok(());
        };
        let mut packer = GzEncoder::new(Vec::new(), Compression::best());
        packer.write_all(self.batch.as_bytes())?;
        let member = packer.finish()?;
        current.file.write_all(&member)?;
        current.file.sync_data()?;
        current.bytes += member.len() as u64;
        self.batch.clear();
        Ok(())
    }

    /// Removes the oldest files until a full one fits beside the rest, and creates the next.
    fn begin_file(&mut self, first: &FullSample) -> Result<()> {
        let files = self.files()?;
        let room = self.most_bytes - self.most_bytes / FEWEST_FILES;
        let mut kept = 0;
        for (_, path) in files.iter().rev() {
            kept += path.metadata()?.len();
            if kept > room {
                fs::remove_file(path)?;
            }
        }
        // The number gives the order, since the date may be wrong. With the node's id in their
        // names, the files of several nodes can be copied into one folder.
        let number = files.last().map_or(0, |last| last.0).saturating_add(1);
        let utc = first.daemon.as_ref().and_then(|answer| answer.utc_ns);
        let day = date(utc.unwrap_or(first.system_ns)).unwrap_or(std::time::UNIX_EPOCH);
        let day = humantime::format_rfc3339_seconds(day).to_string();
        let name = format!("{PREFIX}{number:06}-{day:.10}-{}{SUFFIX}", first.node);
        let file = File::create_new(self.folder.join(name))?;
        // The file's name has to reach the disk too. Not every file system can sync a folder.
        let _ = self.handle.sync_all();
        self.current = Some(Current { file, begun: first.monotonic_raw_ns, bytes: 0 });
        Ok(())
    }

    /// The log's files with their numbers, the oldest first.
    fn files(&self) -> Result<Vec<(u64, PathBuf)>> {
        let number = |path: &Path| {
            let name = path.file_name()?.to_str()?.strip_prefix(PREFIX)?.strip_suffix(SUFFIX)?;
            name.split_once('-')?.0.parse().ok()
        };
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.folder)? {
            let path = entry?.path();
            files.extend(number(&path).map(|number| (number, path)));
        }
        files.sort();
        Ok(files)
    }
}

#[cfg(all(test, feature = "analysis"))]
mod tests {
    use meshtime_protocol::{NetworkTime, UtcTime};
    use tempfile::TempDir;

    use super::*;
    use crate::record;

    /// Samples about a second apart, in which every figure is noisier than on a real node.
    fn noisy_samples() -> impl Iterator<Item = FullSample> {
        let line = include_str!("../../tests/fixtures/record-0.3.jsonl").lines().nth(1).unwrap();
        let mut sample: FullSample = serde_json::from_str(line).unwrap();
        let mut state = 1_u64;
        let mut noise = move |most: u64| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            ((state >> 33) % most) as i64
        };
        (100..).map(move |second: i64| {
            let mut clock = |origin: i64| origin + second * 1_010_000_000 + noise(10_000_000);
            sample.monotonic_raw_ns = LocalTime::from_nanos(clock(0));
            sample.system_ns = UtcTime::from_nanos(clock(1_800_000_000_123_456_789));
            (sample.monotonic_ns, sample.boottime_ns) = (Some(clock(0)), Some(clock(0)));
            let answer = sample.daemon.as_mut().unwrap();
            answer.network_ns = Some(NetworkTime::from_nanos(clock(86_400_987_654_321)));
            answer.utc_ns = Some(UtcTime::from_nanos(clock(1_800_000_000_123_456_789)));
            answer.error_bound_ns = Some(noise(10_000_000));
            answer.slope_ppm = noise(2_000_000) as f64 / 1e4;
            answer.neighbors.clear();
            answer.witnessed.clear();
            sample.clone()
        })
    }

    /// Logs that many samples and stops as a pulled plug does. Gives the files.
    fn log(folder: &Path, samples: usize, most_bytes: u64) -> Vec<Vec<u8>> {
        let mut log = RotatingLog::open(folder, most_bytes).unwrap();
        noisy_samples().take(samples).for_each(|sample| log.append(&sample).unwrap());
        log.files().unwrap().iter().map(|(_, path)| fs::read(path).unwrap()).collect()
    }

    fn samples_in(file: &[u8]) -> usize {
        let mut samples = 0;
        record::read(file, |_| samples += 1).unwrap();
        samples
    }

    #[test]
    fn a_day_takes_under_ten_megabytes() {
        let files = log(TempDir::new().unwrap().path(), 601, u64::MAX);
        assert_eq!(samples_in(&files[0]), 601);
        let bytes_a_day = files[0].len() * 144;
        assert!(bytes_a_day < 10_000_000, "{bytes_a_day}");
    }

    #[test]
    fn a_pulled_plug_costs_only_the_last_batch() {
        let folder = TempDir::new().unwrap();
        let file = log(folder.path(), 90, u64::MAX).remove(0);
        assert_eq!(samples_in(&file), 61);
        for lost in [0, 1, 9, 500] {
            for zeros in [0, 4096] {
                let damaged = [&file[..file.len() - lost], &vec![0; zeros]].concat();
                assert!(samples_in(&damaged) >= 30, "{lost} {zeros}");
            }
        }
        let files = log(folder.path(), 1, u64::MAX);
        assert_eq!((&files[0], samples_in(&files[1])), (&file, 1));
    }

    #[test]
    fn the_oldest_files_make_room_and_no_other_is_touched() {
        let folder = TempDir::new().unwrap();
        let notes = folder.path().join("clocks-notes.jsonl.gz");
        fs::write(&notes, [0; 50_000]).unwrap();
        let bytes = log(folder.path(), 1_000, 32_000).concat().len();
        assert!((20_000..35_000).contains(&bytes), "{bytes}");
        assert!(notes.exists());
        assert!(RotatingLog::open(folder.path(), 1).unwrap().files().unwrap()[0].0 > 1);
    }
}
