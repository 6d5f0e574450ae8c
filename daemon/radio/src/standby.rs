//! Decides when a standby monitor is worth having.
//!
//! A monitor beside a connection costs that connection something: some drivers stop saving power,
//! or give up offloading. So it is kept only while it brings frames that help, and is tried again
//! from time to time.

use std::time::{Duration, Instant};

use crate::error::LinkError;

/// A monitor is judged by what it brought in this long.
const TRIAL: Duration = Duration::from_secs(60);

/// How long a monitor that brought nothing stays closed. A member that only a monitor can hear
/// waits this long at most.
const REST: Duration = Duration::from_secs(300);

/// Fewer beacons than this in a trial are of no use, since a neighbor must have heard the same
/// ones. An access point sends 600, and some firmware filters nearly all.
const FEWEST_BEACONS: u32 = 30;

/// What a link has seen since it was last asked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Heard {
    /// Beacons of access points, which neighbors use for common view.
    pub beacons: u32,
    /// A frame came that may be a member's.
    pub member: bool,
    /// The node has a neighbor, on any link.
    pub neighbor: bool,
}

/// What to do with the monitor now.
#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Keep,
    /// Remove it, for this reason.
    Close(LinkError),
    StayClosed,
}

/// The state of one standby monitor.
#[derive(Debug)]
pub enum Standby {
    OnTrial { since: Instant, heard: Heard },
    Resting { since: Instant, was_alone: bool },
}

impl Standby {
    pub fn new(now: Instant) -> Self {
        Self::OnTrial { since: now, heard: Heard::default() }
    }

    /// Takes what has been heard since the last call. `is_a_burden` is asked at the end of a
    /// fruitless trial, and says whether there is a monitor beside an interface that is in use.
    pub fn review(
        &mut self,
        now: Instant,
        news: Heard,
        is_a_burden: impl FnOnce() -> bool,
    ) -> Verdict {
        match self {
            Self::Resting { since, was_alone } => {
                if now - *since < REST && !(*was_alone && news.neighbor) {
                    return Verdict::StayClosed;
                }
            }
            Self::OnTrial { since, heard } => {
                // Beacons count only while there is a neighbor to compare their stamps with.
                if news.neighbor {
                    heard.beacons = heard.beacons.saturating_add(news.beacons);
                }
                heard.neighbor |= news.neighbor;
                let has_helped = news.member || heard.beacons >= FEWEST_BEACONS;
                if !has_helped && now - *since < TRIAL {
                    return Verdict::Keep;
                }
                if !has_helped && is_a_burden() {
                    let reason = reason(heard.neighbor);
                    *self = Self::Resting { since: now, was_alone: !news.neighbor };
                    return Verdict::Close(reason);
                }
            }
        }
        *self = Self::new(now);
        Verdict::Keep
    }
}

fn reason(had_neighbor: bool) -> LinkError {
    let why = if had_neighbor { "it hears too few beacons" } else { "this node has no neighbor" };
    LinkError::passing(
        format!("the standby monitor is closed, as {why}"),
        "nothing is wrong, and it opens again by itself; `force_monitor = true` keeps it open",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALONE: Heard = Heard { beacons: 10, member: false, neighbor: false };
    const IN_COMPANY: Heard = Heard { neighbor: true, ..ALONE };
    const FILTERED: Heard = Heard { beacons: 0, ..IN_COMPANY };

    /// The seconds, within a quarter of an hour, at which the monitor closes or opens.
    fn switches(is_a_burden: bool, news: impl Fn(u64) -> Heard) -> Vec<u64> {
        let (start, mut is_open) = (Instant::now(), true);
        let mut standby = Standby::new(start);
        let switches = |&second: &u64| {
            let now = start + Duration::from_secs(second);
            let stays = standby.review(now, news(second), || is_a_burden) == Verdict::Keep;
            std::mem::replace(&mut is_open, stays) != stays
        };
        (1..900).filter(switches).collect()
    }

    #[test]
    fn a_monitor_that_helps_or_costs_nothing_stays_open() {
        let hears_a_member = |second| Heard { member: second % 20 == 0, ..Heard::default() };
        assert!(switches(true, |_| IN_COMPANY).is_empty());
        assert!(switches(true, hears_a_member).is_empty());
        assert!(switches(false, |_| Heard::default()).is_empty());
    }

    #[test]
    fn one_that_brings_nothing_closes_and_is_tried_again() {
        assert_eq!(switches(true, |_| FILTERED), [60, 360, 420, 720, 780]);
        assert_eq!(switches(true, |_| ALONE), [60, 360, 420, 720, 780]);
    }

    #[test]
    fn the_first_neighbor_opens_it_at_once() {
        let news = |second| if second < 100 { ALONE } else { IN_COMPANY };
        assert_eq!(switches(true, news), [60, 100]);
    }
}
