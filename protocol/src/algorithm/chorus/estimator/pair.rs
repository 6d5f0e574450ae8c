//! How one neighbor's stamp clock runs against ours.
//!
//! Neither clock is ever adjusted, so no correction feeds back into this estimate, and errors
//! add along a path instead of growing.

use super::super::stamp::{OwnStamp, Quality};
use super::super::tuning::KNOWN_RATE;
use super::Medium;
use super::combine::UNLIKE_HOSTS;
use super::combine::{Basis, Found, by_round_trips, direct, one_way, refined, weigh};
use super::common_view::CommonView;
use super::path::PathEvidence;
use super::trips::TELLING_TRIPS;
use super::two_way::TwoWay;
use crate::estimate::{Estimate, Filter, Fit, Fitness, Noise, Origin, Path, Point, Side};
use crate::path::PathKind;
use crate::time::scale::{Own, Peer};
use crate::time::{LocalTime, Span, Time};

/// The sigma that is left with precise stamps: two nodes are not equally far from the senders that both hear.
const GEOMETRY: Span = Span::from_nanos(150);

/// The time of flight, in seconds, that is assumed until it is measured: 120 m.
const FLIGHT: f64 = 0.4e-6;

/// How far, in seconds, precise stamps may disagree with an estimate from late ones.
const UNLIKE_ADAPTERS: f64 = 100e-6;

/// What a link's pairs have learned of its noise, for the next pair to start from.
#[derive(Debug)]
pub struct LinkNoise {
    precise: Noise,
    late: Noise,
    foreign: Noise,
    /// Some frame on it has had a wired stamp.
    is_wire: bool,
}

impl Default for LinkNoise {
    fn default() -> Self {
        Self {
            precise: Noise::hardware(),
            late: Noise::software(),
            foreign: Noise::software(),
            is_wire: false,
        }
    }
}

/// Both nodes' stamps of one frame.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub theirs: Time<Peer>,
    pub their_quality: Quality,
    pub ours: OwnStamp,
    pub path: Path,
    pub unicast: bool,
    /// A better stamp of the same frame is at hand, or is to come.
    pub second_best: bool,
}

/// Our clock as a function of a neighbor's.
#[derive(Clone, Copy, Debug)]
pub struct Relation {
    /// Its sigma is noise.
    pub estimate: Estimate<Peer, Own>,
    /// What round trips leave open, where the path is not known to be direct.
    pub asymmetry: Span,
    /// How far a step in rate can take the truth before it is noticed, as one sigma.
    pub lag: Span,
    /// The shortest one.
    pub round_trip: Option<Span>,
    /// The shortest one by broadcast, once there have been enough to tell.
    pub broadcast_trip: Option<Span>,
    /// The unicast round trips that it rests on.
    pub exchanges: u32,
    /// Nearly all exchanges wait in a queue.
    pub congested: bool,
    pub basis: Basis,
    /// What common view says, by itself, on a path that is not known to be direct.
    pub view: Option<Estimate<Peer, Own>>,
}

impl Relation {
    pub fn has_rate(&self) -> bool {
        self.estimate.skew_sigma < KNOWN_RATE
    }
}

/// One estimator for each way in which two stamps can relate. Most pairs use one or two.
#[derive(Debug)]
pub struct Pair {
    origin: Origin<Peer, Own>,
    /// Both precise.
    precise: Option<Box<Filter>>,
    /// Both late.
    late: Option<Box<CommonView>>,
    /// What unlike latencies do to those, in seconds. It outlasts the estimator.
    late_bias: f64,
    /// One late and one precise: the floor of the difference is the offset.
    floors: Option<Box<TwoWay>>,
    /// One early, of a broadcast.
    broadcasts: Option<Box<TwoWay>>,
    unicasts: Option<Box<TwoWay>>,
    /// One of the two has had a wired stamp.
    wired: bool,
    /// Like stamps of foreign beacons.
    foreign: Option<Box<Filter>>,
    /// How far off the latest echoes with precise stamps were, in seconds; zero for one that fitted.
    echo_misses: [f64; 3],
    /// What members' frames last came to.
    last: Option<Fit>,
}

impl Pair {
    pub fn new(first: &Sample) -> Self {
        Self {
            origin: Origin { from: first.theirs, to: first.ours.at },
            precise: None,
            late: None,
            late_bias: 0.0,
            floors: None,
            broadcasts: None,
            unicasts: None,
            wired: false,
            foreign: None,
            echo_misses: [0.0; 3],
            last: None,
        }
    }

