//! How one neighbor's stamp clock runs against ours.
//!
//! Neither clock is ever adjusted, so no correction feeds back into this estimate, and errors
//! add along a path instead of growing.

use super::stamp::{OwnStamp, Quality};
use crate::estimate::{Envelope, Estimate, Filter, Fit, Noise, Origin, Path, Point, Side};
use crate::time::Time;
use crate::time::scale::{Own, Peer};

/// The time of flight, in seconds, that is assumed until it is measured: 120 m.
const FLIGHT: f64 = 0.4e-6;

/// What averaging cannot remove from precise stamps, in seconds: the two nodes are not equally
/// far from the senders that both hear.
const GEOMETRY: f64 = 0.2e-6;

/// What averaging cannot remove from software stamps, in seconds and as a share of their noise:
/// two hosts' latencies are never quite alike.
const UNLIKE_HOSTS: f64 = 1e-6;
const UNLIKE_HOSTS_SHARE: f64 = 0.06;

/// Steady latencies can differ too, by as much as the round trip leaves room for. A long round trip
/// is mostly air time, so it counts only up to this, in seconds.
const UNLIKE_STEADY_HOSTS: f64 = 5e-6;

/// The same on a wire, where a switch may take that long from one port to another.
const UNLIKE_PORTS: f64 = 100e-6;

/// The doubt, in seconds, about a delay that is seen in one direction only: of a frame from its
/// sender's queue to the air, and of one host's fastest stamps against another's.
const UNSEEN_QUEUE: f64 = 500e-6;
const UNSEEN_LATENCY: f64 = 10e-6;

/// The delay, in seconds, up to which a way between two hosts passes for a quiet wire.
const LONGEST_WIRE: f64 = 1e-3;

/// How far, in seconds, precise stamps may disagree with an estimate from late ones.
const UNLIKE_ADAPTERS: f64 = 100e-6;

/// What a link's pairs have learned of its noise, for the next pair to start from.
#[derive(Debug)]
pub(super) struct LinkNoise {
    precise: Noise,
    late: Noise,
    wired: Noise,
    strangers: Noise,
    /// Some frame on it has had a wired stamp.
    is_wire: bool,
}

impl Default for LinkNoise {
    fn default() -> Self {
        let [late, wired, strangers] = [(); 3].map(|()| Noise::software());
        Self { precise: Noise::hardware(), late, wired, strangers, is_wire: false }
    }
}

/// Both nodes' stamps of one frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub theirs: Time<Peer>,
    pub their_quality: Quality,
    pub ours: OwnStamp,
}

/// One estimator for each way in which two stamps can relate. Most pairs use one or two.
#[derive(Debug)]
pub(super) struct Pair {
    origin: Origin<Peer, Own>,
    /// Both precise.
    precise: Option<Box<Filter>>,
    /// Both late.
    late: Option<Box<Filter>>,
    /// One late and one precise: the floor of the difference is the offset.
    floors: Option<Box<Envelope>>,
    /// One early: the offset lies midway between the fastest frames of each direction.
    exchanges: Option<Box<Envelope>>,
    /// One wired and one late: the offset lies midway between the usual frames of each direction.
    wired: Option<Box<Filter>>,
    /// Like stamps of strangers' beacons.
    strangers: Option<Box<Filter>>,
    /// How far off the latest echoes with like stamps were, in seconds; zero for one that fitted.
    echo_misses: [f64; 3],
    /// What members' frames last came to.
    last: Option<Fit>,
}

impl Pair {
    pub fn new(first: &Sample) -> Self {
        let origin = Origin { from: first.theirs, to: first.ours.at };
        Self {
            origin,
            precise: None,
            late: None,
            floors: None,
            exchanges: None,
            wired: None,
            strangers: None,
            echo_misses: [0.0; 3],
            last: None,
        }
    }

