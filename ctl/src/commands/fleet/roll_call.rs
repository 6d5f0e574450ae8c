//! Waiting for members.

use std::time::Duration;

use anyhow::Result;
use meshtime_protocol::control::{FleetStatus, MemberStatus};

use crate::daemon::Daemon;

/// The members that `wait` waits for. It has the daemon take one census after another.
#[derive(Debug)]
pub struct RollCall<'a> {
    count: usize,
    names: &'a [String],
    /// The daemon's last answer showed a census under way.
    running: bool,
}

impl<'a> RollCall<'a> {
    pub fn new(count: Option<u16>, names: &'a [String]) -> Self {
        Self { count: count.unwrap_or(0).into(), names, running: false }
    }

    /// Who is still to be waited for.
    pub fn shortfall(&mut self, daemon: &Daemon) -> Result<Option<String>> {
        if self.count == 0 && self.names.is_empty() {
            return Ok(None);
        }
        let fleet = daemon.fleet((!self.running).then_some(Duration::ZERO))?;
        self.running = fleet.census.running;
        // Only answers to the latest census count. To say who lacks, earlier ones are as good.
        let shares = |member: &MemberStatus| member.present && member.shares_epoch;
        let for_sure = self.lacking(&fleet, |member| member.answered && shares(member));
        Ok(for_sure.map(|words| self.lacking(&fleet, shares).unwrap_or(words)))
    }

    fn lacking(
        &self,
        fleet: &FleetStatus,
        is_there: impl Fn(&MemberStatus) -> bool,
    ) -> Option<String> {
        let there = || fleet.members.iter().filter(|member| is_there(member));
        let is_absent = |name: &&String| !there().any(|member| member.identity().is_called(name));
        let cause = match (self.names.iter().find(is_absent), there().count()) {
            (Some(name), _) => format!("no member called {name:?} shares this node's epoch"),
            (None, count) if count < self.count => {
                format!("this node's epoch has {count} of {} members", self.count)
            }
            _ => return None,
        };
        Some(format!("{cause}\nhint: `meshtimectl fleet` shows who is there"))
    }
}
