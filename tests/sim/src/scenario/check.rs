//! The limits on a scenario's values.

use std::fmt::Display;
use std::ops::RangeInclusive;

use meshtime_protocol::algorithm::InvalidSetting;
use meshtime_protocol::link::MIN_PAYLOAD;
use meshtime_protocol::{AlgorithmKind, Span};

use super::{
    Change, Fault, Group, Hosts, Incident, Layout, MAX_NODES, Movement, Point, ScanPattern,
    Scenario, Site, Target,
};

/// A run keeps every sample in memory.
const MAX_SAMPLES: i64 = 20_000_000;
const MAX_STRIKES: i64 = 1_000_000;
/// The furthest that heat may move a crystal in all.
const MOST_HEAT_PPM: f64 = 10_000.0;
const FARTHEST_M: f64 = 1e7;
const YEAR: Span = Span::from_secs(365 * 86_400);
const SHARE: RangeInclusive<f64> = 0.0..=1.0;
const MICROSECOND: Span = Span::from_micros(1);
const MILLISECOND: Span = Span::from_millis(1);
const SECOND: Span = Span::from_secs(1);

/// A value that cannot be simulated.
#[derive(Debug)]
pub(super) struct Flaw {
    /// The path to it, such as `group.0.nodes`.
    pub key: String,
    pub cause: String,
    pub cure: String,
}

impl Flaw {
    fn in_table(table: &str, wrong: InvalidSetting) -> Self {
        Self { key: format!("{table}.{}", wrong.key), cause: wrong.cause, cure: wrong.cure }
    }
}

pub(super) fn require(
    holds: bool,
    key: &str,
    cause: impl Display,
    cure: impl Display,
) -> Result<(), Flaw> {
    if holds {
        Ok(())
    } else {
        Err(Flaw { key: key.to_owned(), cause: format!("`{key}` {cause}"), cure: cure.to_string() })
    }
}