    /// Takes the stamps of a member's frame. Says whether they fit, if that can be told.
    pub fn add(&mut self, sample: &Sample, path: Path, noise: &mut LinkNoise) -> Option<bool> {
        use Quality::{Early, Late, Precise, Wired};
        let point = self.origin.point(sample.theirs, sample.ours.at);
        // A relay can make up a common view that two nodes never had. So the first precise
        // sample, which would outweigh all else, must agree with what is known.
        let doubtful = |fit: Fit| (point.y - fit.y).abs() > 8.0 * fit.sigma + UNLIKE_ADAPTERS;
        let made_up = path == Path::Common
            && self.precise.is_none()
            && self.last.is_some_and(|fit| doubtful(fit.moved_to(point.x)));
        if let (Wired, Late) | (Late, Wired) = (sample.ours.quality, sample.their_quality) {
            feed(&mut self.wired, point, path, &mut noise.wired, LONGEST_WIRE);
            noise.is_wire = true;
        }
        let mut like = |filter: &mut Option<Box<Filter>>, noise, delay| {
            let fits = feed(filter, point, path, noise, delay);
            if let (Path::Reverse, Some(filter)) = (path, filter) {
                let miss = || (filter.fit(point.x).y - point.y).abs();
                self.echo_misses.rotate_right(1);
                self.echo_misses[0] = (fits == Some(false)).then(miss).unwrap_or(0.0);
            }
            fits
        };
        let (envelope, side) = match (sample.ours.quality, sample.their_quality) {
            (Precise, Precise) if made_up => return None,
            (Precise, Precise) => return like(&mut self.precise, &mut noise.precise, FLIGHT),
            (Late, Late) => return like(&mut self.late, &mut noise.late, 0.0),
            (Early | Wired, Early | Wired) => return None,
            (Late, Precise) => (&mut self.floors, Side::Above),
            (Precise, Late) => (&mut self.floors, Side::Below),
            (_, Early | Wired) => (&mut self.exchanges, Side::Above),
            (Early | Wired, _) => (&mut self.exchanges, Side::Below),
        };
        envelope.get_or_insert_default().add(side, point);
        None
    }

    /// Takes the stamps of a stranger's beacon.
    pub fn add_stranger(&mut self, sample: &Sample, noise: &mut LinkNoise) {
        if sample.ours.quality == sample.their_quality {
            let point = self.origin.point(sample.theirs, sample.ours.at);
            feed(&mut self.strangers, point, Path::Common, &mut noise.strangers, 0.0);
        }
    }

    /// How many of a frame's sightings are worth their work. Once geometry makes most of the
    /// error, two are as good as many.
    pub fn views_wanted(&self) -> usize {
        let saturated = self.precise.as_ref().is_some_and(|filter| filter.sigma() < GEOMETRY * 0.6);
        if saturated { 2 } else { usize::MAX }
    }

    /// Our clock as a function of theirs, given at `at`.
    pub fn estimate(&mut self, at: Time<Peer>, noise: &LinkNoise) -> Option<Estimate<Peer, Own>> {
        let x = (at - self.origin.from).as_secs_f64();
        self.last = self.fit_members(x, noise.is_wire);
        let mut fit = self.last?;
        if let Some(strangers) = &mut self.strangers {
            fit = refined(&fit, &strangers.fit(x));
        }
        // Echoes that are all late show a long way round, and not where on it the delay lies.
        fit.sigma += self.echo_misses.into_iter().fold(f64::INFINITY, f64::min) / 4.0;
        Some(self.origin.estimate(at, &fit))
    }

