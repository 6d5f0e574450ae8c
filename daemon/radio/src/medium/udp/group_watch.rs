//! Noticing that broadcasts have stopped while unicast passes.
//!
//! A switch that snoops on IGMP forgets a multicast group after some minutes, unless a querier asks
//! for it. Others limit broadcasts. The host itself is told of neither.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// Members broadcast every few seconds, so no ordinary loss explains a gap this long.
const LONGEST_GAP: Duration = Duration::from_secs(60);

/// Follows the member whose broadcast was the last to arrive.
#[derive(Debug, Default)]
pub struct GroupWatch {
    last_broadcast: Option<(SocketAddr, Instant)>,
    /// When that member's last unicast frame came.
    last_call: Option<Instant>,
}

impl GroupWatch {
    pub fn hear_broadcast(&mut self, from: SocketAddr, now: Instant) {
        *self = Self { last_broadcast: Some((from, now)), last_call: None };
    }

    pub fn hear_unicast(&mut self, from: SocketAddr, now: Instant) {
        if self.last_broadcast.is_some_and(|(member, _)| member == from) {
            self.last_call = Some(now);
        }
    }

    /// Whether that member still calls, long after its last broadcast.
    pub fn is_lost(&self, now: Instant) -> bool {
        self.last_broadcast.zip(self.last_call).is_some_and(|((_, broadcast), call)| {
            call - broadcast > LONGEST_GAP && now - call < LONGEST_GAP
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_lost_only_while_a_member_that_used_it_still_calls() {
        let (start, mut watch) = (Instant::now(), GroupWatch::default());
        let at = |second| start + Duration::from_secs(second);
        let [near, routed] = ["192.0.2.1:4790", "198.51.100.1:4790"].map(|it| it.parse().unwrap());
        watch.hear_broadcast(near, at(0));
        watch.hear_unicast(near, at(10));
        watch.hear_unicast(routed, at(100));
        assert!(!watch.is_lost(at(100)));
        watch.hear_unicast(near, at(100));
        assert!(watch.is_lost(at(101)) && !watch.is_lost(at(200)));
        watch.hear_broadcast(near, at(102));
        assert!(!watch.is_lost(at(102)));
    }
}
