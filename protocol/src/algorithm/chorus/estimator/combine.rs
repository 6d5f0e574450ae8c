//! Making one fit of a pair's several estimators, as far as the path lets each be trusted.

use super::super::tuning::{LONGEST_HOLD, SIGMAS};
use super::Medium;
use super::common_view::View;
use super::path::PathEvidence;
use super::two_way::Crossing;
use crate::estimate::Fit;
use crate::path::PathKind;
use crate::time::{LocalTime, Span};

/// A frame may seem to arrive this much before it was sent, on top of the estimate's doubt.
pub const EARLIEST_DELIVERY: Span = Span::from_micros(500);

/// With software stamps no two hosts' latencies are quite alike. This is the least sigma for that.
pub const UNLIKE_HOSTS: Span = Span::from_micros(1);

/// Steady latencies differ by as much as the round trip leaves room for, up to this sigma.
const UNLIKE_STEADY_HOSTS: Span = Span::from_micros(5);

/// The sigma of the wait between a sender's queue and the air, where it is seen in one direction only.
const UNSEEN_QUEUE: Span = Span::from_micros(500);

/// What a fit rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    /// Broadcasts on a direct path.
    Direct,
    /// Broadcasts that may have gone any way.
    Broadcasts,
    /// Unicast exchanges.
    Exchanges,
    /// Unicast exchanges, and a common view that agrees with them and is sharp enough to count.
    ExchangesAndView,
}

/// A [`Relation`](super::Relation) in seconds.
pub struct Found {
    pub fit: Fit,
    pub asymmetry: f64,
    pub lag: Option<f64>,
    pub width: Option<f64>,
    pub broadcast_width: Option<f64>,
    pub congested: bool,
    pub basis: Basis,
    pub view: Option<Fit>,
}

impl Found {
    pub fn new(fit: Fit, basis: Basis) -> Self {
        Self {
            fit,
            asymmetry: 0.0,
            lag: None,
            width: None,
            broadcast_width: None,
            congested: false,
            basis,
            view: None,
        }
    }
}

/// On a direct radio link every estimator is sound, and they are combined by their variances.
pub fn direct(
    floors: Option<Crossing>,
    precise: Option<(Fit, f64)>,
    view: Option<View>,
    broadcasts: Option<Crossing>,
) -> Option<Found> {
    let two_way = [floors, broadcasts].map(|it| Some(it?.likeliest?.lag));
    let others = [view.as_ref().map(|it| it.lag), precise.map(|(_, lag)| lag)];
    let lag = two_way.into_iter().chain(others).flatten().reduce(f64::min);
    // The truth lies between the two sides, so four sigmas must reach either.
    let room = |it: &Crossing, unseen: Span| {
        it.width.map_or(unseen.as_secs_f64(), |width| width.abs() / 8.0)
    };
    let steady =
        broadcasts.map_or(0.0, |it| room(&it, UNSEEN_QUEUE).min(UNLIKE_STEADY_HOSTS.as_secs_f64()));
    // The floors of two hosts' latencies are alike even where the rest is not.
    let between = |it: Crossing, unseen| {
        let unlike = it.likeliest.is_some_and(|it| it.unlike.is_some());
        if unlike { it.fence } else { it.fit }.widened(room(&it, unseen))
    };
    let fits = [
        precise.map(|(fit, _)| fit),
        view.map(|view| view.fit.widened(UNLIKE_HOSTS.as_secs_f64() + steady)),
        floors.map(|it| between(it, UNLIKE_STEADY_HOSTS * 2)),
        broadcasts.map(|it| between(it, UNSEEN_QUEUE)),
    ];
    let mut fit = fits.into_iter().flatten().reduce(|a, b| reconciled(&a, &b))?;
    // A host that stamps many frames late leads common view away from the middle of the round
    // trips. It is out by that much if the host also sends late, and otherwise by twice as much.
    let width = broadcasts.and_then(|it| it.width);
    if let Some(trips) = broadcasts.filter(|_| width.is_some() && precise.is_none()) {
        let astray = (fit.y - trips.fence.y).abs();
        // Late frames also make the round trips scatter, which must not excuse more than a queue can.
        let queue = UNSEEN_QUEUE.as_secs_f64();
        if astray > queue + (SIGMAS as f64 * trips.fence.sigma).min(2.0 * queue) {
            fit = trips.confine(fit).map_or(fit, |it| it.0).widened(astray / 2.0);
        }
    }
    Some(Found { lag, width, ..Found::new(fit, Basis::Direct) })
}

