//! meshtimectl as its users run it. One program holds all these tests, so that it is linked once.
//!
//! Those that need real daemons are in tests/daemons.

mod analyze;
mod captures;
mod dissector;
mod formats;
mod manual;
mod query;
mod record;
mod report;
mod report_faults;
mod retime;
mod samples;
mod stand_in;
mod verify;

use std::ffi::OsStr;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

/// A name that would do harm in a terminal, in a page or in a spreadsheet.
const HOSTILE: &str = "=\x1b[2J<img src=x>\"\n\u{9b}";

/// How a run of the program ended.
#[derive(Debug)]
struct Outcome {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Outcome {
    #[track_caller]
    fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{self:#?}");
        self
    }

    /// Checks that it printed `text`, on either stream, however the columns were spaced.
    #[track_caller]
    fn says(self, text: &str) -> Self {
        let words: Vec<_> =
            [&self.stdout, &self.stderr].iter().flat_map(|s| s.split_whitespace()).collect();
        assert!(words.join(" ").contains(text), "no {text:?} in\n{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }
}

fn program(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_meshtimectl"));
    command.current_dir(folder).args(["--runtime-dir", "."]);
    command
}

/// Runs it in `folder`, which is also its runtime folder.
fn run(folder: &Path, args: impl IntoIterator<Item: AsRef<OsStr>>) -> Outcome {
    feed(program(folder).args(args), &[])
}

/// Runs a command to its end. Whatever it is given, it must print no control character.
fn feed(command: &mut Command, input: &[u8]) -> Outcome {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // A program that refuses its input need not read all of it.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    let is_active = |c: char| c.is_control() && !matches!(c, '\n' | '\t');
    assert!(!stdout.contains(is_active) && !stderr.contains(is_active), "{stdout:?} {stderr:?}");
    Outcome { code: output.status.code().unwrap(), stdout, stderr }
}

/// Whether an outside program is there. If not, says that the test is skipped.
fn installed(name: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path).any(|folder| folder.join(name).is_file());
    if !found {
        skip(&format!("{name} is not installed"));
    }
    found
}

fn skip(why: &str) {
    // The test runner would swallow `eprintln!`.
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    let _ = writeln!(std::io::stderr(), "skipped {test}: {why}");
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}
