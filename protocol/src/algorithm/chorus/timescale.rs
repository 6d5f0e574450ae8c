//! What the reference keeps time by: its oscillator at the network's rate, or UTC.

use rand::Rng;

use super::stamp::{Belief, StampClock};
use super::state::Reading;
use super::tuning::{GOOD_RATE, LARGEST_SLEW, SIGMAS};
use crate::context::Context;
use crate::estimate::{Estimate, Line, Times};
use crate::id::TimelineId;
use crate::time::scale::{Local, Utc};
use crate::time::{LocalTime, Skew, Span};

const SECOND: Span = Span::from_secs(1);

/// A rate that is known no better than this is worth no more than the node's own crystal.
const CRYSTAL_SIGMA: Skew = Skew::from_ppm(5.0);

/// An anchor aims to slew to the UTC second in this time.
const UTC_SLEW_TIME: Span = Span::from_secs(3);

/// It does not slew faster than this.
pub(super) const FASTEST_UTC_SLEW: Skew = Skew::from_ppm(200.0);

/// The least and the most that it turns the network's rate in a second, so that all nodes stay together.
const UTC_TURNS: (Skew, Skew) = (Skew::from_ppm(0.5), Skew::from_ppm(20.0));

/// The time of a node that takes the lead with this `state`, which it has measured on `clock`.
///
/// Whatever it leads with is right by definition, and for good. So the rate leans toward the
/// node's own crystal as far as it is in doubt, and errors do not add up from takeover to takeover.
pub(super) fn taken_over(cx: &Context, state: &Reading, clock: StampClock) -> Belief {
    let line = Line { skew: steadied(state.line.skew, state.skew_sigma), ..state.line };
    let clock = if has_known_rate(cx, clock) { clock } else { StampClock::Local };
    exact_on(cx, &Belief::from_local(&Estimate::exact(line)), clock)
}

fn steadied(skew: Skew, sigma: Skew) -> Skew {
    // Some crystals are twenty sigmas off, so a rate that is well known must not lean at all.
    let share = 1.0 / (1.0 + (CRYSTAL_SIGMA.as_ppm() / sigma.as_ppm()).powi(4));
    skew - skew.times(share).limited_to(sigma.times(SIGMAS as f64))
}

/// The reference's `own` time, given now. With hardware stamps it moves to a radio's counter, so
/// that the noise of the reference's host reaches nobody else.
pub(super) fn by_oscillator(cx: &Context, own: &Belief) -> Belief {
    let usable = |&clock: &StampClock| clock != StampClock::Local && has_known_rate(cx, clock);
    let radio = cx.links().map(|link| StampClock::of(cx, link)).find(usable);
    exact_on(cx, own, radio.filter(|_| own.clock == StampClock::Local).unwrap_or(own.clock))
}

/// The time of an anchor that has the time `now`: at UTC's rate, with network seconds on UTC
/// seconds. If that is too far to slew, it is on a new timeline, unless the settings forbid the step.
pub(super) fn by_utc(
    cx: &mut Context,
    now: &Reading,
    timeline: TimelineId,
    utc: &Estimate<Local, Utc>,
) -> Option<(Belief, TimelineId)> {
    let utc = utc.line.moved_to(cx.now);
    let behind = utc.to.phase(SECOND) - now.line.to.phase(SECOND) + LARGEST_SLEW;
    let behind = (LocalTime::ZERO + behind).phase(SECOND) - LARGEST_SLEW;
    if behind > LARGEST_SLEW {
        let line = Line { to: now.line.to + behind, skew: utc.skew, ..now.line };
        let belief = Belief::from_local(&Estimate::exact(line));
        return cx.may_advance(behind, timeline).then(|| (belief, TimelineId(cx.rng.random())));
    }
    // Followers hear of a new rate only hop by hop. So the rate turns little more than the doubt
    // that they have been told of, and their bounds hold.
    let slew = utc_slew(behind);
    let turn = utc.skew + slew - now.line.skew;
    let warned = now.skew_sigma.times(1.3) + UTC_TURNS.0;
    let doubt = (turn.abs() + slew.abs()).limited_to(warned).limited_to(UTC_TURNS.1);
    let line = Line { skew: now.line.skew + turn.limited_to(doubt), ..now.line };
    Some((Belief::from_local(&Estimate { skew_sigma: doubt, ..Estimate::exact(line) }), timeline))
}

/// How much faster than UTC to run when so far `behind` it: no faster than leaves time to turn back.
fn utc_slew(behind: Span) -> Skew {
    let stoppable = (behind.abs().as_secs_f64() * UTC_TURNS.1.as_fraction()).sqrt();
    let slew = Skew::gaining(behind, UTC_SLEW_TIME);
    slew.limited_to(Skew::from_fraction(stoppable)).limited_to(FASTEST_UTC_SLEW)
}

fn exact_on(cx: &Context, belief: &Belief, clock: StampClock) -> Belief {
    Belief { clock, estimate: Estimate::exact(belief.on(cx, clock).line) }
}

fn has_known_rate(cx: &Context, clock: StampClock) -> bool {
    clock.reading(cx, cx.now).skew_sigma < GOOD_RATE.times(0.5)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_is_taken_over_only_as_far_as_it_is_known() {
        let led = |ppm, sigma| steadied(Skew::from_ppm(ppm), Skew::from_ppm(sigma)).as_ppm();
        assert!((led(30.0, 0.05) - 30.0).abs() < 0.01);
        assert!(led(160.0, 100.0).abs() < 1.0);
        assert!((led(160.0, 5.0) - 140.0).abs() < 1e-6, "no further than the estimate allows");
    }
}
