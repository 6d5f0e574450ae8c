//! Each clock leads to true time, through all that happens to it.

use serde_json::json;

use super::{SECOND, START, Story, Trial};

/// True instants, a quarter past each of those seconds.
fn claps(seconds: impl IntoIterator<Item = i64>) -> Vec<i64> {
    seconds.into_iter().map(|second| second * SECOND + SECOND / 4).collect()
}

fn table(claps: &[i64], clock: impl Fn(i64) -> i64) -> String {
    "time_ns\n".to_owned() + &String::from_iter(claps.iter().map(|&at| format!("{}\n", clock(at))))
}

impl Trial {
    /// For each row of the output, how far it is from the true instant and its bound.
    fn errors(&self, claps: &[i64]) -> Vec<Option<(i64, i64)>> {
        let output = String::from_utf8(self.read("out")).unwrap();
        assert_eq!(output.lines().count(), claps.len() + 1);
        let error = |(line, at): (&str, &i64)| {
            let mut cells = line.split(',').skip(1).map(|cell| cell.parse::<i64>().ok());
            Some(((cells.next()?? - START - at).abs(), cells.next()??))
        };
        output.lines().skip(1).zip(claps).map(error).collect()
    }

    #[track_caller]
    fn assert_within(&self, claps: &[i64], nanos: i64) {
        for (error, at) in self.errors(claps).into_iter().zip(claps) {
            assert!(
                error.is_some_and(|(error, bound)| error <= nanos.min(bound)),
                "{at} {error:?}"
            );
        }
    }
}

#[test]
fn every_clock_leads_to_true_time_through_a_lone_start_steps_and_a_corrected_date() {
    let (trial, claps) = (Trial::new(), claps(0..600));
    let fields = [
        ("raw", "/monotonic_raw_ns"),
        ("monotonic", "/monotonic_ns"),
        ("boottime", "/boottime_ns"),
        ("realtime", "/system_ns"),
        ("network", "/daemon/network_ns"),
        ("utc", "/daemon/utc_ns"),
    ];
    for (clock, field) in fields {
        let read = |at| Story::Rover.sample(at).pointer(field).unwrap().as_i64().unwrap();
        let outcome = trial.retime(table(&claps, read), &format!("--node rover --clock {clock}"));
        outcome.exits(0).says("as it was stated").says("joins 00000004 (hermit) to this axis");
        trial.assert_within(&claps, 100);
    }
}

#[test]
fn the_error_that_a_node_brings_to_a_meeting_is_not_taken_for_a_measurement() {
    let trial = Trial::edited(|second, sample| {
        if sample["name"] == "rover" && (100..115).contains(&second) {
            let answer = &mut sample["daemon"];
            answer["network_ns"] = (answer["network_ns"].as_i64().unwrap() + 80_000).into();
            answer["error_bound_ns"] = 900_000.into();
        }
    });
    let claps = claps(0..600);
    trial.retime(table(&claps, |at| Story::Rover.raw(at)), "--node rover --clock raw").exits(0);
    trial.assert_within(&claps, 100);
}

#[test]
fn a_stamp_that_the_clock_gave_twice_is_flagged_unless_the_order_decides() {
    let trial = Trial::new();
    // Nothing shows whether this recording ended before the step back, or paused over it.
    let claps = claps(270..290);
    let outcome = trial.retime(table(&claps, |at| Story::Rover.system(at)), "--node rover --json");
    let outcome = outcome.exits(1).says("the order of the stamps does not decide");
    assert_eq!(outcome.json()["ambiguous"], json!({"count": 10, "first": 12}));
    assert_eq!(trial.errors(&claps).iter().position(Option::is_none), Some(10));

    // Sorting by the stamps mixes the two times, and so does listing the newest first. The clock can
    // have read 300 s to 321 s twice, which 41 of the 200 stamps do.
    let mut sorted = self::claps(200..400);
    sorted.sort_by_key(|&at| Story::Rover.system(at));
    for claps in [sorted, self::claps((200..400).rev())] {
        trial.retime(table(&claps, |at| Story::Rover.system(at)), "--node rover").exits(1);
        let errors = trial.errors(&claps);
        assert_eq!(errors.iter().flatten().filter(|it| it.0 < 100).count(), 159);
        assert_eq!(errors.iter().flatten().count(), 159);
    }
}

#[test]
fn raw_stamps_of_two_boots_are_told_apart_by_their_order_or_by_an_option() {
    let (trial, raw) = (Trial::new(), |at| Story::Buoy.raw(at));
    let both = claps((0..200).chain(220..600));
    trial.retime(table(&both, raw), "--node buoy --clock raw").exits(0);
    trial.assert_within(&both, 100);

    let second = claps(230..300);
    let refusal = trial.retime(table(&second, raw), "--node buoy --clock raw").exits(2);
    refusal.says("give --boot: bbbbbbbb from 2027-01-15T08:03:40Z");
    trial.retime(table(&second, raw), "--node buoy --clock raw --boot bbbb").exits(0);
    trial.assert_within(&second, 100);
}

