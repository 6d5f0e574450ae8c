//! What the largest scenarios cost.

use std::time::Instant;

use anyhow::Result;
use meshtime_protocol::AlgorithmKind::{Chorus, Tsf};

use super::{Bench, Exhibit, Judged, Limits, Table};
use crate::Stamps::Ideal;
use crate::output::figure;

pub(super) fn speed(bench: &Bench<'_>) -> Result<Judged> {
    let bench = Bench { seeds: 1, ..*bench };
    let mut table =
        Table::new(&["Scenario", "Algorithm", "Simulated (s)", "Took (s)", "Peak (MB)"]);
    let mut limits = Limits::default();
    // In order of memory, because the peak is the whole process's.
    for (scenario, algorithm, limit_s) in
        [("manet-500", Tsf, 20.0), ("manet-500", Chorus, 20.0), ("city-10000", Chorus, 300.0)]
    {
        let start = Instant::now();
        let runs = bench.run(scenario, algorithm, Ideal)?;
        let took_s = start.elapsed().as_secs_f64();
        limits.at_most(format!("{scenario}, {algorithm}: time (s)"), limit_s, Some(took_s));
        table.row(&[
            &format!("`{scenario}`"),
            &format!("`{algorithm}`"),
            &runs.cell(|report| report.duration_s),
            &figure(took_s),
            &figure(peak_memory_mb()),
        ]);
    }
    limits.at_most("peak memory (MB)", 2000.0, peak_memory_mb());
    let processor = field_of("/proc/cpuinfo", "model name");
    let processor = processor.as_deref().unwrap_or("an unknown processor");
    Ok(limits.judge(Exhibit::new(
        &table,
        format!("One run each, on one core of this processor: {processor}."),
    )))
}

fn peak_memory_mb() -> Option<f64> {
    let kilobytes = field_of("/proc/self/status", "VmHWM")?;
    Some(kilobytes.strip_suffix(" kB")?.parse::<f64>().ok()? * 1024.0 / 1e6)
}

/// The value of a line `name: value` in a file.
fn field_of(path: &str, name: &str) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    let (_, value) = text.lines().find(|line| line.starts_with(name))?.split_once(':')?;
    Some(value.trim().to_owned())
}
