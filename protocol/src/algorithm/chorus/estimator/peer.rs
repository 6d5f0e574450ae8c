//! One neighbor: its clock against ours, and whether that clock can be believed.

use super::super::stamp::Quality;
use super::super::tuning::{PROMPT, SIGMAS, WIDEST_SKEW};
use super::super::wire::{FrameName, FrameStamp};
use super::combine::EARLIEST_DELIVERY;
use super::log::{Entry, ExchangeLog, Sender, StampLog};
use super::pair::{LinkNoise, Pair, Relation, Sample};
use super::path::PathEvidence;
use super::trips::Trips;
use super::{Measurement, Observation, Observed};
use crate::estimate::{Fitness, Path};
use crate::time::{LocalTime, NetworkTime, Span};

/// The estimate is given up after this many frames in a row that do not fit. As many that do can prove a clock.
const TELLING_FRAMES: u32 = 3;

/// Those must span this long, or twice as long if they leave the clock's rate in doubt.
const TRIAL: Span = Span::from_millis(375);

/// The clock must then keep pace to within this jitter. One that runs 1% off cannot.
const TRIAL_JITTER: Span = Span::from_millis(3);

/// A clock that has been given up is ignored until it has been sound this long.
const RETRIAL: Span = Span::from_secs(4);

/// Few frames give more samples than this.
const USUAL_SAMPLES: usize = 16;

/// What a node keeps on one neighbor on one link.
#[derive(Debug)]
pub struct PeerClock {
    pub exchanges: ExchangeLog,
    pub evidence: PathEvidence,
    run: Run,
    trips: Trips,
    strikes: u32,
    /// Its clock has shifted, and is ignored until it is proven again.
    wary: bool,
    /// Since when it has been sound, after it was given up.
    given_up: Option<LocalTime>,
    echoed: Option<LocalTime>,
    /// The frames that its last broadcast reported. One that it heard over a weak link is reported
    /// many times, and is one sample all the same.
    reported: Vec<FrameName>,
}

/// All that holds only while both stamp clocks run evenly.
#[derive(Debug, Default)]
struct Run {
    /// The epoch of its stamp clock, and the estimators for that epoch.
    pair: Option<(u8, Pair)>,
    /// The estimate at its last sound frame, and the time in that frame.
    last: Option<(Relation, NetworkTime)>,
    sound_frames: u32,
    first: Option<Sample>,
    proven: bool,
    /// The estimate is known to rest on frames that were not held up.
    prompt: bool,
}

/// When a frame came, by the estimate so far.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Timing {
    Impossible,
    Punctual,
    Held,
}

impl PeerClock {
    pub fn new() -> Self {
        Self {
            exchanges: ExchangeLog::default(),
            evidence: PathEvidence::default(),
            run: Run::default(),
            trips: Trips::default(),
            strikes: 0,
            wary: false,
            given_up: None,
            echoed: None,
            reported: Vec::new(),
        }
    }

    /// Takes all that a frame says of the two clocks.
    pub fn observe(
        &mut self,
        seen: &Observation<'_>,
        log: &StampLog,
        noise: &mut LinkNoise,
    ) -> Observed {
        let direct = Sample {
            theirs: seen.sending.at,
            their_quality: if seen.sending.exact { Quality::Precise } else { Quality::Early },
            ours: seen.arrival,
            path: Path::Forward,
            unicast: seen.heard.unicast,
            second_best: !seen.sending.exact,
        };
        let same_clock =
            self.run.pair.as_ref().is_some_and(|(epoch, _)| *epoch == seen.sending.stamp_epoch);
        // If the frames so far may all have been late, one that is less so is no fault of the clock.
        let excused = !self.run.prompt
            && (self.timing(&direct) == Timing::Impossible
                || !seen.medium.may_relay && !self.agrees_with(&direct));
        if !same_clock || excused {
            let pair = Some((seen.sending.stamp_epoch, Pair::new(&direct)));
            self.begin_run();
            self.run.pair = pair;
        }
        let fitness = self.feed(seen, &direct, log, noise);
        if fitness == Some(Fitness::Shifted) {
            return self.start_again();
        }
        let pair = self.run.pair.as_mut().filter(|_| fitness != Some(Fitness::Wrong));
        let relation = pair.and_then(|(_, pair)| {
            pair.relation((seen.now, direct.theirs), noise, seen.medium, &mut self.evidence)
        });
        let Some(mut relation) = relation.filter(|it| it.estimate.line.skew.abs() < WIDEST_SKEW)
        else {
            return self.strike(seen.now);
        };
        let punctual = self.timing(&direct) == Timing::Punctual;
        self.run.last = Some((relation, seen.heard.frame.header.time));
        if punctual {
            self.strikes = 0;
            self.run.sound_frames = self.run.sound_frames.saturating_add(1);
            self.run.proven = self.run.proven || self.passes_trial(&direct, &relation);
        }
        if relation.asymmetry == Span::ZERO {
            relation.estimate.sigma += self.trips.growth() / SIGMAS;
        }
        self.wary &= !self.run.proven;
        self.given_up.take_if(|since| self.run.proven && seen.now - *since >= RETRIAL);
        if self.wary || self.given_up.is_some() {
            return Observed::Withheld;
        }
        // Where round trips set the asymmetry, lateness is in the bound.
        let prompt = self.run.prompt || relation.asymmetry > Span::ZERO;
        Observed::Measured(Measurement { relation, proven: self.run.proven, prompt })
    }

