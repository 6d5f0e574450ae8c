//! One run of a scenario, and many side by side.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use meshtime_protocol::{AlgorithmKind, Span};

use crate::measure::{DateReport, Outcome, SiteOutcome, Snapshot};
use crate::model::{Latency, Stamps};
use crate::scenario::{Scenario, Site};
use crate::world::World;

/// Everything that decides an outcome. Equal runs give equal outcomes.
#[derive(Clone, Copy, Debug)]
pub struct Run<'a> {
    /// The network and what happens to it.
    pub scenario: &'a Scenario,
    /// What every node runs.
    pub algorithm: AlgorithmKind,
    /// How well the hosts stamp frames.
    pub stamps: Stamps,
    /// The hosts' latency, unless the stamps are ideal.
    pub latency: &'a Latency,
    /// Places, paths and oscillators depend on this alone, so algorithms can be compared.
    pub seed: u64,
}

impl<'a> Run<'a> {
    /// A run with ideal stamps and seed 1.
    pub fn new(scenario: &'a Scenario, algorithm: AlgorithmKind) -> Self {
        Self { scenario, algorithm, stamps: Stamps::Ideal, latency: &Latency::LAPTOP, seed: 1 }
    }

    /// Runs to the scenario's end.
    pub fn simulate(self) -> Outcome {
        self.watch(|_| {})
    }

    /// Runs to the scenario's end, and shows every sample to `observer`.
    pub fn watch(self, observer: impl FnMut(&Snapshot<'_>)) -> Outcome {
        let site = &Site::from(self.scenario.clone());
        SiteRun { site, run: self, censuses: None }.watch(observer).into()
    }
}

/// A [`Run`] of a whole [`Site`], from [`Site::run`].
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct SiteRun<'a> {
    pub(crate) site: &'a Site,
    pub(crate) run: Run<'a>,
    /// When the first node takes a census. Without a list, no node takes part in the fleet.
    pub(crate) censuses: Option<&'a [Span]>,
}

impl<'a> SiteRun<'a> {
    pub(crate) fn new(site: &'a Site, algorithm: AlgorithmKind) -> Self {
        Self { site, run: Run::new(site.scenario(), algorithm), censuses: None }
    }

    /// The same with these stamps.
    pub fn with_stamps(self, stamps: Stamps) -> Self {
        Self { run: Run { stamps, ..self.run }, ..self }
    }

    /// The same with this latency, for groups that have no trace of their own.
    pub fn with_latency(self, latency: &'a Latency) -> Self {
        Self { run: Run { latency, ..self.run }, ..self }
    }

    /// The same with nodes that keep a roster, as daemons do. The first takes a census at each of
    /// these times.
    #[doc(hidden)]
    pub fn with_fleet(self, censuses: &'a [Span]) -> Self {
        Self { censuses: Some(censuses), ..self }
    }

    /// The same with this seed.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { run: Run { seed, ..self.run }, ..self }
    }

    /// Runs to the scenario's end.
    pub fn simulate(self) -> SiteOutcome {
        self.watch(|_| {})
    }

    /// Runs to the scenario's end, and shows every sample to `observer`.
    pub fn watch(self, mut observer: impl FnMut(&Snapshot<'_>)) -> SiteOutcome {
        World::new(self).run(&mut observer)
    }

    /// Runs a scenario that has a `[[date]]` until its dates agree for good, and judges them.
    pub fn watch_dates(self) -> DateReport {
        World::new(self).run_dates()
    }
}

/// Maps `jobs` through `work` on up to `threads` threads, and keeps their order.
pub fn in_parallel<J: Sync, T: Send>(
    jobs: &[J],
    threads: NonZeroUsize,
    work: impl Fn(&J) -> T + Sync,
) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let take = || {
        let index = next.fetch_add(1, Ordering::Relaxed);
        jobs.get(index).map(|job| (index, work(job)))
    };
    let mut done: Vec<(usize, T)> = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads.get().min(jobs.len()))
            .map(|_| scope.spawn(|| std::iter::from_fn(take).collect::<Vec<_>>()))
            .collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap_or_else(|e| std::panic::resume_unwind(e)))
            .collect()
    });
    done.sort_by_key(|(index, _)| *index);
    done.into_iter().map(|(_, result)| result).collect()
}
