//! The cricket strategy: catch up with the nearest pulse, if that is ahead (equation 3.1).

use rand::Rng;

use crate::random::Generator;
use crate::time::Span;

/// How far to jump. `leads` says how far each pulse is ahead of ours, in rising order.
pub(in crate::algorithm) fn aim(leads: &[Span], slot: Span, rng: &mut Generator) -> Span {
    let (Some(&head), Some(&furthest)) = (leads.first(), leads.last()) else { return Span::ZERO };
    let tail = slot - furthest;
    if head < tail || head == tail && rng.random() { head } else { Span::ZERO }
}

#[cfg(test)]
mod tests {
    use super::super::tests::aims;

    #[test]
    fn a_cricket_jumps_to_a_near_predecessor_and_waits_for_a_near_successor() {
        assert_eq!(aims(super::aim, &[10, 50, 80]), [10]);
        assert_eq!(aims(super::aim, &[20, 50, 90]), [0]);
        assert_eq!(aims(super::aim, &[20, 50, 80]), [0, 20]);
        assert_eq!(aims(super::aim, &[]), [0]);
    }
}
