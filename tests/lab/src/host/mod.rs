//! The host's side: it prepares guests, hands them their jobs and reports.

mod cache;
mod debian;
mod fitting;
mod kernel;
mod machine;
mod monitor;
mod userland;

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use meshtime_rig::programs;

use fitting::Emulator;
use kernel::Kernel;
pub use kernel::Series;
use machine::Snapshot;
use userland::Userland;

use crate::job::{Fitting, Job};
use crate::options::Options;

/// Each of these jobs on each of these kernels.
#[derive(Debug)]
pub struct Plan {
    pub jobs: Vec<&'static Job>,
    pub kernels: Vec<Series>,
    /// How many run at once.
    pub guests: NonZeroUsize,
    pub options: Options,
}

impl Plan {
    /// Prints a verdict for each and a count, and returns whether all passed.
    pub fn run(&self) -> Result<bool> {
        let (tools, userland) = (userland::tools()?, Userland::ours()?);
        let (on_host, in_guests): (Vec<&Job>, Vec<&Job>) = self
            .jobs
            .iter()
            .filter(|it| !is_skipped(it))
            .partition(|it| it.runs_on_host(&self.options));
        let (fitted, in_guests): (Vec<&Job>, Vec<&Job>) =
            in_guests.into_iter().partition(|it| it.fitting.is_some());
        let kernels = self.kernels.iter().filter(|_| !in_guests.is_empty());
        let snapshots = in_parallel(self.guests, kernels, |it| Snapshot::of(*it, &tools));
        let snapshots = snapshots.into_iter().collect::<Result<Vec<_>>>()?;
        let runs = in_guests.iter().flat_map(|job| snapshots.iter().map(move |it| (job, it)));
        let runs =
            runs.filter(|(job, it)| !job.on_one_kernel || Some(&it.series) == self.kernels.last());
        let mut verdicts = in_parallel(self.guests, runs, |(job, snapshot)| {
            report(job.name, snapshot.series, |out| {
                snapshot.run(&userland, &job.command("meshtime-lab", &self.options), out)?;
                (job.afterwards)(out)
            })
        });
        for fitting in [Fitting::Gpio, Fitting::Igb] {
            verdicts.extend(self.run_fitted(fitting, &fitted, &tools)?);
        }
        // After the guests, as real clocks feel any load. Those that measure microseconds run alone.
        let (alone, together): (Vec<&Job>, Vec<&Job>) = on_host.iter().partition(|it| it.on_host);
        let run = |job: &Job| report(job.name, "host", |out| self.run_here(job, out));
        verdicts.extend(in_parallel(self.guests, together.into_iter(), run));
        verdicts.extend(alone.into_iter().map(run));
        Ok(count(&verdicts))
    }

    /// Runs those of the `jobs` that ask for `fitting`.
    fn run_fitted(
        &self,
        fitting: Fitting,
        jobs: &[&Job],
        tools: &[PathBuf],
    ) -> Result<Vec<Verdict>> {
        let mut verdicts = Vec::new();
        for &series in &self.kernels {
            let runs_here = |job: &&&Job| match fitting {
                _ if job.fitting != Some(fitting) => false,
                Fitting::Gpio => series == Series::Linux6_12,
                Fitting::Igb => !job.on_one_kernel || Some(&series) == self.kernels.last(),
            };
            let jobs: Vec<_> = jobs.iter().filter(runs_here).collect();
            if jobs.is_empty() {
                continue;
            }
            let snapshot = Snapshot::on(Emulator::with(Some(fitting))?, series, tools)?;
            let userland = fitting::userland(fitting, &Kernel::fetch(series)?)?;
            verdicts.extend(in_parallel(self.guests, jobs.into_iter(), |job| {
                let command = job.command("meshtime-lab", &self.options);
                report(job.name, series, |out| snapshot.run(&userland, &command, out))
            }));
        }
        Ok(verdicts)
    }

