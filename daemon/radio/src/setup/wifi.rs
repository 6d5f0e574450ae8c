//! Gets a Wi-Fi radio ready: a monitor interface that is up, on the right channel.

use std::{fs, io};

use meshtime_protocol::air::wifi;

use super::changes::{Changes, Undo};
use crate::driver::{Driver, Surroundings, ath10k_is_raw};
use crate::error::LinkError;
use crate::interface::Interface;
use crate::netlink::nl80211::{Mode, Nl80211, Permission, Radio, Tuning, WifiInterface};
use crate::settings::LinkConfig;

/// What else runs on a monitor's radio.
pub struct Siblings {
    /// The interfaces that are up and are no monitors.
    up: Vec<(String, Mode)>,
    pub tuning: Option<Tuning>,
}

impl Siblings {
    pub fn on(nl80211: &Nl80211, radio: u32) -> io::Result<Self> {
        let mut all = nl80211.interfaces()?;
        all.retain(|other| other.radio == radio);
        let up = all.iter().filter(|other| other.mode != Mode::MONITOR).filter_map(|other| {
            Some((Interface::numbered(other.index).filter(Interface::is_up)?.name, other.mode))
        });
        Ok(Self { up: up.collect(), tuning: all.iter().find_map(|other| other.tuning) })
    }

    /// One that decides the radio's channel.
    pub fn busy(&self) -> Option<&str> {
        self.up.first().map(|(name, _)| name.as_str())
    }

    pub fn surroundings(&self) -> Surroundings<'_> {
        let station = self.up.iter().find(|(_, mode)| *mode == Mode::MANAGED);
        Surroundings {
            station: station.map(|(name, _)| name.as_str()),
            shared: self.busy().is_some(),
            raw_mode: ath10k_is_raw(),
        }
    }

    /// Fails if they keep the radio from that channel.
    pub fn require_channel(&self, named: &Interface, channel: u8) -> Result<(), LinkError> {
        let elsewhere = self.tuning.map(|tuning| tuning.mhz) != wifi::frequency_mhz(channel);
        let (name, Some(busy)) = (&named.name, self.busy().filter(|_| elsewhere)) else {
            return Ok(());
        };
        let state = if busy == name { "it".into() } else { format!("{busy} on the same radio") };
        Err(LinkError::lasting(
            format!("cannot set channel {channel} on {name}: {state} is up"),
            format!("take {busy} down, or remove `channel` to share its channel"),
        ))
    }
}

/// All that can be foreseen is checked before the first change, because a link that is down tries
/// again and again. For a link on `standby`, the named interface must stay what it is.
pub fn prepare(named: &Interface, settings: &LinkConfig) -> Result<Changes, LinkError> {
    let unreadable = |error| unreadable(named, &error);
    let (nl80211, station) = find_radio(named)?;
    let radio = nl80211.radio(station.radio).map_err(unreadable)?;
    let siblings = Siblings::on(&nl80211, station.radio).map_err(unreadable)?;
    let driver = named.habits();

    require_unblocked(&radio)?;
    if station.mode != Mode::MONITOR && !(radio.modes.contains(&Mode::MONITOR) && driver.injects())
    {
        return Err(LinkError::lasting(
            format!("the driver of {} has no monitor mode that can send", named.name),
            "use kind = \"ether\", on an access point or with `ibss`",
        ));
    }
    driver.require_sending(settings, siblings.surroundings())?;
    if let Some(channel) = settings.channel {
        require_permission(named, &radio, channel, settings.listen_only)?;
        siblings.require_channel(named, channel)?;
    }

    let mut changes = match station.mode {
        Mode::MONITOR => Changes::to(named),
        _ => {
            driver.require_known(settings)?;
            make_monitor(named, driver, !settings.standby && !named.is_up())?
        }
    };
    changes.bring_up()?;

    let before = nl80211.tuning(station.radio).map_err(unreadable)?;
    if let Some(channel) = settings.channel
        && let Some(mhz) = wifi::frequency_mhz(channel)
        && before.is_none_or(|before| before.mhz != mhz)
    {
        let tuned = nl80211.tune(changes.interface()?.index, Tuning::narrow(mhz));
        tuned.map_err(|error| not_tuned(&named.name, channel, &error))?;
        before.into_iter().for_each(|before| changes.push(Undo::Tune(before)));
    }
    Ok(changes)
}

