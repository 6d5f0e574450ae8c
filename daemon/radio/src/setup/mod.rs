//! Gets an interface ready for a link, keeps it so, and leaves it as it was found.

mod cells;
mod changes;
mod clock;
mod detect;
mod join;
mod merge;
mod monitor;
mod wifi;
mod wpan;

use std::time::Instant;

use meshtime_protocol::path::Address;
use socket2::{Domain, Socket, Type};

use crate::error::LinkError;
use crate::health::Survey;
use crate::interface::{Framing, Interface};
use crate::medium::{Ether, Medium, UdpFooting, Wifi, Wpan};
use crate::path::ExpectedPath;
use crate::settings::{LinkConfig, LinkKind};
pub use cells::CellWatch;
use changes::Changes;
use clock::ClockFooting;
use join::Membership;
use monitor::MonitorFooting;
pub use wifi::{require_permission, require_unblocked};
use wpan::WpanFooting;

const KEEP_CHANNEL: &str = "set `channel`, and the link tunes the radio back";

/// A link's settings, and what has been done to the host for their sake.
pub struct Setup {
    config: LinkConfig,
    follow_ibss: bool,
    /// An interface is prepared once, when it appears. If someone takes it down later, it stays so.
    changes: Option<Changes>,
    membership: Option<Membership>,
    footing: Option<Footing>,
    clock: ClockFooting,
    cells: Option<CellWatch>,
    /// Of the interface that its broadcasts leave by, as is `driver`.
    framing: Framing,
    driver: Option<String>,
    /// The route or the channel that the link was last seen on, in words.
    place: Option<String>,
    moved: Option<(Instant, LinkError)>,
}

/// What the open sockets stand on.
enum Footing {
    Udp(Box<UdpFooting>),
    Ether(Interface),
    Wifi(Box<MonitorFooting>),
    Wpan(WpanFooting),
}

impl Setup {
    /// Takes valid settings. Fails if this process could never open such a link.
    pub fn new(config: LinkConfig, follow_ibss: bool) -> Result<Self, LinkError> {
        if matches!(config.kind, LinkKind::Wifi | LinkKind::Ether) && !config.standby {
            Socket::new(Domain::PACKET, Type::RAW, None).map_err(|error| {
                LinkError::denied(&format!("open link {config}"), "CAP_NET_RAW", &error)
            })?;
        }
        Ok(Self {
            membership: Membership::of(&config),
            clock: ClockFooting::new(config.hardware_clock),
            config,
            follow_ibss,
            changes: None,
            footing: None,
            cells: None,
            framing: Framing::Other,
            driver: None,
            place: None,
            moved: None,
        })
    }

    pub fn config(&self) -> &LinkConfig {
        &self.config
    }

    /// Prepares the interface if it is new, and opens the link's sockets.
    pub fn open(&mut self) -> Result<(Box<dyn Medium>, Survey), LinkError> {
        self.membership.iter_mut().try_for_each(Membership::keep)?;
        let named = self.config.interface.as_deref().map(Interface::named).transpose()?;
        let (footing, medium): (_, Box<dyn Medium>) = match (self.config.kind, named.clone()) {
            (LinkKind::Udp, _) | (_, None) => {
                let (footing, udp) = UdpFooting::open(&self.config)?;
                (Footing::Udp(Box::new(footing)), Box::new(udp))
            }
            (LinkKind::Ether, Some(named)) => {
                let (is_radio, footing) = (CellWatch::on(&named).is_some(), named.clone());
                let ether = Ether::open(named, &self.config, is_radio, |it| self.clock.open(it))?;
                (Footing::Ether(footing), Box::new(ether))
            }
            (LinkKind::Wifi, Some(named)) => {
                let monitor = self.prepared(&named, wifi::prepare)?;
                let (transmitter, clock) = (named.mac(), self.clock.open_radio(&named));
                let mut footing = MonitorFooting::new(named, monitor.clone())?;
                footing.check(&self.config)?;
                let wifi = Wifi::open(monitor, transmitter, &self.config, self.follow_ibss, clock)?;
                (Footing::Wifi(Box::new(footing)), Box::new(wifi))
            }
            (LinkKind::Wpan, Some(named)) => {
                let interface = self.prepared(&named, |named, link| wpan::prepare(named, link))?;
                let footing = WpanFooting::new(interface.clone(), &self.config)?;
                (
                    Footing::Wpan(footing),
                    Box::new(Wpan::open(interface, self.config.short_address)?),
                )
            }
        };
        let routed = || match &footing {
            Footing::Udp(udp) => Interface::with_address(udp.source()?),
            _ => None,
        };
        let interface = named.or_else(routed);
        self.framing = interface.as_ref().map_or(Framing::Other, |interface| interface.framing);
        self.driver = interface.as_ref().and_then(Interface::driver);
        self.cells = interface.as_ref().and_then(CellWatch::on);
        self.footing = Some(footing);
        Ok((medium, self.check()?))
    }

