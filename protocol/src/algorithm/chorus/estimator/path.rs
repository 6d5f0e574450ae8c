//! Telling from evidence what becomes of one neighbor's broadcasts.

use super::super::tuning::{HELD, SIGMAS};
use super::two_way::Crossing;
use crate::estimate::Fit;
use crate::path::PathKind;
use crate::time::{LocalTime, Span};

/// A path counts as held once the first share of its broadcasts are, and until under the second are.
const HELD_SHARES: (f64, f64) = (0.3, 0.05);

/// Two ways of measuring one offset may differ by this, and both be true.
const PATH_TOLERANCE: Span = Span::from_micros(10);

/// Only a path with a shorter round trip can prove to be direct; a radio says so itself.
const LONGEST_WIRE: Span = Span::from_millis(1);

/// Evidence against common view with a neighbor counts for this long.
const SUSPICION: Span = Span::from_secs(15);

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
    pub fn note_delay(&mut self, delay: Span) {
        self.held_share += (f64::from(delay > HELD) - self.held_share) / 8.0;
        self.held = self.held_share > if self.held { HELD_SHARES.1 } else { HELD_SHARES.0 };
    }

    /// Notes that the path or a clock has changed, so that broadcasts must prove themselves again.
    pub fn note_change(&mut self) {
        self.as_good = None;
    }

    /// Sets common view against round trips. `leeway` is by how many seconds those may be lopsided.
    pub fn compare_view(&mut self, now: LocalTime, view: &Fit, trips: &Crossing, leeway: f64) {
        self.false_view.take_if(|until| now > *until);
        if apart(view, &trips.fit, leeway) {
            self.false_view = Some(now + SUSPICION);
        }
    }

    /// Sets round trips of broadcasts against those of unicast frames.
    pub fn compare_trips(&mut self, broadcast: &Crossing, unicast: &Crossing) {
        let Some(fast) = unicast.likeliest.map(|it| 2.0 * it.delay) else { return };
        if fast > LONGEST_WIRE.as_secs_f64() || apart(&broadcast.fit, &unicast.fit, 0.0) {
            self.as_good = Some(false);
        } else if let Some(slow) = broadcast.likeliest.map(|it| 2.0 * it.delay) {
            let tolerance = PATH_TOLERANCE.as_secs_f64();
            self.as_good =
                Some(slow < 1.25 * fast + 5.0 * tolerance && broadcast.fit.sigma < tolerance);
        }
    }
}

fn apart(a: &Fit, b: &Fit, leeway: f64) -> bool {
    let noise = SIGMAS as f64 * a.sigma.hypot(b.sigma);
    (a.y - b.y).abs() > noise + leeway + PATH_TOLERANCE.as_secs_f64()
}
