//! Keeps a wired link's hardware clock in use.

use crate::error::LinkError;
use crate::interface::Interface;
use crate::phc::{Coverage, Stamping, WiredClock};

/// It outlasts the link's sockets, since a change of the stamping setting may take the carrier
/// away for a moment.
pub struct ClockFooting {
    /// `None` if the settings forbid the clock.
    stamping: Option<Stamping>,
    /// The clock that the sockets were opened with.
    in_use: Option<(u32, Coverage)>,
}

impl ClockFooting {
    pub fn new(allowed: bool) -> Self {
        Self { stamping: allowed.then(Stamping::default), in_use: None }
    }

    /// The clock for new sockets. If there is one that cannot be used, [`check`](Self::check) says why.
    pub fn open(&mut self, interface: &Interface) -> Option<WiredClock> {
        let clock = self.stamping.as_mut()?.engage(interface).ok().flatten();
        self.in_use = clock.as_ref().map(WiredClock::identity);
        clock
    }

    /// Turns the stamps on again if they have gone off, and returns what keeps the clock from use.
    /// Fails if the sockets no longer suit it.
    pub fn check(&mut self, interface: &Interface) -> Result<Option<LinkError>, LinkError> {
        let Some(stamping) = &mut self.stamping else { return Ok(None) };
        let clock = stamping.engage(interface);
        if clock.iter().flatten().map(WiredClock::identity).next() != self.in_use {
            let cause = format!("the hardware stamps of {} have changed", interface.name);
            return Err(LinkError::passing(cause, "the link opens again by itself"));
        }
        Ok(clock.err().map(|LinkError { cause, hint, .. }| {
            LinkError::passing(cause, format!("{hint}; or set `hardware_clock = false`"))
        }))
    }
}