    /// Forgets the estimate, because our own stamp clock has changed.
    pub fn restart(&mut self) {
        self.begin_run();
        self.exchanges = ExchangeLog::default();
    }

    /// Takes other evidence that the frames behind the estimate were not held up.
    pub fn vouch(&mut self) {
        self.run.prompt = true;
    }

    pub fn last(&self) -> Option<&(Relation, NetworkTime)> {
        self.run.last.as_ref()
    }

    pub fn is_faulty(&self) -> bool {
        self.given_up.is_some()
    }

    /// Notes that it has shown that it hears us.
    pub fn echoed(&mut self, now: LocalTime) {
        self.echoed = Some(now);
    }

    pub fn last_echo(&self) -> Option<LocalTime> {
        self.echoed
    }

    fn passes_trial(&mut self, direct: &Sample, relation: &Relation) -> bool {
        let first = *self.run.first.get_or_insert(*direct);
        let elapsed = direct.ours.at - first.ours.at;
        let drift = (direct.theirs - first.theirs - elapsed).abs();
        // Delays vary by as much as they are long.
        let jitter = relation
            .round_trip
            .filter(|_| direct.unicast)
            .map_or(TRIAL_JITTER, |trip| TRIAL_JITTER.max(trip / 2));
        let passes = if relation.has_rate() {
            elapsed >= TRIAL
        } else {
            elapsed >= TRIAL * 2 && drift <= jitter + elapsed * WIDEST_SKEW
        };
        // The first frame may have been the late one.
        if !passes && elapsed > TRIAL * 4 {
            self.run.first = Some(*direct);
        }
        passes && self.run.sound_frames >= TELLING_FRAMES
    }

    /// How long a frame was on its way by the last estimate, and the doubt about that.
    fn delay(&self, sample: &Sample) -> Option<(Span, Span)> {
        let (Relation { estimate, asymmetry, .. }, _) = self.run.last?;
        let age = (sample.theirs - estimate.line.from).abs();
        let doubt = (estimate.sigma + age * estimate.skew_sigma) * SIGMAS + asymmetry;
        let later = sample.ours.at - estimate.line.at(sample.theirs);
        Some((if sample.path == Path::Reverse { -later } else { later }, doubt))
    }

    /// Whether the estimate rests on frames that were no later than this one.
    fn agrees_with(&self, direct: &Sample) -> bool {
        self.delay(direct).is_none_or(|(delay, _)| delay > -PROMPT / 2)
    }

    fn timing(&self, sample: &Sample) -> Timing {
        let Some((delay, doubt)) = self.delay(sample) else { return Timing::Punctual };
        // A stamp that is taken after sending says nothing of what came first.
        let sent =
            if sample.path == Path::Reverse { sample.ours.quality } else { sample.their_quality };
        let ordered = sample.path != Path::Common && sent != Quality::Late;
        if ordered && delay < -doubt - EARLIEST_DELIVERY {
            Timing::Impossible
        } else if delay.abs() > doubt + PROMPT {
            Timing::Held
        } else {
            Timing::Punctual
        }
    }

