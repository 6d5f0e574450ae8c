//! Puts an interface in an IBSS, a mesh or an OCB channel, and puts it back whenever it falls out.

use std::io;
use std::time::{Duration, Instant};

use meshtime_protocol::air::wifi;

use super::cells::{Cells, SCAN_INTERVAL};
use super::changes::{Changes, Undo};
use super::merge::Merger;
use super::wifi::{find_radio, require_permission, require_unblocked, unreadable};
use crate::cell::{Bssid, Cell, CellKind};
use crate::error::LinkError;
use crate::interface::Interface;
use crate::netlink::nl80211::{Mode, Nl80211, USUAL_CHANNEL, WifiInterface};
use crate::settings::LinkConfig;

/// The wait before joining again. Whoever resets an interface takes several commands to do it.
const GRACE: Duration = Duration::from_secs(2);

/// An interface's place in a cell. Dropping it undoes the joining, unless others use the interface.
pub struct Membership {
    interface: String,
    kind: CellKind,
    /// An OCB channel has none.
    name: Option<String>,
    channel: u8,
    bssid: Option<Bssid>,
    /// The way back to how the interface was first found.
    changes: Option<Changes>,
    /// The index of the interface that is known to have joined.
    member: Option<u32>,
    /// Why it is in no cell, and when to try again.
    setback: Option<(LinkError, Instant)>,
    merger: Merger,
    next_scan: Instant,
}

impl Membership {
    /// `None` if the link is to join nothing.
    pub fn of(config: &LinkConfig) -> Option<Self> {
        let (kind, name) = match config.ocb {
            Some(_) => (CellKind::Ocb, None),
            None => config.cell().map(|(kind, name)| (kind, Some(name.to_owned())))?,
        };
        Some(Self {
            interface: config.interface.clone()?,
            kind,
            name,
            channel: config.ocb.or(config.channel).unwrap_or(USUAL_CHANNEL),
            bssid: config.bssid,
            changes: None,
            member: None,
            setback: None,
            merger: Merger::default(),
            next_scan: Instant::now(),
        })
    }

    /// Joins if need be. Fails until frames can pass.
    pub fn keep(&mut self) -> Result<(), LinkError> {
        let named = Interface::named(&self.interface)?;
        let (nl80211, station) = find_radio(&named)?;
        if !self.is_member(&named, &station) {
            if self.member.take() == Some(named.index) {
                let cause = format!("{} has left {}", named.name, self.title());
                let hint =
                    "it joins again by itself; keep NetworkManager and wpa_supplicant off it";
                self.setback = Some((LinkError::passing(cause, hint), Instant::now() + GRACE));
            }
            if let Some((problem, _)) = self.setback.as_ref().filter(|it| Instant::now() < it.1) {
                return Err(problem.clone());
            }
            self.join(&named, &nl80211, &station).inspect_err(|problem| {
                self.setback = Some((problem.clone(), Instant::now() + GRACE))
            })?;
        }
        (self.member, self.setback) = (Some(named.index), None);
        if !Interface::named(&self.interface)?.has_carrier() {
            named.require_not_dormant()?;
            let cause = format!("{} is looking for {}", named.name, self.title());
            return Err(LinkError::passing(cause, "wait: it founds a cell if it finds none"));
        }
        Ok(())
    }

    /// Takes what the radio has heard, and moves to another cell of the IBSS if that is due.
    pub fn merge(&mut self, cells: &Cells) -> Result<(), LinkError> {
        let (Some(Cell { bssid: Some(own), channel, .. }), CellKind::Ibss) =
            (&cells.own, self.kind)
        else {
            return Ok(());
        };
        let (named, now) = (Interface::named(&self.interface)?, Instant::now());
        if named.habits().runs_ibss_in_firmware {
            if now >= self.next_scan {
                self.next_scan = now + SCAN_INTERVAL;
                // Without it the link works all the same.
                let _ = find_radio(&named)?.0.scan(named.index, self.mhz());
            }
            return Ok(());
        }
        let in_reach =
            cells.others.iter().filter(|it| self.bssid.is_none() && it.channel == *channel);
        let others: Vec<_> = in_reach.filter_map(|other| other.bssid).collect();
        let Some(rival) = self.merger.decide(now, *own, &others) else { return Ok(()) };
        tracing::info!("{} moves from the cell {own} of {} to {rival}", named.name, self.title());
        self.enter(&find_radio(&named)?.0, named.index, Some(rival))
            .map_err(|it| self.refused(&named, &it))
    }

