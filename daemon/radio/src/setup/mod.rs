//! Gets an interface ready for a link, and leaves it as it was found.

mod changes;
mod detect;
mod wifi;
mod wpan;

use std::time::Instant;

use meshtime_protocol::path::Address;
use socket2::{Domain, Socket, Type};

use crate::error::LinkError;
use crate::health::Survey;
use crate::interface::Interface;
use crate::medium::{Ether, Medium, UdpFooting, Wifi, Wpan};
use crate::settings::{LinkConfig, LinkKind, LinkSettings, WifiFrame};
use changes::Changes;
pub use wifi::{require_permission, require_unblocked};

/// A link's settings, and what has been done to the host for their sake.
pub struct Setup {
    config: LinkConfig,
    follow_ibss: bool,
    /// An interface is prepared once, when it appears. If someone takes it down later, it stays so.
    changes: Option<Changes>,
    /// What the open sockets stand on.
    footing: Option<Footing>,
    /// Where the link was last seen to be, in words.
    place: Option<String>,
    moved: Option<(Instant, LinkError)>,
}

enum Footing {
    Udp(Box<UdpFooting>),
    Interface(Interface),
}

impl Setup {
    /// Takes valid settings. Fails if this process could never open such a link.
    pub fn new(config: LinkConfig, follow_ibss: bool) -> Result<Self, LinkError> {
        if matches!(config.kind, LinkKind::Wifi | LinkKind::Ether) && !config.standby {
            Socket::new(Domain::PACKET, Type::RAW, None).map_err(|error| {
                LinkError::denied(&format!("open link {config}"), "CAP_NET_RAW", &error)
            })?;
        }
        Ok(Self { config, follow_ibss, changes: None, footing: None, place: None, moved: None })
    }

    pub fn config(&self) -> &LinkConfig {
        &self.config
    }

    /// Prepares the interface if it is new, and opens the link's sockets.
    pub fn open(&mut self) -> Result<(Box<dyn Medium>, Survey), LinkError> {
        let named = || Interface::named(self.config.interface.as_deref().unwrap_or_default());
        let (footing, medium): (_, Box<dyn Medium>) = match self.config.kind {
            LinkKind::Udp => {
                let (footing, udp) = UdpFooting::open(&self.config)?;
                (Footing::Udp(Box::new(footing)), Box::new(udp))
            }
            LinkKind::Wifi => {
                let named = named()?;
                let monitor = self.prepared(&named, wifi::prepare)?;
                let frame = self.config.frame.unwrap_or(WifiFrame::Beacon);
                let wifi = Wifi::open(monitor.clone(), named.mac(), frame, self.follow_ibss)?;
                (Footing::Interface(monitor), Box::new(wifi))
            }
            LinkKind::Wpan => {
                let interface = self.prepared(&named()?, wpan::prepare)?;
                let wpan = Wpan::open(interface.clone(), self.config.short_address)?;
                (Footing::Interface(interface), Box::new(wpan))
            }
            LinkKind::Ether => (Footing::Interface(named()?), Box::new(Ether::open(named()?)?)),
        };
        self.footing = Some(footing);
        Ok((medium, self.check()?))
    }

    /// Looks at the host. Fails if the sockets can no longer work.
    pub fn check(&mut self) -> Result<Survey, LinkError> {
        let mut survey = Survey::default();
        match &mut self.footing {
            Some(Footing::Udp(udp)) => {
                udp.check()?;
                survey = udp.survey();
                if let Some(source) = udp.source() {
                    let hint = "give `interface` to keep the link on one";
                    self.note_place("its route", format!("the address {source}"), hint);
                }
            }
            Some(Footing::Interface(interface)) => {
                interface.require_unchanged()?;
                survey.address = Some(Address::Ether(interface.mac()))
                    .filter(|_| self.config.kind == LinkKind::Ether);
            }
            None => {}
        }
        Ok(Survey { moved: self.moved.clone(), ..survey })
    }

    fn note_place(&mut self, what: &str, place: String, hint: &str) {
        if let Some(before) = self.place.replace(place.clone()).filter(|before| *before != place) {
            let cause = format!("{what} moved from {before} to {place}");
            self.moved = Some((Instant::now(), LinkError::passing(cause, hint)));
        }
    }

    /// The interface to open the sockets on: the `named` one, or a monitor beside it.
    fn prepared(
        &mut self,
        named: &Interface,
        prepare: fn(&Interface, &LinkSettings) -> Result<Changes, LinkError>,
    ) -> Result<Interface, LinkError> {
        self.changes.take_if(|changes| !changes.still_serve(named));
        let changes = match &self.changes {
            Some(changes) => changes,
            None => self.changes.insert(prepare(named, &self.config)?),
        };
        changes.interface()
    }
}
