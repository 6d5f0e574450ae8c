//! What can be said of a driver, and what follows from it.

use std::fs;

use meshtime_protocol::Span;
use meshtime_protocol::air::radiotap::Radiotap;

use crate::error::LinkError;
use crate::settings::{LinkConfig, LinkSettings, WifiFrame};

/// mac80211 takes a preamble outside the 5 GHz band for 802.11b's 192 µs. OFDM's has 20.
const PREAMBLE_EXCESS: Span = Span::from_micros(192 - 20);

/// One family of drivers.
#[derive(Debug)]
pub struct Driver {
    /// Its name in the manual.
    pub name: &'static str,
    /// The names that the kernel gives it. A star stands for any text.
    pub(super) patterns: &'static [&'static str],
    pub counter: Counter,
    pub(super) stamp: Stamp,
    pub(super) injection: Injection,
    /// Injected beacons go to a queue that only an access point empties.
    pub holds_beacons: bool,
    /// A send report only says that the adapter has taken the frame.
    pub reports_early: bool,
    /// A monitor works only as the radio's one interface.
    pub needs_lone_monitor: bool,
    pub(super) lacks_ibss: bool,
    /// It picks its own BSSID, shows other cells only in a scan, and saves power unless told not to.
    pub runs_ibss_in_firmware: bool,
    /// A virtual radio delivers a frame in no time, whatever rate it reports.
    pub has_air_time: bool,
    pub(super) basis: Basis,
}

/// The adapter's receive counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counter {
    Unknown,
    Absent,
    Bits(u32),
}

/// How a receive stamp comes about. It should mark the start of the MAC header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stamp {
    True,
    /// The adapter stamps the frame's end, and mac80211 goes back by its bytes alone.
    RewoundFromEnd,
    /// The adapter stamps the preamble's start, and mac80211 guesses its length from the band.
    AdvancedFromPreamble,
    /// The kernel stamps a frame once it has read it over SPI, at a speed that it does not tell.
    AfterSerialRead,
}

/// Whether a monitor sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Injection {
    Works,
    /// Only some chips offer a monitor at all, which the radio says for itself.
    FewHaveMonitor,
    NotBesideStation,
    /// Unless it is beside an interface that is up.
    NeedsRawMode,
    Never,
}

/// How an entry is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Basis {
    Source,
    SourceAndReport,
    Run,
}

/// What surrounds a monitor.
#[derive(Clone, Copy, Debug, Default)]
pub struct Surroundings<'a> {
    /// A managed interface of its radio that is up.
    pub station: Option<&'a str>,
    /// Some interface of its radio that is not a monitor is up.
    pub shared: bool,
    /// ath10k was loaded in raw mode.
    pub raw_mode: bool,
}

impl Driver {
    /// It is in the table.
    pub fn is_known(&self) -> bool {
        !self.patterns.is_empty()
    }

    /// Fails if that link would add a standby monitor on a driver outside the table. Realtek's
    /// out-of-tree drivers are reported to deadlock the kernel's networking when one is added.
    pub fn require_known(&self, link: &LinkConfig) -> Result<(), LinkError> {
        if self.is_known() || !link.standby || link.force_monitor {
            return Ok(());
        }
        let name = link.interface.as_deref().unwrap_or_default();
        Err(LinkError::lasting(
            format!(
                "no standby monitor is added, as the driver of {name} is not known to bear one"
            ),
            "remove this link, or try it with `force_monitor = true` where a hang would do no harm",
        ))
    }

    /// Some monitor of it can send.
    pub fn injects(&self) -> bool {
        self.injection != Injection::Never
    }

    /// A monitor beside its connected station can send.
    pub fn injects_beside_station(&self) -> bool {
        self.injects() && self.injection != Injection::NotBesideStation
    }

