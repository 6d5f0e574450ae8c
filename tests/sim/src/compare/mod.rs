//! The tables and plots of the manual, and the limits that their figures must keep.

mod chorus;
mod faults;
mod heo;
mod huang_lai;
mod limits;
mod load;
mod mustafa;
mod pages;
mod rivals;
mod sheu;
mod speed;
mod table;
mod traces;

use std::fmt;
use std::num::NonZeroUsize;

use anyhow::Result;
use meshtime_protocol::AlgorithmKind;

pub use limits::{Judged, Limits, fine_percent};
pub use pages::Pages;

use self::table::Table;
use crate::measure::series::mean;
use crate::model::Latency;
use crate::output::{Curve, curve, figure, plot};
use crate::{Report, Run, Site, SiteOutcome, SiteReport, Stamps, in_parallel};

/// A table of the manual, and how to make it.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    /// Its name on the command line and in the manual's markers.
    pub name: &'static str,
    /// What it shows.
    pub about: &'static str,
    make: fn(&Bench<'_>) -> Result<Judged>,
}

/// Every part. `speed` is first, because it reads the process's peak memory.
pub const PARTS: &[Part] = &[
    Part {
        name: "speed",
        about: "time and memory of the largest scenarios",
        make: |bench| judged(speed::speed(bench)),
    },
    Part {
        name: "contention",
        about: "the chance that a beacon succeeds",
        make: |bench| judged(huang_lai::contention(bench)),
    },
    Part {
        name: "tsf",
        about: "tsf's asynchronism in an IBSS",
        make: |bench| judged(huang_lai::tsf(bench)),
    },
    Part {
        name: "atsp",
        about: "atsp at 400 stations",
        make: |bench| judged(huang_lai::atsp(bench)),
    },
    Part {
        name: "asp",
        about: "asp and tsf in the manet scenarios",
        make: |bench| judged(sheu::asp(bench)),
    },
    Part {
        name: "busy",
        about: "how air time and the rule for a busy channel change those",
        make: |bench| judged(sheu::busy(bench)),
    },
    Part {
        name: "leader",
        about: "leader, and each departure from its paper",
        make: |bench| judged(heo::leader(bench)),
    },
    Part {
        name: "pulses",
        about: "cricket and grasshopper",
        make: |bench| judged(mustafa::alignment(bench)),
    },
    Part {
        name: "pulse-growth",
        about: "their time to align, by nodes",
        make: |bench| judged(mustafa::growth(bench)),
    },
    Part {
        name: "slots",
        about: "chorus in the pulse scenarios",
        make: |bench| judged(mustafa::slots(bench)),
    },
    Part {
        name: "chorus-networks",
        about: "access points, meshes and routers",
        make: chorus::networks,
    },
    Part { name: "chorus-load", about: "load, scans, heat and switches", make: load::load },
    Part {
        name: "chorus-faults",
        about: "the bound under each single fault",
        make: faults::faults,
    },
    Part { name: "rivals", about: "all algorithms under the same rules", make: rivals::rivals },
    Part { name: "chorus-ideal", about: "chorus's figures with ideal stamps", make: chorus::ideal },
    Part { name: "chorus-hosts", about: "chorus's figures on real hosts", make: chorus::hosts },
    Part { name: "chorus-changes", about: "merges, churn and bad links", make: chorus::changes },
    Part { name: "chorus-long", about: "10,000 nodes, and a day of churn", make: chorus::long },
];

impl Part {
    /// Runs the simulations behind it.
    pub fn make(&self, bench: &Bench<'_>) -> Result<Exhibit> {
        Ok(self.judge(bench)?.exhibit)
    }

    /// Runs them, and checks the figures against their limits.
    pub fn judge(&self, bench: &Bench<'_>) -> Result<Judged> {
        (self.make)(bench)
    }
}

/// A part may have no limits.
fn judged(made: Result<impl Into<Judged>>) -> Result<Judged> {
    made.map(Into::into)
}

/// A finished part.
#[derive(Clone, Debug)]
pub struct Exhibit {
    /// Its tables.
    pub markdown: String,
    /// Its plot, if it has one.
    pub svg: Option<String>,
}

impl Exhibit {
    /// A table, and a line that says how it was measured.
    fn new(table: &Table, method: impl AsRef<str>) -> Self {
        Self { markdown: format!("{table}\n{}\n", method.as_ref()), svg: None }
    }