    /// The name that the kernel does not tell of a mesh.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// An IBSS that an earlier daemon has joined will do. A mesh cannot be told from another,
    /// and an OCB channel may have been joined with another width.
    fn is_member(&self, named: &Interface, station: &WifiInterface) -> bool {
        let known = self.member == Some(named.index);
        let tuned = station.tuning.map(|tuning| tuning.mhz == self.mhz());
        let right_bssid =
            || self.bssid.is_none() || Cell::of(&named.name).and_then(|it| it.bssid) == self.bssid;
        let right_cell = match self.kind {
            CellKind::Mesh | CellKind::Ocb => known && tuned == Some(true),
            _ => {
                station.ssid.as_deref() == self.name().map(str::as_bytes)
                    && tuned != Some(false)
                    && (known || right_bssid())
            }
        };
        named.is_up() && station.mode == self.mode() && right_cell
    }

    /// All that can be foreseen is checked before the first change.
    fn join(
        &mut self,
        named: &Interface,
        nl80211: &Nl80211,
        station: &WifiInterface,
    ) -> Result<(), LinkError> {
        let radio = nl80211.radio(station.radio).map_err(|error| unreadable(named, &error))?;
        if !radio.modes.contains(&self.mode()) {
            return Err(LinkError::lasting(
                format!("the radio of {} has no {} mode", named.name, self.kind.noun()),
                format!("`meshtimectl probe {}` shows what it can do", named.name),
            ));
        }
        require_unblocked(&radio)?;
        require_permission(named, &radio, self.channel, false)?;
        // That connection may be the only way to this host.
        if matches!(station.mode, Mode::MANAGED | Mode::ACCESS_POINT)
            && named.has_carrier()
            && station.ssid.is_some()
        {
            return Err(LinkError::passing(
                format!(
                    "{} cannot join {}: it is on an access point's network",
                    named.name,
                    self.title()
                ),
                format!(
                    "`sudo meshtimectl setup` takes it from the program that connects it; or \
                     remove `{}`",
                    self.kind.name()
                ),
            ));
        }
        self.merger = Merger::default();
        self.change(named, nl80211, station.mode).map_err(|error| self.refused(named, &error))
    }

    fn change(&mut self, named: &Interface, nl80211: &Nl80211, found: Mode) -> io::Result<()> {
        let (index, mode) = (named.index, self.mode());
        if found != mode {
            named.set_up(false)?;
        }
        let dozes = named.habits().runs_ibss_in_firmware;
        if self.changes.as_ref().is_none_or(|changes| !changes.are_to(named)) {
            let changes = self.changes.insert(Changes::to(named));
            if dozes && nl80211.saves_power(index).unwrap_or_default() {
                changes.push(Undo::SavePower);
            }
            // Taking an interface down is also the way out of its cell.
            if found != mode || !named.has_carrier() {
                changes.push(Undo::Reset { mode: found, up: named.is_up() });
            }
        }
        if found != mode {
            nl80211.set_mode(index, mode)?;
        }
        named.set_up(true)?;
        if dozes {
            nl80211.save_power(index, false)?;
        }
        self.enter(nl80211, index, self.bssid)
    }

    fn enter(&self, nl80211: &Nl80211, index: u32, bssid: Option<Bssid>) -> io::Result<()> {
        nl80211.leave(index, self.kind)?;
        nl80211.join(index, (self.kind, self.name().unwrap_or_default()), self.mhz(), bssid)
    }

    fn refused(&self, named: &Interface, error: &io::Error) -> LinkError {
        let what = format!("join {} on {}", self.title(), named.name);
        match error.kind() {
            io::ErrorKind::ResourceBusy => LinkError::passing(
                format!("cannot {what}: another interface of its radio is in the way"),
                "remove what `iw dev` shows beside it; a P2P device goes when wpa_supplicant stops",
            ),
            _ => LinkError::denied(&what, "CAP_NET_ADMIN", error),
        }
    }

    fn title(&self) -> String {
        match &self.name {
            Some(name) => format!("the {} \"{name}\"", self.kind.noun()),
            None => format!("the {} channel {}", self.kind.noun(), self.channel),
        }
    }

    fn mode(&self) -> Mode {
        match self.kind {
            CellKind::Mesh => Mode::MESH,
            CellKind::Ocb => Mode::OCB,
            _ => Mode::IBSS,
        }
    }

    fn mhz(&self) -> u32 {
        wifi::frequency_mhz(self.channel).unwrap_or_default()
    }
}
