//! The radios that meshtimed tunes, and what it costs to take them from their present use.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use crate::host::Host;
use crate::links::{Cell, LinkWish};
use crate::settings::{self, Settings};
use crate::unit::{MESHTIMED, NETWORK_MANAGER, UnitState};
use crate::{holders, network_manager};

/// The radios that some settings tune.
#[derive(Debug)]
pub struct Radios(Vec<Radio>);

#[derive(Debug, PartialEq, Eq)]
struct Radio {
    interface: String,
    cell: Option<Cell>,
    channel: Option<i64>,
}

impl Radios {
    pub fn of(settings: &Settings) -> Self {
        let radios = settings.links().filter_map(|link| {
            let interface = settings::text(link, "interface")?.to_owned();
            let number = |setting| settings::get(link, setting)?.as_integer();
            let channel = number("channel").or_else(|| number("ocb"));
            let cell = Cell::of(link);
            (cell.is_some() || channel.is_some()).then_some(Radio { interface, cell, channel })
        });
        Self(radios.collect())
    }

    /// Plans that nothing else holds these radios, where the settings had the `earlier` ones.
    ///
    /// A connection ends only for a cell, which the user has asked for. The plan then says so.
    pub fn take(&self, host: &mut Host<'_>, earlier: &Self, wish: Option<&LinkWish>) -> Result<()> {
        let manager = host.unit(NETWORK_MANAGER)?;
        let released = network_manager::released_by(&host.read(network_manager::PATH)?);
        let daemon_runs = host.unit(MESHTIMED)?.is_some_and(|state| state.active);
        let mut taken = Vec::new();
        for radio in &self.0 {
            let (name, is_new) = (radio.interface.as_str(), !earlier.0.contains(radio));
            let wish = wish.filter(|wish| wish.interface == name);
            let is_connected = radio.is_connected(host, wish);
            let has_cell = self.0.iter().any(|it| it.interface == name && it.cell.is_some());
            if is_connected && !has_cell {
                ensure!(
                    !is_new,
                    "{name} is connected, and a channel of meshtime's choice would end that\n\
                     hint: leave out --channel, or add --ibss NAME. For a join code that has a \
                     channel, name another adapter, or disconnect {name} first"
                );
                host.plan.notes.push(format!(
                    "{name} keeps its connection, so its `channel` holds only while they agree"
                ));
            } else if !taken.contains(&name) {
                let is_managed =
                    manager.is_some_and(|it| it.active) && !released.iter().any(|it| it == name);
                let changes_hands = radio.evict_holders(host)? || is_managed;
                let is_there = (daemon_runs && !is_new) || radio.is_in_its_cell(wish);
                if is_connected && (changes_hands || !is_there) {
                    host.plan.end_connection(name);
                }
                taken.push(name);
            }
        }
        let is_kept = |old: &&Radio| {
            self.0.iter().any(|it| it.interface == old.interface && it.cell.is_some())
        };
        for radio in earlier.0.iter().filter(|old| daemon_runs && !is_kept(old)) {
            radio.leave(host);
        }
        let text = network_manager::releasing(&taken);
        let wanted = !taken.is_empty() && manager.is_some();
        host.provide(network_manager::PATH, wanted.then_some(&text)).map(drop)
    }

    /// Notes the connections that end when the daemon gives these radios up.
    pub fn leave(&self, host: &mut Host<'_>) {
        self.0.iter().for_each(|radio| radio.leave(host));
    }
}

impl Radio {
    fn leave(&self, host: &mut Host<'_>) {
        if self.cell.is_some() && self.is_connected(host, None) {
            host.plan.end_connection(&self.interface);
        }
    }

    /// Whether it is Wi-Fi that is on a network, over which someone may be logged in.
    fn is_connected(&self, host: &Host<'_>, wish: Option<&LinkWish>) -> bool {
        let folder = Path::new("/sys/class/net").join(&self.interface);
        let state = || std::fs::read(host.machine.locate(&folder.join("operstate")));
        let is_up = || host.has(folder.join("phy80211")) && state().is_ok_and(|it| it == b"up\n");
        host.machine.is_running() && wish.map_or_else(is_up, |wish| wish.probe.is_connected())
    }

    fn is_in_its_cell(&self, wish: Option<&LinkWish>) -> bool {
        let present = wish.and_then(|wish| wish.probe.wifi.as_ref()?.ibss.as_ref());
        present.is_some_and(|(name, channel)| {
            self.cell == Some(Cell::Ibss(name.clone())) && self.channel == Some(i64::from(*channel))
        })
    }

    /// Plans to stop the supplicants that run this radio alone, and returns whether there are any.
    /// Any other holder may run more than this radio, so it is the user's to deal with.
    fn evict_holders(&self, host: &mut Host<'_>) -> Result<bool> {
        let name = &self.interface;
        let own =
            ["wpa_supplicant", "wpa_supplicant-nl80211"].map(|it| format!("{it}@{name}.service"));
        let mut holders = holders::of_the_radio(host.machine, name).into_iter();
        if let Some(holder) = holders.find(|it| it.unit.as_ref().is_none_or(|it| !own.contains(it)))
        {
            bail!(
                "{holder} holds {name}, so meshtimed cannot run that radio\n\
                 hint: {}. That ends any connection over {name}",
                holders::cure_for_radio(&holder, name)
            );
        }
        let planned = host.plan.units.len();
        own.iter().try_for_each(|unit| host.switch(unit, UnitState::OFF, false))?;
        Ok(host.plan.units.len() > planned)
    }
}
