//! Being the reference: what it keeps time by.

use rand::Rng;

use super::Chorus;
use super::election::{Event, Outcome};
use super::offers::{Offer, Offers};
use super::rate::{LongMean, Rate, Votes};
use super::reference::Source;
use super::stamp::{Belief, StampClock};
use super::tuning::Tuning;
use crate::context::Context;
use crate::estimate::{Estimate, Line};
use crate::id::TimelineId;
use crate::time::scale::{Local, Utc};
use crate::time::{LocalTime, Skew, Span};

const SECOND: Span = Span::from_secs(1);

impl Chorus {
    /// Runs about once a second: looks after the lead, and brings the clock up to date.
    pub(super) fn review(&mut self, cx: &mut Context) {
        self.next_review = cx.now + self.tuning.longest_interval * 3 / 4;
        let source_lost = match self.election.reference().source {
            Source::Oscillator => false,
            Source::Utc => self.utc.is_none(),
            Source::DeafNeighbor => {
                self.election.deaf_neighbor().is_none_or(|peer| !self.unmoved.contains_key(&peer))
            }
        };
        if self.decide(cx, &Event::Review { source_lost }) == Outcome::Lead {
            self.take_over(cx, Skew::ZERO);
        }
        if self.election.reference().source == Source::Oscillator {
            self.watch_rate(cx);
            if self.election.is_leading() {
                self.keep_time_by_oscillator(cx);
            }
        } else {
            (self.votes, self.long_mean, self.surest) = Default::default();
        }
        if let Some(utc) = self.utc.filter(|_| !cx.listening)
            && (self.election.is_leading() || self.election.reference().source != Source::Utc)
        {
            self.keep_time_by_utc(cx, &utc);
        }
        self.servo.suspect = self.servo.is_alone(cx.now) && self.hears_only_faulty_clocks(cx);
        self.choose_sources(cx);
        self.steer(cx);
    }

    /// Starts to lead with the time that the node has, and with its rate less `lurch`.
    pub(super) fn take_over(&mut self, cx: &mut Context, lurch: Skew) {
        let mut belief = self.servo.held().map_or(self.offers.blend().belief, Belief::from_local);
        let mut clock = self.offers.blend().belief.clock;
        if self.offers.blend().hops > 0
            && lurch == Skew::ZERO
            && let Some(surer) =
                self.surest.lend(&belief.local(cx), belief.on(cx, clock).skew_sigma, self.tuning)
        {
            belief = Belief::from_local(&surer);
            if !self.knows_rate_of(cx, clock) {
                (clock, self.long_mean) = (StampClock::Local, LongMean::default());
            }
        }
        let Estimate { line, skew_sigma: sigma, .. } = belief.on(cx, clock);
        let sigma = if self.offers.blend().hops == 0 { Skew::ZERO } else { sigma };
        let skew = self.long_mean.steadied(Rate { skew: line.skew - lurch, sigma }, self.tuning);
        self.lead_by(Belief { clock, estimate: Estimate::exact(Line { skew, ..line }) });
        self.spread_news(cx, lurch != Skew::ZERO);
    }

    /// Whether `clock`'s rate over the host's is known well enough to keep time by.
    fn knows_rate_of(&self, cx: &Context, clock: StampClock) -> bool {
        clock.reading(cx, cx.now).skew_sigma < self.tuning.known_rate
    }

    /// Remembers the network's rate, and puts it back if the reference's crystal has lurched.
    fn watch_rate(&mut self, cx: &mut Context) {
        let (tuning, blend) = (self.tuning, self.offers.blend());
        let rate = Rate::of(&blend.belief.estimate);
        self.surest.note(self.current(cx, &blend.belief).local(cx));
        if blend.hops > 0 {
            self.long_mean.add(rate, tuning);
        }
        let lurched_against_others = || {
            let lately =
                self.lurches.iter().filter(|&(_, &at)| cx.now - at <= tuning.rate_memory * 3);
            lately.map(|(peer, _)| peer.node).any(|node| node != self.election.reference().node)
        };
        let patience = match blend.hops {
            0 => tuning.reference_patience,
            // Our own crystal cannot be the one if it has kept pace with all but the reference's.
            1 if !lurched_against_others() => tuning.neighbor_patience,
            _ => return self.votes = Votes::default(),
        };
        self.votes.hear(
            cx.now,
            None,
            u8::from(blend.belief.clock != StampClock::Local),
            rate,
            tuning,
        );
        if let Some(lurch) = self.votes.verdict(cx.now, patience, tuning)
            && self.decide(cx, &Event::Outvoted) == Outcome::Lead
        {
            self.votes.settled();
            self.take_over(cx, lurch);
        }
    }

