//! The date keeps its promise among simulated hosts.

use meshtime_protocol::AlgorithmKind::Chorus;
use meshtime_sim::soak::Trial;
use meshtime_sim::{Site, Stamps};

#[test]
fn in_drawn_worlds_no_date_goes_back_unasked_and_all_end_with_one() {
    // In the last, two members wait for a correction of decades, and their dates must still meet.
    for seed in (1..=8).chain([1_001_381]) {
        let trial = Trial::draw_dates(seed);
        let site = trial.site().unwrap();
        let report = site.run(Chorus).with_stamps(trial.stamps).with_seed(seed).watch_dates();
        assert_eq!(report.broken, [""; 0], "--seed {seed}");
    }
}

#[test]
fn the_date_crosses_a_path_that_takes_long_each_way() {
    for millis in [300, 700] {
        let text = format!(
            "duration = '10min'\ndelays.router = '{millis}ms'\n\
             [[group]]\nnodes = 1\nattach = 'wire'\n\
             [[group]]\nnodes = 1\nattach = 'wire'\nsubnet = 1\npeers = [0]\n\
             [[date]]\nnode = 1\nchange.set = -86400\n"
        );
        let site = Site::parse("far", text.as_bytes(), &[]).unwrap();
        let report = site.run(Chorus).with_stamps(Stamps::Software).watch_dates();
        assert_eq!((report.broken, report.steps), (vec![], (1, 0)), "{millis} ms");
    }
}

#[test]
fn dates_that_stay_apart_fail() {
    let text = "duration = '2min'\n[[group]]\nnodes = 2\nlayout.line_m = 9000\n\
                [[date]]\nnode = 1\nchange.set = 5\n";
    let report = Site::parse("apart", text.as_bytes(), &[]).unwrap().run(Chorus).watch_dates();
    assert_eq!(report.broken.len(), 1);
}
