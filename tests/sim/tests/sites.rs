//! The instruments: pairs, epochs, heat, hosts that differ and lists of links.

use std::fs;

use meshtime_protocol::AlgorithmKind::{Chorus, Tsf};
use meshtime_protocol::Span;
use meshtime_sim::Stamps::{Hardware, Software};
use meshtime_sim::measure::pairs::epoch_share;
use meshtime_sim::{Scenario, Site, TrueTime};
use tempfile::tempdir;

const PAIR: &str = "duration = \"40s\"\n[[group]]\nnodes = 2\nlayout.line_m = 10\n";

fn site(text: &str) -> Site {
    Site::parse("test", text.as_bytes(), &[]).unwrap()
}

fn at(second: i64) -> TrueTime {
    TrueTime::ZERO + Span::from_secs(second)
}

#[test]
fn an_algorithm_without_bounds_has_no_pair_figures() {
    let report = site(PAIR).run(Tsf).simulate().report;
    assert_eq!((report.pair_coverage, report.epoch_share), (None, None));
}

#[test]
fn a_latency_that_the_daemon_is_not_told_of_is_an_error_and_its_setting_mends_it() {
    let run = |setting: &str| {
        let room = "duration = \"40s\"\n[[group]]\nnodes = 3\nlayout.line_m = 10\n";
        let late = "[[group]]\nnodes = 1\nlayout.line_m = 0\nlatency = \"5ms\"\n";
        let text = format!("{room}{late}latency_setting = \"{setting}\"\n");
        site(&text).run(Chorus).with_stamps(Software).simulate().report
    };
    let (untold, told) = (run("0s"), run("5ms"));
    assert!(untold.settled_max_error_us.unwrap() > 2000.0);
    assert!(told.pair_coverage > Some(0.99) && told.settled_max_error_us.unwrap() < 500.0);
}

#[test]
fn parted_nodes_need_not_share_an_epoch_until_they_meet() {
    let apart = "[[event]]\nlasting = \"20s\"\nnodes = [0]\nfault = \"partition\"\n";
    let outcome = site(&format!("{PAIR}{apart}")).run(Chorus).simulate();
    let parted = outcome.pairs_between(at(5), at(19));
    assert!(parted.iter().all(|sample| sample.pairs == 0));
    assert_eq!(epoch_share(parted), Some(1.0));
    assert!(outcome.report.epoch_share.unwrap() < 1.0);
    assert_eq!(outcome.report.calm_epoch_share, Some(1.0));
    assert_eq!(outcome.pairs.iter().filter(|sample| sample.calm).count(), 50 + 51);
}

#[test]
fn heat_stays_and_a_rate_step_goes_back_on_a_host_that_keeps_running() {
    for (change, halfway, after) in [("heat", 2.0, 4.0), ("rate_step", 4.0, 0.0)] {
        let event = "[[event]]\nat = \"10s\"\nlasting = \"20s\"\nnodes = [0]";
        let text =
            format!("{PAIR}[clocks]\nskew_ppm = 0\nwander_ppb = 0\n{event}\n{change}.ppm = 4");
        let mut rates = Vec::new();
        site(&text).run(Chorus).with_stamps(Hardware).watch(|snapshot| {
            if [at(20), at(40)].contains(&snapshot.sample.at) {
                let host = snapshot.readings[0];
                assert!(host.number == 0 && !host.restarted);
                rates.push((host.oscillator.as_ppm() * 10.0).round() / 10.0);
            }
        });
        assert_eq!(rates, [halfway, after], "{change}");
        assert!(Scenario::parse("test", text.as_bytes(), &[]).is_err());
    }
}

#[test]
fn a_list_of_links_beside_the_scenario_says_who_hears_whom() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("site.toml");
    fs::write(&path, "duration = \"60s\"\n[[group]]\nlayout.links = \"links.csv\"\n").unwrap();
    let links = "a,b,delivery_ab,delivery_ba\n0,1,1,0.5\n1,2,0,0\n";
    fs::write(folder.path().join("links.csv"), links).unwrap();
    let mut counts = Vec::new();
    Site::load(path.to_str().unwrap(), &[]).unwrap().run(Tsf).watch(|snapshot| {
        let ports = snapshot.readings.iter().map(|reading| &reading.node.ports()[0].counters);
        counts = ports.map(|it| (it.sent as f64, it.received as f64)).collect();
    });
    let [(sent_0, heard_0), (sent_1, heard_1), (_, heard_2)] = counts[..] else { panic!() };
    assert!(heard_1 / sent_0 > 0.85 && (0.3..0.65).contains(&(heard_0 / sent_1)), "{counts:?}");
    assert_eq!(heard_2, 0.0);
}
