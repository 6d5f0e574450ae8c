//! Keeps a monitor on its channel, and notices when its radio is put to another use.

use meshtime_protocol::air::wifi;

use super::wifi::{Siblings, find_radio, not_tuned, require_permission, unreadable};
use crate::driver::Driver;
use crate::error::LinkError;
use crate::interface::Interface;
use crate::netlink::nl80211::{Nl80211, Tuning};
use crate::settings::LinkConfig;

/// The monitor of a `wifi` link, and its radio.
pub struct MonitorFooting {
    /// The interface that the settings name: the monitor, or one beside it.
    named: Interface,
    monitor: Interface,
    nl80211: Nl80211,
    radio: u32,
    driver: &'static Driver,
    /// The channel at the last check, and what the regulatory rules have against sending there.
    last: Option<(u32, Option<LinkError>)>,
}

impl MonitorFooting {
    pub fn new(named: Interface, monitor: Interface) -> Result<Self, LinkError> {
        let (nl80211, station) = find_radio(&monitor)?;
        let driver = monitor.habits();
        Ok(Self { named, monitor, nl80211, radio: station.radio, driver, last: None })
    }

    /// The channel that the radio is on, in words.
    pub fn place(&self) -> Option<String> {
        self.last.as_ref().map(|&(mhz, _)| channel_name(mhz))
    }

    /// Fails if frames cannot pass, and else gives what is amiss or has been mended.
    pub fn check(&mut self, config: &LinkConfig) -> Result<Option<LinkError>, LinkError> {
        self.monitor.require_unchanged()?;
        let (named, name) = (&self.named, &self.named.name);
        let siblings =
            Siblings::on(&self.nl80211, self.radio).map_err(|it| unreadable(named, &it))?;
        self.driver.require_sending(config, siblings.surroundings())?;
        let found = siblings.tuning.map(|tuning| tuning.mhz);
        let wanted =
            config.channel.and_then(|channel| Some((channel, wifi::frequency_mhz(channel)?)));
        if let Some((channel, _)) = wanted {
            siblings.require_channel(named, channel)?;
        }
        match (wanted, found, siblings.busy()) {
            (Some((channel, mhz)), Some(found), _) if found != mhz => {
                let tuned = self.nl80211.tune(self.monitor.index, Tuning::narrow(mhz));
                tuned.map_err(|error| not_tuned(name, channel, &error))?;
                Ok(Some(LinkError::passing(
                    format!("{name} was found on {}, and has been tuned back", channel_name(found)),
                    "stop the other program that tunes this radio",
                )))
            }
            (Some(_), ..) => Ok(None),
            (None, None, Some(busy)) => Err(LinkError::passing(
                format!("the radio of {name} is on no channel: {busy} is up, and not connected"),
                format!("connect {busy}, or take it down and set `channel`"),
            )),
            // Some drivers do not tell.
            (None, None, None) => Ok(Some(LinkError::passing(
                format!("{name} is on no channel yet"),
                "set `channel`",
            ))),
            (None, Some(mhz), _) => self.follow(mhz, config.listen_only || config.standby),
        }
    }

    /// The radio is someone else's to tune. Where it may not send, the kernel drops frames silently.
    fn follow(&mut self, mhz: u32, listens: bool) -> Result<Option<LinkError>, LinkError> {
        if self.last.as_ref().is_none_or(|last| last.0 != mhz) {
            let radio =
                self.nl80211.radio(self.radio).map_err(|it| unreadable(&self.named, &it))?;
            let check = |channel| require_permission(&self.named, &radio, channel, listens).err();
            self.last = Some((mhz, wifi::channel(mhz).and_then(check)));
        }
        Ok(self.last.as_ref().and_then(|last| last.1.clone()))
    }
}

fn channel_name(mhz: u32) -> String {
    wifi::channel(mhz).map_or(format!("{mhz} MHz"), |channel| format!("channel {channel}"))
}