#[test]
fn a_node_that_met_nobody_gets_no_time() {
    let input = table(&claps(0..9), |at| Story::Hermit.system(at));
    let outcome = Trial::new().retime(input, "--node hermit");
    outcome.exits(2).says("no chain of meetings joins 00000004 (hermit) to the other nodes");
}

#[test]
fn a_stamp_beyond_the_records_gets_no_time_but_a_pulled_plug_loses_none() {
    let (trial, claps) = (Trial::new(), claps([1, 2, 3, 629, 700]));
    trial.retime(table(&claps, |at| START + at), "--node mast").exits(1).says("from line 6 on");
    assert!(matches!(trial.errors(&claps)[3..], [Some((0..100, _)), None]));
}

#[test]
fn records_of_earlier_releases_serve_with_a_wider_bound_on_the_system_clock() {
    for lacking in [&["utc_evidence"][..], &["utc_evidence", "epoch"]] {
        let trial = Trial::edited(|second, sample| {
            let late = sample["system_ns"].as_i64().unwrap() + 20_000 + second * 7 % 5 * 400_000;
            sample["system_ns"] = late.into();
            sample
                .as_object_mut()
                .unwrap()
                .retain(|it, _| it != "monotonic_ns" && it != "boottime_ns");
            sample["daemon"].as_object_mut().unwrap().retain(|it, _| !lacking.contains(&&**it));
        });
        let claps = claps((0..290).chain(292..600));
        trial.retime(table(&claps, |at| Story::Rover.raw(at)), "--node rover --clock raw").exits(0);
        trial.assert_within(&claps, 100);
        trial.retime(table(&claps, |at| Story::Rover.system(at)), "--node rover").exits(0);
        trial.assert_within(&claps, 2_000_000);
        assert!(trial.errors(&claps).iter().flatten().filter(|it| it.0 > 25_000).count() < 20);
        let outcome = trial.retime("t\n40\n", "--node mast --clock monotonic");
        outcome.exits(2).says("only records of release 0.3 and later");
    }
}

#[test]
fn an_anchor_in_any_record_gives_the_date_and_the_rate() {
    let gain = |at: i64| 3 * SECOND + at / 50_000;
    let trial = Trial::edited(|second, sample| {
        if sample["name"] == "buoy" && (20..190).contains(&second) {
            sample["daemon"]["utc_trust"] = "anchored".into();
            sample["daemon"]["utc_ns"] = (START + second * SECOND + gain(second * SECOND)).into();
        }
    });
    let claps = claps(0..600);
    trial.retime(table(&claps, |at| START + at), "--node mast").exits(0).says("from an anchor");
    trial.assert_within(&Vec::from_iter(claps.iter().map(|&at| at + gain(at))), 100);
}

#[test]
fn a_suspension_is_not_smeared_over_the_time_around_it() {
    // The rover sleeps from 420 s to 480 s, and then stays out of range until 540 s.
    let asleep = |at: i64| if at >= 450 * SECOND { 60 * SECOND + 60 * SECOND / 25_000 } else { 0 };
    let trial = Trial::edited(|second, sample| match second {
        _ if sample["name"] != "rover" => {}
        420..480 => *sample = json!(null),
        480.. => {
            for clock in ["monotonic_raw_ns", "monotonic_ns"] {
                sample[clock] = (sample[clock].as_i64().unwrap() - asleep(second * SECOND)).into();
            }
            sample["daemon"]["state"] =
                if second < 540 { "holdover" } else { "synchronized" }.into();
        }
        _ => {}
    });
    let claps = claps((350..419).chain(480..600));
    let input = table(&claps, |at| Story::Rover.raw(at) - asleep(at));
    trial.retime(input, "--node rover --clock raw").exits(0);
    trial.assert_within(&claps, 100);
}

#[test]
fn the_report_plots_each_joined_nodes_correction_and_its_bound() {
    let trial = Trial::new();
    let records = Story::ALL.map(|story| format!("records/{}.jsonl", story.name()));
    crate::run(trial.0.path(), ["report"].into_iter().chain(records.iter().map(String::as_str)))
        .exits(0);
    let page = String::from_utf8(trial.read("report.html")).unwrap();
    let chart = page.split("<section>").find(|it| it.starts_with("<h2>Corrections")).unwrap();
    let lines = |color: &str, width: u8| {
        chart.matches(&format!(r##"stroke="#{color}" stroke-width="{width}""##)).count()
    };
    // In the order of the names: the buoy's two boots, the hermit, the mast and the rover.
    for width in [2, 6] {
        let colors = ["0072B2", "D55E00", "009E73", "CC79A7"];
        assert_eq!(colors.map(|color| lines(color, width)), [2, 0, 1, 1], "{chart}");
    }
}

#[test]
fn records_may_overlap_and_come_in_any_order() {
    let (trial, claps) = (Trial::new(), claps(0..600));
    let record = String::from_utf8(trial.read("records/rover.jsonl")).unwrap();
    let backwards = String::from_iter(record.split_inclusive('\n').rev());
    trial.write("records/again.jsonl.gz", crate::gzip(backwards.repeat(8).as_bytes()));
    trial.retime(table(&claps, |at| Story::Rover.system(at)), "--node rover").exits(0);
    trial.assert_within(&claps, 100);
}
