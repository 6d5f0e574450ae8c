//! `meshtimed demo`: real daemons on loopback, and their true error as it falls.

mod nodes;

use std::collections::VecDeque;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use meshtime_protocol::{AlgorithmKind, Span};
use tokio::signal::unix::{SignalKind, signal};

use crate::cli::Demo;
use nodes::{DemoNodes, Sample};

/// Lines come fast while the error falls, and then once a second.
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// The verdict rests on the median of so many last samples.
const JUDGED: usize = 5;

pub async fn run(options: Demo) -> anyhow::Result<()> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut daemons = DemoNodes::start(options)?;
    let out = &mut io::stdout();
    introduce(out, options, &daemons)?;

    let (began, length) = (Instant::now(), Duration::from_secs(options.seconds.into()));
    let (mut pause, mut last) = (FIRST_PAUSE, VecDeque::new());
    while began.elapsed() < length {
        tokio::select! {
            biased;
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
            () = tokio::time::sleep(pause.min(length.saturating_sub(began.elapsed()))) => {}
        }
        if let Some(sample) = daemons.sample()? {
            show(out, began.elapsed(), &sample, options.nodes)?;
            pause = pause.mul_f64(1.6).min(LONGEST_PAUSE);
            last.truncate(JUDGED - 1);
            last.push_front(sample);
        }
    }
    let error = judge(options, last.make_contiguous())?;
    writeln!(out, "\nConverged: the {} clocks agree within {error}.", options.nodes)?;
    Ok(())
}

fn introduce(out: &mut impl Write, options: Demo, daemons: &DemoNodes) -> io::Result<()> {
    let Demo { nodes, algorithm, seconds } = options;
    writeln!(
        out,
        "{nodes} daemons run {algorithm} on loopback for {seconds} s. Their clocks start"
    )?;
    writeln!(out, "seconds apart, on emulated oscillators from -100 to +100 ppm.\n")?;
    writeln!(out, "Ask one, from another terminal:")?;
    let question = format!("--runtime-dir {} status", daemons.runtime_dir(0).display());
    match std::env::current_exe().map(|own| own.with_file_name("meshtimectl")) {
        Ok(tool) if tool.exists() => writeln!(out, "  {} {question}\n", tool.display())?,
        _ => writeln!(out, "  cargo run --release -p meshtimectl -- {question}\n")?,
    }
    writeln!(
        out,
        "True error: the largest difference between two clocks, by the host's raw clock."
    )?;
    writeln!(out, "   after  synchronized  true error  1 ns     1 µs     1 ms     1 s")
}

fn show(out: &mut impl Write, after: Duration, sample: &Sample, nodes: u16) -> io::Result<()> {
    let thirds_of_decades = (sample.error.as_nanos().max(1) as f64).log10() * 3.0;
    let bar = "█".repeat(1 + thirds_of_decades as usize);
    let count = format!("{} of {nodes}", sample.synchronized);
    writeln!(out, "{:6.2} s  {count:>12}  {:>10}  {bar}", after.as_secs_f64(), sample.error)
}

/// The error that the daemons have converged to, by the `last` samples, newest first.
fn judge(options: Demo, last: &[Sample]) -> anyhow::Result<Span> {
    const CURE: &str = "hint: give it longer with --seconds";
    if last.first().is_none_or(|sample| sample.synchronized < options.nodes.into()) {
        bail!("not converged: some daemons are not synchronized\n{CURE}");
    }
    let mut errors: Vec<Span> = last.iter().map(|sample| sample.error).collect();
    errors.sort();
    // The papers' algorithms take a frame's whole delay for an error, however busy the host is.
    let micros = if options.algorithm == AlgorithmKind::Chorus { 100 } else { 1000 };
    let (error, limit) = (errors[errors.len() / 2], Span::from_micros(micros));
    ensure!(error <= limit, "not converged: the error is {error}, which is over {limit}\n{CURE}");
    Ok(error)
}
