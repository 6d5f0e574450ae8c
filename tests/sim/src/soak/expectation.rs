//! What can be asked of a site's nodes at each instant, given its delays and its events.

use std::iter::successors;
use std::ops::Range;

use meshtime_air::Delay;
use meshtime_protocol::Span;

use crate::scenario::{Attachment, Change, Fault, Incident};
use crate::{Site, TrueTime};

/// Settled clocks are this close on any network with even delays.
const CLOSE: Span = Span::from_millis(1);

/// What two hosts add to a round trip, at most.
const HOSTS_ROUND_TRIP: Span = Span::from_millis(4);

/// A step in a crystal's rate may break the bound for this long, until the stamps show it.
const UNSEEN_RATE_STEP: Span = Span::from_secs(5);

/// A node that meets its network has no estimate to coast on for this long.
const FIRST_ESTIMATE: Span = Span::from_secs(30);

/// A faster replay is a delaying relay, which no clock can tell from a long path.
const SHORTEST_REPLAY: Span = Span::from_millis(100);

type Stretch = Range<TrueTime>;

/// One strike of an event.
struct Strike {
    during: Stretch,
    change: Change,
    /// The longest that it holds a frame up.
    lateness: Span,
}

/// The limits of one site over time.
pub(super) struct Expectation {
    /// When nodes may still be joining or merging.
    joining: Vec<Stretch>,
    /// The error that the site's delays can cause.
    error: Span,
    round_trip: Span,
    /// The further error that each event can cause.
    allowances: Vec<(Stretch, Span)>,
    /// When a bound cannot be expected to hold.
    unbounded: Vec<Stretch>,
    /// An event breaks a clock, or deceives one.
    pub has_faulty_clock: bool,
}

impl Expectation {
    pub fn of(site: &Site) -> Self {
        let (strikes, recovery) = (strikes(site), site.limits.recovery);
        let end = TrueTime::ZERO + site.scenario.duration;
        let boots = site.scenario.groups.iter().map(|group| {
            TrueTime::ZERO + group.boot..TrueTime::ZERO + group.boot + group.boot_spread
        });
        let partings = strikes.iter().filter(|it| it.change.parts_nodes());
        let meetings = Vec::from_iter(boots.chain(partings.map(|it| it.during.clone())));
        let hinders = |strike: &Strike, meeting: &Stretch| {
            strike.change.hinders_frames()
                && strike.during.start < meeting.end + FIRST_ESTIMATE
                && meeting.start < strike.during.end
        };
        // Nodes must also join under a hindrance that never ends.
        let joining = meetings.iter().map(|meeting| {
            let hindrances = strikes.iter().filter(|it| hinders(it, meeting));
            let ends = hindrances.map(|it| it.during.end).filter(|&ends| ends < end);
            meeting.start..ends.fold(meeting.end, TrueTime::max) + recovery
        });
        let allowances = strikes.iter().map(|strike| {
            let Range { start, end } = strike.during;
            let drift = |ppm: f64, over: Span| over.mul_f64(ppm / 1e6);
            let allowance = match strike.change {
                Change::Heat(by) | Change::RateStep(by) => {
                    drift(by.ppm.abs().max(by.radio_ppm.abs()), recovery)
                }
                Change::Fault(Fault::AccessPoint { forged_delay }) => forged_delay,
                Change::Fault(Fault::Replay(delay)) if delay < SHORTEST_REPLAY => delay,
                _ if meetings.iter().any(|meeting| hinders(strike, meeting)) => strike.lateness,
                // A clock that has been set can coast until frames are prompt again.
                _ => strike.lateness.min(drift(site.limits.rate_ppm, end - start)),
            };
            (start..end + recovery, allowance)
        });
        let unbounded = strikes.iter().flat_map(|Strike { during, change, .. }| match *change {
            Change::RateStep(_) => {
                [during.start, during.end].map(|at| at..at + UNSEEN_RATE_STEP).to_vec()
            }
            Change::Fault(Fault::Replay(delay)) if delay < SHORTEST_REPLAY => {
                vec![during.start..during.end + recovery]
            }
            _ => Vec::new(),
        });
        let legs = Legs::of(site);
        Self {
            joining: joining.collect(),
            error: CLOSE + legs.unobservable,
            round_trip: HOSTS_ROUND_TRIP + legs.one_way * 2,
            allowances: allowances.collect(),
            unbounded: unbounded.collect(),
            has_faulty_clock: strikes.iter().any(|strike| deceives_a_clock(strike.change)),
        }
    }

