//! Keeps a link's hardware clock in use.

use crate::error::LinkError;
use crate::interface::Interface;
use crate::phc::{Coverage, IntelClock, Stamping, WiredClock};

/// It outlasts the link's sockets, since a change of the stamping setting may take the carrier
/// away for a moment.
pub struct ClockFooting {
    /// `None` if the settings forbid the clock.
    stamping: Option<Stamping>,
    /// The wired clock that the sockets were opened with.
    in_use: Option<(u32, Coverage)>,
    /// The clock of a monitor's radio, or why it cannot be opened.
    radio: Option<Result<IntelClock, LinkError>>,
}

impl ClockFooting {
    pub fn new(allowed: bool) -> Self {
        Self { stamping: allowed.then(Stamping::default), in_use: None, radio: None }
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
        Ok(clock.as_ref().err().map(or_do_without))
    }

    /// As [`open`](Self::open), for a monitor on the radio of that interface.
    pub fn open_radio(&mut self, interface: &Interface) -> Option<IntelClock> {
        self.radio = self.stamping.as_ref().and_then(|_| IntelClock::open(interface).transpose());
        self.radio.clone()?.ok()
    }

    /// Reads the radio's clock, and returns what keeps it from use.
    pub fn check_radio(&self) -> Option<LinkError> {
        self.radio.as_ref()?.as_ref().inspect(|clock| clock.observe()).err().map(or_do_without)
    }
}

fn or_do_without(LinkError { cause, hint, .. }: &LinkError) -> LinkError {
    LinkError::passing(cause, format!("{hint}; or set `hardware_clock = false`"))
}
