//! The daemon's part in the fleet, for runs that ask for it.

use meshtime_protocol::Span;
use meshtime_protocol::internal::fleet::{FleetMember, HostFacts, Roster};

use super::host::Host;
use crate::TrueTime;

/// Makes a node that has just started take part. It draws nothing from the world's generators, so
/// a seed gives the same hosts with the fleet and without.
pub(super) fn enrol(host: &mut Host<'_>, now: TrueTime) {
    let (local, id) = (host.local(now), host.id);
    if let Some(node) = host.node.as_deref_mut() {
        node.enrol(Roster::new(local, Vec::new()), u64::from(id.0) ^ local.as_nanos() as u64);
    }
}

/// Answers the censuses that wait for this host.
pub(super) fn answer(host: &mut Host<'_>, now: TrueTime) {
    if !host.running().is_some_and(|node| node.owes_card()) {
        return;
    }
    let facts = HostFacts {
        release: env!("CARGO_PKG_VERSION").to_owned(),
        system_offset: Some(Span::ZERO),
        ..HostFacts::default()
    };
    let local = host.local(now);
    host.running().into_iter().for_each(|node| node.describe_host(local, facts.clone()));
}

pub(super) fn begin_census(host: &mut Host<'_>, now: TrueTime) {
    let local = host.local(now);
    host.running().into_iter().for_each(|node| node.begin_census(local, Span::ZERO));
}