    pub fn is_settled(&self, at: TrueTime) -> bool {
        !self.joining.iter().any(|stretch| stretch.contains(&at))
    }

    pub fn is_bounded(&self, at: TrueTime) -> bool {
        !self.unbounded.iter().any(|stretch| stretch.contains(&at))
    }

    /// How far settled clocks may be apart.
    pub fn error(&self, at: TrueTime) -> Span {
        let in_force = self.allowances.iter().filter(|(stretch, _)| stretch.contains(&at));
        in_force.fold(self.error, |sum, &(_, allowance)| sum + allowance)
    }

    /// How far `synchronized` clocks may be apart while nodes join.
    pub fn joining_error(&self, at: TrueTime) -> Span {
        self.error(at) + self.round_trip
    }
}

/// The slowest way through a site's equipment.
#[derive(Default)]
struct Legs {
    /// The delay that nine frames in ten stay under.
    one_way: Span,
    /// The difference between its directions, the hosts' constant latency, and a tenth of its jitter.
    unobservable: Span,
}

impl Legs {
    fn of(site: &Site) -> Self {
        let latencies = site.hosts.iter().map(|it| it.latency + it.latency_spread);
        let mut legs =
            Self { unobservable: latencies.max().unwrap_or_default(), ..Self::default() };
        let Some(equipment) = &site.equipment else { return legs };
        for cell in equipment.access_points.iter().map(|it| &it.habits) {
            legs.add(&cell.uplink, 1);
            legs.add(&cell.downlink, 1);
            legs.unobservable += (cell.uplink.quantile(0.5) - cell.downlink.quantile(0.5)).abs();
        }
        let in_mesh = site.hosts_of_each_node().filter(|it| it.attach == Attachment::Mesh).count();
        let is_routed = site.hosts.iter().any(|it| site.subnet(it) != site.subnet(&site.hosts[0]));
        legs.add(&equipment.switch, 1);
        legs.add(&equipment.router, is_routed.into());
        legs.add(&equipment.mesh_hop, in_mesh as i64);
        legs
    }

    fn add(&mut self, delay: &Delay, times: i64) {
        self.one_way += delay.quantile(0.9) * times;
        self.unobservable += (delay.quantile(0.9) - delay.quantile(0.1)) * times / 10;
    }
}

fn strikes(site: &Site) -> Vec<Strike> {
    let end = TrueTime::ZERO + site.scenario.duration;
    let of_incident = |(number, incident): (usize, &Incident)| {
        let &Incident { at, lasting, every, .. } = incident;
        let change = incident.change()?;
        let lateness = match change {
            Change::Fault(Fault::LateFrames { by, .. }) => by,
            Change::Scan(pattern) => pattern.away,
            Change::Load => site.loads[number].longest_wait(),
            _ => Span::ZERO,
        };
        let begins = successors(Some(TrueTime::ZERO + at), move |&at| Some(at + every?));
        Some(begins.take_while(move |&at| at <= end).map(move |at| {
            let during = at..lasting.map_or(end, |lasting| end.min(at + lasting));
            Strike { during, change, lateness }
        }))
    };
    site.incidents.iter().enumerate().filter_map(of_incident).flatten().collect()
}

fn deceives_a_clock(change: Change) -> bool {
    match change {
        Change::Fault(Fault::Freeze | Fault::SkewPpm(_) | Fault::Ahead(_) | Fault::Counter(_)) => {
            true
        }
        Change::Fault(Fault::Replay(delay)) => delay < SHORTEST_REPLAY,
        _ => false,
    }
}
