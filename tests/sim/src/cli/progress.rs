//! Long work: whether it can be done at all, and how far it has got.

use std::num::NonZeroUsize;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use anyhow::ensure;
use indicatif::{DecimalBytes, HumanDuration, ProgressBar, ProgressStyle};
use meshtime_sim::Cost;

use super::{memory, warn};

/// Work that takes longer is announced.
const LONG: Duration = Duration::from_secs(60);

const LOOK_INTERVAL: Duration = Duration::from_millis(100);

/// Without a terminal for the bar, progress is told in lines: after this long, and then ever
/// more rarely.
const FIRST_LINE: Duration = Duration::from_secs(10);

/// Work stops with a message when less memory is left than this, or than a tenth of what it had.
const RESERVE_BYTES: u64 = 100_000_000;

const SMALLER: &str = "use fewer nodes, spread them further apart, or raise `sample_interval`";

/// How many of `runs` to do at a time, so that they fit in memory. Refuses if not even one does.
pub fn admit(
    cost: Cost,
    runs: usize,
    threads: NonZeroUsize,
    force: bool,
) -> anyhow::Result<NonZeroUsize> {
    let (room, neighbors) = (memory::room().unwrap_or(u64::MAX), cost.neighbors);
    let needs = DecimalBytes(cost.bytes);
    ensure!(
        force || cost.bytes <= room,
        "with {neighbors} neighbors a node, a run needs about {needs} of memory, and {} is free\n\
         hint: {SMALLER}; --force tries all the same",
        DecimalBytes(room)
    );
    let fitting = usize::try_from(room / cost.bytes.max(1)).unwrap_or(usize::MAX);
    let threads = threads.min(NonZeroUsize::new(fitting).unwrap_or(NonZeroUsize::MIN));
    let time = cost.time.saturating_mul(runs.div_ceil(threads.get()) as u32);
    if time > LONG {
        let time = HumanDuration(time);
        warn(format_args!(
            "with {neighbors} neighbors a node, this may take {time}, and {needs} for each run"
        ));
    }
    Ok(threads)
}

/// Does `work`, which counts a bar up to `length`. Ends the process if memory is about to run out,
/// since a failed allocation would abort it with no hint.
pub fn watch<T>(length: u64, work: impl FnOnce(&ProgressBar) -> T) -> anyhow::Result<T> {
    let style = ProgressStyle::with_template("{elapsed} {wide_bar} {percent:>3}%, {eta} left")?;
    let bar = &ProgressBar::new(length).with_style(style);
    let reserve = memory::room().map(|room| (room / 10).min(RESERVE_BYTES));
    let (working, done) = channel::<()>();
    let result = thread::scope(|scope| {
        scope.spawn(move || {
            let mut next_line = FIRST_LINE;
            while done.recv_timeout(LOOK_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                bar.tick();
                let percent = 100.0 * bar.position() as f64 / length as f64;
                if memory::room().zip(reserve).is_some_and(|(room, reserve)| room < reserve) {
                    bar.finish_and_clear();
                    eprintln!("meshtime-sim: out of memory at {percent:.1}%\nhint: {SMALLER}");
                    std::process::exit(2);
                }
                if bar.is_hidden() && bar.elapsed() >= next_line {
                    next_line += next_line.min(LONG * 10);
                    eprintln!("meshtime-sim: {percent:.1}% after {}", HumanDuration(bar.elapsed()));
                }
            }
        });
        // Dropped on a panic too, which ends the other thread.
        let _working = working;
        work(bar)
    });
    bar.finish_and_clear();
    Ok(result)
}
