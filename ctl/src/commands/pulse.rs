//! `meshtimectl pulse`

use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use meshtime_client::Trust;
use meshtime_protocol::Span;
use nix::sys::termios::BaudRate;
use serde::Serialize;

use crate::output::{self, count, nanos};
use crate::pulse::gpio::Line;
use crate::pulse::nmea::{Demands, Spoken, Talker};
use crate::pulse::pulser::{Pulser, Tally};
use crate::pulse::schedule::Grid;
use crate::pulse::serial::{Port, baud_rate};
use crate::pulse::timebase::{Timebase, without_daemon};
use crate::stop::Stop;
use crate::{Exit, Globals};

/// A pulse of this width suits the lidars of Hesai, Livox and Ouster.
const USUAL_WIDTH: Span = Span::from_millis(20);

/// How often the log hears how the pulses are doing.
const REPORT_INTERVAL: Duration = Duration::from_secs(600);

/// How often the main thread looks whether the pulses have failed.
const WATCH_INTERVAL: Duration = Duration::from_millis(500);

/// Give a pulse on each UTC second, and name that second on a serial port, as a GPS receiver does
///
/// Either output works without the other. When it ends, it says how late the pulses were. Exit 1
/// if it gave nothing at all.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("outputs").required(true).multiple(true))]
pub struct Args {
    /// The line for the pulses, such as gpiochip0:17
    #[arg(long, value_name = "CHIP:LINE", group = "outputs")]
    gpio: Option<Line>,
    /// The serial port for the RMC sentences, such as /dev/serial0
    #[arg(long, value_name = "DEVICE", group = "outputs")]
    nmea: Option<PathBuf>,
    /// The time from one pulse to the next
    #[arg(long, value_name = "SPAN", default_value = "1s", value_parser = period)]
    period: Grid,
    /// Instead, so many pulses a second, such as a camera's 30
    #[arg(long, value_name = "HZ", value_parser = rate, conflicts_with = "period")]
    rate: Option<Grid>,
    /// The length of a pulse [default: 20ms, or half the period if that is less]
    #[arg(long, value_name = "SPAN")]
    width: Option<Span>,
    /// Keep the line high, and pull it low for a pulse
    #[arg(long)]
    active_low: bool,
    /// Skip a pulse that would start later than this
    #[arg(long, value_name = "SPAN", default_value = "20us")]
    max_late: Span,
    /// The speed of the serial port
    #[arg(long, value_name = "RATE", default_value = "9600", value_parser = baud_rate)]
    baud: BaudRate,
    /// Mark sentences void while the date has less trust: anchored, holdover or unverified
    #[arg(long, value_name = "TRUST", default_value = "holdover", value_parser = trust)]
    trust: Trust,
    /// Mark sentences void while the bound is wider; `any` asks for no bound
    #[arg(long, value_name = "SPAN", default_value = "5ms", value_parser = limit)]
    within: Limit,
    /// End after this long
    #[arg(long, value_name = "SPAN")]
    duration: Option<Span>,
}

#[derive(Clone, Copy, Debug)]
struct Limit(Option<Span>);