    fn run_here(&self, job: &Job, out: &Path) -> Result<()> {
        ensure!(nix::unistd::geteuid().is_root(), "making network namespaces takes root");
        let command = job.command(&std::env::current_exe()?.to_string_lossy(), &self.options);
        let mut shell = Command::new("sh");
        shell.arg("-c").arg(command + "> output 2>&1").env("PATH", userland::search_path()?);
        let status = shell.current_dir(out).status()?;
        ensure!(status.success(), "the job ended with {status}");
        (job.afterwards)(out)
    }
}

/// Runs each job under systemd, with `package` as `/package.deb`, and returns whether all passed.
pub fn run_on_debian(jobs: &[&Job], package: &Path, kernel: Series) -> Result<bool> {
    ensure!(package.is_file(), "there is no {package:?}\nhint: systemd/debian/build.sh amd64");
    let (snapshot, userland) =
        (Snapshot::of(kernel, &userland::tools()?)?, Userland::debian(package)?);
    let run = |job: &&Job| {
        let command = job.command("/opt/lab/meshtime-lab", &Options::default());
        report(job.name, kernel, |out| snapshot.run(&userland, &command, out))
    };
    Ok(count(&jobs.iter().filter(|it| !is_skipped(it)).map(run).collect::<Vec<_>>()))
}

/// Runs a shell script in a guest, and returns whether it succeeded.
pub fn run_script(file: &Path, kernel: Series) -> Result<bool> {
    let script = fs::read_to_string(file).with_context(|| format!("cannot read {file:?}"))?;
    let (userland, snapshot) = (Userland::ours()?, Snapshot::of(kernel, &userland::tools()?)?);
    Ok(report("script", kernel, |out| snapshot.run(&userland, &script, out)).is_ok())
}

/// Whether the job lacks something that it needs. If so, this says what.
fn is_skipped(job: &Job) -> bool {
    let lacking = job.needs.filter(|extra| extra.on_host().is_none());
    lacking.inspect(|it| println!("skipped {}: {} is not set", job.name, it.variable())).is_some()
}

/// A failure holds the job's name and place.
type Verdict = Result<(), String>;

/// Prints the count and names the failures, and returns whether there were none.
fn count(verdicts: &[Verdict]) -> bool {
    let failed: Vec<_> = verdicts.iter().filter_map(|it| it.as_ref().err()).collect();
    println!("\n{} passed, {} failed", verdicts.len() - failed.len(), failed.len());
    failed.iter().for_each(|job| println!("  {job}"));
    failed.is_empty()
}

/// Calls `run` with an empty folder for its files. Prints the verdict with the file `output`.
fn report(name: &str, place: impl ToString, run: impl FnOnce(&Path) -> Result<()>) -> Verdict {
    let (place, start) = (place.to_string(), Instant::now());
    let out = results(&place, name);
    let outcome = emptied(&out).and_then(|()| run(&out));
    let mut details = fs::read_to_string(out.join("output")).unwrap_or_default();
    if let Err(error) = &outcome {
        details += &format!("{error:#}\nits files are in {}\n", out.display());
    }
    let details: String = details.lines().map(|line| format!("       {line}\n")).collect();
    let verdict = if outcome.is_ok() { "ok    " } else { "FAILED" };
    print!("{verdict} {name} ({place}, {} s)\n{details}", start.elapsed().as_secs());
    outcome.map_err(|_| format!("{name} ({place})"))
}

/// Where a job's files are kept: `target/lab/PLACE/NAME`.
fn results(place: &str, name: &str) -> PathBuf {
    programs::folder().with_file_name("lab").join(place).join(name)
}

fn emptied(folder: &Path) -> Result<()> {
    if folder.exists() {
        fs::remove_dir_all(folder)?;
    }
    Ok(fs::create_dir_all(folder)?)
}

/// Maps `items` on that many threads. The results are in no particular order.
fn in_parallel<T, R: Send>(
    threads: NonZeroUsize,
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let items = Mutex::new(items);
    let next = || items.lock().ok()?.next();
    std::thread::scope(|scope| {
        let worker = |_| scope.spawn(|| std::iter::from_fn(next).map(&work).collect::<Vec<_>>());
        let workers: Vec<_> = (0..threads.get()).map(worker).collect();
        workers.into_iter().flat_map(|it| it.join().expect("a worker has panicked")).collect()
    })
}
