//! `report`, on the records of a made-up trial.

use std::fs;
use std::path::Path;
use std::process::Command;

use meshtime_protocol::{LocalTime, NetworkTime, NodeId, Span, State, TimelineId, UtcTime};
use meshtimectl::record::{Answer, Neighbor, Sample};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{HOSTILE, Outcome, installed, run};

pub const FILES: [&str; 3] = ["1.jsonl", "2.jsonl", "3.jsonl"];

/// Three nodes for two minutes, on hosts whose dates are years apart. Node 3 is alone on a
/// timeline of its own for 10 s, and cut off from 60 to 90 s. Node 2's daemon is away at 100 s.
pub fn sample(node: u32, second: i64) -> Sample {
    let is_apart = |node| node == 3 && (second < 10 || (60..90).contains(&second));
    let (timeline, ahead) = if node == 3 && second < 10 { (3, 0) } else { (1, 500) };
    let neighbor = |other| Neighbor {
        node: NodeId(other),
        timeline: TimelineId(1),
        offset_ns: (i64::from(other) - i64::from(node)) * 1_000,
        last_heard_ms: 100,
        loss: 0.25,
        signal_dbm: Some(-60),
    };
    let others = (1..=3).filter(|&other| other != node && !is_apart(node) && !is_apart(other));
    let answer = Answer {
        state: match second {
            _ if !is_apart(node) => State::Synchronized,
            ..10 => State::Alone,
            _ => State::Holdover,
        },
        timeline: TimelineId(timeline),
        steps: (node == 3 && second >= 10).into(),
        // The phase jumps by 100 ns at every sample, to and fro.
        network_ns: Some(
            NetworkTime::from_nanos(second % 2 * 100) + Span::from_secs(ahead + second),
        ),
        utc_ns: None,
        error_bound_ns: Some(20_000),
        slope_ppm: 0.0,
        reference: Some(NodeId(1)),
        neighbors: others.map(neighbor).collect(),
    };
    Sample {
        version: 1,
        node: NodeId(node),
        name: if node == 1 { HOSTILE.to_owned() } else { "raspberrypi".to_owned() },
        network: format!("</title><script>document.title='run'</script>{HOSTILE}"),
        algorithm: "chorus".to_owned(),
        boot: "first".to_owned(),
        monotonic_raw_ns: LocalTime::ZERO + Span::from_secs(i64::from(node) * 1_000 + second),
        system_ns: UtcTime::ZERO + Span::from_secs(i64::from(node) * 400_000_000 + second),
        daemon: Some(answer).filter(|_| node != 2 || !(100..105).contains(&second)),
    }
}

pub fn trial(change: impl Fn(&mut Sample, i64)) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (node, file) in (1..).zip(FILES) {
        let line = |second| {
            let mut sample = sample(node, second);
            change(&mut sample, second);
            serde_json::to_string(&sample).unwrap() + "\n"
        };
        fs::write(folder.path().join(file), String::from_iter((0..=120).map(line))).unwrap();
    }
    folder
}

pub fn report(folder: &TempDir, options: &[&str]) -> Outcome {
    run(folder.path(), ["report"].iter().chain(&FILES).chain(options))
}

pub fn text(folder: &TempDir, name: impl AsRef<Path>) -> String {
    fs::read_to_string(folder.path().join(name)).unwrap()
}

fn seconds(nanos: &Value) -> f64 {
    (nanos.as_f64().unwrap() / 1e9).round()
}

#[test]
fn steps_and_outages_fall_on_one_axis_whatever_the_hosts_dates() {
    let summary = report(&trial(|_, _| {}), &["--json"]).exits(0).json();
    assert_eq!(seconds(&summary["duration_ns"]), 120.0);
    let event = |it: &Value| {
        json!([seconds(&it["at_ns"]), it["node"], it["kind"], seconds(&it["span_ns"])])
    };
    let expected = json!([
        [10.0, "00000003", "step", 500.0],
        [60.0, "00000003", "holdover", 30.0],
        [100.0, "00000002", "no_daemon", 5.0],
    ]);
    assert_eq!(Value::from_iter(summary["events"].as_array().unwrap().iter().map(event)), expected);
}

#[test]
fn the_figures_are_those_of_the_samples_even_if_a_file_is_named_twice() {
    let summary = report(&trial(|_, _| {}), &["--json", FILES[0]]).exits(0).json();
    let (first, link) = (&summary["nodes"][0], &summary["links"][1]);
    assert_eq!((&first["samples"], &first["offset"]["max_ns"]), (&121.into(), &2_000.into()));
    assert_eq!((&link["sender"], &link["loss"]), (&"00000003".into(), &0.25.into()));
    assert!((link["heard"].as_f64().unwrap() - 81.0 / 121.0).abs() < 1e-9);
    // Successive frequencies differ by 200 ns a second.
    let allan = first["allan_deviation"][0]["deviation"].as_f64().unwrap();
    assert!((allan / (200e-9 / 2_f64.sqrt()) - 1.0).abs() < 1e-6, "{allan}");
}

