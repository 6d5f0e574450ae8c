//! How far a change of keys has come, from the keys that the members hold.

use crate::control::{KeyChange, KeyRound, MemberStatus};
use crate::key::Fingerprint;

/// None unless a member that is present holds more than one key.
pub(super) fn of(members: &[MemberStatus]) -> Option<KeyChange> {
    let present = || members.iter().filter(|member| member.present);
    let changing = || present().filter(|member| member.keys.len() > 1);
    // `keygen --add` puts the new key last, and `--promote` moves it to the front.
    let promoted = changing().find(|member| member.key_promoted).and_then(|it| it.keys.first());
    let added = || changing().max_by_key(|member| member.is_self)?.keys.last();
    let key = *promoted.or_else(added)?;
    let round = present().filter_map(|member| round_of(member, key)).max()?;
    let behind = members.iter().filter(|it| !it.present || round_of(it, key) < Some(round));
    let waiting_for: Vec<_> = behind.map(MemberStatus::identity).collect();
    Some(KeyChange { key, round, complete: waiting_for.is_empty(), waiting_for })
}

/// The last round that a member is known to have done on its way to the `new` key.
fn round_of(member: &MemberStatus, new: Fingerprint) -> Option<KeyRound> {
    Some(match member.keys.iter().position(|&key| key == new)? {
        // Its neighbors see only the key that it seals with.
        0 if member.keys.len() == 1 && !member.second_hand => KeyRound::Drop,
        0 => KeyRound::Promote,
        _ => KeyRound::Add,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::id::NodeId;
    use KeyRound::*;

    const OLD: Fingerprint = Fingerprint(1);
    const NEW: Fingerprint = Fingerprint(2);

    /// Members that have done so many rounds each.
    fn fleet(rounds: &[usize]) -> Vec<MemberStatus> {
        let member = |(id, &done): (u32, &usize)| MemberStatus {
            node: Some(NodeId(id)),
            present: true,
            keys: [&[OLD][..], &[OLD, NEW], &[NEW, OLD], &[NEW]][done].to_vec(),
            key_promoted: done == 2,
            ..MemberStatus::default()
        };
        (0..).zip(rounds).map(member).collect()
    }

    fn progress(members: &[MemberStatus]) -> Option<(KeyRound, Vec<u32>)> {
        let change = of(members)?;
        assert_eq!((change.key, change.complete), (NEW, change.waiting_for.is_empty()));
        Some((change.round, change.waiting_for.iter().map(|it| it.node.unwrap().0).collect()))
    }

    #[test]
    fn a_round_is_complete_when_the_last_member_has_done_it() {
        for (rounds, expected) in [
            ([0, 0, 0], None),
            ([0, 1, 0], Some((Add, vec![0, 2]))),
            ([1, 1, 1], Some((Add, vec![]))),
            ([1, 2, 0], Some((Promote, vec![0, 2]))),
            ([2, 2, 2], Some((Promote, vec![]))),
            ([3, 2, 3], Some((Drop, vec![1]))),
            ([3, 3, 3], None),
        ] {
            assert_eq!(progress(&fleet(&rounds)), expected, "{rounds:?}");
        }
    }

    #[test]
    fn no_round_is_complete_while_a_member_is_missing() {
        let mut members = fleet(&[1, 1]);
        members[1].present = false;
        assert_eq!(progress(&members), Some((Add, vec![1])));
    }
}
