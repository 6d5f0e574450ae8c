//! Telling from evidence what becomes of one neighbor's broadcasts.

use super::super::tuning::Tuning;
use super::two_way::Crossing;
use crate::estimate::Fit;
use crate::path::PathKind;
use crate::time::{LocalTime, Span};

/// The evidence on one neighbor. It outlasts the estimates of its clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct PathEvidence {
    held_share: f64,
    held: bool,
    /// Until when common view with it counts as false.
    false_view: Option<LocalTime>,
    /// Whether its broadcasts were as good as its unicast frames, when the two were last compared.
    as_good: Option<bool>,
}

impl PathEvidence {
    pub fn kind(&self, expected: PathKind) -> PathKind {
        match (expected, self.as_good) {
            _ if self.held => PathKind::Held,
            _ if self.false_view.is_some() => PathKind::Relayed,
            (PathKind::Unknown, Some(true)) => PathKind::Direct,
            (PathKind::Unknown, Some(false)) => PathKind::Relayed,
            _ => expected,
        }
    }

    pub fn view_is_false(&self) -> bool {
        self.false_view.is_some()
    }

    /// Notes how much longer than it must a broadcast took, or a round trip of two.
    pub fn note_delay(&mut self, delay: Span, tuning: &Tuning) {
        self.held_share += (f64::from(delay > tuning.held) - self.held_share) / tuning.held_memory;
        self.held =
            self.held_share > if self.held { tuning.held_shares.1 } else { tuning.held_shares.0 };
    }

    /// Notes that the path or a clock has changed, so that broadcasts must prove themselves again.
    pub fn note_change(&mut self) {
        self.as_good = None;
    }

    /// Sets common view against round trips. `leeway` is by how many seconds those may be lopsided.
    pub fn compare_view(
        &mut self,
        now: LocalTime,
        view: &Fit,
        trips: &Crossing,
        leeway: f64,
        tuning: &Tuning,
    ) {
        self.false_view.take_if(|until| now > *until);
        if apart(view, &trips.fit, leeway, tuning) {
            self.false_view = Some(now + tuning.suspicion);
        }
    }

    /// Sets round trips of broadcasts against those of unicast frames.
    pub fn compare_trips(&mut self, broadcast: &Crossing, unicast: &Crossing, tuning: &Tuning) {
        let Some(fast) = unicast.likeliest.map(|it| 2.0 * it.delay) else { return };
        if fast > tuning.longest_wire.as_secs_f64()
            || apart(&broadcast.fit, &unicast.fit, 0.0, tuning)
        {
            self.as_good = Some(false);
        } else if let Some(slow) = broadcast.likeliest.map(|it| 2.0 * it.delay) {
            let tolerance = tuning.path_tolerance.as_secs_f64();
            self.as_good =
                Some(slow < 1.25 * fast + 5.0 * tolerance && broadcast.fit.sigma < tolerance);
        }
    }
}

fn apart(a: &Fit, b: &Fit, leeway: f64, tuning: &Tuning) -> bool {
    let noise = tuning.sigmas as f64 * a.sigma.hypot(b.sigma);
    (a.y - b.y).abs() > noise + leeway + tuning.path_tolerance.as_secs_f64()
}