    /// Takes the stamps of a member's frame. Says how they fit, if that can be told.
    pub fn add(
        &mut self,
        sample: &Sample,
        noise: &mut LinkNoise,
        medium: Medium,
    ) -> Option<Fitness> {
        use Quality::{Early, Late, Precise, Wired};
        let (point, path) = (self.origin.point(sample.theirs, sample.ours.at), sample.path);
        let qualities = (sample.ours.quality, sample.their_quality);
        self.wired |= qualities.0 == Wired || qualities.1 == Wired;
        noise.is_wire |= self.wired;
        // Only the best estimator that a pair has is worth a learned density.
        let outdone =
            self.precise.is_some() || (self.late.is_some() && !medium.may_relay && !noise.is_wire);
        let (slot, side, outdone) = match qualities {
            _ if sample.unicast => (
                &mut self.unicasts,
                if path == Path::Forward { Side::Above } else { Side::Below },
                false,
            ),
            (Precise, Precise) => return self.add_precise(point, path, &mut noise.precise),
            (Late, Late) => return self.add_late(point, path, &mut noise.late),
            (Early | Wired, Early | Wired) => return None,
            (Late, Precise) => (&mut self.floors, Side::Above, outdone),
            (Precise, Late) => (&mut self.floors, Side::Below, outdone),
            (_, Early | Wired) => {
                (&mut self.broadcasts, Side::Above, outdone || self.floors.is_some())
            }
            (Early | Wired, _) => {
                (&mut self.broadcasts, Side::Below, outdone || self.floors.is_some())
            }
        };
        let two_way = slot.get_or_insert_default();
        if outdone || sample.second_best {
            two_way.limit(side, point);
        } else if !two_way.add(side, point) {
            *slot = None;
            // Exchanges set their own limits afresh, so their bound needs no alarm.
            return self.shifted().filter(|_| !sample.unicast);
        }
        None
    }

    /// Takes the stamps of a foreign beacon.
    pub fn add_foreign(&mut self, sample: &Sample, noise: &mut LinkNoise) {
        if sample.ours.quality == sample.their_quality {
            let point = self.origin.point(sample.theirs, sample.ours.at);
            if feed(&mut self.foreign, point, Path::Common, &mut noise.foreign, 0.0)
                == Some(Fitness::Shifted)
            {
                self.foreign = None;
            }
        }
    }

    /// How many of a frame's stamps are worth their work. Once geometry makes most of the error,
    /// two are as good as many.
    pub fn views_wanted(&self) -> usize {
        let enough = GEOMETRY.as_secs_f64() * 0.8;
        if self.precise.as_ref().is_some_and(|filter| filter.sigma() < enough) {
            2
        } else {
            usize::MAX
        }
    }

    /// Our clock as a function of theirs, given at `at`.
    pub fn relation(
        &mut self,
        (now, at): (LocalTime, Time<Peer>),
        noise: &LinkNoise,
        medium: Medium,
        evidence: &mut PathEvidence,
    ) -> Option<Relation> {
        let x = (at - self.origin.from).as_secs_f64();
        let precise = self.precise.as_mut().map(|it| it.fit(x).widened(GEOMETRY.as_secs_f64()));
        let lag = self.precise.as_ref().map(|it| it.lag());
        let mut found = match precise.filter(|fit| fit.sigma < UNLIKE_HOSTS.as_secs_f64()) {
            Some(fit) => Found { lag, ..Found::new(fit, Basis::Direct) },
            None => self.combined((now, x), precise.zip(lag), noise, medium, evidence)?,
        };
        self.last = Some(found.fit);
        if let Some(foreign) = &mut self.foreign {
            found.fit = refined(&found.fit, found.asymmetry, &foreign.fit(x));
        }
        // Echoes that are all late show a long way round, and not where on it the delay lies.
        found.fit.sigma += self.echo_misses.into_iter().fold(f64::INFINITY, f64::min) / 4.0;
        Some(Relation {
            estimate: self.origin.estimate(at, &found.fit),
            asymmetry: Span::from_secs_f64(found.asymmetry),
            lag: Span::from_secs_f64(found.lag.unwrap_or(0.0)),
            round_trip: found.width.map(Span::from_secs_f64),
            broadcast_trip: found.broadcast_width.map(Span::from_secs_f64),
            exchanges: self.unicasts.as_ref().map_or(0, |it| it.round_trips()),
            congested: found.congested,
            basis: found.basis,
            view: found.view.map(|view| self.origin.estimate(at, &view)),
        })
    }

