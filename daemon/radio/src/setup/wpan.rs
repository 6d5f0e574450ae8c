//! Gets an 802.15.4 radio ready, and keeps it so: its channel, PAN id and short address.

use std::io;

use meshtime_protocol::air::wpan::BROADCAST;

use super::changes::{Changes, Undo};
use crate::error::LinkError;
use crate::interface::{Framing, Interface};
use crate::netlink::nl802154::{Pan, Setting};
use crate::settings::LinkSettings;

/// The interface of a `wpan` link, as it was last seen to be set.
pub struct WpanFooting {
    interface: Interface,
    pan: Pan,
}

impl WpanFooting {
    /// It also mends an interface that is down, since only then can its addresses change.
    pub fn new(interface: Interface, settings: &LinkSettings) -> Result<Self, LinkError> {
        set(&interface, &Pan::of(&interface)?, settings, |_, _| {})?;
        Ok(Self { pan: Pan::of(&interface)?, interface })
    }

    /// Its channel and PAN, in words.
    pub fn place(&self) -> String {
        format!("channel {} in PAN {:#06x}", self.pan.channel, self.pan.pan_id)
    }

    /// Fails if the socket can no longer work, and else gives what has been mended.
    pub fn check(&mut self, settings: &LinkSettings) -> Result<Option<LinkError>, LinkError> {
        self.interface.require_unchanged()?;
        let (name, pan) = (&self.interface.name, Pan::of(&self.interface)?);
        let mut mended = None;
        set(&self.interface, &pan, settings, |key, _| mended = Some(key))?;
        if let Some(key) = mended {
            let cause = format!("the `{key}` of {name} was changed, and has been set back");
            return Ok(Some(LinkError::passing(
                cause,
                "stop the other program that sets this radio",
            )));
        }
        // The socket is bound to its PAN, and the link reckons with its channel's air time.
        if (pan.pan_id, pan.byte_time()) != (self.pan.pan_id, self.pan.byte_time()) {
            let cause = format!("{name} has moved to another PAN or band");
            return Err(LinkError::passing(cause, "the link opens again by itself"));
        }
        self.pan = pan;
        Ok(None)
    }
}

pub fn prepare(named: &Interface, settings: &LinkSettings) -> Result<Changes, LinkError> {
    if named.framing != Framing::Wpan {
        return Err(named.wrong_kind("an 802.15.4 node interface"));
    }
    let mut changes = Changes::to(named);
    set(named, &Pan::of(named)?, settings, |_, before| {
        // The kernel has no way to take a PAN id or a short address away again.
        if !matches!(before, Setting::PanId(BROADCAST) | Setting::ShortAddress(0xfffe..)) {
            changes.push(Undo::Restore(before));
        }
    })?;
    changes.bring_up()?;
    Ok(changes)
}

/// Sets what differs between `pan` and the settings, and tells each key with its old value.
fn set(
    named: &Interface,
    pan: &Pan,
    settings: &LinkSettings,
    mut changed: impl FnMut(&'static str, Setting),
) -> Result<(), LinkError> {
    let name = &named.name;
    // Channels below 1 GHz exist on several pages, and the radio stays on the one that it has.
    let channel =
        |channel| Setting::Channel { page: if channel > 10 { 0 } else { pan.page }, channel };
    let wishes = [
        ("pan_id", settings.pan_id.map(Setting::PanId), Setting::PanId(pan.pan_id)),
        (
            "short_address",
            settings.short_address.map(Setting::ShortAddress),
            Setting::ShortAddress(pan.short_address),
        ),
        (
            "channel",
            settings.channel.map(channel),
            Setting::Channel { page: pan.page, channel: pan.channel },
        ),
    ];

    for (key, wanted, before) in wishes {
        let Some(wanted) = wanted.filter(|&wanted| wanted != before) else { continue };
        wanted.apply(named.index).map_err(|error| match (error.kind(), wanted) {
            (io::ErrorKind::ResourceBusy, _) => LinkError::lasting(
                format!("cannot change `{key}` of {name}: it is up, and may be in use"),
                format!("take it down first (ip link set {name} down), or remove `{key}`"),
            ),
            (io::ErrorKind::InvalidInput, Setting::Channel { channel, .. }) => LinkError::lasting(
                format!("the radio of {name} has no channel {channel}"),
                format!("choose one that `iwpan phy {} info` lists", pan.radio),
            ),
            _ => LinkError::denied(&format!("set `{key}` of {name}"), "CAP_NET_ADMIN", &error),
        })?;
        changed(key, before);
    }
    Ok(())
}
