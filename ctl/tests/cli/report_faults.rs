//! `report` on records that could mislead it, and on input that has no end.

use std::fs::{self, File};
use std::io::Write;
use std::process::Stdio;

use meshtime_protocol::{NodeId, Span, State, TimelineId};
use meshtimectl::record::Sample;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::report::{FILES, report, sample, text, trial};
use crate::{Outcome, program, run};

const ASTRAY_NS: i64 = 10_000_000;

/// Node 2 starts cold at 105 s, and has the timeline but serves no time from 106 to 108 s.
fn rejoin(sample: &mut Sample, second: i64) {
    let (Some(answer), 105..=108) = (&mut sample.daemon, second) else { return };
    let is_own = sample.node == NodeId(2);
    if is_own {
        (answer.state, answer.network_ns) = (State::Listening, None);
    }
    for neighbor in answer.neighbors.iter_mut().filter(|it| is_own || it.node == NodeId(2)) {
        neighbor.offset_ns = ASTRAY_NS;
        if second == 105 {
            neighbor.timeline = TimelineId(2);
        }
    }
}

fn largest_offsets(outcome: Outcome) -> Vec<i64> {
    let summary = outcome.exits(0).json();
    let all = ["nodes", "links"].into_iter().flat_map(|list| summary[list].as_array().unwrap());
    all.map(|it| it["offset"]["max_ns"].as_i64().unwrap()).collect()
}

/// Rewrites every line of a record.
fn edit(folder: &TempDir, file: &str, change: impl Fn(&mut Value, usize)) {
    let line = |(second, line): (usize, &str)| {
        let mut sample: Value = serde_json::from_str(line).unwrap();
        change(&mut sample, second);
        format!("{sample}\n")
    };
    let lines = String::from_iter(text(folder, file).lines().enumerate().map(line));
    fs::write(folder.path().join(file), lines).unwrap();
}

#[test]
fn a_neighbor_that_serves_no_time_is_no_error_with_or_without_its_own_record() {
    let folder = trial(rejoin);
    assert_eq!(largest_offsets(report(&folder, &["--json"])).iter().max(), Some(&2_000));
    let alone = || largest_offsets(run(folder.path(), ["report", "--json", FILES[0]]));
    assert_eq!(alone().iter().max(), Some(&2_000));

    // Where a record tells the neighbor's state, that alone decides.
    for (state, largest) in [("listening", 2_000), ("synchronized", ASTRAY_NS)] {
        edit(&folder, FILES[0], |sample, second| {
            let state = if (105..=108).contains(&second) { state } else { "synchronized" };
            sample["daemon"]["neighbors"][0]["state"] = state.into();
        });
        assert_eq!(alone().iter().max(), Some(&largest));
    }
}

#[test]
fn an_offset_between_two_nodes_that_serve_a_time_is_not_explained_away() {
    let folder = trial(|sample, second| {
        if let (1, 110, Some(answer)) = (sample.node.0, second, &mut sample.daemon) {
            answer.neighbors[0].offset_ns = ASTRAY_NS;
        }
    });
    assert!(largest_offsets(report(&folder, &["--json"])).contains(&ASTRAY_NS));
}

#[test]
fn every_step_counts_wherever_it_falls() {
    let folder = trial(|sample, second| {
        let (1, Some(answer)) = (sample.node.0, &mut sample.daemon) else { return };
        // Three between two samples; two as it stops listening; one since a cold start; four
        // since a reboot.
        answer.steps = [0, 3, 3, 5, 1, 4, 4][second as usize / 20];
        if (40..60).contains(&second) {
            (answer.state, answer.network_ns) = (State::Listening, None);
        }
        if second < 20 {
            answer.network_ns = answer.network_ns.map(|time| time - Span::from_millis(30));
        }
        if second >= 100 {
            sample.boot = "later".to_owned();
        }
    });
    assert_eq!(report(&folder, &["--json"]).json()["nodes"][0]["steps"], 3 + 2 + 1 + 4);
    assert!(text(&folder, "report.html").contains("stepped forward 3 times, by 30.0 ms in all"));
}

#[test]
fn the_order_of_the_lines_changes_nothing() {
    let folder = trial(rejoin);
    let expected = (report(&folder, &["--json"]).json(), text(&folder, "report.html"));
    let all = FILES.map(|file| text(&folder, file)).concat();
    let lines = Vec::from_iter(all.lines());
    let shuffled = (0..2 * lines.len()).map(|n| lines[n * 97 % lines.len()].to_owned() + "\n");
    fs::write(folder.path().join("all"), String::from_iter(shuffled)).unwrap();
    let summary = run(folder.path(), ["report", "--json", "all"]).json();
    assert_eq!((summary, text(&folder, "report.html")), expected);
}

