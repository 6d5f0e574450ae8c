//! The program as users run it.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::tempdir;

const SITE: &str = "duration = \"5s\"\n\n[[group]]\nnodes = 3\nlayout.line_m = 100\n";

/// The exit code, standard output and standard error.
fn sim(folder: &Path, arguments: &str) -> (i32, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_meshtime-sim"));
    command.env_remove("MESHTIME_SAMPLES");
    let output = command.current_dir(folder).args(arguments.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

fn run_file(bytes: impl AsRef<[u8]>, options: &str) -> (i32, String, String) {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("site.toml"), bytes).unwrap();
    sim(folder.path(), &format!("run site.toml {options}"))
}

#[test]
fn json_has_the_promised_fields() {
    let report: Value = serde_json::from_str(&run_file(SITE, "--algorithm tsf --json").1).unwrap();
    for number in [
        "mean_max_error_us",
        "settled_max_error_us",
        "asynchronisms",
        "frames_sent",
        "backward_steps",
        "peak_frames_per_s",
    ] {
        assert!(report[number].is_number(), "{number}");
    }
    for unknown in ["settle_s", "bound_coverage", "pair_coverage"] {
        assert_eq!(report.get(unknown), Some(&Value::Null), "{unknown}");
    }
}

#[test]
fn several_seeds_give_the_same_runs_on_any_number_of_threads() {
    let [one, three] = [1, 3].map(|jobs| run_file(SITE, &format!("--json --seeds 3 -j {jobs}")).1);
    assert_eq!(one, three);
    let all: Value = serde_json::from_str(&one).unwrap();
    let alone: Value = serde_json::from_str(&run_file(SITE, "--json --seed 2").1).unwrap();
    assert_eq!(all["runs"][1], alone);
    let sum: f64 = (0..3).map(|run| all["runs"][run]["frames_sent"].as_f64().unwrap()).sum();
    assert_eq!(all["frames_sent"].as_f64(), Some(sum / 3.0));
    let sent = |run: &Value| run["frames_sent"].as_u64();
    let most = all["runs"].as_array().unwrap().iter().map(sent).max().unwrap();
    let seed = all["worst_seed"]["frames_sent"].as_u64().unwrap();
    assert_eq!([sent(&all["worst"]), sent(&all["runs"][seed as usize - 1])], [most; 2]);
}

#[test]
fn a_run_writes_its_series_and_its_plot() {
    let folder = tempdir().unwrap();
    let outputs = "--csv a.csv --node-csv b.csv --plot c.svg";
    assert_eq!(sim(folder.path(), &format!("run ibss-30 --nodes 4 --duration 2s {outputs}")).0, 0);
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!([read("a.csv").lines().count(), read("b.csv").lines().count()], [21, 81]);
    assert!(read("c.svg").contains("<polyline"));
}

#[test]
fn a_file_as_people_save_it_gives_the_same_result() {
    let clean = run_file(SITE, "--json");
    let utf16: Vec<u8> =
        format!("\u{feff}{SITE}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{feff}{}", SITE.replace('\n', "\r\n"));
    let shouted = SITE.to_uppercase().replace("5S", "5000 ms");
    for bytes in [utf16, windows.into(), shouted.into()] {
        assert_eq!(run_file(bytes, "--json"), clean);
    }
}

#[test]
fn a_wrong_file_is_refused_with_line_cause_and_cure() {
    for (more, expected) in [
        ("boot_spraed = \"1s\"", ["line 6", "did you mean `boot_spread`"]),
        ("boot = 5", ["line 6", "a number and a unit"]),
        ("[radio]\nloss = 20", ["line 7", "from 0 to 1"]),
        ("[radio]\nrange_m = nan", ["line 7", "is NaN"]),
        ("[timing]\nbeacon_interval = \"0s\"", ["line 7", "beacon_interval"]),
        ("movement.waypoint.max_speed_mps = 5", ["line 6", "layout.area_m"]),
        ("[[event]]\nnodes = [3]\nfault = \"kill\"", ["line 7", "from 0 to 2"]),
        ("[[event]]\nnodes = \"all\"\nfault = \"kil\"", ["line 8", "`kill`"]),
        ("[[event]]\nnodes = [0]\nheat.ppm = 1", ["line 8", "set `lasting`"]),
        ("[[event]]\nnodes = [0]\nroam = \"a\"", ["line 8", "[[access_point]]"]),
        ("attach.station = \"a\"", ["line 6", "[[access_point]]"]),
        ("peers = [0]", ["line 6", "set `attach`"]),
        ("attach = \"wire\"\n[delays]\nrouter = \"slow\"", ["line 8", "pi4-bad"]),
        ("[limits]\nepoch_share = 95", ["line 7", "from 0 to 1"]),
        ("[[event]]\nnodes = [0]\nload.air = \"2ms\"", ["line 8", "`attach`"]),
        ("[[group]]\nlayout.links = [[0, 0, 1, 1]]", ["line 7", "itself"]),
        ("trace = \"none.csv\"", ["none.csv", "cannot read"]),
    ] {
        let (code, output, message) = run_file(format!("{SITE}{more}\n"), "--json");
        assert!(code == 2 && output.is_empty(), "{more}");
        assert!(expected.iter().all(|part| message.contains(part)), "{more}: {message}");
    }
}

#[test]
fn wrong_usage_names_its_cure() {
    let folder = tempdir().unwrap();
    for (arguments, expected) in [
        ("run manet300", "`manet-300`"),
        ("run merge --set radio.los=0.5", "`loss`"),
        ("run merge --set group.2.nodes=5", "no group 2"),
        ("run merge --nodes 0", "from 1 to"),
        ("run merge --trace t.csv", "--stamps hardware"),
        ("run merge --csv no/such.csv", "cannot write"),
        ("compare leader --docs .", "<!-- compare leader -->"),
    ] {
        let (code, _, message) = sim(folder.path(), arguments);
        assert!(code == 2 && message.contains(expected), "{arguments}: {message}");
    }
}

#[test]
fn a_run_that_cannot_fit_in_memory_is_refused_before_it_starts() {
    for scenario in ["chain-20 --nodes 100000", "ibss-30 --nodes 5000"] {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("ulimit -v 1000000 && exec \"$0\" run {scenario}")]);
        let output = shell.arg(env!("CARGO_BIN_EXE_meshtime-sim")).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && message.contains("needs about"), "{message}");
    }
}