/// Adds a monitor beside `named`. Where the driver cannot have one, or is not known to, an `idle`
/// interface becomes one.
fn make_monitor(named: &Interface, driver: &Driver, idle: bool) -> Result<Changes, LinkError> {
    let (name, (nl80211, station)) = (&named.name, find_radio(named)?);
    let denied = |what: String, error| LinkError::denied(&what, "CAP_NET_ADMIN", &error);
    let adds = !driver.needs_lone_monitor && (driver.is_known() || !idle);
    match adds.then(|| nl80211.add_monitor(station.radio)) {
        Some(Ok(monitor)) => Ok(Changes::with_monitor(named, monitor, nl80211)),
        _ if idle => match nl80211.set_mode(named.index, Mode::MONITOR) {
            Ok(()) => Ok(Changes::as_monitor(named, station.mode)),
            Err(error) => Err(denied(format!("make {name} a monitor"), error)),
        },
        Some(Err(error)) => Err(denied(format!("add a monitor beside {name}"), error)),
        None => Err(LinkError::lasting(
            format!("{} hears nothing on a monitor beside {name}", driver.name),
            format!("take {name} down, or use kind = \"ether\" over its connection"),
        )),
    }
}

/// Fails unless it is Wi-Fi.
pub fn find_radio(named: &Interface) -> Result<(Nl80211, WifiInterface), LinkError> {
    let found = Nl80211::find(named).map_err(|error| unreadable(named, &error))?;
    found.ok_or_else(|| named.wrong_kind("a Wi-Fi interface"))
}

pub fn unreadable(named: &Interface, error: &io::Error) -> LinkError {
    LinkError::system(&format!("read the radio settings of {}", named.name), error)
}

pub fn require_unblocked(radio: &Radio) -> Result<(), LinkError> {
    let folder = fs::read_dir(format!("/sys/class/ieee80211/{}", radio.name));
    let mut entries = folder.into_iter().flatten().flatten();
    let switch = entries.find(|entry| entry.file_name().to_string_lossy().starts_with("rfkill"));
    let hints =
        [("hard", "turn on its hardware switch"), ("soft", "unblock it: rfkill unblock wlan")];
    for (block, hint) in hints {
        let state = switch.as_ref().and_then(|it| fs::read_to_string(it.path().join(block)).ok());
        if state.is_some_and(|state| state.trim() == "1") {
            return Err(LinkError::passing(format!("{} is blocked by rfkill", radio.name), hint));
        }
    }
    Ok(())
}

/// The rules change when the country is set, which may happen after the daemon has started.
pub fn require_permission(
    interface: &Interface,
    radio: &Radio,
    channel: u8,
    listen_only: bool,
) -> Result<(), LinkError> {
    let name = &interface.name;
    let needed = if listen_only { Permission::Listen } else { Permission::Transmit };
    match wifi::frequency_mhz(channel).and_then(|mhz| radio.permission(mhz)) {
        Some(permission) if permission >= needed => Ok(()),
        Some(_) => Err(LinkError::passing(
            format!("the regulatory rules in force forbid {name} to transmit on channel {channel}"),
            "use a channel from 1 to 11, or set your country: iw reg set COUNTRY",
        )),
        None => Err(LinkError::lasting(
            format!("the radio of {name} has no channel {channel}"),
            format!("choose one that `iw phy {} channels` lists", radio.name),
        )),
    }
}

pub fn not_tuned(name: &str, channel: u8, error: &io::Error) -> LinkError {
    let what = format!("set channel {channel} on {name}");
    match error.kind() {
        io::ErrorKind::ResourceBusy => LinkError::lasting(
            format!("cannot {what}: another program uses the radio"),
            "stop wpa_supplicant or NetworkManager on it, or remove `channel` to share its channel",
        ),
        _ => LinkError::denied(&what, "CAP_NET_ADMIN", error),
    }
}
