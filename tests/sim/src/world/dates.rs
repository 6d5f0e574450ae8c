//! The hosts' system clocks, and the daemon's part in keeping the date.

use meshtime_protocol::node::Start;
use meshtime_protocol::page::DateMemo;
use meshtime_protocol::utc::SystemReading;
use meshtime_protocol::utc::internal::Sources;
use meshtime_protocol::{Span, UtcTime};

use super::World;
use super::host::Activity;
use super::queue::Due;
use crate::TrueTime;
use crate::measure::{DateReport, DateWatch};
use crate::scenario::DateChange;

/// UTC as a run starts: 2027-01-15.
const EPOCH: UtcTime = UtcTime::from_nanos(1_800_000_000_250_000_000);

const READING_INTERVAL: Span = Span::from_secs(1);

/// NTP finds and makes up the time that a stall has lost after this long.
const NTP_RECOVERY: Span = Span::from_secs(128);

const ANCHOR_TOLERANCE: Span = Span::from_millis(10);

/// The dates of a world that has them.
pub(super) struct Dates {
    clocks: Vec<SystemClock>,
    watch: DateWatch,
}

#[derive(Clone, Copy, Debug, Default)]
struct SystemClock {
    /// How far it is ahead of the true date.
    error: Span,
    was_set: bool,
    /// The error that its source keeps it at, and from when.
    source: Option<(Span, TrueTime)>,
    is_anchor: bool,
    /// What the daemon has left on the clock page, and in its state file.
    memo: Option<DateMemo>,
    saved: Option<UtcTime>,
    /// How long the host has been suspended since the daemon last ran.
    slept: Span,
}

impl Dates {
    pub fn new(hosts: usize) -> Self {
        Self { clocks: vec![SystemClock::default(); hosts], watch: DateWatch::new(hosts) }
    }
}

