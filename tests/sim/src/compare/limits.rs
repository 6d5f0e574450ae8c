//! The limits that `compare` checks. They are shown on the terminal, and never go into the manual.

use std::fmt;

use super::Exhibit;
use super::traces::SAMPLES;
use crate::output::figure;

/// A finished part, and how its figures stand against their limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Judged {
    /// Its results.
    pub exhibit: Exhibit,
    /// Its limits.
    pub limits: Limits,
    /// It lacked its data, and its exhibit only says so.
    pub skipped: bool,
}

impl Judged {
    pub(super) fn without_traces() -> Self {
        let markdown =
            format!("Skipped: it needs the traces of real hosts, and {SAMPLES} is not set.\n");
        Self { skipped: true, ..Exhibit { markdown, svg: None }.into() }
    }
}

impl From<Exhibit> for Judged {
    fn from(exhibit: Exhibit) -> Self {
        Limits::default().judge(exhibit)
    }
}

/// Figures beside their limits. A figure that a run lacks has missed.
#[derive(Clone, Debug, Default)]
pub struct Limits(Vec<Check>);

#[derive(Clone, Debug)]
struct Check {
    line: String,
    met: bool,
}

impl Limits {
    /// Checks a figure that must not be over `limit`.
    pub fn at_most(&mut self, what: impl fmt::Display, limit: f64, found: Option<f64>) {
        let line = format!("{what}: {}, at most {}", figure(found), figure(limit));
        self.0.push(Check { line, met: found.is_some_and(|found| found <= limit) });
    }

    /// Checks a share that must not be under `limit`.
    pub fn share_at_least(&mut self, what: impl fmt::Display, limit: f64, found: Option<f64>) {
        let line = format!("{what}: {}, at least {}", fine_percent(found), fine_percent(limit));
        self.0.push(Check { line, met: found.is_some_and(|found| found >= limit) });
    }

    /// How many were missed.
    pub fn misses(&self) -> usize {
        self.0.iter().filter(|check| !check.met).count()
    }

    /// Puts them with the part that they judge.
    pub fn judge(self, exhibit: Exhibit) -> Judged {
        Judged { exhibit, limits: self, skipped: false }
    }
}

impl fmt::Display for Limits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|Check { line, met }| {
            writeln!(f, "{:<7}{line}", if *met { "met" } else { "MISSED" })
        })
    }
}

/// A share near one as a percentage. It is rounded down, so that only one is 100%.
pub fn fine_percent(share: impl Into<Option<f64>>) -> String {
    let percent = |share: f64| format!("{}%", (share * 1e5 + 1e-9).floor() / 1e3);
    share.into().map_or_else(|| figure(None), percent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_misses_if_it_is_beyond_its_limit_or_lacking() {
        let mut limits = Limits::default();
        limits.at_most("error", 5.0, Some(5.0));
        limits.share_at_least("pairs", 0.999, Some(0.999));
        assert_eq!(limits.misses(), 0);
        limits.at_most("error", 5.0, None);
        limits.share_at_least("pairs", 1.0, Some(0.999_999_9));
        assert_eq!(limits.misses(), 2);
        assert!(limits.to_string().ends_with("MISSED pairs: 99.999%, at least 100%\n"));
    }
}
