//! The log's account of a node's timeline and of why it agrees with nobody, kept true as they change.

use meshtime_protocol::control::Diagnosis;
use meshtime_protocol::{LocalTime, Span, State, TimelineId};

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

/// The timeline that a reader of the log takes the node to be on.
///
/// A step or a new state names the timeline. A node can also change it with neither, when two
/// timelines are close enough to become one.
#[derive(Debug, Default)]
pub struct TimelineLog(Option<TimelineId>);

impl TimelineLog {
    /// Notes that the log has just named this timeline.
    pub fn note(&mut self, timeline: TimelineId) {
        self.0 = Some(timeline);
    }

    /// The timeline that the node has left with no word in the log, if it has left one. The change
    /// then counts as told. A node that is listening serves no time, so its changes are no news.
    pub fn unlogged_change(&mut self, state: State, timeline: TimelineId) -> Option<TimelineId> {
        let served = (state != State::Listening).then_some(timeline)?;
        self.0.replace(served).filter(|earlier| *earlier != served)
    }
}

#[cfg(test)]
mod tests {
    use meshtime_protocol::control::Isolation;

    use super::*;

    #[test]
    fn a_change_of_timeline_that_no_other_line_names_is_told_once() {
        let (mut log, [a, b, c]) = (TimelineLog::default(), [1, 2, 3].map(TimelineId));
        assert_eq!(log.unlogged_change(State::Listening, c), None);
        assert_eq!(log.unlogged_change(State::Alone, a), None);
        assert_eq!(log.unlogged_change(State::Synchronized, b), Some(a));
        assert_eq!(log.unlogged_change(State::Synchronized, b), None);
        log.note(c);
        assert_eq!(log.unlogged_change(State::Synchronized, c), None);
    }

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
