//! The log's account of why a node agrees with nobody, kept true as the evidence changes.

use meshtime_protocol::control::Diagnosis;
use meshtime_protocol::{LocalTime, Span};

/// The pause between corrections starts short, and grows while the cause goes back and forth.
const FIRST_PAUSE: Span = Span::from_millis(500);
const LONGEST_PAUSE: Span = Span::from_secs(60);

/// What the log last gave as the cause. Start a new one with each change of state.
#[derive(Debug, Default)]
pub struct Narration {
    told: Option<String>,
    pause: Span,
    quiet_until: Option<LocalTime>,
}

impl Narration {
    /// Whether the log should tell of `diagnosis` now. If so, it counts as told.
    pub fn is_news(&mut self, now: LocalTime, diagnosis: &Diagnosis) -> bool {
        if self.told.as_ref() == Some(&diagnosis.cause) || Some(now) < self.quiet_until {
            return false;
        }
        self.told = Some(diagnosis.cause.clone());
        self.pause = (self.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        self.quiet_until = Some(now + self.pause);
        true
    }
}

#[cfg(test)]
mod tests {
    use meshtime_protocol::control::Isolation;

    use super::*;

    #[test]
    fn a_cause_that_flaps_fills_no_log_and_the_last_one_is_told() {
        let mut narration = Narration::default();
        let mut told = Vec::new();
        for second in 0..3700 {
            let flapping = [Isolation::NothingHeard, Isolation::Damaged][second as usize / 7 % 2];
            let cause = if second < 3600 { flapping } else { Isolation::WrongKey };
            if narration.is_news(LocalTime::ZERO + Span::from_secs(second), &cause.into()) {
                told.push(cause);
            }
        }
        assert!((50..70).contains(&told.len()), "{} lines in an hour", told.len());
        assert_eq!(told.last(), Some(&Isolation::WrongKey));
    }
}