    /// Looks at the host, and mends what it can. Fails if the sockets can no longer work.
    pub fn check(&mut self) -> Result<Survey, LinkError> {
        self.membership.iter_mut().try_for_each(Membership::keep)?;
        let mut survey = Survey::default();
        match &mut self.footing {
            Some(Footing::Udp(udp)) => {
                udp.check()?;
                survey = udp.survey();
                let place = udp.source().map(|source| format!("the address {source}"));
                self.note_place("its route", place, "give `interface` to keep the link on one");
            }
            Some(Footing::Ether(interface)) => {
                interface.require_unchanged()?;
                survey.warnings.extend(self.clock.check(interface)?);
                survey.address = Some(Address::Ether(interface.mac()));
            }
            Some(Footing::Wifi(monitor)) => {
                survey.warnings.extend(monitor.check(&self.config)?);
                survey.warnings.extend(self.clock.check_radio());
                // On standby, a link is meant to follow its connection.
                let place = monitor.place().filter(|_| !self.config.standby);
                self.note_place("its radio", place, KEEP_CHANNEL);
            }
            Some(Footing::Wpan(wpan)) => {
                survey.warnings.extend(wpan.check(&self.config)?);
                let place = wpan.place();
                self.note_place("its radio", Some(place), KEEP_CHANNEL);
            }
            None => {}
        }
        self.survey_cells(&mut survey)?;
        let path = ExpectedPath::of(
            self.framing,
            self.config.kind,
            self.cells.is_some(),
            survey.cell.as_ref(),
        );
        Ok(Survey {
            expected: path.kind,
            driver: self.driver.clone(),
            moved: self.moved.clone(),
            ..survey
        })
    }

    /// Whether it has added a monitor beside an interface that is up.
    pub fn burdens_a_connection(&self) -> bool {
        self.changes.as_ref().and_then(Changes::beside).is_some_and(|named| named.is_up())
    }

    /// Undoes what was done for the link, whose sockets must be closed. It can be opened again.
    pub fn release(&mut self) {
        (self.footing, self.changes) = (None, None);
    }

    fn survey_cells(&mut self, survey: &mut Survey) -> Result<(), LinkError> {
        // A link works without knowing its cell.
        let Some(Ok(mut cells)) = self.cells.as_mut().map(CellWatch::look) else { return Ok(()) };
        if let Some(membership) = &mut self.membership {
            membership.merge(&cells)?;
            if let Some(own) = &mut cells.own {
                own.name = own.name.take().or(membership.name().map(str::to_owned));
            }
        }
        survey.warnings.extend(cells.split());
        (survey.cell, survey.other_cells) = (cells.own, cells.others);
        Ok(())
    }

    fn note_place(&mut self, what: &str, place: Option<String>, hint: &str) {
        let Some(place) = place else { return };
        if let Some(before) = self.place.replace(place.clone()).filter(|before| *before != place) {
            let cause = format!("{what} moved from {before} to {place}");
            self.moved = Some((Instant::now(), LinkError::passing(cause, hint)));
        }
    }

    /// The interface to open the sockets on: the `named` one, or a monitor beside it.
    fn prepared(
        &mut self,
        named: &Interface,
        prepare: impl FnOnce(&Interface, &LinkConfig) -> Result<Changes, LinkError>,
    ) -> Result<Interface, LinkError> {
        if let Some(changes) = self.changes.take_if(|changes| !changes.still_serve(named)) {
            changes.abandon();
        }
        let changes = match &self.changes {
            Some(changes) => changes,
            None => self.changes.insert(prepare(named, &self.config)?),
        };
        changes.interface()
    }
}