impl World<'_> {
    /// Runs until nothing more is to happen and the dates have agreed for a while, or to the end.
    pub fn run_dates(mut self) -> DateReport {
        let dates = self.site.dates.iter().map(|event| event.at);
        let incidents = self.site.incidents.iter().map(|it| match it.every {
            Some(_) => Span::MAX,
            None => it.at + it.lasting.unwrap_or_default(),
        });
        let calm = TrueTime::ZERO + dates.chain(incidents).max().unwrap_or_default() + NTP_RECOVERY;
        while self.advance(&mut |_| {})
            && !self.dates.as_ref().is_none_or(|it| it.watch.has_long_agreed(calm, self.now))
        {
        }
        self.dates.map(|dates| dates.watch.report(self.now)).unwrap_or_default()
    }

    pub(super) fn change_date(&mut self, event: usize) {
        let (event, Some(dates)) = (self.site.dates[event], &mut self.dates) else { return };
        let (clock, host) = (&mut dates.clocks[event.node], &mut self.hosts[event.node]);
        let local = host.local(self.now);
        match event.change {
            DateChange::Set(s) | DateChange::Ntp(s) | DateChange::Anchor(s) => {
                (clock.error, clock.was_set) = (Span::from_secs_f64(s), true);
                let is_free = matches!(event.change, DateChange::Set(_));
                clock.source = (!is_free).then_some((clock.error, self.now));
                clock.is_anchor = matches!(event.change, DateChange::Anchor(_));
            }
            DateChange::Free => clock.source = None,
            DateChange::State(s) => {
                let error = Span::from_secs_f64(s);
                let utc = true_date(self.now) + error;
                if host.running().is_some_and(|node| node.state_date(local, utc).is_ok()) {
                    dates.watch.asked_for(error);
                }
            }
            DateChange::Accept => {
                if let Some(node) = host.running()
                    && let Some((date, correction)) = node.date().zip(node.date_correction())
                    && node.accept_date(local)
                {
                    let utc = date.line.at(node.clock().read(local)) + correction.remaining;
                    dates.watch.asked_for(utc - true_date(self.now));
                }
            }
            DateChange::Stall(span) if host.is_sound() => {
                host.activity = Activity::Paused;
                host.clock.set_running(self.now, false);
                clock.error = clock.error - span;
                clock.source =
                    clock.source.map(|(error, _)| (error, self.now + span + NTP_RECOVERY));
                self.queue.push(self.now + span, Due::Thaw(event.node as u32));
            }
            DateChange::Stall(_) => {}
        }
        self.act(event.node);
    }

    /// Ends a stall. What was sent to the host meanwhile is lost.
    pub(super) fn thaw(&mut self, number: usize) {
        let host = &mut self.hosts[number];
        host.clock.set_running(self.now, true);
        host.activity = Activity::Running;
        host.inbox.clear();
        self.set_timer(number);
    }

    /// Gives every node a reading of its system clock, and compares their dates.
    pub(super) fn read_system_clocks(&mut self) {
        (0..self.hosts.len()).for_each(|number| self.read_system_clock(number));
        if let Some(dates) = &mut self.dates {
            let members = self.hosts.iter().map(|host| {
                let node = host.node.as_deref().filter(|_| host.activity == Activity::Running)?;
                Some((node, host.local(self.now)))
            });
            dates.watch.compare(self.now, members);
        }
        self.queue.push(self.now + READING_INTERVAL, Due::ReadSystemClocks);
    }

    /// Gives a node that has just started what its host has kept of the date.
    pub(super) fn start_date(&mut self, number: usize, start: &Start) {
        let (Some(dates), Some(node)) = (&mut self.dates, self.hosts[number].running()) else {
            return;
        };
        let clock = &mut dates.clocks[number];
        let slept = std::mem::take(&mut clock.slept);
        match clock.memo.filter(|_| start.resumed.is_some()) {
            Some(memo) => node.resume_date_from(&memo, slept),
            None => {
                clock.memo = None;
                dates.watch.booted(number, self.now);
            }
        }
        dates.watch.slept(number, slept);
        node.set_date_sources(Sources { saved: clock.saved, ..Sources::default() });
    }

    /// Notes that a host has been suspended for so long, as its kernel times that: in seconds.
    pub(super) fn note_suspension(&mut self, number: usize, lasted: Span) {
        let Some(dates) = &mut self.dates else { return };
        let whole = |at: TrueTime| at - at.phase(Span::from_secs(1));
        let clock = &mut dates.clocks[number];
        clock.slept = whole(self.now) - whole(self.now - lasted);
        clock.error += clock.slept - lasted;
    }

    /// Looks at a node's date after an event, as the daemon does when it writes the clock page.
    pub(super) fn publish_date(&mut self, number: usize) {
        let (Some(dates), host) = (&mut self.dates, &mut self.hosts[number]) else { return };
        let local = host.local(self.now);
        let Some(node) = host.running() else { return };
        dates.clocks[number].memo = node.date_memo();
        dates.watch.look(number, node, local, (self.now, true_date(self.now)));
    }

    fn read_system_clock(&mut self, number: usize) {
        let (Some(dates), host) = (&mut self.dates, &mut self.hosts[number]) else { return };
        let (clock, local, skew) =
            (&mut dates.clocks[number], host.local(self.now), host.clock.skew());
        let Some(node) = host.running() else { return };
        match clock.source.filter(|&(_, from)| from <= self.now) {
            Some((error, _)) => {
                clock.was_set |= std::mem::replace(&mut clock.error, error) != error;
            }
            None => clock.error += READING_INTERVAL * skew,
        }
        node.vouch_for_system_clock(clock.source.is_some());
        node.observe_system_clock(&SystemReading {
            local,
            utc: true_date(self.now) + clock.error,
            was_set: std::mem::take(&mut clock.was_set),
            anchor_tolerance: clock.source.filter(|_| clock.is_anchor).map(|_| ANCHOR_TOLERANCE),
        });
        if let Some(date) = node.date() {
            let excess =
                node.date_correction().map_or(Span::ZERO, |it| it.remaining.min(Span::ZERO));
            clock.saved = Some(date.line.at(node.clock().read(local)) + excess);
        }
        self.act(number);
    }
}

fn true_date(now: TrueTime) -> UtcTime {
    EPOCH + now.since_origin()
}
