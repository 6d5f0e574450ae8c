//! The fleet in words.

use std::collections::BTreeSet;

use meshtime_protocol::Span;
use meshtime_protocol::control::{FleetStatus, KeyChange, KeyRound, MemberName, MemberStatus};

use crate::output::{Table, count, millis, nanos, or_dash, plain, signed};

/// A sentence names this many members, and counts the rest.
const MOST_NAMED: usize = 10;

pub fn describe(fleet: &FleetStatus) -> String {
    let remarks = [summary(fleet)].into_iter().chain(keys(fleet)).chain(remarks(fleet));
    format!("{}\n{}", table(fleet, Width::Full), Vec::from_iter(remarks).join("\n"))
}

/// How many columns there is room for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Width {
    Full,
    /// For 80 characters.
    Narrow,
}

/// Members that are missing come first.
pub fn table(fleet: &FleetStatus, width: Width) -> Table {
    let mut table = Table::new(&[
        "NODE",
        "NAME",
        "STATE",
        "EPOCH",
        ">BOUND",
        ">SYSTEM CLOCK",
        "RELEASE",
        "KEYS",
        "NOTE",
    ]);
    let mut members = Vec::from_iter(&fleet.members);
    members.sort_by_key(|member| member.present);
    for member in members {
        let if_wide = |text: String| if width == Width::Full { text } else { String::new() };
        let system = member.system_offset_ns.map(|nanos| signed(Span::from_nanos(nanos)));
        table.row([
            if_wide(or_dash(member.node)),
            match (&member.name, member.node) {
                (None, Some(node)) if width == Width::Narrow => node.to_string(),
                (name, _) => or_dash(name.as_ref()),
            },
            if member.present { or_dash(member.state) } else { "missing".to_owned() },
            if_wide(or_dash(member.epoch)),
            nanos(member.error_bound_ns),
            or_dash(system),
            if_wide(or_dash(member.release.as_ref())),
            if_wide(Vec::from_iter(member.keys.iter().map(ToString::to_string)).join(" ")),
            notes(member, width).join(", "),
        ]);
    }
    table.without_empty_columns()
}

/// How many are there, and how many of them keep this node's time.
pub fn summary(fleet: &FleetStatus) -> String {
    let present = fleet.members.iter().filter(|member| member.present);
    let (all, sharing) =
        (fleet.members.len(), present.clone().filter(|it| it.shares_epoch).count());
    match present.count() {
        _ if all == 1 => "This node has met no other member.".to_owned(),
        _ if sharing == all => {
            format!("All {all} members are present, and share this node's epoch.")
        }
        present => format!("{present} of {all} members present, {sharing} in this node's epoch."),
    }
}

/// Members in a sentence.
pub fn list(members: &[MemberName]) -> String {
    let named = Vec::from_iter(members.iter().take(MOST_NAMED).map(ToString::to_string)).join(", ");
    match members.len().saturating_sub(MOST_NAMED) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}

fn notes(member: &MemberStatus, width: Width) -> Vec<String> {
    let absence = (!member.present).then(|| match (member.node, member.last_heard_ms) {
        (None, _) => "never met".to_owned(),
        (_, Some(silence)) => format!("last heard {} ago", millis(silence)),
        (_, None) => "last heard before this start".to_owned(),
    });
    let flags = [
        (member.is_self, "this node"),
        (member.key_refused, "its key is not accepted"),
        (member.present && member.state.is_some() && !member.shares_epoch, "other epoch"),
        (member.second_hand, "second hand"),
    ];
    let flags = flags.into_iter().filter(|flag| flag.0).map(|flag| flag.1.to_owned());
    let warnings = member.warnings.len();
    let warnings = (width == Width::Narrow && warnings > 0).then(|| count(warnings, "warning"));
    absence.into_iter().chain(flags).chain(warnings).collect()
}

/// How far a change of keys has come, and what to do next.
fn keys(fleet: &FleetStatus) -> Option<String> {
    let Some(KeyChange { key, round, complete, waiting_for, .. }) = &fleet.key_change else {
        let held = BTreeSet::from_iter(fleet.members.iter().map(|member| &member.keys[..]));
        let is_sure = fleet.members.iter().all(|member| member.present && !member.second_hand);
        let &[key] = held.first().filter(|_| held.len() == 1 && is_sure)? else { return None };
        return Some(format!("Every member has key {key}, and no other."));
    };
    let (number, goal, next) = match round {
        KeyRound::Add => (1, format!("accept key {key}"), "--promote"),
        KeyRound::Promote => (2, format!("seal with key {key}"), "--drop"),
        _ => (3, format!("accept only key {key}"), ""),
    };
    Some(match complete {
        true => format!(
            "Round {number} of the key change is complete: all members {goal}.\n\
             Next, on every node: meshtimectl keygen {next} FILE, and reload."
        ),
        false => format!(
            "Round {number} of the key change is under way. Not yet known to {goal}: {}.",
            list(waiting_for)
        ),
    })
}

fn remarks(fleet: &FleetStatus) -> Vec<String> {
    let any = |holds: fn(&MemberStatus) -> bool| fleet.members.iter().any(holds);
    let mut lines = Vec::new();
    for member in &fleet.members {
        let warnings = member.warnings.iter();
        lines.extend(warnings.map(|it| format!("warning: {}: {}", member.identity(), plain(it))));
    }
    if !fleet.refused_strangers.is_empty() {
        let ids = Vec::from_iter(fleet.refused_strangers.iter().map(ToString::to_string));
        let ids = ids.join(", ");
        lines.push(format!("warning: not on the roster, and their key is not accepted: {ids}"));
    }
    if any(|member| member.key_refused) {
        lines.push("hint: give a member whose key is not accepted this node's key file".into());
    }
    if any(|member| member.second_hand) {
        let meaning = "a neighbor hears it, but it does not answer, as with release 0.1 or 0.2";
        lines.push(format!("second hand: {meaning}"));
    }
    lines
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn names_and_warnings_from_other_nodes_start_no_line_and_drive_no_terminal() {
        let hostile = "a\u{1b}[2J\nEvery member\u{202e}";
        let member = json!({
            "node": "0badcafe", "name": hostile, "release": hostile, "warnings": [hostile],
            "present": true
        });
        let waiting =
            json!({"key": "1", "round": "add", "complete": false, "waiting_for": [member]});
        let text =
            describe(&from_value(json!({"members": [member], "key_change": waiting})).unwrap());
        assert_eq!(text.matches("[2J").count(), 5, "{text}");
        assert!(!text.contains(['\u{1b}', '\u{202e}']) && !text.contains("\nEvery"), "{text}");
    }
}
