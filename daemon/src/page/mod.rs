//! Publishes the node's time on the clock page, and reads back what an earlier run left there.

mod file;
mod host;

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::Context;
use meshtime_protocol::node::Resumed;
use meshtime_protocol::page::{
    self, Addenda, BootId, Bound, DateMemo, Header, Host, Offsets, Ramp, Record, Served,
};
use meshtime_protocol::utc::Date;
use meshtime_protocol::{LocalTime, NetworkTime, Node, Skew, Span, State};
use tracing::{info, warn};

use file::{Heading, PageFile};
use host::{PageClocks, Survey};
pub use host::{RawClock, lead};

use crate::emulate::Oscillator;

/// An unchanged record is written again after this long, to show that the daemon runs.
const RENEWAL: Span = Span::from_millis(500);

/// Readers take a record that is older than this as a sign that the daemon does not run.
const LEASE: Span = Span::from_millis(2500);

/// Where an earlier run in this boot left off.
#[derive(Clone, Copy, Debug)]
pub struct Inheritance {
    /// What applications read from the page at the instant asked for.
    pub time: NetworkTime,
    /// The rate, against the node's oscillator.
    pub slope: Skew,
    /// The timeline. Its bound covers any time that the host has been suspended since.
    pub resumed: Resumed,
    /// UTC, unless network time has missed a suspension, after which the label no longer fits.
    pub date: Option<Date>,
    /// The rest of the date, from release 0.3 on, and how long the host has been suspended since.
    pub date_memo: Option<(DateMemo, Span)>,
}

/// Keeps the clock page true. Dropping it tells readers that the daemon is gone.
#[derive(Debug)]
pub struct Publisher {
    path: PathBuf,
    heading: Heading,
    /// None after a write has failed, until a new page is in place.
    file: Option<PageFile>,
    /// The last record that served a time, of this run or an earlier one.
    last: Option<Record>,
    addenda: Addenda,
    date_memo: Option<DateMemo>,
    survey: Survey,
    trouble: Option<String>,
}

impl Publisher {
    /// Takes over the page in `runtime_dir`, or makes one. No other daemon may be using it.
    pub fn open(runtime_dir: &Path) -> anyhow::Result<Self> {
        let path = runtime_dir.join(page::FILE_NAME);
        let boot = fs::read_to_string(BootId::PATH).ok().as_deref().and_then(BootId::parse);
        let namespace = meshtime_client::namespace_offsets();
        let (file, heading, last, date_memo) = match PageFile::adopt(&path, boot, namespace) {
            Some((file, heading, last, memo)) => {
                (file, heading, last.served.has_time().then_some(last), memo)
            }
            None => {
                let header = Header { boot, began: RawClock.now() };
                let heading = Heading { header, namespace, clocks: PageClocks(Offsets::NONE) };
                let file = PageFile::create(&path, &heading, None).with_context(|| {
                    let cure = "let `runtime_dir` name a folder that the daemon may write to";
                    format!("cannot make the clock page {}\nhint: {cure}", path.display())
                })?;
                (file, heading, None, None)
            }
        };
        let (addenda, survey) = (Addenda::default(), Survey::take(heading.clocks, None));
        Ok(Self {
            path,
            heading,
            file: Some(file),
            last,
            addenda,
            date_memo,
            survey,
            trouble: None,
        })
    }

    /// How a node that starts at the instant `raw` carries the page's time on. Applications have
    /// been reading that time all along, so a node must not start behind it.
    pub fn resume(&self, raw: LocalTime, oscillator: &Oscillator) -> Option<Inheritance> {
        let (last, clocks) = (self.last?, self.heading.clocks);
        let raw = raw - clocks.0.monotonic;
        let (served, slept) = (last.served, last.slept(Survey::take(clocks, None).asleep));
        Some(Inheritance {
            time: served.ramp.read(raw),
            slope: oscillator.skew.inverse().then(served.ramp.slope.into()),
            resumed: Resumed {
                timeline: served.timeline,
                steps: served.steps,
                shared: served.state != State::Alone,
                error_bound: served.bound_at(raw, slept),
            },
            date: last.date.filter(|_| slept == Span::ZERO),
            date_memo: self.date_memo.map(|memo| (memo, slept)),
        })
    }

    /// Writes the page if the node has changed or the record is growing old. Call it after
    /// every event, and at least once a second.
    pub fn publish(&mut self, node: &Node, oscillator: &Oscillator) {
        let clocks = self.heading.clocks;
        let is_due = clocks.now() - self.survey.at >= RENEWAL;
        if is_due {
            self.survey = Survey::take(clocks, Some(&self.survey));
        }
        let oscillator = Oscillator { from: oscillator.from - clocks.0.monotonic, ..*oscillator };
        let record = record_of(node, &oscillator, &self.survey);
        let date_memo = node.date_memo();
        let addenda = Addenda::default().with_epoch(node.epoch()).with_date_memo(date_memo);
        // A time that has been served is never taken back: it only grows stale.
        if !record.served.has_time() || (self.last, self.addenda) == (Some(record), addenda) {
            return;
        }
        let breaks = self.last.is_some_and(|last| {
            let now = clocks.now();
            last.served.ramp.read(now) - record.served.ramp.read(now) > page::LONGEST_WAIT
        });
        if breaks {
            self.heading.header.began = clocks.now();
        }
        let result = match &mut self.file {
            Some(file) if !breaks && (!is_due || file.is_at(&self.path)) => {
                file.publish(&record, &addenda)
            }
            None if !is_due => return,
            _ => self.replace(&record, &addenda),
        };
        self.trouble = result.err().map(|error| {
            let cure = "see that the runtime folder is there, and on a disk with room to write";
            format!("cannot write the clock page {}: {error}\nhint: {cure}", self.path.display())
        });
        if let Some(trouble) = &self.trouble
            && self.file.take().is_some()
        {
            warn!("{trouble}");
        }
        (self.last, self.addenda, self.date_memo) = (Some(record), addenda, date_memo);
    }

    /// Whether applications have been given a time, by this run or an earlier one.
    pub fn has_time(&self) -> bool {
        self.last.is_some()
    }

    /// Why applications are not getting the time.
    pub fn trouble(&self) -> Option<&str> {
        self.trouble.as_deref()
    }

    fn replace(&mut self, record: &Record, addenda: &Addenda) -> io::Result<()> {
        self.withdraw();
        self.file = Some(PageFile::create(&self.path, &self.heading, Some((record, addenda)))?);
        info!("made a new clock page {}", self.path.display());
        Ok(())
    }

    /// Ends the lease at once, which also sends readers to look for another page.
    fn withdraw(&mut self) {
        if let Some((file, mut last)) = self.file.as_mut().zip(self.last) {
            last.served.fresh_until = last.served.fresh_until.min(self.heading.clocks.now());
            // If this fails, the lease runs out by itself.
            let _ = file.publish(&last, &self.addenda);
        }
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        self.withdraw();
    }
}

fn record_of(node: &Node, oscillator: &Oscillator, survey: &Survey) -> Record {
    let bound = node.error_bound().map(|bound| Bound {
        since: oscillator.inverse().at(bound.since),
        least: bound.bound,
        growth: bound.growth.into(),
    });
    Record {
        served: Served {
            fresh_until: survey.at + LEASE,
            ramp: Ramp::of(node.clock(), oscillator),
            state: node.state(),
            timeline: node.timeline(),
            steps: node.steps(),
            bound,
            system_lead: survey.system_lead,
        },
        asleep: survey.asleep,
        monotonic_rate: survey.monotonic_rate,
        date: node.date(),
        slot: node.own_slot(),
    }
}
