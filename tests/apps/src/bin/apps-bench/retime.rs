//! `meshtimectl retime` on a long CSV file, and on a bag against only unpacking and packing it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use mcap::records::{MessageHeader, Record};
use mcap::sans_io::{LinearReadEvent, LinearReader};
use mcap::{WriteOptions, Writer};
use meshtime_daemons::verdict;
use meshtime_rig::{output, programs};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use serde_json::Value;
use tempfile::TempDir;

const SECOND: u64 = 1_000_000_000;
const START: u64 = 1_800_000_000 * SECOND;
const TRIAL_S: u64 = 7_200;

/// How far each node's system clock is behind the network's date.
const BEHIND: u64 = 3 * SECOND;

const ROWS: u64 = 10_000_000;
const TARGET_ROWS_TIME: Duration = Duration::from_secs(15);
const TARGET_BAG_RATIO: f64 = 2.0;
const TARGET_MB: f64 = 200.0;

/// The number of messages in each bag, and their bytes: an inertial sensor's, and a lidar's.
const BAGS: [(u64, usize); 2] = [(1_500_000, 320), (1_000, 500_000)];

pub fn run() -> Result<bool> {
    let folder = TempDir::with_prefix("meshtime-")?;
    let path = |name: &str| folder.path().join(name);
    write_records(&path("records"))?;

    write_table(&path("in"))?;
    let took = retime(folder.path(), ROWS)?;
    let last = BufReader::new(File::open(path("out"))?).lines().last().transpose()?;
    let expected = format!(",{},", stamp(ROWS - 1, ROWS) + BEHIND);
    ensure!(last.as_ref().is_some_and(|row| row.contains(&expected)), "the last row is {last:?}");
    let mut met = verdict(took <= TARGET_ROWS_TIME, format!("{ROWS} rows: {took:.2?} of CPU"));

    for (messages, bytes) in BAGS {
        write_bag(&path("in"), messages, bytes)?;
        let before = cpu(UsageWho::RUSAGE_SELF)?;
        repack(&path("in"), &path("repacked"))?;
        let plain = cpu(UsageWho::RUSAGE_SELF)? - before;
        let took = retime(folder.path(), messages)?;
        let ratio = took.div_duration_f64(plain);
        let figures = format!(
            "{messages} messages of {bytes} bytes: {took:.2?} of CPU, {ratio:.2} times that of \
             unpacking and packing"
        );
        met &= verdict(ratio <= TARGET_BAG_RATIO, figures);
    }
    let peak_mb = getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as f64 * 1024.0 / 1e6;
    Ok(verdict(peak_mb <= TARGET_MB, format!("at most {peak_mb:.0} MB of memory")) && met)
}

/// The CPU time of retiming the file `in`, which has that many stamps.
fn retime(folder: &Path, stamps: u64) -> Result<Duration> {
    let before = cpu(UsageWho::RUSAGE_CHILDREN)?;
    let mut command = Command::new(programs::meshtimectl());
    command.args("retime in --records records --node pi-0 --output out --json".split(' '));
    File::create(folder.join("out"))?;
    let outcome: Value = serde_json::from_str(&output(command.current_dir(folder))?)?;
    ensure!(outcome["aligned"] == stamps, "{outcome}");
    Ok(cpu(UsageWho::RUSAGE_CHILDREN)? - before)
}

fn cpu(who: UsageWho) -> Result<Duration> {
    let usage = getrusage(who)?;
    Ok(Duration::from_micros((usage.user_time() + usage.system_time()).num_microseconds() as u64))
}

/// The system clock at one of `count` instants that are spread over the trial.
fn stamp(index: u64, count: u64) -> u64 {
    START - BEHIND + index * (TRIAL_S * SECOND / count)
}

fn write_records(path: &Path) -> io::Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    for (node, second) in (0..6).flat_map(|node| (0..=TRIAL_S).map(move |at| (node, at))) {
        let (raw, utc) = ((1_000 + second) * SECOND, START + second * SECOND);
        let system = utc - BEHIND;
        writeln!(
            out,
            r#"{{"meshtime_record":1,"node":"{node:08x}","name":"pi-{node}","network":"trial","algorithm":"chorus","boot":"5f1c9a20","monotonic_raw_ns":{raw},"system_ns":{system},"monotonic_ns":{raw},"boottime_ns":{raw},"daemon":{{"state":"synchronized","timeline":"ed3b3d3e","epoch":"e90c0001","steps":1,"network_ns":{raw},"utc_ns":{utc},"error_bound_ns":9000,"slope_ppm":0,"neighbors":[]}}}}"#
        )?;
    }
    out.flush()
}

fn write_table(path: &Path) -> io::Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    writeln!(out, "time_ns,x,y,z,note")?;
    for row in 0..ROWS {
        writeln!(out, "{},0.{},-1.25,9.81,\"level, still\"", stamp(row, ROWS), row % 9_973)?;
    }
    out.flush()
}

fn writer(path: &Path) -> Result<Writer<BufWriter<File>>> {
    let options = WriteOptions::new().compression_threads(0).calculate_data_section_crc(false);
    Ok(options.create(BufWriter::new(File::create(path)?))?)
}

/// Stamped messages whose other bytes pack to about half.
fn write_bag(path: &Path, messages: u64, bytes: usize) -> Result<()> {
    let mut writer = writer(path)?;
    let schema = writer.add_schema("a/msg/B", "ros2msg", b"std_msgs/Header header\nuint8[] b")?;
    let channel_id = writer.add_channel(schema, "/sensor", "cdr", &BTreeMap::new())?;
    let (mut data, mut state) = (vec![0; bytes], 1_u64);
    for index in 0..messages {
        for word in data.chunks_exact_mut(8) {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            word.copy_from_slice(&(state >> 40).to_le_bytes());
        }
        let at = stamp(index, messages);
        let head = [0x100, at / SECOND, at % SECOND, 4, 0, bytes as u64 - 24];
        data[..24].copy_from_slice(head.map(|word| (word as u32).to_le_bytes()).as_flattened());
        let header = MessageHeader { channel_id, sequence: 0, log_time: at + 9, publish_time: at };
        writer.write_to_known_channel(&header, &data)?;
    }
    Ok(writer.finish().map(drop)?)
}

/// Copies a bag with the same library and packing, and looks into no message.
fn repack(from: &Path, to: &Path) -> Result<()> {
    let (mut input, mut writer) =
        (BufReader::with_capacity(1 << 18, File::open(from)?), writer(to)?);
    let channel_id = writer.add_channel(0, "/sensor", "cdr", &BTreeMap::new())?;
    let mut reader = LinearReader::new();
    while let Some(event) = reader.next_event() {
        match event? {
            LinearReadEvent::ReadRequest(wanted) => {
                let got = input.read(reader.insert(wanted))?;
                reader.notify_read(got);
            }
            LinearReadEvent::Record { opcode, data } => {
                if let Record::Message { header, data } = mcap::parse_record(opcode, data)? {
                    writer
                        .write_to_known_channel(&MessageHeader { channel_id, ..header }, &data)?;
                }
            }
        }
    }
    Ok(writer.finish().map(drop)?)
}
