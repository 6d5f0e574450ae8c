//! What makes settings wrong, beyond their types.

use meshtime_protocol::node::MAX_NAME;
use meshtime_protocol::{AlgorithmKind, Span};
use meshtime_radio::{LinkConfig, LinkKind};

use super::{Settings, invisible};
use crate::control::Control;
use crate::fault::Fault;

const MAX_NETWORK_NAME: usize = 64;
const MAX_LINKS: usize = 16;

/// An emulated oscillator may be far worse than any crystal, to show what a broken one does.
const MAX_EMULATED_PPM: f64 = 100_000.0;

/// A century, which leaves as long again before network time overflows.
const LATEST_START: Span = Span::from_secs(100 * 31_557_600);

fn refuse(setting: &str, cause: impl Into<String>, cure: impl Into<String>) -> Result<(), Fault> {
    Err(Fault::new(setting, cause, cure))
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), Fault> {
        self.check_network()?;
        self.check_name()?;
        self.check_links()?;
        self.check_access()?;
        self.check_ibss()?;
        self.check_spans()?;
        self.check_tdma()?;
        self.check_emulation()?;
        self.utc.check()?;
        self.fleet.check()?;
        if !Control::fits_in(&self.runtime_dir) {
            let cause = "`runtime_dir` is too long for the name of the control socket in it";
            return refuse("runtime_dir", cause, "choose a path of at most 99 bytes");
        }
        Ok(())
    }

    fn check_network(&self) -> Result<(), Fault> {
        let name = &self.network;
        if name.is_empty() || name.len() > MAX_NETWORK_NAME || name.contains(char::is_control) {
            let cure =
                format!("write 1 to {MAX_NETWORK_NAME} bytes of text, the same on every node");
            return refuse("network", format!("{name:?} cannot name a network"), cure);
        }
        invisible::check("network", name)?;
        // An accent can be stored in two ways that look the same, and would make two networks.
        if name.contains(|c| ('\u{300}'..='\u{36f}').contains(&c)) {
            let cause = "the network's name has an accent that is stored apart from its letter";
            return refuse("network", cause, "type the name again, or do without accents");
        }
        if name.trim() != name {
            let cause = format!("the network's name {name:?} starts or ends with a space");
            return refuse("network", cause, "remove it, or other nodes will not know the name");
        }
        Ok(())
    }

    /// Nothing is matched against a node's name, so it may hold what its script needs.
    fn check_name(&self) -> Result<(), Fault> {
        let Some(name) = &self.name else { return Ok(()) };
        if name.trim().is_empty() || name.len() > MAX_NAME || name.contains(char::is_control) {
            let cure =
                format!("write 1 to {MAX_NAME} bytes of text, or do without `name` for the host's");
            return refuse("name", format!("{name:?} cannot name a node"), cure);
        }
        Ok(())
    }

    fn check_links(&self) -> Result<(), Fault> {
        if self.links.is_empty() {
            let cure = "add a [[link]] table; `meshtimectl probe INTERFACE` prints one that fits";
            return refuse("link", "no link is named", cure);
        }
        for (index, link) in self.links.iter().enumerate() {
            let table = format!("link.{index}");
            for (key, value) in
                [("interface", &link.interface), ("ibss", &link.ibss), ("mesh", &link.mesh)]
            {
                invisible::check(&format!("{table}.{key}"), value.as_deref().unwrap_or_default())?;
            }
            if let Err(error) = link.validate() {
                return refuse(&format!("{table}.{}", error.key), error.cause, error.hint);
            }
            self.check_unicast(link, &table)?;
            if self.links[..index].iter().any(|other| other.to_string() == link.to_string()) {
                return refuse(&table, format!("the link {link} is named twice"), "remove one");
            }
            if index == MAX_LINKS {
                return refuse(&table, format!("there are over {MAX_LINKS} links"), "remove some");
            }
        }
        Ok(())
    }

    /// Time passes by unicast only under `chorus`, and only where no slots say when to send.
    fn check_unicast(&self, link: &LinkConfig, table: &str) -> Result<(), Fault> {
        let key = match (link.peers.is_empty(), link.port) {
            _ if link.witness => return Ok(()),
            (true, None) => return Ok(()),
            (true, Some(_)) => "port",
            (false, _) => "peers",
        };
        let (obstacle, cure) = if self.algorithm != AlgorithmKind::Chorus {
            (self.algorithm.name(), "run chorus, or give a broadcast `address` instead")
        } else if self.tdma.is_some() {
            ("[tdma]", "remove the slots, or give a broadcast `address` instead")
        } else {
            return Ok(());
        };
        let cause = format!("`{key}` does not work with {obstacle}, which sends only broadcasts");
        refuse(&format!("{table}.{key}"), cause, cure)
    }

    fn check_access(&self) -> Result<(), Fault> {
        match (self.key_file.is_some(), self.open) {
            (true, true) => refuse("open", "`open = true` and a key are both given", "remove one"),
            (false, false) => refuse(
                "open",
                "no key is given",
                "make one with `meshtimectl keygen FILE` and name it in `key_file`; \
                 or let anyone in range move the clock, with `open = true`",
            ),
            (true, false) if self.links.iter().all(|link| link.listen_only) => refuse(
                "link.0.listen_only",
                "a node that only listens cannot tell a keyed network from a recording of one",
                "let one link send, or listen to a network with `open = true`",
            ),
            _ => Ok(()),
        }
    }

    fn check_ibss(&self) -> Result<(), Fault> {
        let Some(name) = &self.follow_ibss else { return Ok(()) };
        invisible::check("follow_ibss", name)?;
        let (cause, cure) = if name.is_empty() || name.len() > 32 {
            ("an IBSS has a name of 1 to 32 bytes", "give the SSID that `iw dev` shows")
        } else if self.algorithm != AlgorithmKind::Tsf {
            ("only `tsf` can follow an IBSS", "set algorithm = \"tsf\"")
        } else if !self.open {
            ("anyone can forge the beacons of an IBSS", "set `open = true` instead of a key")
        } else if !self.links.iter().any(|link| link.kind == LinkKind::Wifi) {
            ("only a `wifi` link hears the beacons of an IBSS", "add one, on a monitor interface")
        } else {
            return Ok(());
        };
        refuse("follow_ibss", cause, cure)
    }

    fn check_spans(&self) -> Result<(), Fault> {
        let (millis, secs) = (Span::from_millis, Span::from_secs);
        within("listen_for", self.listen_for, Span::ZERO, secs(3600))?;
        within("max_step", self.max_step.unwrap_or(Span::MAX), millis(1), Span::MAX)?;
        let timing = self.timing.check();
        timing.or_else(|error| refuse(&format!("timing.{}", error.key), error.cause, error.cure))
    }

    fn check_tdma(&self) -> Result<(), Fault> {
        let Some(tdma) = &self.tdma else { return Ok(()) };
        if let Err(error) = tdma.check(self.algorithm) {
            return refuse(&format!("tdma.{}", error.key), error.cause, error.cure);
        }
        for link in self.links.iter().filter(|link| !link.witness && !link.standby) {
            let least = shortest_slot(link.kind);
            if tdma.slot < least {
                let cause = format!(
                    "a slot of {} is shorter than the link {link} can keep: a frame might end \
                     in the next one",
                    tdma.slot
                );
                return refuse("tdma.slot", cause, format!("give at least {least}"));
            }
        }
        Ok(())
    }

    fn check_emulation(&self) -> Result<(), Fault> {
        let Some(emulate) = &self.emulate else { return Ok(()) };
        let skews =
            [("skew_ppm", Some(emulate.skew_ppm)), ("radio_skew_ppm", emulate.radio_skew_ppm)];
        for (name, ppm) in skews {
            if let Some(ppm) = ppm.filter(|ppm| ppm.is_nan() || ppm.abs() > MAX_EMULATED_PPM) {
                let cure = format!("keep within ±{MAX_EMULATED_PPM}; crystals are within ±100");
                return refuse(
                    &format!("emulate.{name}"),
                    format!("`{name}` cannot be {ppm}"),
                    cure,
                );
            }
        }
        within("emulate.start_at", emulate.start_at, Span::ZERO, LATEST_START)?;
        let offset = emulate.radio_offset.unwrap_or_default();
        within("emulate.radio_offset", offset, Span::ZERO, LATEST_START)
    }
}

/// A frame may leave as late as the middle of its slot, so half a slot must hold the longest.
fn shortest_slot(kind: LinkKind) -> Span {
    Span::from_millis(match kind {
        // 133 bytes at 250 kbit/s.
        LinkKind::Wpan => 10,
        // Over 200 bytes at 1 Mbit/s, the rate of broadcasts.
        LinkKind::Wifi => 5,
        // These may be wired, which leaves only the host's own delays.
        LinkKind::Ether | LinkKind::Udp => 2,
    })
}

fn within(setting: &str, span: Span, least: Span, most: Span) -> Result<(), Fault> {
    let cause = format!("`{setting}` cannot be {span}");
    if span < least {
        refuse(setting, cause, format!("give at least {least}"))
    } else if span > most {
        refuse(setting, cause, format!("give at most {most}"))
    } else {
        Ok(())
    }
}
