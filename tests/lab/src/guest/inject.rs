//! Frames that are no daemon's.

use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::Result;
use meshtime_protocol::NetworkTime;
use meshtime_protocol::air::{radiotap, wifi};
use meshtime_rig::Namespace;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockType, bind, send, socket};

use super::wifi::Radio;
use crate::namespace::{inside, link_address};

/// Sends whole frames from a test host.
#[derive(Debug)]
pub struct Injector {
    socket: OwnedFd,
    prefix: &'static [u8],
}

impl Injector {
    /// Gives the radio a monitor interface to send from.
    pub fn on(radio: &Radio) -> Result<Self> {
        Ok(Self {
            prefix: &radiotap::INJECTION,
            ..Self::wired(&radio.host, &radio.add_monitor()?)?
        })
    }

    /// `host` is one that the job has made.
    pub fn wired(host: &Namespace, interface: &str) -> Result<Self> {
        inside(host, || {
            let socket =
                socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?;
            bind(socket.as_raw_fd(), &link_address(interface)?)?;
            Ok(Self { socket, prefix: &[] })
        })
    }

    pub fn send(&self, frame: &[u8]) -> Result<()> {
        let packet = [self.prefix, frame].concat();
        send(self.socket.as_raw_fd(), &packet, MsgFlags::empty())?;
        Ok(())
    }
}

/// A beacon of the `number`th access point.
pub fn access_point_beacon(number: u8, timer: NetworkTime) -> Vec<u8> {
    const FRAME_CONTROL_AND_DURATION: [u8; 4] = [wifi::BEACON, 0, 0, 0];
    const INTERVAL_AND_CAPABILITIES: [u8; 4] = [100, 0, 1, 0];
    let address = [2, 0, 0, 0xaa, 0, number];
    let header =
        [&FRAME_CONTROL_AND_DURATION[..], &[0xff; 6], &address, &address, &[0, 0]].concat();
    let micros = (timer.as_nanos() / 1000).to_le_bytes();
    [&header[..], &micros, &INTERVAL_AND_CAPABILITIES, b"\x00\x04cafe\x01\x01\x82"].concat()
}
