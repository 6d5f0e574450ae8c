//! Simulated field trials, in which true time is known: drawn, recorded, retimed and judged.

mod plan;
mod score;

use anyhow::Result;
use meshtime_protocol::{AlgorithmKind, LocalTime, Span, UtcTime};
use meshtime_record::{Answer, FullSample, Sample, VERSION};
use meshtime_retime::Records;
use meshtime_sim::measure::Reading;
use meshtime_sim::{Site, TrueTime};

pub use plan::Plan;
pub use score::Score;

/// All nodes' samples of one instant.
pub type Instant = (Span, Vec<FullSample>);

/// Simulates a plan, and judges what `retime` makes of its records.
pub fn run(plan: &Plan) -> Result<Score> {
    let instants = simulate(plan)?;
    // Every other instant is recorded. The rest are the claps, which `retime` has never seen.
    let mut records = Records::for_clocks(&[]);
    let recorded = instants.iter().step_by(2).flat_map(|it| &it.1);
    recorded.into_iter().try_for_each(|sample| records.add(sample))?;
    Score::of(plan, &records.align(), instants.iter().skip(1).step_by(2))
}

/// The nodes' samples, twice a second.
pub fn simulate(plan: &Plan) -> Result<Vec<Instant>> {
    let site = Site::parse("trial", plan.scenario.as_bytes(), &[])?;
    let run = site.run(AlgorithmKind::Chorus).with_stamps(plan.stamps).with_seed(plan.seed);
    let mut instants = Vec::new();
    run.watch(|snapshot| {
        let samples = snapshot.readings.iter().map(sample).collect();
        instants.push((snapshot.sample.at - TrueTime::ZERO, samples));
    });
    Ok(instants)
}

fn sample(reading: &Reading<'_>) -> FullSample {
    let node = reading.node;
    let raw: LocalTime = node.clock().local_at(reading.time);
    let mut sample = FullSample::from(Sample {
        version: VERSION,
        node: node.id(),
        name: reading.number.to_string(),
        network: String::new(),
        algorithm: String::new(),
        boot: String::new(),
        monotonic_raw_ns: raw,
        system_ns: UtcTime::ZERO + raw.since_origin(),
        daemon: Some(Answer {
            state: node.state(),
            timeline: node.timeline(),
            steps: node.steps(),
            network_ns: Some(reading.time),
            utc_ns: None,
            error_bound_ns: reading.bound.map(Span::as_nanos),
            slope_ppm: node.clock().slope.as_ppm(),
            reference: node.reference().map(|it| it.0),
            neighbors: Vec::new(),
        }),
    });
    sample.daemon.iter_mut().for_each(|answer| answer.epoch = node.epoch());
    sample
}