    /// What all estimators together say, where `precise` stamps are lacking or not yet enough.
    fn combined(
        &mut self,
        (now, x): (LocalTime, f64),
        precise: Option<(Fit, f64)>,
        noise: &LinkNoise,
        medium: Medium,
        evidence: &mut PathEvidence,
    ) -> Option<Found> {
        let mut view = self.late.as_mut().and_then(|late| late.fit(x));
        view.iter_mut().for_each(|view| view.recall(&mut self.late_bias));
        if view.take_if(|it| !self.allows(Point { x, y: it.fit.y })).is_some() {
            self.late = None;
        }
        let slope = view.as_ref().and_then(|view| view.likeliest).filter(|_| !medium.may_relay);
        let broadcasts = self.broadcasts.as_mut().and_then(|it| it.fit(x, slope.as_ref()));
        let unicasts = self.unicasts.as_mut().and_then(|it| it.fit(x, None));
        let trips = [broadcasts, unicasts].map(|it| it.filter(|it| it.width.is_some()));
        if medium.may_relay {
            weigh(now, view.as_ref(), trips, medium, evidence);
        }
        let kind = evidence.kind(medium.expected);
        let trusted =
            !medium.may_relay || (medium.expected, kind) == (PathKind::Direct, PathKind::Direct);
        let view = view.filter(|_| !evidence.view_is_false());
        // A switch sends each port a copy of its own, by too little later to stand out.
        let alike = view.as_ref().and_then(|it| it.likeliest).filter(|it| it.unlike.is_none());
        let bare_view = alike.map(|it| it.fit).filter(|_| !trusted && !self.wired);
        let found = match by_round_trips(view.as_ref(), trips, kind == PathKind::Direct || trusted)
        {
            Some(found) if !trusted || noise.is_wire => found,
            _ if trusted => {
                let floors = self.floors.as_mut().and_then(|it| it.fit(x, None));
                direct(floors, precise, view, broadcasts)?
            }
            _ => one_way(&unicasts.or(broadcasts)?),
        };
        let told = self.broadcasts.as_ref().is_some_and(|it| it.round_trips() >= TELLING_TRIPS);
        let broadcast_width = broadcasts.and_then(|it| it.width).filter(|_| told);
        Some(Found { view: bare_view, broadcast_width, ..found })
    }

    fn add_precise(&mut self, point: Point, path: Path, pool: &mut Noise) -> Option<Fitness> {
        // A relay can make up a common view that two nodes never had. So the first precise
        // sample, which would outweigh all else, must agree with what is known.
        let doubtful = |fit: Fit| (point.y - fit.y).abs() > 8.0 * fit.sigma + UNLIKE_ADAPTERS;
        if path == Path::Common
            && self.precise.is_none()
            && self.last.is_some_and(|fit| doubtful(fit.moved_to(point.x)))
        {
            return None;
        }
        let fitness = feed(&mut self.precise, point, path, pool, FLIGHT);
        if let (Path::Reverse, Some(filter)) = (path, &mut self.precise) {
            let miss = || (filter.fit(point.x).y - point.y).abs();
            self.echo_misses.rotate_right(1);
            self.echo_misses[0] = (fitness == Some(Fitness::Wrong)).then(miss).unwrap_or(0.0);
        }
        fitness
    }

    fn add_late(&mut self, point: Point, path: Path, pool: &mut Noise) -> Option<Fitness> {
        // One of the two hosts was held up.
        if !self.allows(point) {
            return None;
        }
        let Some(late) = &mut self.late else {
            self.late = Some(Box::new(CommonView::new(point, path, pool)));
            return None;
        };
        match late.add(point, path, pool) {
            Fitness::Shifted => {
                self.late = None;
                self.shifted()
            }
            fitness => Some(fitness).filter(|_| self.unicasts.is_none()),
        }
    }

    /// Whether round trips leave room for that offset.
    fn allows(&self, point: Point) -> bool {
        [&self.broadcasts, &self.unicasts].into_iter().flatten().all(|it| it.allows(point))
    }

    /// A change in broadcasts says nothing of the clocks where unicast frames measure them.
    fn shifted(&self) -> Option<Fitness> {
        let fresh = |it: &TwoWay| it.round_trips() > 0;
        let outranked = self.precise.is_some() || self.unicasts.as_deref().is_some_and(fresh);
        (!outranked).then_some(Fitness::Shifted)
    }
}

fn feed(
    slot: &mut Option<Box<Filter>>,
    point: Point,
    path: Path,
    pool: &mut Noise,
    delay: f64,
) -> Option<Fitness> {
    match slot {
        Some(filter) => Some(filter.add(point, path, pool)),
        None => {
            let delay_sigma = pool.typical().max(FLIGHT);
            *slot = Some(Box::new(Filter::new(point, path, pool.as_prior(), delay, delay_sigma)));
            None
        }
    }
}
