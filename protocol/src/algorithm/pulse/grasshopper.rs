//! The grasshopper strategy: jump straight to the pulse that follows the longest silence, since
//! crickets would all end up there (equation 3.3).

use rand::Rng;

use crate::random::Generator;
use crate::time::Span;

/// How far to jump. `leads` says how far each pulse is ahead of ours, in rising order.
pub(in crate::algorithm) fn aim(leads: &[Span], slot: Span, rng: &mut Generator) -> Span {
    // Each pulse, ours first, with the silence before it.
    let pulses = || {
        let earlier = leads.iter().chain([&slot]);
        [&Span::ZERO]
            .into_iter()
            .chain(leads)
            .zip(earlier)
            .map(|(&lead, &next)| (lead, next - lead))
    };
    let longest = pulses().map(|(_, gap)| gap).max();
    let mut dominant = pulses().filter(|&(_, gap)| Some(gap) == longest).map(|(lead, _)| lead);
    match (dominant.next(), dominant.next()) {
        (Some(Span::ZERO), Some(next)) if rng.random() => next,
        (nearest, _) => nearest.unwrap_or_default(),
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::aims;

    #[test]
    fn a_grasshopper_jumps_to_the_pulse_after_the_longest_silence() {
        assert_eq!(aims(super::aim, &[10, 30, 90]), [30]);
        assert_eq!(aims(super::aim, &[60, 70, 90]), [0]);
        assert_eq!(aims(super::aim, &[10, 50, 60]), [10]);
        assert_eq!(aims(super::aim, &[40, 60]), [0, 60]);
        assert_eq!(aims(super::aim, &[]), [0]);
    }
}
