//! The bound under each single fault, judged by pairs and by the worst seed.

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::Chorus;
use meshtime_protocol::Span;

use super::{Bench, Exhibit, Judged, Limits, Runs, Spread, Table, fine_percent};
use crate::Stamps::{self, Hardware, Ideal, Software};
use crate::measure::pairs::coverage;
use crate::model::Latency;
use crate::{Site, SiteOutcome, TrueTime};

/// The worst seed counts, so these take this many times as many as other figures.
const MORE_SEEDS: u64 = 5;

/// When a fault begins, and from when after a step in rate the bounds must hold again.
const BEGINS_S: i64 = 60;
const RECOVERY: Span = Span::from_secs(5);

const ALL: &[Stamps] = &[Ideal, Hardware, Software];

/// Each kind of event: its name, the stamps that it concerns, and its lines with how long they last.
type Kind = (&'static str, &'static [Stamps], &'static [(&'static str, Option<i64>)]);

const KINDS: &[Kind] = &[
    (
        "partition, power cut, restart, stop, sleep",
        ALL,
        &[
            ("fault = 'partition'", Some(60)),
            ("fault = 'power_off'", Some(5)),
            ("fault = 'kill'", Some(2)),
            ("fault = 'pause'", Some(60)),
            ("fault = 'suspend'", Some(60)),
        ],
    ),
    (
        "a clock that freezes, is 1% off or leaps",
        ALL,
        &[
            ("fault = 'freeze'", Some(60)),
            ("fault.skew_ppm = 10000", Some(60)),
            ("fault.skew_ppm = -10000", Some(60)),
            ("fault.ahead = '1h'", Some(60)),
        ],
    ),
    (
        "a counter that resets, slips or freezes",
        &[Hardware],
        &[
            ("fault.counter = 'reset'", Some(60)),
            ("fault.counter = 'slip'", Some(60)),
            ("fault.counter = 'freeze'", Some(60)),
        ],
    ),
    (
        "loss, late frames, replays, forged beacons",
        ALL,
        &[
            ("fault.loss = 0.8", Some(60)),
            ("fault.late_frames = { share = 0.01, by = '100ms' }", Some(60)),
            ("fault.replay = '100ms'", Some(60)),
            ("fault.access_point.forged_delay = '300us'", Some(60)),
        ],
    ),
    (
        "heat: 1.3 ppm in 2 min, 5 ppm in 5",
        ALL,
        &[("heat.ppm = 1.3", Some(120)), ("heat = { ppm = 5, radio_ppm = 5 }", Some(300))],
    ),
    (
        "rate steps of 5 to 200 ppm, from 5 s on",
        ALL,
        &[
            ("rate_step.ppm = 5", None),
            ("rate_step = { ppm = -30, radio_ppm = -30 }", None),
            ("rate_step.ppm = 200", None),
        ],
    ),
];

pub(super) fn faults(bench: &Bench<'_>) -> Result<Judged> {
    let bench = Bench { seeds: bench.seeds * MORE_SEEDS, ..*bench };
    let (mut table, mut limits) = (Table::new(&["Fault", "Pairs", "One epoch"]), Limits::default());
    for &(name, kinds, events) in KINDS {
        let (mut pairs, mut epochs) = (Vec::new(), Vec::new());
        for (&(event, lasting_s), nodes) in
            events.iter().flat_map(|it| [(it, "reference"), (it, "random")])
        {
            let lasting = lasting_s.map(|it| format!("lasting = '{it}s'")).unwrap_or_default();
            let text = format!(
                "duration = '{}s'\nradio.loss = 0.01\n\
                 [[group]]\nnodes = 6\nlayout.grid_m = 150\nboot_spread = '1s'\n\
                 [[event]]\nat = '{BEGINS_S}s'\n{lasting}\nnodes = '{nodes}'\n{event}\n",
                180 + lasting_s.unwrap_or(0)
            );
            let site = Site::parse("fault", text.as_bytes(), &[])?;
            for &stamps in kinds {
                let runs = bench.run_site(&site, Chorus, stamps, &Latency::LAPTOP);
                let what = format!("{event}, {nodes}, {stamps}");
                let (covered, shared) = judge(&runs, lasting_s.is_none(), &what, &mut limits);
                pairs.extend(covered);
                epochs.extend(shared);
            }
        }
        table.push([
            name.to_owned(),
            fine_percent(Spread::of(&pairs).least),
            fine_percent(Spread::of(&epochs).least),
        ]);
    }
    let method = format!(
        "Six nodes; each fault at the reference and at any node, with each kind of stamps; the worst of {} \
         seeds. \"One epoch\" is the share of time in which connected nodes have one, without the 15 s \
         after a fault begins or ends.",
        bench.seeds
    );
    Ok(limits.judge(Exhibit::new(&table, method)))
}

/// Gives the worst seed's share of pairs within their bounds, and of time with one epoch.
fn judge(
    runs: &Runs,
    rate_step: bool,
    what: &str,
    limits: &mut Limits,
) -> (Option<f64>, Option<f64>) {
    let recovered = TrueTime::ZERO + Span::from_secs(BEGINS_S) + RECOVERY;
    let covered = |it: &SiteOutcome| match rate_step {
        true => coverage(it.pairs_between(recovered, TrueTime::MAX)),
        false => it.report.pair_coverage,
    };
    let pairs = Spread::of(&Vec::from_iter(runs.0.iter().filter_map(covered))).least;
    let epochs = runs.spread(|r| r.calm_epoch_share).least;
    limits.share_at_least(format!("{what}: pairs within their bounds"), 0.999, pairs);
    limits.share_at_least(format!("{what}: time with one epoch"), 0.99, epochs);
    let width = runs.spread(|r| Some(r.median_bound_us? / r.p99_node_error_us?)).most;
    limits.at_most(format!("{what}: median bound / p99 error"), 10.0, width);
    if rate_step {
        let steps = runs.spread(|r| {
            r.first_steps.iter().filter(|it| it.at_s >= BEGINS_S as f64).count() as f64
        });
        limits.at_most(format!("{what}: steps"), 0.0, steps.most);
    }
    (pairs, epochs)
}
