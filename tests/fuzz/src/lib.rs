//! Fuzz targets for every parser of ours. `tests/fuzz/run` drives them with libFuzzer.
//!
//! Each feeds its input to the parsers, and what they accept to the code behind them. It panics
//! if that code does, or breaks a promise.

mod capture;
mod guidance;
mod host;
mod node;
mod record;
mod text;

use std::io::Write;

use ruzstd::encoding::{CompressionLevel, compress_to_vec};

pub use guidance::GUIDANCE_SWITCH;
use guidance::{guided, unguided};

/// One group of parsers.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// Its name on the command line.
    pub name: &'static str,
    /// Tries one input.
    pub run: fn(&[u8]),
    /// Sound inputs for the fuzzer to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every target.
pub const TARGETS: [Target; 5] = [
    Target { name: "node", run: node::run, seeds: node::seeds },
    Target { name: "capture", run: capture::run, seeds: capture::seeds },
    Target { name: "text", run: text::run, seeds: text::seeds },
    Target { name: "host", run: host::run, seeds: host::seeds },
    Target { name: "record", run: record::run, seeds: record::seeds },
];

/// The file as zstd and as lz4 pack it.
fn packed(file: &[u8]) -> [Vec<u8>; 2] {
    let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
    lz4.write_all(file).expect("memory takes it");
    [compress_to_vec(file, CompressionLevel::Fastest), lz4.finish().expect("memory takes it")]
}

/// The text as Windows saves "Unicode".
fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// What is shown to people must not be able to drive their terminal.
#[track_caller]
fn assert_plain(text: impl ToString) {
    let text = text.to_string();
    assert!(!text.contains(|c: char| c.is_control() && c != '\n'), "{text:?}");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_seed_and_every_input_that_once_failed_passes() {
        for target in TARGETS {
            let findings =
                std::fs::read_dir(format!("findings/{}", target.name)).into_iter().flatten();
            let findings = findings.map(|entry| std::fs::read(entry.unwrap().path()).unwrap());
            for (number, input) in (target.seeds)().into_iter().chain(findings).enumerate() {
                println!("{} {number}", target.name);
                (target.run)(&input);
            }
        }
    }
}
