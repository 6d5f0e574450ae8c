//! The link on the chosen interface.

use anyhow::{Context, Result, ensure};
use toml_edit::{DocumentMut, Table};

use crate::code::{self, JoinCode};
use crate::host::Host;
use crate::settings::{get, set, text};
use crate::unit::NETWORK_MANAGER;

/// The interface that the user has chosen, and what they ask of it.
#[derive(Clone, Debug, Default)]
pub struct LinkWish {
    /// Its name.
    pub interface: String,
    /// What it is.
    pub probe: Probe,
    /// The cell to make on it.
    pub cell: Option<Cell>,
    /// The channel to use.
    pub channel: Option<u8>,
}

/// What is known of an interface.
#[derive(Clone, Debug, Default)]
pub struct Probe {
    /// The `[[link]]` blocks that suit it as it is.
    pub links: String,
    /// What stands in their way.
    pub obstacles: Vec<String>,
    /// Its radio, if that is Wi-Fi.
    pub wifi: Option<Wifi>,
}

/// A Wi-Fi interface.
#[derive(Clone, Debug, Default)]
pub struct Wifi {
    /// What it could be: `ibss`, `mesh` and so on.
    pub modes: Vec<String>,
    /// It is a station, and is connected to nothing.
    pub idle: bool,
    /// The name and the channel of the IBSS that it is in.
    pub ibss: Option<(String, u8)>,
}

/// A network that the daemon joins by itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cell {
    /// An IBSS of that name.
    Ibss(String),
    /// An 802.11s mesh of that name.
    Mesh(String),
}

impl Cell {
    pub(crate) fn of(link: &Table) -> Option<Self> {
        let named = |setting| text(link, setting).map(str::to_owned);
        named("ibss").map(Self::Ibss).or_else(|| named("mesh").map(Self::Mesh))
    }
}

impl Probe {
    /// What is taken for granted of an interface in an image: that it can do what is asked of it.
    #[doc(hidden)]
    pub fn unseen(interface: &str) -> Self {
        let link = Table::from_iter([("kind", "ether"), ("interface", interface)]);
        let wifi =
            Wifi { modes: ["ibss", "mesh", "ocb"].map(str::to_owned).into(), ..Wifi::default() };
        Self { links: format!("[[link]]\n{link}"), obstacles: Vec::new(), wifi: Some(wifi) }
    }

    /// Whether it is Wi-Fi that is on a network. A monitor is not idle either, but no `ether` link
    /// suits it.
    pub(crate) fn is_connected(&self) -> bool {
        let suits_ether = |link: &Table| text(link, "kind") == Some("ether");
        self.wifi.as_ref().is_some_and(|wifi| !wifi.idle)
            && self.suited().is_ok_and(|links| links.iter().any(suits_ether))
    }

    fn suited(&self) -> Result<Vec<Table>> {
        let blocks: DocumentMut = self.links.parse()?;
        let suited = blocks.get("link").and_then(|item| item.as_array_of_tables());
        Ok(suited.into_iter().flatten().cloned().collect())
    }
}

impl Wifi {
    fn offers(&self, mode: &str) -> bool {
        self.modes.iter().any(|offered| offered == mode)
    }
}

