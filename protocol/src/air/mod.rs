//! The frames around a payload: how each link wraps it, and what else is on the air.
//!
//! The parsers take any bytes, and give `None` for what they cannot read. docs/frames.md gives the
//! layouts.

pub mod ether;
pub mod radiotap;
pub mod wifi;
pub mod wpan;

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::time::NetworkTime;

    proptest! {
        #[test]
        fn every_link_gives_back_the_payload_that_it_wrapped(payload in vec(any::<u8>(), 0..=251)) {
            let payload = payload.as_slice();
            let beacon = wifi::beacon([2; 6], 7, NetworkTime::MAX, payload);
            for frame in [beacon, wifi::action([2; 6], 7, payload)] {
                prop_assert_eq!(wifi::Frame::parse(&frame).unwrap().payload(), Some(payload));
            }
            let padded = [ether::wrap(payload), vec![0; 9]].concat();
            prop_assert_eq!(ether::payload(&padded), Some(payload));
            let body = wpan::wrap(payload);
            prop_assert_eq!(wpan::payload(&body), Some(payload));
        }

        #[test]
        fn a_damaged_frame_never_yields_more_than_it_holds(
            damage in vec((0..80usize, any::<u8>()), 0..12),
            len in 0..120usize,
        ) {
            let beacon = wifi::beacon([2; 6], 0, NetworkTime::ZERO, &[1; 60]);
            let mut bytes = [&radiotap::INJECTION[..], &beacon].concat();
            damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            bytes.truncate(len);
            let frame = radiotap::Radiotap::parse(&bytes).and_then(|(it, frame)| it.intact(frame));
            let frame = frame.and_then(wifi::Frame::parse);
            let found = [
                frame.and_then(|frame| frame.payload()),
                frame.and_then(|frame| frame.beacon()?.name()),
                wpan::Frame::parse(&bytes).and_then(|frame| frame.payload()),
                wpan::strip_fcs(&bytes),
                ether::payload(&bytes),
            ];
            prop_assert!(found.into_iter().flatten().all(|part| part.len() < bytes.len()));
        }
    }
}