#[test]
fn a_reboot_keeps_its_place_and_a_node_that_never_joined_is_placed_by_its_date() {
    let folder = trial(|sample, second| match (sample.node.0, &mut sample.daemon) {
        (2, _) if second >= 105 => {
            sample.boot = "after".to_owned();
            sample.monotonic_raw_ns = LocalTime::ZERO + Span::from_secs(second - 104);
        }
        (3, Some(answer)) => {
            answer.timeline = TimelineId(3);
            answer.network_ns = Some(NetworkTime::ZERO + Span::from_secs(second));
            sample.system_ns = UtcTime::ZERO + Span::from_secs(400_000_030 + second);
        }
        _ => {}
    });
    assert_eq!(seconds(&report(&folder, &["--json"]).json()["duration_ns"]), 150.0);
    assert_eq!(text(&folder, "report.html").matches("placed by its host's date").count(), 1);
}

#[test]
fn a_wrong_date_does_not_stretch_the_axis_while_its_host_is_alone() {
    // Node 3 meets nobody from a reboot on, or at all.
    for (alone_from, caution) in [(100, "placed by its host's date"), (0, "drawn from the start")] {
        let folder = trial(|sample, second| {
            if let (3, Some(answer)) = (sample.node.0, &mut sample.daemon)
                && second >= alone_from
            {
                sample.boot = "alone".to_owned();
                answer.timeline = TimelineId(4);
                answer.network_ns = Some(NetworkTime::ZERO + Span::from_secs(second - alone_from));
            }
        });
        assert_eq!(seconds(&report(&folder, &["--json"]).json()["duration_ns"]), 120.0);
        assert_eq!(text(&folder, "report.html").matches(caution).count(), 1);
    }
}

#[test]
fn a_browser_shows_the_partition_and_takes_no_name_for_markup() {
    if !installed("chromium") {
        return;
    }
    let folder = trial(|_, _| {});
    report(&folder, &[]).exits(0);
    let mut chromium = Command::new("chromium");
    // Its sandbox does not start as root. It has nothing to look up, so every look-up fails.
    chromium.args([
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
    ]);
    chromium.args(["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server", "--dump-dom"]);
    chromium.arg(format!("--user-data-dir={}/profile", folder.path().display()));
    chromium.arg(format!("file://{}/report.html", folder.path().display()));
    let output = chromium.env("HOME", folder.path()).output().unwrap();
    let page = String::from_utf8(output.stdout).unwrap();

    for shown in [
        "These are the nodes' own estimates",
        "1:00 to 1:30: 2 groups",
        "holdover for 30.0 s",
        "stepped forward by 8 min 20 s",
        "raspberrypi 00000003",
        "&lt;img src=x&gt;",
    ] {
        assert!(
            page.contains(shown),
            "no {shown:?}: {}\n{page}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
    assert_eq!(page.matches("<svg width").count(), 6);
    assert!(!["<img", "<script", "href=", "url(", "\x1b"].iter().any(|bad| page.contains(bad)));
}

#[test]
fn the_csv_has_a_row_for_each_sample_and_neighbor_and_no_formula() {
    let folder = trial(|_, _| {});
    report(&folder, &["--csv", "all.csv"]).exits(0).says("Wrote report.html and all.csv");
    let mut csv = csv::Reader::from_path(folder.path().join("all.csv")).unwrap();
    let rows: Vec<_> = csv.records().map(Result::unwrap).collect();
    // Six rows in each second with all three together, and three while one is apart.
    assert_eq!(rows.len(), 81 * 6 + 40 * 3 - 5);
    let is_formula =
        |cell: &str| cell.starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    assert!(!rows.iter().flatten().any(is_formula));
    assert!(rows.iter().any(|row| row[2].starts_with("'=")));
    assert_eq!(Vec::from_iter(csv.headers().unwrap().iter().skip(23)), ["system_ns", "boot"]);
    let samples = Vec::from_iter((0..121).flat_map(|second| [1, 2, 3].map(|n| sample(n, second))));
    let is_of = |row: &csv::StringRecord, it: &Sample| {
        row[23] == it.system_ns.as_nanos().to_string() && row[24] == it.boot
    };
    assert!(rows.iter().all(|row| samples.iter().any(|sample| is_of(row, sample))));
}

#[test]
fn only_an_earlier_report_is_overwritten() {
    let folder = trial(|_, _| {});
    let record = text(&folder, FILES[0]);
    report(&folder, &["--csv", "all.csv"]).exits(0);
    report(&folder, &["--csv", "all.csv"]).exits(0);
    report(&folder, &["--csv", FILES[0]]).exits(2).says("is not an earlier report");
    report(&folder, &["--output", FILES[0]]).exits(2);
    assert_eq!(text(&folder, FILES[0]), record);
}

#[test]
fn a_damaged_line_or_an_empty_file_is_a_warning_and_a_wrong_file_an_error() {
    let folder = trial(|_, _| {});
    fs::write(folder.path().join(FILES[0]), text(&folder, FILES[0]) + "{\"meshti").unwrap();
    fs::write(folder.path().join(FILES[1]), "").unwrap();
    report(&folder, &[])
        .exits(0)
        .says("1 damaged line, from line 122 on: EOF")
        .says("2.jsonl is empty");
    report(&folder, &["report.html"]).exits(2).says("none of its lines is a sample");
    run(folder.path(), ["report", FILES[1]]).exits(2).says("there are no samples");
}
