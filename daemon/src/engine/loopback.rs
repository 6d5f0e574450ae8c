//! Noticing a firewall on this host.
//!
//! The kernel hands a copy of each UDP broadcast back to its sender, through the same rules as a
//! neighbor's. If those copies stay away, then so do the neighbors' frames.

use meshtime_radio::{LinkConfig, LinkKind, LinkStatus};

/// So many broadcasts in a row must go missing. A single one may be lost to a full buffer.
const TELLING: u32 = 3;

/// Whether a link's own broadcasts come back to it.
#[derive(Debug, Default)]
pub struct Loopback {
    /// They do on a sound link of this kind.
    due: bool,
    /// The last broadcast.
    awaited: Vec<u8>,
    /// Broadcasts since one came back.
    missing: u32,
    send_failures: u64,
}

impl Loopback {
    pub fn on(config: &LinkConfig) -> Self {
        Self { due: config.kind == LinkKind::Udp && config.address.is_some(), ..Self::default() }
    }

    /// Takes note of a broadcast that is about to go to a link with that `status`.
    pub fn expect(&mut self, payload: &[u8], status: LinkStatus) {
        // What never left cannot come back.
        let failed = std::mem::replace(&mut self.send_failures, status.send_failures)
            != status.send_failures;
        self.missing = if self.due && !failed { self.missing.saturating_add(1) } else { 0 };
        payload.clone_into(&mut self.awaited);
    }

    pub fn hear(&mut self, payload: &[u8]) {
        if payload == self.awaited {
            self.missing = 0;
        }
    }

    pub fn is_blocked(&self) -> bool {
        // The last may still be on its way.
        self.missing > TELLING
    }
}