    /// Fails if the driver would drop the frames of that `wifi` link in silence.
    pub fn require_sending(
        &self,
        link: &LinkSettings,
        around: Surroundings<'_>,
    ) -> Result<(), LinkError> {
        let (name, driver) = (link.interface.as_deref().unwrap_or_default(), self.name);
        Err(match (self.injection, around.station) {
            _ if link.listen_only => return Ok(()),
            (Injection::Never, _) => LinkError::lasting(
                format!("the driver of {name} cannot send in monitor mode"),
                "use kind = \"ether\", on an access point or with `ibss`",
            ),
            (Injection::NotBesideStation, Some(station)) => LinkError::lasting(
                format!("{driver} drops a monitor's frames while {station} is up"),
                format!("take {station} down, or use kind = \"ether\" over its connection"),
            ),
            // It passes if a connection comes up beside the monitor.
            (Injection::NeedsRawMode, _) if !around.shared && !around.raw_mode => {
                LinkError::passing(
                    format!("{driver} drops a lone monitor's frames unless it is in raw mode"),
                    "load ath10k_core with frame_mode=0 if its firmware allows, or use kind = \"ether\"",
                )
            }
            _ if self.holds_beacons && link.frame == Some(WifiFrame::Beacon) => LinkError::lasting(
                format!("{driver} does not send the beacons that {name} is given"),
                "remove `frame`, and the link sends action frames",
            ),
            _ => return Ok(()),
        })
    }

    /// How late the adapter's stamp reads on a frame of `len` bytes, its checksum included.
    pub fn lateness(&self, header: &Radiotap, len: usize) -> Span {
        let Some(rate) = header.rate.filter(|rate| rate.is_ofdm()) else { return Span::ZERO };
        let other_band = header.frequency_mhz.is_some_and(|mhz| !(4900..5925).contains(&mhz));
        match self.stamp {
            Stamp::RewoundFromEnd => {
                let rewound = Span::from_micros((len as f64 * 8.0 / rate.as_mbps()) as i64);
                rate.air_time(len) - rewound
            }
            Stamp::AdvancedFromPreamble if other_band => PREAMBLE_EXCESS,
            _ => Span::ZERO,
        }
    }

    /// What a user should know of it, in the manual's words.
    pub fn remarks(&self) -> Vec<&'static str> {
        let injection = match self.injection {
            Injection::Works => None,
            Injection::FewHaveMonitor => Some("no monitor in laptops"),
            Injection::NotBesideStation => Some("monitor only listens beside a station"),
            Injection::NeedsRawMode => Some("lone monitor needs raw mode"),
            Injection::Never => Some("monitor cannot send"),
        };
        let stamp = match self.stamp {
            Stamp::True => None,
            Stamp::RewoundFromEnd | Stamp::AdvancedFromPreamble => Some("OFDM stamps corrected"),
            Stamp::AfterSerialRead => Some("latency grows with length"),
        };
        let habits = [
            (self.needs_lone_monitor, "monitor must be alone"),
            (self.holds_beacons, "action frames only"),
            (self.reports_early, "early reports"),
            (self.lacks_ibss, "no IBSS"),
            (self.runs_ibss_in_firmware, "picks its own BSSID"),
            (!self.has_air_time, "no air time"),
        ];
        let habits = habits.into_iter().filter_map(|(holds, words)| holds.then_some(words));
        injection.into_iter().chain(stamp).chain(habits).collect()
    }

    /// Where its entry comes from; `None` if it has none.
    pub fn basis(&self) -> Option<&'static str> {
        let basis = match self.basis {
            Basis::Source => "source",
            Basis::SourceAndReport => "source, report",
            Basis::Run => "run",
        };
        self.is_known().then_some(basis)
    }
}

/// Whether ath10k is in raw mode, which either of two parameters turns on.
pub fn ath10k_is_raw() -> bool {
    [("frame_mode", "0"), ("cryptmode", "1")].into_iter().any(|(parameter, raw)| {
        let value = fs::read_to_string(format!("/sys/module/ath10k_core/parameters/{parameter}"));
        value.is_ok_and(|value| value.trim() == raw)
    })
}
