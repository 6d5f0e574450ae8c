//! `meshtimectl edges`

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use gpiocdev::line::{EdgeDetection, EdgeEvent, EdgeKind};
use meshtime_client::{Clock, Stamp, namespace_offsets};
use meshtime_protocol::{EpochId, NetworkTime, Span, TimelineId, UtcTime};
use serde::Serialize;

use crate::output::{self, count, nanos, or_dash, signed};
use crate::pulse::gpio::Line;
use crate::pulse::timebase::{Timebase, without_daemon};
use crate::stop::Stop;
use crate::{Exit, Globals};

/// While no edge comes, the command looks this often whether it is to stop.
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

/// Print the time of each edge on a GPIO line; exit 1 if none came
///
/// Wired to another node's `pulse`, or to a GPS receiver's, it shows how far apart the two clocks
/// are. The kernel's stamps are late by the host's interrupt latency, which the bound leaves out.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The input line, such as gpiochip0:27
    #[arg(long, value_name = "CHIP:LINE")]
    gpio: Line,
    /// Which edges to stamp
    #[arg(long, value_enum, default_value = "rising")]
    edge: Wanted,
    /// End after this many edges
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// End after this long
    #[arg(long, value_name = "SPAN")]
    duration: Option<Span>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Wanted {
    Rising,
    Falling,
    Both,
}

/// One line of JSON. While the node serves no time, all but `edge` is null.
#[derive(Serialize)]
struct Stamped {
    edge: &'static str,
    network_ns: Option<NetworkTime>,
    utc_ns: Option<UtcTime>,
    error_bound_ns: Option<i64>,
    state: Option<String>,
    timeline: Option<TimelineId>,
    epoch: Option<EpochId>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let stop = Stop::catch()?;
        let line = self.gpio.input(match self.edge {
            Wanted::Rising => EdgeDetection::RisingEdge,
            Wanted::Falling => EdgeDetection::FallingEdge,
            Wanted::Both => EdgeDetection::BothEdges,
        })?;
        let mut timebase = match Timebase::open(&globals.runtime_dir) {
            Ok(timebase) => timebase,
            Err(error) => return without_daemon(error),
        };
        // The kernel stamps an edge on the host's clock, whatever time namespace its reader is in.
        let ahead = namespace_offsets().map_or(Span::ZERO, |offsets| offsets.monotonic);
        let (start, duration) =
            (Instant::now(), self.duration.map_or(Duration::MAX, Span::to_duration));
        let (mut stamped, mut last_number) = (0, 0u32);
        let failed = || format!("cannot read {}; is its chip gone?", self.gpio);
        while let Some(left) = duration.checked_sub(start.elapsed()) {
            if self.count == Some(stamped) || stop.comes_within(Duration::ZERO)? {
                break;
            }
            if !line.wait_edge_event(left.min(WATCH_INTERVAL)).with_context(failed)? {
                continue;
            }
            let event = line.read_edge_event().with_context(failed)?;
            let edge = Stamped::of(&event, ahead, timebase.clock());
            let lost = event.line_seqno.wrapping_sub(last_number).wrapping_sub(1);
            if lost > 0 {
                output::warn(format!("lost {} that came too fast", count(lost, "edge")));
            }
            (stamped, last_number) = (stamped + 1, event.line_seqno);
            output::stream(&if globals.json {
                output::json_line(&edge)?
            } else {
                edge.describe()
            })?;
        }
        if stamped == 0 {
            let cure = "check the wire, and that the grounds are joined";
            output::note(&format!("meshtimectl: no edge came on {}\nhint: {cure}", self.gpio));
        }
        Ok(Exit::done_if(stamped > 0))
    }
}

impl Stamped {
    fn of(event: &EdgeEvent, ahead: Span, clock: &Clock) -> Self {
        let stamp = Span::from(Duration::from_nanos(event.timestamp_ns)) + ahead;
        let reading = clock.time_of(Stamp::Monotonic, stamp).ok();
        Self {
            edge: if event.kind == EdgeKind::Rising { "rising" } else { "falling" },
            network_ns: reading.map(|it| it.time),
            utc_ns: reading.and_then(|it| Some(clock.to_utc(it.time).ok()??.time)),
            error_bound_ns: reading.and_then(|it| Some(it.error_bound?.as_nanos())),
            state: reading.map(|it| it.state.to_string()),
            timeline: reading.map(|it| it.timeline),
            epoch: reading.and_then(|it| it.epoch),
        }
    }

    fn describe(&self) -> String {
        let Some(time) = self.network_ns else {
            return format!("{:7}  this node serves no time", self.edge);
        };
        let second = Span::from_secs(1);
        let date = self.utc_ns.and_then(output::date).map(humantime::format_rfc3339_nanos);
        let offset = self.utc_ns.map(|utc| signed((utc + second / 2).phase(second) - second / 2));
        format!(
            "{:7}  {time} s  {}  second {}  bound {}",
            self.edge,
            or_dash(date),
            or_dash(offset),
            nanos(self.error_bound_ns)
        )
    }
}