#[test]
fn witness_measurements_are_shown_apart_and_a_node_without_a_record_has_its_name() {
    let folder = trial(|_, _| {});
    report(&folder, &[]).exits(0);
    assert!(!text(&folder, "report.html").contains("Measured from outside"));
    edit(&folder, FILES[0], |sample, second| {
        // Each measurement is in two samples.
        sample["daemon"]["witnessed"] = json!([{
            "node": "00000002", "name": "<b>mast", "link": 1, "age_ms": second % 2 * 1_000,
            "offset_ns": if second < 100 { -5_000 } else { 150_000 }, "uncertainty_ns": 1_000,
            "their_bound_ns": 20_000, "our_bound_ns": 20_000, "timeline": "00000001", "comparable": true,
        }]);
    });
    let words = ["report", FILES[0], "--csv=all.csv", "--json"];
    let seen = &run(folder.path(), words).exits(0).json()["witnessed"][0];
    let figures = ["measurements", "held", "broken"].map(|name| seen[name].as_u64().unwrap());
    assert_eq!((figures, &seen["error"]["max_ns"]), ([61, 50, 11], &150_000.into()));
    run(folder.path(), &words[..3]).says(
        "150 µs. In 61 measurements, the bounds held in 50 and broke in 11; 0 gave no verdict",
    );
    let page = text(&folder, "report.html");
    assert!(page.contains("<h2>Measured from outside") && page.contains("&lt;b&gt;mast 00000002"));
    assert_eq!(page.matches("<svg width").count(), 7);
    assert_eq!(text(&folder, "all.csv").matches(",150000,1000,40000,").count(), 21);
}

#[test]
fn input_without_an_end_is_refused_with_the_cause() {
    let line = serde_json::to_string(&sample(3, 0)).unwrap() + "\n";
    for (first, again, cause) in [
        ("", "\n", "gave up after 100001 lines"),
        (&line, " \r\n", "with 1 sample"),
        ("", "\0", "64 MiB of anything else"),
        ("", "y\n", "none of its lines is a sample"),
        ("", &line, "copies of one sample"),
    ] {
        let folder = TempDir::new().unwrap();
        let mut command = program(folder.path());
        command.args(["report", "-"]).stdin(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let (mut stdin, block) = (child.stdin.take().unwrap(), again.repeat(65_536 / again.len()));
        stdin.write_all(first.as_bytes()).unwrap();
        let closed = (0..2_000).any(|_| stdin.write_all(block.as_bytes()).is_err());
        drop(stdin);
        let output = child.wait_with_output().unwrap();
        let named = String::from_utf8_lossy(&output.stderr).contains(cause);
        assert!(closed && named && output.status.code() == Some(2), "{again:?}: {output:?}");
    }
}

#[test]
fn input_past_a_limit_is_refused_with_the_limit() {
    let folder = TempDir::new().unwrap();
    File::create(folder.path().join("huge")).unwrap().set_len(60_000_000_000).unwrap();
    run(folder.path(), ["report", "huge"]).exits(2).says("no more than 50 GB");
    let crowd = (1..=501).map(|id| Sample { node: NodeId(id), ..sample(3, 0) });
    let lines = crowd.map(|sample| serde_json::to_string(&sample).unwrap() + "\n");
    fs::write(folder.path().join("crowd"), String::from_iter(lines)).unwrap();
    run(folder.path(), ["report", "crowd"]).exits(2).says("no more than 500 nodes");
    assert!(!folder.path().join("report.html").exists());
}

#[test]
fn steps_of_the_date_and_the_system_clock_are_listed_with_their_cause() {
    let folder = trial(|_, _| {});
    edit(&folder, FILES[0], |sample, second| {
        let steps = |count: u64, at: usize, by_ns: i64, cause: &str| {
            let ago_ms = second.saturating_sub(at) * 1000;
            json!({"count": count, "last": {"by_ns": by_ns, "cause": cause, "ago_ms": ago_ms}})
        };
        // One from before the record began, two between samples, and one of a new daemon.
        sample["daemon"]["date_steps"] = match second {
            0..10 => steps(1, 0, 7, "joined"),
            10..50 => steps(3, 10, -3_500_000_000, "asked"),
            _ => steps(1, 50, 9, "of a later release"),
        };
        if second >= 20 {
            sample["daemon"]["system_steps"] = steps(1, 20, -3_500_000_000, "followed");
        }
    });
    let summary = report(&folder, &["--json"]).exits(0).json();
    let events = summary["events"].as_array().unwrap().iter().filter(|it| !it["cause"].is_null());
    let events = Vec::from_iter(events.map(|it| json!([it["kind"], it["steps"], it["cause"]])));
    let expected = json!([
        ["date_step", 2, "asked"],
        ["system_step", 1, "followed"],
        ["date_step", 1, "unknown"]
    ]);
    assert_eq!(json!(events), expected);
}
