//! `meshtimectl date`

use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow};
use meshtime_protocol::control::{DateStatement, DateStatus};
use meshtime_protocol::utc::{Evidence, Trust};
use meshtime_protocol::{LocalTime, Span, UtcTime};
use nix::time::ClockId;

use super::wait::seconds_or_span;
use crate::daemon::Daemon;
use crate::output::{self, Table};
use crate::{Exit, Globals};

/// A system clock this close to the network's UTC has been set. chrony then closes in.
const CLOSE: Span = Span::from_millis(1);

/// It must be so for this long: a node that has just joined still has its own date.
pub(super) const STEADY: Duration = Duration::from_secs(3);

pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Show the network's date and where it comes from, or state it; exit 1 if there is none yet
///
/// A date that root states outweighs every member's system clock. Only an anchor at work, or a
/// later statement, replaces it. A correction of under 2 s is slewed. A larger one steps, but
/// backward only after --set or --accept.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// State the date for the whole network: `now` for this host's system clock, or a time with
    /// its zone, such as "2027-03-14 09:26:53 UTC" or 2027-03-14T10:26:53+01:00
    #[arg(long, value_name = "DATE", value_parser = parse)]
    set: Option<Stated>,
    /// Let a correction that waits step the date back, on every member
    #[arg(long, conflicts_with = "set")]
    accept: bool,
    /// Wait up to this long until the system clock is on that date; exit 1 if it is not
    #[arg(long, value_name = "SPAN", value_parser = seconds_or_span)]
    wait: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stated {
    SystemClock,
    At(UtcTime),
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let daemon = globals.daemon();
        if let Some(stated) = self.set {
            daemon.set_date(stated.now()?)?;
        }
        if self.accept {
            let waiting = daemon.date()?.correction.filter(|correction| correction.waits);
            daemon.accept_date()?;
            output::note(&waiting.map_or("No correction waits.".to_owned(), |correction| {
                format!(
                    "The date steps back by {}.",
                    Span::from_nanos(correction.remaining_ns).abs()
                )
            }));
        }
        let date = self.wait.map_or_else(|| daemon.date(), |limit| wait(&daemon, limit))?;
        globals.show(&date, describe)?;
        let late = self.wait.filter(|_| !is_close(date.system_offset_ns));
        if let Some(limit) = late {
            output::note(&format!(
                "meshtimectl: after {limit}, the system clock is not on the network's date\n\
                 hint: `sudo meshtimectl setup` makes chrony keep it there"
            ));
        }
        Ok(Exit::done_if(date.utc_ns.is_some() && late.is_none()))
    }
}

pub(super) fn is_close(system_offset_ns: Option<i64>) -> bool {
    system_offset_ns.is_some_and(|offset| Span::from_nanos(offset).abs() <= CLOSE)
}

/// The last answer. A daemon that is still starting is waited for too.
fn wait(daemon: &Daemon, limit: Span) -> Result<DateStatus> {
    let (start, mut last_off) = (Instant::now(), Instant::now());
    loop {
        let date = daemon.date();
        if !date.as_ref().is_ok_and(|date| is_close(date.system_offset_ns)) {
            last_off = Instant::now();
        }
        if last_off.elapsed() >= STEADY || start.elapsed() >= limit.to_duration() {
            return date;
        }
        thread::sleep(POLL_INTERVAL);
    }
}

impl Stated {
    fn now(self) -> Result<DateStatement> {
        let raw = ClockId::CLOCK_MONOTONIC_RAW.now().context("cannot read the raw clock")?;
        let utc_ns = match self {
            Self::SystemClock => utc_of(SystemTime::now())?,
            Self::At(utc) => utc,
        };
        let ahead = meshtime_client::namespace_offsets().unwrap_or_default().monotonic;
        let monotonic_raw_ns = LocalTime::ZERO + Span::from(Duration::from(raw)) - ahead;
        Ok(DateStatement { utc_ns, monotonic_raw_ns })
    }
}

/// A time without a zone is refused: it may be local or UTC, and a guess would be hours wrong.
fn parse(text: &str) -> Result<Stated> {
    const FORM: &str = "write `now`, or a time with its zone, such as \"2027-03-14 09:26:53 UTC\"";
    let text = text.trim().to_uppercase();
    if text == "NOW" {
        return Ok(Stated::SystemClock);
    }
    let (time, ahead) = split_zone(&text).with_context(|| format!("it names no zone; {FORM}"))?;
    let seconds = if time.matches(':').count() == 1 { ":00" } else { "" };
    let time = humantime::parse_rfc3339_weak(&format!("{time}{seconds}"));
    let time = time.map_err(|error| anyhow!("{error}; {FORM}"))?;
    let by = ahead.abs().to_duration();
    Ok(Stated::At(utc_of(if ahead < Span::ZERO { time + by } else { time - by })?))
}