/// The JSON. The fields of an output that was not asked for are null.
#[derive(Serialize)]
struct Summary {
    pulses: Option<u64>,
    skipped: Option<u64>,
    late_median_ns: Option<i64>,
    late_p99_ns: Option<i64>,
    late_max_ns: Option<i64>,
    sentences: Option<u64>,
    void: Option<u64>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let grid = self.rate.unwrap_or(self.period);
        let width = self.width(grid)?;
        ensure!(self.max_late > Span::ZERO, "every pulse is a little late\nhint: raise --max-late");
        let stop = Stop::catch()?;
        let timebase = || Timebase::open(&globals.runtime_dir);
        let talker = self.nmea.as_ref().map(|device| {
            let demands = Demands { trust: self.trust, within: self.within.0 };
            anyhow::Ok(Talker {
                port: Port::open(device, self.baud)?,
                timebase: timebase()?,
                demands,
            })
        });
        let pulser = || {
            let pulser = self.gpio.as_ref().map(|gpio| {
                let (line, max_late) = (gpio.output(self.active_low)?, self.max_late);
                anyhow::Ok(Pulser { line, timebase: timebase()?, grid, width, max_late })
            });
            pulser.transpose()
        };
        let summary = match talker.transpose().and_then(|talker| Ok((pulser()?, talker))) {
            Ok((pulser, talker)) => self.serve(pulser, talker, &stop)?,
            Err(error) => return without_daemon(error),
        };
        globals.show(&summary, Summary::describe)?;
        Ok(Exit::done_if(summary.pulses.max(summary.sentences) > Some(0)))
    }

    fn width(&self, grid: Grid) -> Result<Span> {
        let period = grid.period();
        let width = self.width.unwrap_or(USUAL_WIDTH.min(period / 2));
        // The rest of the period is for waking before the next edge.
        let widest = (period - Span::from_millis(1)).max(period / 2);
        ensure!(
            width > Span::ZERO && width <= widest,
            "a pulse of {width} does not fit a period of {period}\nhint: give a --width over zero, \
             and up to {widest}"
        );
        Ok(width)
    }

    fn serve(
        &self,
        pulser: Option<Pulser>,
        talker: Option<Talker>,
        stop: &Stop,
    ) -> Result<Summary> {
        let (tally, ending) = (Mutex::new(Tally::default()), AtomicBool::new(false));
        let each_second = pulser.as_ref().is_some_and(|it| it.grid.period() == Span::from_secs(1));
        let so_far = || self.gpio.as_ref().and_then(|_| Some(tally.lock().ok()?.clone()));
        thread::scope(|scope| {
            let pulses = pulser.map(|it| scope.spawn(|| it.run(&tally, &ending)));
            let named = each_second.then_some(&tally);
            let ending = &ending;
            let sentences = talker.map(|it| scope.spawn(move || it.run(named, ending)));
            let failed = || pulses.as_ref().is_some_and(ScopedJoinHandle::is_finished);
            let waited = self.wait(stop, failed, so_far);
            ending.store(true, Ordering::Relaxed);
            pulses.map(joined).transpose()?;
            waited.map(|()| Summary::of(so_far(), sentences.map(joined)))
        })
    }

    /// Waits for the end, and reports now and then.
    fn wait(
        &self,
        stop: &Stop,
        failed: impl Fn() -> bool,
        so_far: impl Fn() -> Option<Tally>,
    ) -> Result<()> {
        let (start, mut reported) = (Instant::now(), Instant::now());
        let duration = self.duration.map_or(Duration::MAX, Span::to_duration);
        while let Some(left) = duration.checked_sub(start.elapsed()) {
            if stop.comes_within(left.clamp(Duration::from_millis(1), WATCH_INTERVAL))? || failed()
            {
                break;
            }
            if reported.elapsed() >= REPORT_INTERVAL && self.gpio.is_some() {
                reported = Instant::now();
                output::note(&Summary::of(so_far(), None).describe());
            }
        }
        Ok(())
    }
}

impl Summary {
    fn of(tally: Option<Tally>, spoken: Option<Spoken>) -> Self {
        let late = |percent| Some(tally.as_ref()?.lateness.percentile(percent)?.as_nanos());
        Self {
            pulses: tally.as_ref().map(|it| it.lateness.count()),
            skipped: tally.as_ref().map(|it| it.skipped),
            late_median_ns: late(50),
            late_p99_ns: late(99),
            late_max_ns: late(100),
            sentences: spoken.map(|it| it.all),
            void: spoken.map(|it| it.void),
        }
    }

    fn describe(&self) -> String {
        let pulses = self.pulses.zip(self.skipped).map(|(pulses, skipped)| {
            let [median, p99, most] =
                [self.late_median_ns, self.late_p99_ns, self.late_max_ns].map(nanos);
            let pulses = count(pulses, "pulse");
            format!(
                "{pulses}, {skipped} skipped; late by: median {median}, p99 {p99}, max {most}\n"
            )
        });
        let sentences = self.sentences.zip(self.void);
        let sentences =
            sentences.map(|(all, void)| format!("{}, {void} void\n", count(all, "sentence")));
        pulses.into_iter().chain(sentences).collect()
    }
}

fn joined<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn period(text: &str) -> Result<Grid> {
    Grid::with_period(text.parse()?)
}

fn rate(text: &str) -> Result<Grid> {
    let number = text.trim().to_lowercase();
    let hertz = number.trim_end_matches("hz").trim_end().parse().ok();
    Grid::with_rate(hertz.context("give the pulses in a second, such as 30 or 29.97")?)
}

fn trust(text: &str) -> Result<Trust> {
    let found = Trust::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(text.trim()));
    found.context("give anchored, holdover or unverified")
}

fn limit(text: &str) -> Result<Limit> {
    Ok(Limit(if text.trim().eq_ignore_ascii_case("any") { None } else { Some(text.parse()?) }))
}