/// Two fits as one. If they contradict each other, one is surer than it should be, and nothing
/// tells which. So the doubt grows by what their sigmas cannot explain.
fn reconciled(a: &Fit, b: &Fit) -> Fit {
    let unexplained = |apart: f64, sigma: f64| {
        (apart.powi(2) - (SIGMAS as f64 * sigma).powi(2)).max(0.0).sqrt() / SIGMAS as f64
    };
    let fit = a.fused(b).widened(unexplained(a.y - b.y, a.sigma.hypot(b.sigma)));
    let turn = unexplained(a.slope - b.slope, a.slope_sigma.hypot(b.slope_sigma));
    Fit { slope_sigma: fit.slope_sigma.hypot(turn), ..fit }
}

/// Lets each way of measuring bear witness against the others.
pub fn weigh(
    now: LocalTime,
    view: Option<&View>,
    [broadcasts, unicasts]: [Option<Crossing>; 2],
    medium: Medium,
    evidence: &mut PathEvidence,
) {
    if let (Some(broadcasts), Some(unicasts)) = (&broadcasts, &unicasts) {
        evidence.compare_trips(broadcasts, unicasts);
    }
    let surest = [broadcasts, unicasts]
        .into_iter()
        .flatten()
        .min_by(|a, b| a.fit.sigma.total_cmp(&b.fit.sigma));
    if let (Some(view), Some(trips)) = (view, unicasts.or(surest)) {
        // Unlike hosts take unlike times to send. Forwarding puts common view out by a whole way.
        let leeway =
            trips.width.filter(|_| medium.expected == PathKind::Direct).unwrap_or(0.0) / 4.0;
        evidence.compare_view(now, &view.fit, &trips, leeway);
    }
}

/// Round trips say what is possible, and common view sharpens that as far as the two agree.
pub fn by_round_trips(
    view: Option<&View>,
    [broadcasts, unicasts]: [Option<Crossing>; 2],
    direct: bool,
) -> Option<Found> {
    // A broadcast may take another way there than back.
    let lopsided = |it: &Crossing| if direct { 0.0 } else { it.width.unwrap_or(0.0).abs() / 8.0 };
    let candidates =
        [broadcasts.map(|it| (it, lopsided(&it), true)), unicasts.map(|it| (it, 0.0, false))];
    let doubt = |(it, bias, _): &(Crossing, f64, bool)| it.fit.sigma + bias;
    let (trips, bias, by_broadcast) =
        candidates.into_iter().flatten().min_by(|a, b| doubt(a).total_cmp(&doubt(b)))?;
    // The first few round trips show no scatter, and either way may have taken all of their time.
    let untried = trips.width.unwrap_or(0.0).abs() / 4.0 / f64::from(trips.trips.max(1)).powi(2);
    let alone = trips.fit.widened(untried);
    let fit = view.map_or(alone, |View { fit: view, .. }| {
        let excess = (view.y - alone.y).powi(2) - alone.sigma.powi(2) - view.sigma.powi(2);
        let turn = (view.slope - alone.slope).abs() - 2.0 * alone.slope_sigma;
        let view = Fit { slope_sigma: view.slope_sigma.max(turn), ..*view };
        alone.fused(&view.widened(UNLIKE_STEADY_HOSTS.as_secs_f64() + excess.max(0.0).sqrt()))
    });
    let (fit, reach) = trips.confine(fit.widened(bias))?;
    // The bound has the noise in it already.
    let asymmetry = (reach - SIGMAS as f64 * fit.sigma).max(reach / 2.0);
    let basis = match (by_broadcast, view.filter(|it| it.fit.sigma < 2.0 * trips.fit.sigma)) {
        (true, _) if direct => Basis::Direct,
        (true, _) => Basis::Broadcasts,
        (false, None) => Basis::Exchanges,
        (false, Some(_)) => Basis::ExchangesAndView,
    };
    Some(Found {
        asymmetry,
        width: trips.width,
        congested: unicasts.is_some_and(|it| it.congested),
        ..Found::new(fit, basis)
    })
}

/// With no round trip, nothing limits a frame's delay but how long it would be accepted.
pub fn one_way(frames: &Crossing) -> Found {
    let fit = frames.fence.widened(UNSEEN_QUEUE.as_secs_f64());
    Found { asymmetry: LONGEST_HOLD.as_secs_f64(), ..Found::new(fit, Basis::Broadcasts) }
}

/// Anyone can forge a foreign beacon. So these may move a fit only within half of its own bound,
/// and the bound grows by as much as they moved it.
pub fn refined(members: &Fit, asymmetry: f64, foreign: &Fit) -> Fit {
    let both = members.widened(asymmetry / 4.0).fused(foreign);
    let limited = |shift: f64, sigma: f64| shift.max(-2.0 * sigma).min(2.0 * sigma);
    let shift = limited(both.y - members.y, members.sigma + asymmetry / 4.0);
    let turn = limited(both.slope - members.slope, members.slope_sigma);
    Fit {
        x: members.x,
        y: members.y + shift,
        slope: members.slope + turn,
        sigma: members.sigma + shift.abs() / 4.0,
        slope_sigma: members.slope_sigma + turn.abs() / 4.0,
    }
}
