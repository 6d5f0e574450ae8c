//! Finds out whether an interface will do for a link, and how well.

mod listen;
mod obstacles;

use std::ops::Deref;
use std::thread;

use meshtime_protocol::Span;
use meshtime_protocol::air::{wifi, wpan};
use meshtime_protocol::control::HardwareClock;

pub use crate::path::ExpectedPath;
pub use listen::{Counter, Latency, Listening};

use crate::cell::Cell;
use crate::error::LinkError;
use crate::health::{LinkHealth, Sending};
use crate::interface::{Framing, Interface};
use crate::netlink::nl80211::{Mode, Nl80211, Permission, USUAL_CHANNEL};
use crate::netlink::nl802154::Pan;
use crate::settings::{LinkConfig, LinkKind, LinkSettings};
use crate::setup::CellWatch;

/// How to probe.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The channel to try, instead of the one that the radio is on.
    pub channel: Option<u8>,
    /// How long to listen.
    pub listen: Span,
    /// Broadcast a few frames, to see how they are stamped.
    pub send: bool,
}

/// What is known of an interface. Whatever the probe changed has been undone.
#[derive(Clone, Debug)]
pub struct Report {
    /// The kernel's driver.
    pub driver: Option<String>,
    /// The interface is up.
    pub up: bool,
    /// Its radio, unless it is wired.
    pub radio: Option<Radio>,
    /// The link to use on it.
    pub link: LinkSettings,
    /// What came of opening that link, if it opened.
    pub listening: Option<Listening>,
    /// What stands in that link's way.
    pub obstacles: Vec<LinkError>,
}

/// All that is known of an interface. It extends [`Report`], whose fields it shows as its own.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Assessment {
    /// The interface, and the first of its links.
    pub report: Report,
    /// The links to use on it.
    pub links: Vec<LinkConfig>,
    /// What a monitor beside its connection heard, or why none opened. That is no obstacle.
    pub monitor: Option<Result<Listening, LinkError>>,
    /// The Wi-Fi network that it is part of.
    pub cell: Option<Cell>,
    /// Cells of the same name that its own is cut off from.
    pub other_cells: Vec<Cell>,
    /// The way that frames will take.
    pub path: ExpectedPath,
    /// What showed that the test frames left.
    pub sending: Sending,
    /// Whether a station dozes between frames.
    pub saves_power: Option<bool>,
    /// What is known of its driver, in the words of docs/adapters.md.
    pub remarks: Vec<&'static str>,
    /// How that is known; `None` for a driver of which nothing is.
    pub basis: Option<&'static str>,
    /// Its adapter's clock, if one of its links could read that.
    pub hardware_clock: Option<HardwareClock>,
    /// What its links ran on in spite of, such as a clock that they may not open.
    pub warnings: Vec<LinkError>,
}

impl Deref for Assessment {
    type Target = Report;

    fn deref(&self) -> &Report {
        &self.report
    }
}

/// A Wi-Fi or 802.15.4 radio.
#[derive(Clone, Debug, Default)]
pub struct Radio {
    /// As in `phy0`.
    pub name: String,
    /// What the interface does now.
    pub mode: Option<&'static str>,
    /// What it could do.
    pub modes: Vec<&'static str>,
    /// The channel that the link would use.
    pub channel: Option<u8>,
    /// The regulatory rules let it transmit there. The kernel has none for 802.15.4.
    pub may_transmit: Option<bool>,
    /// The PAN id, if one is set.
    pub pan_id: Option<u16>,
    /// The short address, if one is set.
    pub short_address: Option<u16>,
}

/// The [`Report`] of [`assess`].
pub fn examine(name: &str, options: Options) -> Result<Report, LinkError> {
    assess(name, options).map(|assessment| assessment.report)
}

/// Examines an interface, and listens on it for a while.
///
/// It fails only if there is no such interface, if no link suits it, or if the options do not.
pub fn assess(name: &str, options: Options) -> Result<Assessment, LinkError> {
    let mut found = inspect(name, options.channel)?;
    let trial = |link: &LinkSettings, listen_only| {
        let link = LinkSettings { listen_only, ..link.clone() };
        listen::listen(link, options.listen, found.driver.as_deref())
    };
    let (listening, monitor) = thread::scope(|scope| {
        let monitor = found.links.get(1).map(|standby| scope.spawn(|| trial(standby, true)));
        (trial(&found.link, !options.send), monitor.and_then(|monitor| monitor.join().ok()))
    });
    let mut heed = |(listening, health): (Listening, LinkHealth)| {
        found.hardware_clock = found.hardware_clock.take().or(health.hardware_clock);
        let is_news = |warning: &LinkError| !found.report.obstacles.contains(warning);
        found.warnings.extend(health.warnings.into_iter().filter(is_news));
        listening
    };
    let (listening, monitor) = (listening.map(&mut heed), monitor.map(|it| it.map(heed)));
    let obstacles = &mut found.report.obstacles;
    obstacles.extend(listening.clone().err().filter(|error| !obstacles.contains(error)));
    let listening = listening.ok();
    if let Some(listening) = listening.as_ref().filter(|it| it.sent > 0) {
        found.sending = Sending::shown_by(listening.send_stamps);
    }
    (found.report.listening, found.monitor) = (listening, monitor);
    Ok(found)
}