    fn with_plot(self, title: &str, curves: &[Curve]) -> Result<Self> {
        Ok(Self { svg: Some(plot(title, curves)?), ..self })
    }
}

/// How thoroughly parts are made.
#[derive(Clone, Copy)]
pub struct Bench<'a> {
    /// The seeds of each figure, counted from 1.
    pub seeds: u64,
    /// The seeds of the costliest runs, and of figures that only serve as a yardstick.
    pub few_seeds: u64,
    /// Runs at a time.
    pub threads: NonZeroUsize,
    /// Told of each run as it starts.
    pub progress: &'a (dyn Fn(&Run<'_>) + Sync),
}

impl Bench<'_> {
    /// The same bench with few seeds.
    fn few(&self) -> Self {
        Self { seeds: self.few_seeds.min(self.seeds), ..*self }
    }

    /// Runs a [setting](site).
    fn run(&self, setting: &str, algorithm: AlgorithmKind, stamps: Stamps) -> Result<Runs> {
        Ok(self.run_site(&site(setting)?, algorithm, stamps, &Latency::LAPTOP))
    }

    fn run_site(
        &self,
        site: &Site,
        algorithm: AlgorithmKind,
        stamps: Stamps,
        latency: &Latency,
    ) -> Runs {
        Runs(in_parallel(&Vec::from_iter(1..=self.seeds), self.threads, |&seed| {
            let run = site.run(algorithm).with_stamps(stamps).with_latency(latency).with_seed(seed);
            (self.progress)(&run.run);
            run.simulate()
        }))
    }
}

/// The site of a setting: a built-in scenario's name and its overrides, with spaces between them.
fn site(setting: &str) -> Result<Site> {
    let mut words = setting.split_whitespace();
    let name = words.next().unwrap_or_default();
    Ok(Site::load(name, &words.map(str::parse).collect::<Result<Vec<_>, _>>()?)?)
}

/// One setting's outcome with each seed.
struct Runs(Vec<SiteOutcome>);

impl Runs {
    fn reports(&self) -> impl Iterator<Item = &Report> {
        self.0.iter().map(|outcome| &*outcome.report)
    }

    /// The mean of a figure, unless some run lacks it.
    fn mean<F: Into<Option<f64>>>(&self, get: impl Fn(&Report) -> F) -> Option<f64> {
        mean(self.reports().map(|report| get(report).into()).collect::<Option<Vec<_>>>()?)
    }

    /// A figure over all seeds. Its parts are `None` if some run lacks it.
    fn spread<F: Into<Option<f64>>>(&self, get: impl Fn(&SiteReport) -> F) -> Spread {
        let all: Option<Vec<f64>> = self.0.iter().map(|it| get(&it.report).into()).collect();
        Spread::of(&all.unwrap_or_default())
    }

    /// The mean of a figure, as a table shows it.
    fn cell<F: Into<Option<f64>>>(&self, get: impl Fn(&Report) -> F) -> String {
        figure(self.mean(get))
    }

    /// The first seed's line in a plot.
    fn curve(&self, label: impl ToString) -> Curve {
        curve(label, self.0.first().map_or(&[], |outcome| &outcome.series))
    }
}

/// One figure over several seeds or hosts.
#[derive(Clone, Copy, Debug)]
struct Spread {
    least: Option<f64>,
    mean: Option<f64>,
    most: Option<f64>,
}

impl Spread {
    fn of(values: &[f64]) -> Self {
        let all = || values.iter().copied();
        Self { least: all().reduce(f64::min), mean: mean(all()), most: all().reduce(f64::max) }
    }

    /// From the least to the most, or the one figure that they are.
    fn range(&self) -> String {
        let [least, most] = [self.least, self.most].map(figure);
        if least == most { least } else { format!("{least}–{most}") }
    }
}

impl fmt::Display for Spread {
    /// The mean, and the range in brackets.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mean, range) = (figure(self.mean), self.range());
        if mean == range { f.write_str(&mean) } else { write!(f, "{mean} ({range})") }
    }
}

/// A share as a percentage.
fn percent(share: impl Into<Option<f64>>) -> String {
    share.into().map_or_else(|| figure(None), |share| figure(100.0 * share) + "%")
}
