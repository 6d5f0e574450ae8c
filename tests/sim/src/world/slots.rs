//! Each node's `[tdma]` settings.

use std::collections::BTreeSet;

use meshtime_protocol::slots::{PulseRole, Tdma};

use crate::Run;
use crate::radio::Channel;

/// The settings of every node, for the places where they start.
pub(super) fn settings(run: &Run<'_>, channel: &Channel<'_>) -> Vec<Option<Tdma>> {
    let (trial, nodes) = (&run.scenario.slots, run.scenario.nodes());
    let mut settings = vec![run.scenario.tdma_under(run.algorithm); nodes];
    if trial.central_pulse && run.algorithm.is_pulse() {
        for (number, tdma) in settings.iter_mut().flatten().enumerate() {
            tdma.pulse = if number == 0 { PulseRole::Central } else { PulseRole::Follower };
        }
    }
    if trial.preassigned {
        (0..nodes).for_each(|number| preassign(number, &mut settings, channel));
    }
    settings
}

/// Gives a node the lowest slot that nobody within two hops has, if there is one.
fn preassign(number: usize, settings: &mut [Option<Tdma>], channel: &Channel<'_>) {
    let mut taken = BTreeSet::new();
    let mut note = |other: usize| taken.extend(settings[other].and_then(|tdma| tdma.own_slot));
    channel.space.each_in_range(number, |neighbor, _| {
        note(neighbor);
        channel.space.each_in_range(neighbor, |other, _| note(other));
    });
    if let Some(tdma) = &mut settings[number] {
        tdma.own_slot = (0..tdma.slots).find(|slot| !taken.contains(slot));
    }
}