#[test]
fn a_trace_of_one_huge_line_is_refused_within_a_gigabyte() {
    let folder = tempdir().unwrap();
    let script = "head -c 200000000 /dev/zero | tr '\\0' , > t.csv; ulimit -v 1000000 && exec \"$0\" fit t.csv";
    let mut shell = Command::new("sh");
    shell.current_dir(&folder).args(["-c", script, env!("CARGO_BIN_EXE_meshtime-sim")]);
    let output = shell.output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(2) && message.contains("longer than"), "{message}");
}

#[test]
fn soak_gives_a_line_for_each_seed_that_fails() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("site.toml"), SITE).unwrap();
    let soak =
        |options| sim(folder.path(), &format!("soak site.toml --seed 7 --seeds 2 -j 1{options}"));
    let (code, output, _) = soak("");
    assert!(code == 0 && output.contains("0 of 2 trials failed"), "{output}");
    let (code, output, _) = soak(" --set limits.p95_error=1ns");
    let is_failure = |line: &&str| line.starts_with("--seed") && line.contains("error: its p95");
    assert!(code == 1 && output.lines().filter(is_failure).count() == 2, "{output}");
}

#[test]
fn a_long_run_says_so_before_it_starts() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_meshtime-sim"));
    command.args(["run", "ibss-400", "--duration", "24h"]).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let first = BufReader::new(child.stderr.take().unwrap()).lines().next();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(first.unwrap().unwrap().contains("399 neighbors a node, this may take"));
}

#[test]
fn a_comparison_without_its_traces_says_that_it_was_skipped_and_keeps_the_page() {
    let (folder, page) = (tempdir().unwrap(), "<!-- compare rivals -->\nold\n<!-- end -->\n");
    fs::write(folder.path().join("a.md"), page).unwrap();
    let (code, output, _) = sim(folder.path(), "compare rivals --docs .");
    assert!(code == 0 && output.contains("Skipped"), "{output}");
    assert_eq!(fs::read_to_string(folder.path().join("a.md")).unwrap(), page);
}
