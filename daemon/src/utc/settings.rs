//! The `[utc]` table.

use std::num::NonZeroU16;
use std::os::unix::net::SocketAddr;
use std::path::PathBuf;

use meshtime_protocol::Span;
use meshtime_protocol::utc::Trust;
use serde::Deserialize;

use crate::fault::Fault;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The system clock is kept on UTC by GPS or NTP, and may give the network its date.
    pub anchor: bool,
    /// An anchor that is further than this from the network's UTC reports it.
    pub tolerance: Span,
    /// The socket of chrony's SOCK reference clock.
    pub chrony_socket: Option<PathBuf>,
    /// The least that a date must be worth to go to chrony.
    pub chrony_trust: Trust,
    /// The port on 127.0.0.1 at which that chronyd tells what its NTP servers say.
    pub chrony_port: Option<NonZeroU16>,
    /// How the date is corrected.
    pub corrections: Corrections,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Corrections {
    /// Small ones are slewed, and the date goes back only when a person asks.
    Slew,
    /// Each is a step, either way.
    Step,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            anchor: false,
            tolerance: Span::from_millis(10),
            chrony_socket: None,
            chrony_trust: Trust::Unverified,
            chrony_port: None,
            corrections: Corrections::Slew,
        }
    }
}

impl Settings {
    pub fn steps_always(&self) -> bool {
        self.corrections == Corrections::Step
    }

    pub fn check(&self) -> Result<(), Fault> {
        let (setting, cause, cure) = match &self.chrony_socket {
            // chronyd would tell the kernel that the clock is synchronized on our own word, and
            // the network would take its own drift for UTC.
            Some(_) if self.anchor => (
                "utc.chrony_socket",
                "an anchor cannot feed chrony, as it would then anchor to its own time",
                "keep `anchor` where GPS or NTP sets the clock, and `chrony_socket` on the others",
            ),
            Some(path) if !path.is_absolute() || SocketAddr::from_pathname(path).is_err() => (
                "utc.chrony_socket",
                "`chrony_socket` must be a full path of at most 107 bytes",
                "give the path that follows `refclock SOCK` in chrony's settings",
            ),
            None if self.chrony_port.is_some() => (
                "utc.chrony_port",
                "`chrony_port` is for a host whose chrony is fed",
                "remove it, or set `chrony_socket` too",
            ),
            _ if self.tolerance < Span::from_micros(1) => {
                ("utc.tolerance", "no two anchors agree that well", "give at least 1 µs")
            }
            _ => return Ok(()),
        };
        Err(Fault::new(setting, cause, cure))
    }
}
