//! `retime`, on the records of a made-up trial in which true time is known.

mod bags;
mod clocks;
mod tables;

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{Outcome, run};

const SECOND: i64 = 1_000_000_000;

/// True UTC at the start, 2027-01-15T08:00:00Z. The trial lasts ten minutes.
const START: i64 = 1_800_000_000 * SECOND;

/// What happens to a node. Its clocks are functions of the true nanoseconds since the start.
#[derive(Clone, Copy, PartialEq)]
enum Story {
    /// The reference, whose clocks are right.
    Mast,
    /// It starts out of range, 79 days behind, and joins at 100 s. Its system clock steps to 20 s
    /// ahead at 105.5 s, and back at 300.5 s.
    Rover,
    /// It is off from 200 s to 220 s.
    Buoy,
    /// It meets nobody.
    Hermit,
}

impl Story {
    const ALL: [Self; 4] = [Self::Mast, Self::Rover, Self::Buoy, Self::Hermit];

    fn name(self) -> &'static str {
        ["mast", "rover", "buoy", "hermit"][self as usize]
    }

    fn raw(self, at: i64) -> i64 {
        match self {
            Self::Rover => 5_000 * SECOND + at + at / 25_000,
            Self::Buoy if at >= 220 * SECOND => at - 190 * SECOND,
            _ => 30 * SECOND + at,
        }
    }

    fn system(self, at: i64) -> i64 {
        let ahead_s = match (self, at / (SECOND / 2)) {
            (Self::Rover, ..211) => -79 * 86_400,
            (Self::Rover, ..601) => 20,
            _ => 0,
        };
        START + at + ahead_s * SECOND
    }

    fn sample(self, at: i64) -> Value {
        let is_alone = self == Self::Hermit || (self == Self::Rover && at < 100 * SECOND);
        let own = format!("0000000{}", self as u8 + 1);
        let daemon = match is_alone {
            true => json!({"state": "alone", "timeline": own, "epoch": own,
                "network_ns": self.raw(at), "utc_ns": self.system(at), "utc_evidence": "found"}),
            false => json!({"state": "synchronized", "timeline": "000000aa", "epoch": "000000ee",
                "network_ns": 900 * SECOND + at, "error_bound_ns": 5_000,
                // The date is an hour wrong until root states it.
                "utc_ns": START + at - if at < 400 * SECOND { 3_600 * SECOND } else { 0 },
                "utc_evidence": if at < 400 * SECOND { "found" } else { "stated" }}),
        };
        let monotonic = self.raw(at) + self.raw(at) / 10_000;
        let mut sample = json!({"meshtime_record": 1, "node": own, "name": self.name(),
            "network": "trial", "algorithm": "chorus",
            "boot": if self == Self::Buoy && at >= 220 * SECOND { "bbbbbbbb" } else { "aaaaaaaa" },
            "monotonic_raw_ns": self.raw(at), "system_ns": self.system(at),
            "monotonic_ns": monotonic, "boottime_ns": monotonic + 7 * SECOND, "daemon": daemon});
        for (field, value) in
            [("steps", json!(0)), ("slope_ppm", json!(0)), ("neighbors", json!([]))]
        {
            sample["daemon"][field] = value;
        }
        sample
    }
}

/// A folder with every node's record in `records`.
struct Trial(TempDir);

impl Trial {
    fn new() -> Self {
        Self::edited(|_, _| {})
    }

    /// `edit` is given each sample and its true second, and may set it to null to drop it.
    fn edited(edit: impl Fn(i64, &mut Value)) -> Self {
        let trial = Self(TempDir::new().unwrap());
        fs::create_dir(trial.path("records")).unwrap();
        for story in Story::ALL {
            let seconds = (0..=600).filter(|it| story != Story::Buoy || !(200..220).contains(it));
            let line = |second| {
                let mut sample = story.sample(second * SECOND);
                edit(second, &mut sample);
                if sample.is_null() { String::new() } else { format!("{sample}\n") }
            };
            trial.write(
                &format!("records/{}.jsonl", story.name()),
                String::from_iter(seconds.map(line)),
            );
        }
        trial
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Retimes `input`, from the file `in` to the file `out`.
    fn retime(&self, input: impl AsRef<[u8]>, options: &str) -> Outcome {
        self.write("in", &input);
        let _ = fs::remove_file(self.path("out"));
        let words = format!("retime in --records records --output out {options}");
        let outcome = run(self.0.path(), words.split_whitespace());
        assert_eq!(self.read("in"), input.as_ref());
        assert_eq!(self.path("out").exists(), outcome.code != 2, "{outcome:#?}");
        outcome
    }
}