/// The time of day with its date, and how far its zone is ahead of UTC.
fn split_zone(text: &str) -> Option<(&str, Span)> {
    if let Some(time) = ["UTC", "GMT", "Z"].iter().find_map(|zone| text.strip_suffix(zone)) {
        return Some((time.trim_end(), Span::ZERO));
    }
    let (time, zone) = text.split_at(text.rfind(['+', '-'])?);
    let digits = zone[1..].replace(':', "");
    let number = digits.parse::<u16>().ok().filter(|_| time.contains(':'))?;
    let (hours, minutes) = match digits.len() {
        2 => (number, 0),
        4 => (number / 100, number % 100),
        _ => return None,
    };
    let ahead = Span::from_secs(i64::from(hours * 60 + minutes) * 60);
    let ahead = if zone.starts_with('-') { -ahead } else { ahead };
    (hours < 24 && minutes < 60).then_some((time.trim_end(), ahead))
}

fn utc_of(time: SystemTime) -> Result<UtcTime> {
    /// 2200-01-01, which leaves a date of 64-bit nanoseconds decades to run.
    const LATEST: Span = Span::from_secs(7_258_118_400);
    let since = time.duration_since(UNIX_EPOCH).ok().map(Span::from).filter(|it| *it < LATEST);
    Ok(UtcTime::ZERO + since.context("the date must lie between 1970 and 2200")?)
}

pub(super) fn describe(date: &DateStatus) -> String {
    let (Some(utc), Some(trust), Some(evidence), Some(source)) =
        (date.utc_ns, date.trust, date.evidence, date.source)
    else {
        return "There is no date yet: this node still listens for its network.".to_owned();
    };
    let source = output::named(source, date.source_name.as_deref());
    let origin = match (evidence, trust) {
        (Evidence::Anchor, Trust::Holdover) if date.correction.is_none() => {
            format!("the anchor {source}, which has been lost")
        }
        (Evidence::Anchor, _) => format!("the anchor {source}"),
        (Evidence::Stated, _) => format!("root, who stated it on {source}"),
        (Evidence::Set, _) => format!("the system clock of {source}, which someone set"),
        (Evidence::Synchronized, _) => format!("the synchronized system clock of {source}"),
        _ => format!("the system clock of {source}"),
    };
    let mut table = Table::pairs();
    table.pair("date", output::or_dash(output::date(utc).map(humantime::format_rfc3339_millis)));
    table.pair("trust", trust);
    table.pair("from", origin);
    table.pair("age", output::or_dash(date.age_ms.map(output::millis)));
    let offset = date.system_offset_ns.map(|nanos| output::signed(Span::from_nanos(nanos)));
    table.pair("system clock", output::or_dash(offset));
    date.correction.iter().for_each(|correction| table.pair("correction", correction));
    let waits = date.correction.and_then(|correction| correction.warning());
    let warnings = waits.into_iter().chain(date.refused.as_ref().map(ToString::to_string));
    warnings.fold(table.to_string(), |text, warning| format!("{text}\nwarning: {warning}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_instant_is_read_alike_however_it_is_written() {
        let instant = Stated::At(UtcTime::ZERO + Span::from_secs(1_800_000_000));
        for text in [
            "2027-01-15T08:00:00Z",
            " 2027-01-15 08:00 utc ",
            "2027-01-15T09:00:00.000+01:00",
            "2027-01-15 02:30:00 -0530",
            "2027-01-14 22:00-10",
        ] {
            assert_eq!(parse(text).unwrap(), instant, "{text}");
        }
    }

    #[test]
    fn a_date_that_is_ambiguous_or_impossible_is_refused() {
        for (text, cause) in [
            ("2027-01-15 08:00:00", "no zone"),
            ("2027-01-15", "no zone"),
            ("2027-01-15 08:00 +25:00", "no zone"),
            ("01/02/2027 08:00 UTC", "write `now`"),
            ("2027-02-30 08:00 UTC", "out of range"),
            ("9999-01-01 08:00 UTC", "2200"),
            ("1970-01-01 00:00 +10:00", "1970"),
            ("-µ", "no zone"),
        ] {
            let error = parse(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
