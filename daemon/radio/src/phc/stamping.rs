//! Which frames a wired adapter stamps.
//!
//! That setting belongs to the adapter, and so to every program on it. It is changed only if it
//! does not serve, since some drivers then reset their clock, and it is only ever widened.

use std::fs;

use libc::{HWTSTAMP_FILTER_ALL, HWTSTAMP_FILTER_NONE, HWTSTAMP_FILTER_PTP_V2_EVENT};
use libc::{HWTSTAMP_FILTER_PTP_V2_L4_EVENT, HWTSTAMP_TX_OFF, HWTSTAMP_TX_ON};

use super::device::Device;
use super::wired::WiredClock;
use crate::error::LinkError;
use crate::interface::Interface;
use crate::sys::{InterfaceRequest, StampSetting};

const OFF: StampSetting = StampSetting { sends: HWTSTAMP_TX_OFF, filter: HWTSTAMP_FILTER_NONE };

/// The Ethernet groups that a PTP daemon joins, as `/proc/net/dev_mcast` writes them: on layer 2,
/// for gPTP, over IPv4 and over IPv6.
const PTP_GROUPS: [&str; 4] = ["011b19000000", "0180c200000e", "01005e000181", "333300000181"];

/// The received frames that an adapter stamps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    All,
    /// The event messages of PTP version 2.
    Ptp,
}

/// Keeps an adapter's stamps on. Dropping it puts the setting back, unless a PTP daemon needs it.
#[derive(Debug, Default)]
pub struct Stamping {
    change: Option<Change>,
}

#[derive(Clone, Copy, Debug)]
struct Change {
    interface: u32,
    found: StampSetting,
    made: StampSetting,
}

impl Stamping {
    /// Opens the clock of an interface that is up, and has it stamp. `None` if it has no clock, or
    /// cannot stamp PTP both ways. It may be called again at any time.
    pub fn engage(&mut self, interface: &Interface) -> Result<Option<WiredClock>, LinkError> {
        let Ok(request) = InterfaceRequest::new(&interface.name) else { return Ok(None) };
        let Ok(offered) = request.stamp_abilities() else { return Ok(None) };
        let can_send = offered.sends & 1 << HWTSTAMP_TX_ON != 0;
        let can_receive = widened(OFF, offered.filters).is_some();
        let Some(number) = offered.clock.filter(|_| can_send && can_receive) else {
            return Ok(None);
        };
        let device = Device::open(number)?;
        let setting = self.widen(interface, &request, offered.filters)?;
        Ok(coverage(setting).map(|coverage| WiredClock::new(device, coverage)))
    }

    fn widen(
        &mut self,
        interface: &Interface,
        request: &InterfaceRequest,
        filters: u32,
    ) -> Result<StampSetting, LinkError> {
        let (name, index) = (&interface.name, interface.index);
        let made = self.change.filter(|it| it.interface == index).map(|it| it.made);
        // Some drivers do not tell their setting, as that of the Compute Module 4.
        let untold = || match made {
            Some(made) => made,
            None if runs_ptp(index) => {
                StampSetting { sends: HWTSTAMP_TX_ON, filter: HWTSTAMP_FILTER_PTP_V2_EVENT }
            }
            None => OFF,
        };
        let found = request.stamp_setting().unwrap_or_else(|_| untold());
        let wanted = widened(found, filters).ok_or_else(|| {
            LinkError::passing(
                format!("another program has {name} stamp other frames than meshtime needs"),
                "stop that program, or do without hardware stamps",
            )
        })?;
        // A driver that has made something else of the request would only do so again.
        if wanted == found || made == Some(found) {
            return Ok(found);
        }
        let made = request.set_stamp_setting(wanted).map_err(|error| {
            LinkError::denied(
                &format!("turn on hardware stamps on {name}"),
                "CAP_NET_ADMIN",
                &error,
            )
        })?;
        self.change = Some(Change { interface: index, found, made });
        Ok(made)
    }
}

