//! Measuring one program after another on the same network.

use std::{fmt, fs};

use anyhow::{Result, ensure};
use meshtime_plot::{Curve, plot};
use meshtime_rig::{Audit, Daemon, Probe, Series, Span, Spread, raw_now, sleep};

use super::chrony::{self, Chronyd, Tuning};
use super::contender::Contender;
use crate::guest::Lab;
use crate::network::Network;

/// The terms that all contenders get.
#[derive(Debug)]
pub struct Contest<'a> {
    pub lab: &'a Lab,
    pub network: &'a Network,
    /// The time that each gets to settle.
    pub warm_up: Span,
    /// How long each is measured after that, unless the user says otherwise.
    pub length: Span,
}

/// How one contender did.
#[derive(Debug)]
pub struct Entry {
    pub program: &'static str,
    pub series: Series,
    /// The packets that a host sent in a second, on average.
    pub packet_rate: f64,
    /// Whether all stayed synchronized with no step, and no pair left the bounds that it stated.
    pub is_sound: bool,
}

impl Contest<'_> {
    /// Starts our daemons, measures them, prints their figures, and ends them.
    pub fn enter_meshtime(
        &self,
        start: impl FnOnce() -> Result<Vec<Daemon>>,
    ) -> Result<Option<Entry>> {
        if !self.lab.options.wants(Daemon::PROGRAM) {
            return Ok(None);
        }
        self.network.begin_trouble();
        let daemons = start()?;
        self.lab.keep_audit("warm-up", &Audit::record(&daemons, self.warm_up)?, &daemons)?;
        let (audit, packet_rate) = self.counting(|length| Audit::record(&daemons, length))?;
        self.lab.keep_audit(Daemon::PROGRAM, &audit, &daemons)?;
        let (series, pairs) = (self.network.with_heat(audit.series()?), audit.pairs());
        let bounds =
            series.samples.iter().filter_map(|it| it.points.iter().map(|it| it.bound).max()?);
        let bound = bounds.collect::<Spread>().median();
        let stayed = audit.synchronized_from() == Some(Span::ZERO) && series.steps() == 0;
        let is_sound = stayed && pairs.outside == 0;
        let entry = Entry { program: Daemon::PROGRAM, series, packet_rate, is_sound };
        println!("{entry}\n           widest bound {bound} at the median; {pairs}");
        Ok(Some(entry))
    }

    /// The same for chronyd, once with each tuning. The best counts.
    pub fn enter_chrony(&self, ours: Tuning) -> Result<Option<Entry>> {
        let mut entries = Vec::new();
        if self.lab.options.wants(Chronyd::PROGRAM) {
            for tuning in chrony::tunings(self.lab, ours) {
                self.network.begin_trouble();
                entries.push(self.enter(
                    Chronyd::PROGRAM,
                    Chronyd::tree(self.lab, self.network, tuning)?,
                    chrony::INTERVAL,
                )?);
                println!("           with {tuning}");
            }
        }
        let best = entries.into_iter().min_by_key(|entry| entry.series.largest().p95());
        best.map(|best| self.lab.keep(best.program, &best.series).map(|()| best)).transpose()
    }

    /// Reads other daemons that have just started at that interval, prints their figures, and ends
    /// them.
    pub fn enter<P: Probe>(
        &self,
        program: &'static str,
        daemons: Vec<P>,
        interval: Span,
    ) -> Result<Entry> {
        // Sampling begins early, so that whatever it sets off is over when it counts.
        let rehearsal = Span::from_secs(10);
        sleep(self.warm_up - rehearsal);
        let record = |length| {
            let (mut series, end) = (Series::default(), raw_now() + length);
            while raw_now() < end {
                series.sample(&daemons)?;
                sleep(interval);
            }
            Ok(series)
        };
        record(rehearsal)?;
        let (series, packet_rate) = self.counting(record)?;
        let series = self.network.with_heat(series);
        self.lab.keep(program, &series)?;
        let entry = Entry { program, series, packet_rate, is_sound: true };
        println!("{entry}");
        Ok(entry)
    }

    /// Calls `measure` with the length, and returns the hosts' packet rate meanwhile as well.
    fn counting<T>(&self, measure: impl FnOnce(Span) -> Result<T>) -> Result<(T, f64)> {
        let (before, start) = (self.network.packets_sent()?, raw_now());
        let measured = measure(self.lab.options.length.unwrap_or(self.length))?;
        let (packets, seconds) = (self.network.packets_sent()? - before, raw_now() - start);
        Ok((measured, packets as f64 / seconds.as_secs_f64() / self.network.hosts.len() as f64))
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { program, series, packet_rate, .. } = self;
        write!(
            f,
            "{program:<9}  {}; {packet_rate:.1} packets a second from each host",
            series.largest()
        )
    }
}

/// Prints how many times smaller our 95th percentile is than each peer's, and draws all as
/// `plot.svg`. It fails if one of those factors is under `target`, or if our daemons were not sound.
pub fn judge(
    lab: &Lab,
    title: &str,
    ours: Option<&Entry>,
    peers: &[Entry],
    target: f64,
) -> Result<()> {
    draw(lab, title, ours.into_iter().chain(peers).map(|it| (it.program, &it.series)))?;
    let Some(ours) = ours else { return Ok(()) };
    let p95 = |entry: &Entry| entry.series.largest().p95().as_secs_f64();
    let mut least = f64::INFINITY;
    for peer in peers {
        let factor = p95(peer) / p95(ours);
        println!("{}'s p95 is {factor:.1} times ours", peer.program);
        least = least.min(factor);
    }
    ensure!(ours.is_sound, "our daemons stepped, left their bounds or did not stay synchronized");
    ensure!(least >= target, "the target of {target} times is missed");
    Ok(())
}

/// Draws the largest error of each program as `plot.svg`.
pub fn draw<'a>(
    lab: &Lab,
    title: &str,
    programs: impl IntoIterator<Item = (&'a str, &'a Series)>,
) -> Result<()> {
    let curve = |(program, series): (&str, &Series)| {
        let samples = series.samples.iter();
        Curve::new(program, samples.map(|it| (it.raw - series.samples[0].raw, it.largest_error())))
    };
    let curves: Vec<_> = programs.into_iter().map(curve).collect();
    Ok(fs::write(lab.out("plot.svg"), plot(title, &curves)?)?)
}