/// What can be read of an interface without opening a link on it, or changing anything.
#[doc(hidden)]
pub fn inspect(name: &str, channel: Option<u8>) -> Result<Assessment, LinkError> {
    let interface = Interface::named(name)?;
    let mut links = suitable_links(&interface, channel)?;
    let mut obstacles = Vec::new();
    let radio = match interface.framing {
        Framing::Wpan => Some(wpan_radio(&interface, &mut links[0])?),
        _ => wifi_radio(&interface, &mut links[0], &mut obstacles)?,
    };
    let link = links[0].settings.clone();
    obstacles.extend(obstacles::network_manager(&interface, link.kind));
    let cells = CellWatch::on(&interface).and_then(|mut it| it.look().ok()).unwrap_or_default();
    obstacles.extend(cells.split());

    let (driver, up) = (interface.driver(), interface.is_up());
    Ok(Assessment {
        path: ExpectedPath::of(interface.framing, link.kind, radio.is_some(), cells.own.as_ref()),
        report: Report { driver, up, radio, link, listening: None, obstacles },
        links,
        monitor: None,
        cell: cells.own,
        other_cells: cells.others,
        sending: Sending::Untried,
        saves_power: saves_power(&interface),
        remarks: interface.habits().remarks(),
        basis: interface.habits().basis(),
        hardware_clock: None,
        warnings: Vec::new(),
    })
}

/// What the daemon would detect, but an idle station is tried as a monitor alone.
fn suitable_links(
    interface: &Interface,
    channel: Option<u8>,
) -> Result<Vec<LinkConfig>, LinkError> {
    let mut links = LinkConfig::detect(&interface.name, channel)?;
    if links[0].standby {
        links = vec![LinkSettings::on(LinkKind::Wifi, &interface.name).into()];
    }
    let checked = links.iter().try_for_each(LinkConfig::validate);
    checked.map_err(|error| LinkError::lasting(error.cause, "leave out --channel"))?;
    Ok(links)
}

fn saves_power(interface: &Interface) -> Option<bool> {
    let found = Nl80211::find(interface).ok()?;
    let (nl80211, _) = found.filter(|(_, station)| station.mode == Mode::MANAGED)?;
    nl80211.saves_power(interface.index).ok()
}

fn wifi_radio(
    interface: &Interface,
    link: &mut LinkSettings,
    obstacles: &mut Vec<LinkError>,
) -> Result<Option<Radio>, LinkError> {
    let failed = |error| LinkError::system(&format!("examine {}", interface.name), &error);
    let Some((nl80211, station)) = Nl80211::find(interface).map_err(failed)? else {
        return Ok(None);
    };
    let radio = nl80211.radio(station.radio).map_err(failed)?;
    let tuning = nl80211.tuning(station.radio).map_err(failed)?;
    let mut channel = link.channel.or_else(|| wifi::channel(tuning?.mhz));
    let mut mhz = link.channel.and_then(wifi::frequency_mhz).or(tuning.map(|tuning| tuning.mhz));
    obstacles.extend(crate::setup::require_unblocked(&radio).err());
    if link.kind == LinkKind::Wifi {
        if mhz.is_none() {
            (channel, mhz) = (Some(USUAL_CHANNEL), wifi::frequency_mhz(USUAL_CHANNEL));
        }
        link.channel = channel;
        let check = |channel| crate::setup::require_permission(interface, &radio, channel, false);
        obstacles.extend(channel.and_then(|channel| check(channel).err()));
    }
    Ok(Some(Radio {
        mode: station.mode.name(),
        modes: radio.modes.iter().filter_map(|mode| mode.name()).collect(),
        channel,
        may_transmit: mhz.map(|mhz| radio.permission(mhz) == Some(Permission::Transmit)),
        name: radio.name,
        ..Radio::default()
    }))
}

fn wpan_radio(interface: &Interface, link: &mut LinkSettings) -> Result<Radio, LinkError> {
    let pan = Pan::of(interface)?;
    link.channel = link.channel.or(Some(pan.channel));
    link.pan_id = Some(pan.pan_id).filter(|&id| id != wpan::BROADCAST);
    Ok(Radio {
        name: pan.radio,
        mode: Some("node"),
        modes: pan.modes,
        channel: link.channel,
        may_transmit: None,
        pan_id: link.pan_id,
        short_address: Some(pan.short_address).filter(|&address| address < 0xfffe),
    })
}