impl Drop for Stamping {
    fn drop(&mut self) {
        let Some(Change { interface, found, made }) = self.change else { return };
        let Some(Interface { name, .. }) = Interface::numbered(interface) else { return };
        if runs_ptp(interface) {
            return tracing::info!("{name} keeps its hardware stamps, because PTP runs on it");
        }
        let restored = InterfaceRequest::new(&name).and_then(|it| match it.stamp_setting() {
            Ok(anothers) if anothers != made => Ok(anothers),
            _ => it.set_stamp_setting(found),
        });
        if let Err(error) = restored {
            tracing::warn!("cannot leave the hardware stamps of {name} as they were: {error}");
        }
    }
}

fn coverage(setting: StampSetting) -> Option<Coverage> {
    match setting.filter {
        HWTSTAMP_FILTER_ALL => Some(Coverage::All),
        // With `SOME`, a driver says that it stamps more than it was asked to.
        HWTSTAMP_FILTER_PTP_V2_EVENT | libc::HWTSTAMP_FILTER_SOME => Some(Coverage::Ptp),
        _ => None,
    }
}

/// A setting that serves, and stamps all that `found` does. `filters` has a bit for each on offer.
fn widened(found: StampSetting, filters: u32) -> Option<StampSetting> {
    let offers = |filter: u32| filters & 1 << filter != 0;
    let parts_of_ptp = HWTSTAMP_FILTER_PTP_V2_L4_EVENT..=libc::HWTSTAMP_FILTER_PTP_V2_DELAY_REQ;
    let within_ptp = found.filter == HWTSTAMP_FILTER_NONE || parts_of_ptp.contains(&found.filter);
    let filter = match coverage(found) {
        Some(_) => found.filter,
        None if offers(HWTSTAMP_FILTER_ALL) => HWTSTAMP_FILTER_ALL,
        None if within_ptp && offers(HWTSTAMP_FILTER_PTP_V2_EVENT) => HWTSTAMP_FILTER_PTP_V2_EVENT,
        None => return None,
    };
    // The modes above `ON` stamp as it does, and also write into some PTP messages.
    Some(StampSetting { sends: found.sends.max(HWTSTAMP_TX_ON), filter })
}

/// Some program listens for PTP on that interface.
fn runs_ptp(interface: u32) -> bool {
    let groups = fs::read_to_string("/proc/thread-self/net/dev_mcast").unwrap_or_default();
    let index = format!("{interface} ");
    groups.lines().any(|it| it.starts_with(&index) && PTP_GROUPS.iter().any(|to| it.ends_with(to)))
}

#[cfg(test)]
mod tests {
    use libc::{HWTSTAMP_FILTER_PTP_V1_L4_SYNC, HWTSTAMP_TX_ONESTEP_SYNC};

    use super::*;

    #[test]
    fn a_setting_is_changed_only_if_it_does_not_serve_and_loses_no_frame() {
        let (all, ptp) = (HWTSTAMP_FILTER_ALL, HWTSTAMP_FILTER_PTP_V2_EVENT);
        let (any_frame, ptp_only) = (1 << all | 1 << ptp, 1 << ptp);
        for (found, filters, expected) in [
            (HWTSTAMP_FILTER_NONE, any_frame, Some(all)),
            (HWTSTAMP_FILTER_NONE, ptp_only, Some(ptp)),
            (HWTSTAMP_FILTER_NONE, 1, None),
            (ptp, any_frame, Some(ptp)),
            (HWTSTAMP_FILTER_PTP_V2_L4_EVENT, ptp_only, Some(ptp)),
            (HWTSTAMP_FILTER_PTP_V1_L4_SYNC, any_frame, Some(all)),
            (HWTSTAMP_FILTER_PTP_V1_L4_SYNC, ptp_only, None),
        ] {
            let sends = HWTSTAMP_TX_ONESTEP_SYNC;
            let wider = widened(StampSetting { sends, filter: found }, filters);
            assert_eq!(wider, expected.map(|filter| StampSetting { sends, filter }), "{found}");
        }
    }
}