    fn feed(
        &mut self,
        seen: &Observation<'_>,
        direct: &Sample,
        log: &StampLog,
        noise: &mut LinkNoise,
    ) -> Option<Fitness> {
        let broadcast = !direct.unicast;
        if let Some((delay, doubt)) =
            self.delay(direct).filter(|_| broadcast && seen.medium.may_relay)
        {
            self.evidence.note_delay(delay - doubt);
        }
        let mut views_wanted =
            if seen.views { self.run.pair.as_ref()?.1.views_wanted() } else { 0 };
        let (mut samples, mut foreign) = (Vec::with_capacity(USUAL_SAMPLES), Vec::new());
        samples.push(*direct);
        let earlier = if broadcast { self.reported.len() } else { 0 };
        // A sender's own last frame comes first.
        for (index, stamp) in FrameStamp::read(&seen.heard.frame, direct.theirs).enumerate() {
            let found = match broadcast {
                true => log.find(stamp.frame, direct.ours.at, views_wanted > 0 || index == 0),
                false => self.exchanges.find(stamp.frame).map(|entry| (entry, None)),
            };
            let Some((Entry { sender, stamp: ours, copy, .. }, before)) = found else { continue };
            let path = match sender {
                Sender::Us => Path::Reverse,
                Sender::Member(session) if session == seen.heard.frame.header.sender.session => {
                    Path::Forward
                }
                Sender::Member(_) | Sender::Foreign => Path::Common,
            };
            if path == Path::Common && (copy || views_wanted == 0) {
                continue;
            }
            self.reported.extend(broadcast.then_some(stamp.frame));
            if self.reported[..earlier].contains(&stamp.frame) {
                continue;
            }
            views_wanted = views_wanted.saturating_sub(1);
            let sample = Sample {
                theirs: stamp.at,
                their_quality: stamp.quality,
                ours,
                path,
                second_best: false,
                ..*direct
            };
            // How much longer ago the frame is by our stamps than by theirs. Of an echo, that is
            // the round trip.
            let excess = (direct.ours.at - ours.at) - (direct.theirs - stamp.at);
            if path == Path::Reverse {
                self.echoed = Some(seen.now);
                // A busy host stamps its send reports late too, so only the handover proves anything.
                let trip = excess + (ours.at - before.unwrap_or(ours).at);
                self.run.prompt |= trip.abs() <= PROMPT && self.agrees_with(direct);
                if broadcast && seen.medium.may_relay {
                    self.evidence.note_delay(excess / 2);
                }
                let there = self.delay(&Sample { ours: before.unwrap_or(ours), ..sample });
                if let Some((there, back)) = there.zip(self.delay(direct)).filter(|_| broadcast) {
                    self.trips.add(there.0 + back.0);
                }
            }
            // Until there is an estimate, the frame itself is all there is to judge by.
            if self.run.last.is_none() && !seen.medium.may_relay && excess.abs() > PROMPT {
                continue;
            }
            if sender == Sender::Foreign { &mut foreign } else { &mut samples }.push(sample);
            samples.extend(before.map(|ours| Sample { ours, second_best: true, ..sample }));
        }
        self.reported.drain(..earlier);
        samples.sort_unstable_by_key(|sample| sample.theirs);

        let mut impossible = false;
        samples.retain(|sample| {
            let timing = self.timing(sample);
            impossible |= timing == Timing::Impossible;
            // Exchanges judge lateness for themselves, since it shows a congested path.
            timing == Timing::Punctual || sample.unicast
        });
        foreign.retain(|sample| self.timing(sample) == Timing::Punctual);
        if impossible {
            return Some(Fitness::Wrong);
        }
        let (_, pair) = self.run.pair.as_mut()?;
        foreign.iter().for_each(|sample| pair.add_foreign(sample, noise));
        // One sample that fits is enough: a relay can spoil many, but a broken clock spoils all.
        samples.iter().filter_map(|sample| pair.add(sample, noise, seen.medium)).max()
    }

    fn begin_run(&mut self) {
        self.run = Run::default();
        self.trips.begin_run();
    }

    fn start_again(&mut self) -> Observed {
        let was_believed = self.run.proven;
        self.begin_run();
        self.wary = true;
        self.evidence.note_change();
        if was_believed { Observed::Shifted } else { Observed::Withheld }
    }

    fn strike(&mut self, now: LocalTime) -> Observed {
        self.strikes += 1;
        if self.strikes < TELLING_FRAMES {
            return Observed::Withheld;
        }
        // A proven clock that stops fitting may only have changed its rate.
        self.strikes = 0;
        self.given_up = (!self.run.proven).then_some(now);
        self.start_again()
    }
}
