//! The roster and the census as metrics.

use meshtime_protocol::control::{FleetStatus, MemberStatus};

use super::text::{Exposition, Labels};
use super::{flag, millis, nanos};

/// What a node knows with nobody asking. Only a missing member has a series of its own, so that
/// the series of a whole fleet do not grow with the square of its size.
pub fn add_roster(text: &mut Exposition, network: &str, fleet: &FleetStatus) {
    let missing = || fleet.members.iter().filter(|member| member.overdue);
    text.single("members", "Members on the roster, with this node.", fleet.members.len() as f64);
    text.single("members_missing", "Those that count as missing.", missing().count() as f64);
    let named = missing().map(|member| (labels(network, member), Some(1.0)));
    text.family("missing_member_info", "A member that counts as missing.", named);
}

/// What each member has said in the latest census.
pub fn add_census(text: &mut Exposition, network: &str, fleet: &FleetStatus) {
    let Some(age) = fleet.census.age_ms else { return };
    text.single("census_age_seconds", "Time since the last finished census began.", millis(age));
    let mut each = |name, help, value: fn(&MemberStatus) -> Option<f64>| {
        text.family(name, help, fleet.members.iter().map(|it| (labels(network, it), value(it))));
    };
    each("member_present", "Whether it can be reached.", |it| Some(flag(it.present)));
    each("member_silence_seconds", "Time since any member heard it.", |it| {
        it.last_heard_ms.map(millis)
    });
    each("member_shares_epoch", "Whether it has this node's timeline and epoch.", |it| {
        it.timeline.map(|_| flag(it.shares_epoch))
    });
    each("member_error_bound_seconds", "Its error bound.", |it| it.error_bound_ns.map(nanos));
    each("member_system_offset_seconds", "How far its system clock is ahead of UTC.", |it| {
        it.system_offset_ns.map(nanos)
    });
    each("member_warnings", "The warnings that it has sent.", |it| {
        (it.timeline.is_some() && !it.second_hand).then_some(it.warnings.len() as f64)
    });
    each("member_key_refused", "Whether it is heard with a key that is not accepted.", |it| {
        Some(flag(it.key_refused))
    });
    let info = fleet.members.iter().map(|member| {
        let about = vec![
            ("state", or_empty(member.state)),
            ("timeline", or_empty(member.timeline)),
            ("epoch", or_empty(member.epoch)),
            ("release", or_empty(member.release.as_ref())),
            ("keys", Vec::from_iter(member.keys.iter().map(ToString::to_string)).join(" ")),
        ];
        ([labels(network, member), about].concat(), Some(1.0))
    });
    text.family("member_info", "Its state, release and keys.", info);
}

fn labels(network: &str, member: &MemberStatus) -> Labels {
    vec![
        ("network", network.to_owned()),
        ("node", or_empty(member.node)),
        ("name", or_empty(member.name.as_ref())),
    ]
}

/// To Prometheus, an empty label is none.
fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}
