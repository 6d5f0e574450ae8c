//! Which edge comes next, whatever the date does meanwhile.

use anyhow::{Result, ensure};
use meshtime_protocol::{LocalTime, Span, UtcTime};

/// After the date has stepped back by up to this, the output pauses until it reaches an edge that
/// it has not given. A larger step is a new date, and no device should go without pulses so long.
const LONGEST_PAUSE: Span = Span::from_secs(10);

/// No faster grid leaves the processor time for anything but waiting for edges.
const SHORTEST_PERIOD: Span = Span::from_millis(2);
const LONGEST_PERIOD: Span = Span::from_secs(86_400);

/// Evenly spaced instants of UTC. Number 0 is the start of 1970, so all nodes have the same ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    /// `edges` periods take exactly this long. A thirtieth of a second is no whole number of nanoseconds.
    span: Span,
    edges: i64,
}

impl Grid {
    pub const SECONDS: Self = Self { span: Span::from_secs(1), edges: 1 };

    pub fn with_period(period: Span) -> Result<Self> {
        Self { span: period, edges: 1 }.checked()
    }

    /// The rate counts to a thousandth of a hertz.
    pub fn with_rate(hertz: f64) -> Result<Self> {
        let edges = (hertz * 1000.0).round() as i64;
        ensure!(edges > 0, "give a rate of 0.001 to 500 pulses a second");
        Self { span: Span::from_secs(1000), edges }.checked()
    }

    /// Rounded down to a nanosecond.
    pub fn period(self) -> Span {
        self.span / self.edges
    }

    fn checked(self) -> Result<Self> {
        ensure!(
            (SHORTEST_PERIOD..=LONGEST_PERIOD).contains(&self.period()),
            "pulses must be from 2 ms to a day apart"
        );
        Ok(self)
    }

    fn edge(self, number: i64) -> Edge {
        let (span, edges) = (i128::from(self.span.as_nanos()), i128::from(self.edges));
        let nanos = (i128::from(number) * span + edges - 1).div_euclid(edges);
        Edge { number, at: UtcTime::from_nanos(nanos.try_into().unwrap_or(i64::MAX)) }
    }

    fn first_after(self, time: UtcTime) -> i64 {
        let scaled = i128::from(time.as_nanos()) * i128::from(self.edges);
        scaled.div_euclid(self.span.as_nanos().into()) as i64 + 1
    }
}

/// One instant of a [`Grid`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    pub number: i64,
    pub at: UtcTime,
}

/// Hands out the edges of a grid, each once.
#[derive(Debug)]
pub struct Schedule {
    grid: Grid,
    /// The last edge that was given, and when.
    given: Option<(Edge, LocalTime)>,
    /// The edge that is being waited for, and when that was last said.
    awaited: Option<(Edge, LocalTime)>,
    skipped: u64,
}

impl Schedule {
    pub fn new(grid: Grid) -> Self {
        Self { grid, given: None, awaited: None, skipped: 0 }
    }

    /// The edge to wait for, when UTC is `utc` and the host's clock reads `raw`.
    pub fn next(&mut self, utc: UtcTime, raw: LocalTime) -> Edge {
        let period = self.grid.period();
        let mut number = self.grid.first_after(utc);
        if let Some((given, at)) = self.given {
            // After a step forward, a device would take two close edges for a glitch.
            number = number.max(self.grid.first_after(utc + (at + period / 2 - raw)));
            if given.at - utc <= LONGEST_PAUSE {
                number = number.max(given.number + 1);
            }
        }
        if let Some((awaited, since)) = self.awaited {
            // The years that a step of the date passes over are not counted.
            let due = 1 + (raw - since).as_nanos() / period.as_nanos();
            self.skipped += (number - awaited.number).min(due).max(0).unsigned_abs();
        }
        self.awaited.insert((self.grid.edge(number), raw)).0
    }

    /// Notes that the edge from [`Schedule::next`] was given at `raw`.
    pub fn give(&mut self, edge: Edge, raw: LocalTime) {
        self.given = Some((edge, raw));
        self.awaited = Some((self.grid.edge(edge.number + 1), raw));
    }

    /// How many edges have passed without being given.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds that are given in 8 s, each with the millisecond at which it is, and the number
    /// skipped. UTC starts at 100.5 s, and steps by `step_ms` after 1.6 s.
    fn across(step_ms: i64) -> (Vec<(i64, i64)>, u64) {
        let (mut schedule, mut given) = (Schedule::new(Grid::SECONDS), Vec::new());
        for ms in (0..8000).step_by(10) {
            let utc =
                UtcTime::ZERO + Span::from_millis(100_500 + ms + step_ms * i64::from(ms >= 1600));
            let raw = LocalTime::ZERO + Span::from_millis(ms);
            let edge = schedule.next(utc, raw);
            if edge.at - utc <= Span::from_millis(10) {
                schedule.give(edge, raw + (edge.at - utc));
                given.push((edge.number, ms + 10));
            }
        }
        (given, schedule.skipped())
    }

    #[test]
    fn no_edge_comes_twice_or_close_behind_another_across_a_step() {
        for step_ms in (-5000..5000).step_by(10) {
            let (given, _) = across(step_ms);
            assert!(given.len() >= 3, "{step_ms}: {given:?}");
            for pair in given.windows(2) {
                assert!(pair[1].0 > pair[0].0, "{step_ms}: {given:?}");
                assert!(pair[1].1 - pair[0].1 >= 500, "{step_ms}: {given:?}");
            }
        }
    }

    #[test]
    fn pulses_go_on_at_once_under_a_new_date() {
        let day = 86_400_000;
        assert_eq!(across(-day).0[2], (103 - 86_400, 2500));
        assert_eq!((across(day).0[2], across(day).1), ((103 + 86_400, 2500), 1));
    }

    #[test]
    fn edges_that_pass_during_a_stall_are_counted() {
        let mut schedule = Schedule::new(Grid::SECONDS);
        let mut look = |ms| {
            let span = Span::from_millis(ms);
            schedule.next(UtcTime::ZERO + span, LocalTime::ZERO + span).number
        };
        assert_eq!([look(100), look(900), look(3100)], [1, 1, 4]);
        assert_eq!(schedule.skipped(), 3);
    }

    #[test]
    fn a_cameras_rate_meets_every_utc_second() {
        let (grid, second) = (Grid::with_rate(30.0).unwrap(), 1_800_000_000);
        assert_eq!(grid.edge(second * 30).at, UtcTime::ZERO + Span::from_secs(second));
        for number in second * 30..second * 30 + 30 {
            let at = grid.edge(number).at;
            let around = [at - Span::from_nanos(1), at].map(|it| grid.first_after(it));
            assert_eq!(around, [number, number + 1]);
        }
    }

    #[test]
    fn a_rate_that_cannot_be_kept_is_refused() {
        for hertz in [0.0, -1.0, 501.0, f64::NAN, f64::INFINITY] {
            assert!(Grid::with_rate(hertz).is_err(), "{hertz}");
        }
    }
}