    fn fit_members(&mut self, x: f64, on_wire: bool) -> Option<Fit> {
        let widened =
            |fit: Fit, by: f64| Fit { sigma: (fit.sigma.powi(2) + by * by).sqrt(), ..fit };
        let precise = self.precise.as_mut().map(|filter| widened(filter.fit(x), GEOMETRY));
        if precise.is_some_and(|fit| fit.sigma < UNLIKE_HOSTS) {
            return precise;
        }
        // A switch passes a broadcast to one port after another, so on a wire the two-way
        // exchange is better than common view. Its fastest frames are flukes of warm caches.
        if let Some(wired) = &mut self.wired {
            let (fit, delay) = (wired.fit(x), wired.delay());
            if delay < LONGEST_WIRE && fit.sigma < delay / 4.0 {
                return Some(widened(fit, delay / 4.0));
            }
        }
        // The truth lies between the two sides, so four sigmas must reach either.
        let between = |envelope: &mut Option<Box<Envelope>>, unseen: f64| {
            let found = envelope.as_mut()?.fit(x)?;
            Some((found.fit, found.width.map_or(unseen, |width| width.abs() / 8.0)))
        };
        let floors = between(&mut self.floors, UNSEEN_LATENCY);
        let exchanges = between(&mut self.exchanges, UNSEEN_QUEUE);
        // One port can lag another by a whole round trip, which is twice as far as either side.
        let steady = exchanges.map_or(0.0, |(_, room)| {
            if on_wire { UNLIKE_PORTS.min(2.0 * room) } else { UNLIKE_STEADY_HOSTS.min(room) }
        });
        let late = self.late.as_mut().map(|filter| {
            let noisy = UNLIKE_HOSTS_SHARE * filter.noise().typical();
            widened(filter.fit(x), UNLIKE_HOSTS + noisy.max(steady))
        });
        let [floors, exchanges] =
            [floors, exchanges].map(|found| found.map(|(fit, room)| widened(fit, room)));
        let fits = [precise, late, floors, exchanges].into_iter().flatten();
        if on_wire {
            // The order of the ports pulls them all the same way, so two are no better than one.
            return fits.min_by(|a, b| a.sigma.total_cmp(&b.sigma));
        }
        fits.reduce(|a, b| a.fused(&b))
    }
}

fn feed(
    slot: &mut Option<Box<Filter>>,
    point: Point,
    path: Path,
    pool: &mut Noise,
    delay: f64,
) -> Option<bool> {
    match slot {
        Some(filter) => Some(filter.add(point, path, pool)),
        None => {
            let delay_sigma = pool.typical().max(FLIGHT).max(delay);
            *slot = Some(Box::new(Filter::new(point, path, pool.as_prior(), delay, delay_sigma)));
            None
        }
    }
}

/// Anyone can forge a stranger's beacon. So these may move a fit only within its own doubt, and
/// the doubt grows by as much as they moved it.
fn refined(members: &Fit, strangers: &Fit) -> Fit {
    let both = members.fused(strangers);
    let limited = |shift: f64, sigma: f64| shift.max(-2.0 * sigma).min(2.0 * sigma);
    let shift = limited(both.y - members.y, members.sigma);
    let turn = limited(both.slope - members.slope, members.slope_sigma);
    Fit {
        x: members.x,
        y: members.y + shift,
        slope: members.slope + turn,
        sigma: members.sigma + shift.abs() / 4.0,
        slope_sigma: members.slope_sigma + turn.abs() / 4.0,
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::random::Generator;
    use crate::time::Span;

    #[test]
    fn on_a_wire_neither_the_order_of_the_ports_nor_a_fluke_sets_two_clocks_apart() {
        use Quality::{Late, Wired};
        let mut rng = Generator::seed_from_u64(1);
        let (mut pair, mut noise) = (None, LinkNoise::default());
        let mut last = Time::ZERO;
        for second in 0..120 {
            let delay = if second == 100 { 3_000 } else { rng.random_range(17_000..23_000) };
            for (path, their_quality, quality, lag_ns) in [
                (Path::Forward, Wired, Late, delay),
                (Path::Reverse, Late, Wired, -rng.random_range(17_000..23_000)),
                (Path::Common, Late, Late, rng.random_range(7_000..9_000)),
            ] {
                last = Time::ZERO + Span::from_secs(second);
                let at = Time::ZERO + Span::from_secs(second) + Span::from_nanos(lag_ns);
                let sample = Sample { theirs: last, their_quality, ours: OwnStamp { at, quality } };
                pair.get_or_insert_with(|| Pair::new(&sample)).add(&sample, path, &mut noise);
            }
        }
        let estimate = pair.unwrap().estimate(last, &noise).unwrap();
        let error = estimate.line.to.since_origin() - last.since_origin();
        assert!(error.abs() < Span::from_micros(1), "{error}");
    }
}
