//! Long trials of small networks, with random mixes of faults.

use meshtime_protocol::random::Generator;
use meshtime_protocol::{AlgorithmKind, Span};
use meshtime_text::TextError;
use rand::{Rng, SeedableRng};

use crate::compare::fine_percent;
use crate::measure::Sample;
use crate::measure::pairs::epoch_share;
use crate::measure::series::between;
use crate::{Outcome, Report, Site, SiteOutcome, Stamps, TrueTime};

/// No fault lasts into this last stretch of a trial, and by its middle the network has healed.
const CALM_S: u32 = 240;

/// The mean time between faults.
const FAULT_EVERY_S: u32 = 300;

/// A healed network is at least this close, with any stamps.
const HEALED_WITHIN: Span = Span::from_micros(500);

const LEAST_COVERAGE: f64 = 0.999;
const LEAST_EPOCH_SHARE: f64 = 0.99;

/// One network and its faults.
#[derive(Clone, Debug)]
pub struct Trial {
    /// What it was drawn from, and what it runs with.
    pub seed: u64,
    /// Its hosts' stamps.
    pub stamps: Stamps,
    /// Its nodes times its duration.
    pub node_days: f64,
    /// Its scenario file.
    pub text: String,
}

impl Trial {
    /// Draws a trial with faults for that many hours.
    pub fn draw(seed: u64, hours: u32) -> Self {
        let rng = &mut Generator::seed_from_u64(seed);
        let stamps = [Stamps::Hardware, Stamps::Software, Stamps::Ideal][(seed % 3) as usize];
        let (nodes, stormy_s) = (rng.random_range(3..=6u32), hours * 3600);
        let layout =
            ["line_m = 200", "grid_m = 200", "area_m = [400, 400]"][rng.random_range(0..3)];
        let mut text = format!(
            "duration = \"{}s\"\nsample_interval = \"1s\"\n\n\
             [radio]\nloss = {:.2}\nconnected = true\n\n\
             [[group]]\nnodes = {nodes}\nlayout.{layout}\nboot_spread = \"20s\"\n",
            stormy_s + CALM_S,
            rng.random_range(0.0..0.2),
        );
        let mut at_s = 60;
        while at_s < stormy_s {
            let lasting_s = (3600f64.powf(rng.random()) as u32).min(stormy_s - at_s);
            let (nodes, fault) = fault(rng);
            text += &format!(
                "\n[[event]]\nat = \"{at_s}s\"\nlasting = \"{lasting_s}s\"\n\
                 nodes = \"{nodes}\"\nfault = {fault}\n"
            );
            at_s += rng.random_range(1..2 * FAULT_EVERY_S);
        }
        Self { seed, stamps, node_days: f64::from(nodes * (stormy_s + CALM_S)) / 86_400.0, text }
    }

    /// Runs it.
    pub fn simulate(&self, algorithm: AlgorithmKind) -> Result<Outcome, TextError> {
        self.run(algorithm).map(Outcome::from)
    }

    /// Runs it, and keeps the figures of pairs too.
    pub fn run(&self, algorithm: AlgorithmKind) -> Result<SiteOutcome, TextError> {
        Ok(self.site()?.run(algorithm).with_stamps(self.stamps).with_seed(self.seed).simulate())
    }

    /// What its scenario file describes.
    pub fn site(&self) -> Result<Site, TextError> {
        Site::parse("soak", self.text.as_bytes(), &[])
    }
}

/// The promises that a trial's outcome breaks. Its bounds are judged by pairs.
pub fn judge(outcome: &SiteOutcome) -> Vec<String> {
    let (report, mut broken) = (&outcome.report, failures(&outcome.report, &outcome.series));
    if let (Some(share), Some(worst)) = (report.pair_coverage, report.worst_pair_miss)
        && share < LEAST_COVERAGE
    {
        broken.push(format!(
            "only {} of pairs were within their bounds: {worst}",
            fine_percent(share)
        ));
    }
    // Nodes that all lead themselves keep the promise, and are of no use.
    let healed = outcome.pairs_between(healed_by(report), TrueTime::MAX);
    if epoch_share(healed).is_some_and(|share| share < LEAST_EPOCH_SHARE) {
        broken.push(format!("it had no common epoch {} s after the last fault", CALM_S / 2));
    }
    if let Some(hops) = report.most_hops.filter(|&hops| usize::from(hops) >= report.nodes) {
        broken.push(format!("time went round a loop: {hops} hops among {} nodes", report.nodes));
    }
    broken
}

/// As [`judge`], but each node's bound is judged against its own reference. So a network that has
/// split cannot fail.
pub fn broken_promises(outcome: &Outcome) -> Vec<String> {
    let mut broken = failures(&outcome.report, &outcome.series);
    if let Some(share) = outcome.report.bound_coverage.filter(|&share| share < LEAST_COVERAGE) {
        broken.push(format!("only {} of readings were within their bound", fine_percent(share)));
    }
    broken
}

fn healed_by(report: &Report) -> TrueTime {
    TrueTime::ZERO + Span::from_secs_f64(report.duration_s - f64::from(CALM_S / 2))
}

/// What went wrong, apart from the bounds.
fn failures(report: &Report, series: &[Sample]) -> Vec<String> {
    let mut broken = Vec::new();
    if report.backward_steps > 0 {
        broken.push(format!("time went back {} times", report.backward_steps));
    }
    let healed = between(series, healed_by(report), TrueTime::MAX).iter().all(|sample| {
        sample.one_timeline
            && sample.serving as usize == report.nodes
            && sample.max_error <= Some(HEALED_WITHIN)
    });
    if !healed {
        broken.push(format!("it had not healed {} s after the last fault", CALM_S / 2));
    }
    broken
}

/// Whom a fault strikes, and the fault as TOML.
fn fault(rng: &mut Generator) -> (&'static str, String) {
    let one = ["random", "reference"][rng.random_range(0..2)];
    let some = [one, "all"][rng.random_range(0..2)];
    let counter = ["wrap", "reset", "slip", "freeze"][rng.random_range(0..4)];
    let size = 1000f64.powf(rng.random()) as u32;
    match rng.random_range(0..13) {
        0 => (one, "\"partition\"".to_owned()),
        1 => (one, "\"power_off\"".to_owned()),
        2 => (one, "\"kill\"".to_owned()),
        3 => (one, "\"pause\"".to_owned()),
        4 => (one, "\"suspend\"".to_owned()),
        5 => (one, "\"freeze\"".to_owned()),
        6 => (one, format!("{{ skew_ppm = {} }}", if rng.random() { 10_000 } else { -10_000 })),
        7 => (one, format!("{{ ahead = \"{size}h\" }}")),
        8 => (one, format!("{{ counter = \"{counter}\" }}")),
        9 => (some, format!("{{ loss = {:.2} }}", rng.random::<f64>())),
        10 => (some, "{ late_frames = { share = 0.01, by = \"100ms\" } }".to_owned()),
        // A faster replay is a delaying relay, which no clock can tell from a long path.
        11 => (some, format!("{{ replay = \"{}ms\" }}", 100 + size * size / 10)),
        _ => (some, format!("{{ access_point = {{ forged_delay = \"{}us\" }} }}", size * 10)),
    }
}