impl Host<'_> {
    /// Whether the settings have a link on that interface, or with none on any.
    pub fn has_link(&self, interface: Option<&str>) -> bool {
        self.settings
            .links()
            .any(|link| interface.is_none() || text(link, "interface") == interface)
    }

    /// The interface that all links in the settings are on, if there is such a one.
    pub fn only_interface(&self) -> Option<String> {
        let mut names = self.settings.links().map(|link| text(link, "interface"));
        let first = names.next()??;
        names.all(|name| name == Some(first)).then(|| first.to_owned())
    }

    /// Puts the link into the settings. Of one that is there, only what nodes share changes.
    pub(crate) fn add_link(&mut self, wish: &LinkWish, code: Option<&JoinCode>) -> Result<()> {
        self.require_interface(&wish.interface)?;
        let links = self.choose_links(wish, code)?;
        ensure!(
            wish.channel.is_none() || links.iter().any(|link| get(link, "channel").is_some()),
            "the channel of {} is not for meshtime to choose\n\
             hint: leave out --channel, or add --ibss NAME",
            wish.interface
        );
        for link in links {
            let kind = |link: &Table| text(link, "kind").map(str::to_lowercase);
            let is_same = |old: &&mut Table| {
                kind(old) == kind(&link) && text(*old, "interface") == text(&link, "interface")
            };
            let known = self.settings.links_mut().find(is_same).map(|old| code::share(&link, old));
            if known.is_none() {
                self.settings.append(&format!("[[link]]\n{link}"))?;
            }
        }
        Ok(())
    }

    fn choose_links(&mut self, wish: &LinkWish, code: Option<&JoinCode>) -> Result<Vec<Table>> {
        let LinkWish { interface, probe, .. } = wish;
        let mut suited = probe.suited()?;
        let first = suited.first_mut().with_context(|| format!("no link suits {interface}"))?;
        let wanted = match code {
            Some(code) => Some(code.link()),
            None => self.cell_for(wish)?,
        };
        if let Some(wanted) = wanted {
            let kind = text(&wanted, "kind").unwrap_or_default().to_lowercase();
            let cell = ["ibss", "mesh", "ocb"].into_iter().find(|name| wanted.contains_key(name));
            if cell.is_none() && text(first, "kind") == Some(&kind) {
                code::share(&wanted, first);
            } else if kind == "udp"
                || (kind != "wpan" && probe.wifi.is_some())
                || !self.machine.is_running()
            {
                self.check_radio(wish, cell, &kind)?;
                let mut link = Table::from_iter([("kind", &kind), ("interface", interface)]);
                code::share(&wanted, &mut link);
                return Ok(vec![link]);
            } else {
                ensure!(
                    code.is_some(),
                    "{interface} is not Wi-Fi\nhint: leave out --ibss and --mesh"
                );
                self.plan.notes.push(format!(
                    "the code's node is on a radio that {interface} is not, so some member must \
                     have a link of this kind too"
                ));
            }
        }
        self.plan.notes.extend(probe.obstacles.iter().cloned());
        Ok(suited)
    }

    /// The link for the cell that a first node makes, if it makes one.
    fn cell_for(&self, wish: &LinkWish) -> Result<Option<Table>> {
        let network = self.settings.text("network").unwrap_or("meshtime");
        let is_managed = self.unit(NETWORK_MANAGER)?.is_some_and(|state| state.active);
        let on_interface =
            self.settings.links().filter(|it| text(*it, "interface") == Some(&wish.interface));
        let on_interface: Vec<_> = on_interface.collect();
        let ocb = on_interface.iter().find(|link| link.contains_key("ocb"));
        if let (Some(&link), None) = (ocb, &wish.cell) {
            return Ok(Some(link.clone()));
        }
        let present =
            on_interface.into_iter().filter_map(|link| Some((Cell::of(link)?, link))).next();
        let cell = wish.cell.as_ref().or(present.as_ref().map(|(cell, _)| cell));
        let (setting, name, channel) = match (cell, &wish.probe.wifi) {
            (Some(Cell::Ibss(name)), _) => ("ibss", name.as_str(), None),
            (Some(Cell::Mesh(name)), _) => ("mesh", name.as_str(), None),
            // An IBSS is the one thing that a Raspberry Pi can join with no access point.
            (None, Some(wifi)) if wifi.idle && wifi.offers("ibss") => ("ibss", network, None),
            // One that was joined by hand would be gone after a reboot.
            (None, Some(Wifi { ibss: Some((name, channel)), .. })) if !is_managed => {
                ("ibss", name.as_str(), Some(*channel))
            }
            _ => return Ok(None),
        };
        // Of a cell that stays, only what the flags name changes.
        let mut link = match &present {
            Some((stays, link)) if Some(stays) == cell => (*link).clone(),
            _ => Table::from_iter([("kind", "ether"), (setting, name)]),
        };
        if let Some(channel) = wish.channel.or(channel) {
            set(&mut link, "channel", Some(i64::from(channel).into()));
        }
        Ok(Some(link))
    }

    fn check_radio(&mut self, wish: &LinkWish, cell: Option<&str>, kind: &str) -> Result<()> {
        let (interface, Some(wifi)) = (&wish.interface, &wish.probe.wifi) else { return Ok(()) };
        if let Some(cell) = cell {
            ensure!(
                wifi.offers(cell),
                "{interface} has no {cell} mode\n\
                 hint: use another adapter, or put all nodes on an access point"
            );
        } else if wifi.idle && kind != "wifi" {
            self.plan.notes.push(format!(
                "{interface} is not connected\nhint: connect it to the first node's Wi-Fi network"
            ));
        }
        Ok(())
    }
}