    /// A reference with hardware stamps keeps time by the radio's counter, so that the noise of
    /// its own host reaches nobody else.
    fn keep_time_by_oscillator(&mut self, cx: &mut Context) {
        let belief = self.offers.blend().belief;
        let known = |&it: &StampClock| it != StampClock::Local && self.knows_rate_of(cx, it);
        let radio = cx.links().map(|link| StampClock::of(cx, link)).find(known);
        let clock = radio.filter(|_| belief.clock == StampClock::Local).unwrap_or(belief.clock);
        self.lead_by(Belief { clock, estimate: Estimate::exact(belief.on(cx, clock).line) });
        if clock != belief.clock && self.decide(cx, &Event::ClockChanged) == Outcome::Lead {
            self.spread_news(cx, false);
        }
    }

    /// Leads at UTC's rate, with network seconds on UTC seconds.
    fn keep_time_by_utc(&mut self, cx: &mut Context, utc: &Estimate<Local, Utc>) {
        let (tuning, utc) = (self.tuning, utc.line.moved_to(cx.now));
        let belief = self.offers.blend().belief;
        let Estimate { line: now, skew_sigma, .. } = self.current(cx, &belief).local(cx);
        let behind = utc.to.phase(SECOND) - now.to.phase(SECOND) + tuning.largest_utc_slew;
        let behind = (LocalTime::ZERO + behind).phase(SECOND) - tuning.largest_utc_slew;
        let mut timeline = self.election.timeline();
        let estimate = if behind <= tuning.largest_utc_slew {
            // Followers hear of a new rate only hop by hop. So the rate turns little more than
            // the doubt that they have been told of, and their bounds hold.
            let slew = utc_slew(behind, tuning);
            let turn = utc.skew + slew - now.skew;
            let warned = Skew::from_ppm(skew_sigma.as_ppm() * 1.3) + tuning.gentlest_utc_turn;
            let doubt =
                (turn.abs() + slew.abs()).limited_to(warned).limited_to(tuning.sharpest_utc_turn);
            let line = Line { skew: now.skew + turn.limited_to(doubt), ..now };
            Estimate { skew_sigma: doubt, ..Estimate::exact(line) }
        } else if cx.may_advance(behind, timeline) {
            timeline = TimelineId(cx.rng.random());
            Estimate::exact(Line { to: now.to + behind, skew: utc.skew, ..now })
        } else {
            return;
        };
        self.lead_by(Belief::from_local(&estimate));
        if self.decide(cx, &Event::Anchored(timeline)) == Outcome::Lead {
            self.spread_news(cx, true);
        }
    }

    fn lead_by(&mut self, belief: Belief) {
        self.offers = Offers::new(Offer::own(belief), self.tuning);
    }

    fn hears_only_faulty_clocks(&self, cx: &Context) -> bool {
        let lately =
            cx.neighbors.iter().filter(|it| cx.now - it.last_heard < self.tuning.alone_after);
        let mut clocks =
            lately.filter_map(|it| self.estimator.peer(it.header.sender, it.link)).peekable();
        clocks.peek().is_some() && clocks.all(|clock| clock.is_faulty())
    }
}

/// How much faster than UTC to run when so far `behind` it: no faster than leaves time to turn back.
fn utc_slew(behind: Span, tuning: &Tuning) -> Skew {
    let stoppable = (behind.abs().as_secs_f64() * tuning.sharpest_utc_turn.as_fraction()).sqrt();
    let slew = Skew::gaining(behind, tuning.utc_slew_time);
    slew.limited_to(Skew::from_fraction(stoppable)).limited_to(tuning.fastest_utc_slew)
}