/// An absent value is within any range.
pub(super) fn within<T: PartialOrd + Display>(
    key: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<(), Flaw> {
    let Some(value) = value.into() else { return Ok(()) };
    let (low, high) = (range.start(), range.end());
    require(
        range.contains(&value),
        key,
        format_args!("is {value}"),
        format_args!("choose a value from {low} to {high}"),
    )
}

fn on_earth(key: &str, point: Point) -> Result<(), Flaw> {
    point.into_iter().try_for_each(|metres| within(key, metres, -FARTHEST_M..=FARTHEST_M))
}

pub(super) fn under(table: &str, index: usize) -> impl FnOnce(Flaw) -> Flaw {
    move |flaw| Flaw { key: format!("{table}.{index}.{}", flaw.key), ..flaw }
}

impl Site {
    pub(super) fn check(&self) -> Result<(), Flaw> {
        self.scenario.check()?;
        for (index, (hosts, group)) in self.hosts.iter().zip(&self.scenario.groups).enumerate() {
            hosts.check(group).map_err(under("group", index))?;
        }
        for (index, incident) in self.incidents.iter().enumerate() {
            incident.check(&self.scenario).map_err(under("event", index))?;
        }
        for (index, event) in self.dates.iter().enumerate() {
            event.check(self.scenario.nodes()).map_err(under("date", index))?;
        }
        let limits = &self.limits;
        within("limits.recovery", limits.recovery, Span::ZERO..=YEAR)?;
        within("limits.epoch_share", limits.epoch_share, SHARE)?;
        within("limits.air_share", limits.air_share, SHARE)?;
        within("limits.rate_ppm", limits.rate_ppm, 0.0..=MOST_HEAT_PPM)?;
        self.check_network()
    }
}

impl Hosts {
    fn check(&self, group: &Group) -> Result<(), Flaw> {
        let stays = self.links.is_none() || group.movement.is_none();
        require(stays, "movement", "has no effect on a list of links", "remove it")?;
        within("dscp", self.dscp, 0..=63)?;
        within("latency", self.latency, Span::ZERO..=SECOND)?;
        within("latency_spread", self.latency_spread, Span::ZERO..=SECOND)?;
        within("latency_setting", self.latency_setting, Span::ZERO..=SECOND)
    }
}

impl Scenario {
    fn check(&self) -> Result<(), Flaw> {
        within("sample_interval", self.sample_interval, MILLISECOND..=SECOND * 3600)?;
        let longest = YEAR.min(self.sample_interval * MAX_SAMPLES);
        within("duration", self.duration, self.sample_interval..=longest)?;

        let radio = &self.radio;
        within("radio.range_m", radio.range_m, 0.1..=100_000.0)?;
        within("radio.loss", radio.loss, SHARE)?;
        within("radio.one_way", radio.one_way, SHARE)?;
        within("radio.max_payload", radio.max_payload, MIN_PAYLOAD..=1500)?;
        within("radio.rate_mbps", radio.rate_mbps, 0.01..=10_000.0)?;
        within("radio.air_time", radio.air_time, MICROSECOND..=SECOND)?;
        within("radio.sense_time", radio.sense_time, Span::ZERO..=SECOND)?;
        within("radio.backoff_slot", radio.backoff_slot, MICROSECOND..=SECOND)?;
        within("radio.backoff_window", radio.backoff_window, 0..=1023)?;

        self.timing.check().map_err(|wrong| Flaw::in_table("timing", wrong))?;

        let tdma = self.tdma.map_or(Ok(()), |tdma| tdma.check(AlgorithmKind::Cricket));
        tdma.map_err(|wrong| Flaw::in_table("tdma", wrong))?;
        within("slots.aligned_within", self.slots.aligned_within, SHARE)?;
        within("slots.pulse_skew_ppm", self.slots.pulse_skew_ppm, 0.0..=100_000.0)?;

        let clocks = &self.clocks;
        within("clocks.skew_ppm", clocks.skew_ppm, 0.0..=100_000.0)?;
        within("clocks.fastest_lead_ppm", clocks.fastest_lead_ppm, 0.0..=2.0 * clocks.skew_ppm)?;
        within("clocks.wander_ppb", clocks.wander_ppb, 0.0..=10_000.0)?;

        for (index, group) in self.groups.iter().enumerate() {
            group.check().map_err(under("group", index))?;
        }
        let nodes = self.nodes();
        let (cause, cure) = (format!("has {nodes} nodes in all"), format!("use 1 to {MAX_NODES}"));
        require((1..=MAX_NODES).contains(&nodes), "group", cause, cure)
    }
}

impl Group {
    fn check(&self) -> Result<(), Flaw> {
        let reserved = Target::ROLES.contains(&self.name.as_str());
        require(!reserved, "name", "has a meaning of its own in events", "choose another name")?;
        within("nodes", self.nodes, 1..=MAX_NODES)?;
        on_earth("origin_m", self.origin_m)?;
        match &self.layout {
            Layout::AreaM(sides) => {
                sides.iter().try_for_each(|&side| within("layout", side, 0.0..=FARTHEST_M))?;
            }
            Layout::LineM(gap) | Layout::GridM(gap) => within("layout", *gap, 0.0..=100_000.0)?,
            Layout::PlacesM(places) => {
                let cause = format!("lists {} places for {} nodes", places.len(), self.nodes);
                require(places.len() == self.nodes, "layout", cause, "give each node one")?;
                places.iter().try_for_each(|&place| on_earth("layout", place))?;
            }
        }
        match self.movement {
            Some(Movement::Waypoint { max_speed_mps, max_trip_m, .. }) => {
                let roams = matches!(self.layout, Layout::AreaM(_));
                require(roams, "movement", "needs an area to roam", "set `layout.area_m`")?;
                within("movement.waypoint.max_speed_mps", max_speed_mps, 0.01..=1000.0)?;
                within("movement.waypoint.max_trip_m", max_trip_m, 1.0..=FARTHEST_M)?;
            }
            Some(Movement::VelocityMps(speeds)) => {
                speeds.iter().try_for_each(|&speed| within("movement", speed, -1000.0..=1000.0))?;
            }
            None => {}
        }
        within("wrap_m", self.wrap_m, 1.0..=FARTHEST_M)?;
        within("start_at", self.start_at, Span::ZERO..=YEAR * 50)?;
        within("start_spread", self.start_spread, Span::ZERO..=YEAR * 50)
    }
}

impl Incident {
    fn check(&self, scenario: &Scenario) -> Result<(), Flaw> {
        let shortest = MILLISECOND.max(scenario.duration / MAX_STRIKES);
        within("every", self.every, shortest..=YEAR)?;
        let ends = self.every.is_none() || self.lasting.is_some();
        require(ends, "every", "repeats a fault that never ends", "set `lasting`")?;
        match &self.nodes {
            Target::Numbers(numbers) => {
                numbers.iter().try_for_each(|&n| within("nodes", n, 0..=scenario.nodes() - 1))?;
            }
            Target::Name(name) => {
                let groups = scenario.groups.iter().map(|group| group.name.as_str());
                let known: Vec<_> = groups.filter(|n| !n.is_empty()).chain(Target::ROLES).collect();
                let cure = format!("choose one of {}", known.join(", "));
                require(known.contains(&name.as_str()), "nodes", format!("is {name:?}"), cure)?;
            }
        }
        let Some(change) = self.change() else {
            let cure = "give the event one of `fault`, `heat`, `rate_step`, `roam`, `load`, `scan` and \
                        `broadcasts_per_s`";
            return require(false, "fault", "is missing, or is not the event's only change", cure);
        };
        match change {
            Change::Fault(Fault::SkewPpm(ppm)) => within("fault", ppm, -500_000.0..=500_000.0),
            Change::Fault(Fault::Loss(share) | Fault::LateFrames { share, .. }) => {
                within("fault", share, SHARE)
            }
            Change::Fault(_) | Change::Roam | Change::Load => Ok(()),
            Change::Scan(ScanPattern { away, back }) => {
                within("scan.away", away, MILLISECOND..=SECOND * 60)?;
                within("scan.back", back, MILLISECOND..=SECOND * 60)
            }
            Change::BroadcastLimit(per_s) => within("broadcasts_per_s", per_s, 0.0..=1e6),
            Change::Heat(rates) | Change::RateStep(rates) => {
                let ramps = matches!(change, Change::Heat(_));
                let timed = !ramps || self.lasting > Some(Span::ZERO);
                require(timed, "heat", "needs time to build up", "set `lasting`")?;
                // Ramps add up for good, and steps while they overlap.
                let adds_up_for = self.lasting.filter(|_| !ramps).unwrap_or(scenario.duration);
                let strikes =
                    |every: Span| (adds_up_for.as_secs_f64() / every.as_secs_f64()).ceil();
                let most = MOST_HEAT_PPM / self.every.map_or(1.0, strikes).max(1.0);
                within(&format!("{}.ppm", change.name()), rates.ppm, -most..=most)?;
                within(&format!("{}.radio_ppm", change.name()), rates.radio_ppm, -most..=most)
            }
        }
    }
}
