//! Which kind of frame a `wifi` link sends.

use std::time::{Duration, Instant};

use crate::driver::Driver;
use crate::settings::WifiFrame;

/// How long one kind is tried with no sign that it leaves. An echo takes a second or two.
const TRIAL: Duration = Duration::from_secs(5);

/// The kind that is set, or that the driver needs, or else the one that is seen to work.
#[derive(Debug)]
pub struct FrameChoice {
    frame: WifiFrame,
    fixed: bool,
    unconfirmed_since: Option<Instant>,
}

impl FrameChoice {
    pub fn new(setting: Option<WifiFrame>, driver: &Driver) -> Self {
        let fixed = setting.or(driver.holds_beacons.then_some(WifiFrame::Action));
        let frame = fixed.unwrap_or(WifiFrame::Beacon);
        Self { frame, fixed: fixed.is_some(), unconfirmed_since: None }
    }

    /// For a frame to send `now`, when those before it are `confirmed` or not.
    pub fn next(&mut self, now: Instant, confirmed: bool) -> WifiFrame {
        if self.fixed || confirmed {
            self.unconfirmed_since = None;
        } else if now - *self.unconfirmed_since.get_or_insert(now) >= TRIAL {
            self.unconfirmed_since = Some(now);
            self.frame = match self.frame {
                WifiFrame::Beacon => WifiFrame::Action,
                WifiFrame::Action => WifiFrame::Beacon,
            };
        }
        self.frame
    }
}

#[cfg(test)]
mod tests {
    use WifiFrame::{Action, Beacon};

    use super::*;

    /// A minute of frames, one a second, on an adapter that gets only one kind confirmed.
    fn sent(setting: Option<WifiFrame>, driver: &str, works: Option<WifiFrame>) -> Vec<WifiFrame> {
        let (mut choice, start) =
            (FrameChoice::new(setting, Driver::named(Some(driver))), Instant::now());
        let mut frames: Vec<WifiFrame> = Vec::new();
        for second in 0..60 {
            let confirmed = works.is_some_and(|kind| frames.last() == Some(&kind));
            frames.push(choice.next(start + Duration::from_secs(second), confirmed));
        }
        frames
    }

    #[test]
    fn an_unknown_driver_ends_up_sending_what_is_seen_to_leave() {
        assert_eq!(sent(None, "new", Some(Beacon)), [Beacon; 60]);
        assert_eq!(sent(None, "new", Some(Action))[5..], [Action; 55]);
        let alone = sent(None, "new", None);
        assert!(alone[40..].contains(&Beacon) && alone[40..].contains(&Action));
    }

    #[test]
    fn a_setting_or_a_driver_that_holds_beacons_leaves_no_choice() {
        assert_eq!(sent(None, "rtw_8822ce", None), [Action; 60]);
        assert_eq!(sent(None, "rtl8xxxu", None), [Action; 60]);
        assert_eq!(sent(Some(Beacon), "new", None), [Beacon; 60]);
    }
}
