//! Choosing one send stamp among those of a frame, of its herald, and of the adapter.

use std::collections::VecDeque;

use meshtime_protocol::LocalTime;
use meshtime_protocol::key::TAG_LEN;

use crate::departures::{IN_FLIGHT, PATIENCE};

/// The frames lately sent with a herald, or with a request for the adapter's stamp.
#[derive(Debug, Default)]
pub struct Sends {
    /// Newest first.
    frames: VecDeque<Send>,
    /// Requests since the adapter last gave a stamp.
    unanswered: u32,
}

#[derive(Debug)]
pub struct Send {
    pub tag: [u8; TAG_LEN],
    /// The latest stamp of the kernel's so far, or else when it was handed over.
    pub kernel: LocalTime,
    /// When the frame was handed over behind its herald. It may overtake that in the adapter's
    /// queues, so only a stamp up to this instant is sure to lie before both.
    pub behind_herald: Option<LocalTime>,
    /// The adapter has been asked for a stamp.
    pub asked: bool,
}

/// One stamp of a frame or of its herald.
#[derive(Clone, Copy, Debug)]
pub enum Stamp<Convert> {
    Kernel(LocalTime),
    /// The adapter's. Given the kernel's, the function converts it if it is better.
    Adapter(Convert),
}

impl Sends {
    pub fn add(&mut self, send: Send) {
        self.unanswered = self.unanswered.saturating_add(send.asked.into());
        self.frames.truncate(IN_FLIGHT - 1);
        self.frames.push_front(send);
    }

    /// What to make of a stamp of those `bytes`; `None` if it does not count, or a better is to come.
    pub fn choose(
        &mut self,
        bytes: &[u8],
        of_herald: bool,
        stamp: Stamp<impl FnOnce(LocalTime) -> Option<LocalTime>>,
    ) -> Option<LocalTime> {
        let is_it = |send: &&mut Send| bytes.windows(TAG_LEN).rev().any(|it| it == send.tag);
        let Some(send) = self.frames.iter_mut().find(is_it) else {
            return if let Stamp::Kernel(at) = stamp { Some(at) } else { None };
        };
        if of_herald != send.behind_herald.is_some() {
            return None;
        }
        let at = match stamp {
            Stamp::Kernel(at) => {
                send.kernel = send.kernel.max(at);
                Some(at).filter(|_| !send.asked || self.unanswered > PATIENCE)?
            }
            Stamp::Adapter(convert) => {
                self.unanswered = 0;
                convert(send.kernel).unwrap_or(send.kernel)
            }
        };
        Some(send.behind_herald.map_or(at, |latest| at.min(latest)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TAG: [u8; TAG_LEN] = *b"the tag.";

    fn send(sends: &mut Sends, behind_herald: Option<i64>) {
        let behind_herald = behind_herald.map(LocalTime::from_nanos);
        sends.add(Send { tag: TAG, kernel: LocalTime::ZERO, behind_herald, asked: true });
    }

    fn kernel(sends: &mut Sends, of_herald: bool, nanos: i64) -> Option<i64> {
        let stamp = Stamp::<fn(_) -> _>::Kernel(LocalTime::from_nanos(nanos));
        sends.choose(&TAG, of_herald, stamp).map(LocalTime::as_nanos)
    }

    fn adapter(sends: &mut Sends, of_herald: bool, nanos: Option<i64>) -> Option<i64> {
        let stamp = Stamp::Adapter(|_| nanos.map(LocalTime::from_nanos));
        sends.choose(&TAG, of_herald, stamp).map(LocalTime::as_nanos)
    }

    #[test]
    fn the_kernels_stamp_serves_where_the_adapters_is_bad_or_has_stopped_coming() {
        let mut sends = Sends::default();
        for (converted, expected) in [(Some(7), 7), (None, 5)] {
            send(&mut sends, None);
            assert_eq!(kernel(&mut sends, false, 5), None);
            assert_eq!(adapter(&mut sends, false, converted), Some(expected));
        }
        (0..=PATIENCE).for_each(|_| send(&mut sends, None));
        assert_eq!(kernel(&mut sends, false, 5), Some(5));
    }

    #[test]
    fn a_heralded_frame_is_stamped_before_both_it_and_its_herald_left() {
        let mut sends = Sends::default();
        send(&mut sends, Some(10));
        assert_eq!(kernel(&mut sends, false, 12), None);
        assert_eq!(adapter(&mut sends, true, Some(7)), Some(7));
        assert_eq!(adapter(&mut sends, true, Some(300)), Some(10));
    }
}
