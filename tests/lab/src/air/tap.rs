//! A host's interface to the modelled air.

#![allow(unsafe_code, reason = "nix does not wrap the requests of /dev/net/tun")]

use std::fs::File;
use std::io::{IoSliceMut, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use meshtime_protocol::LocalTime;
use meshtime_protocol::path::Address;
use meshtime_rig::{Namespace, Span, raw_now};
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, bind,
    recvmsg, setsockopt, socket, sockopt,
};
use nix::sys::time::TimeSpec;

use crate::namespace::{inside, link_address};

/// A tap device. Frames go in through its file, and are seen on their way out by a packet socket.
#[derive(Debug)]
pub struct Tap {
    file: File,
    watcher: OwnedFd,
}

/// `struct tun_filter` with one address.
#[repr(C)]
struct Filter {
    flags: u16,
    count: u16,
    address: [u8; 6],
}

impl Tap {
    /// Makes `interface` on that host, and brings it up.
    pub fn new(host: &Namespace, interface: &str, address: [u8; 6]) -> Result<Self> {
        let tap = inside(host, || Self::open(interface))?;
        host.sh(format!("ip link set {interface} address {} up", Address::Ether(address)))?;
        // Bound to an interface that is down, the socket would report that as an error.
        inside(host, || Ok(bind(tap.watcher.as_raw_fd(), &link_address(interface)?)?))?;
        Ok(tap)
    }

    /// Makes it like Wi-Fi, whose drivers give no send stamp: the tap's own filter now turns every
    /// frame away, after the packet socket has seen it and before the tap would stamp it.
    pub fn withhold_send_stamps(&self) -> Result<()> {
        let nobody = Filter { flags: 0, count: 1, address: [0; 6] };
        // SAFETY: the request reads a `tun_filter` and the `count` addresses that follow it.
        Errno::result(unsafe {
            libc::ioctl(self.file.as_raw_fd(), libc::TUNSETTXFILTER, &nobody)
        })?;
        Ok(())
    }

    /// The next frame that the host has sent, and when it did.
    pub fn take_sent<'a>(&self, buffer: &'a mut [u8]) -> Result<Option<(LocalTime, &'a [u8])>> {
        let mut space = nix::cmsg_space!(TimeSpec);
        loop {
            let (socket, mut parts) = (self.watcher.as_raw_fd(), [IoSliceMut::new(buffer)]);
            let flags = MsgFlags::MSG_DONTWAIT;
            let message = match recvmsg::<LinkAddr>(socket, &mut parts, Some(&mut space), flags) {
                // The kernel reports once that the interface has gone down.
                Err(Errno::EAGAIN | Errno::ENETDOWN) => return Ok(None),
                message => message?,
            };
            let is_sent = |it: LinkAddr| it.pkttype() == libc::PACKET_OUTGOING;
            if let Some(ControlMessageOwned::ScmTimestampns(stamp)) = message.cmsgs()?.next()
                && message.address.is_some_and(is_sent)
            {
                let (now, length) = (raw_now(), message.bytes);
                let age = SystemTime::now().duration_since(UNIX_EPOCH + Duration::from(stamp));
                return Ok(Some((now - Span::from(age.unwrap_or_default()), &buffer[..length])));
            }
        }
    }

    /// Hands the host's kernel a frame, which it stamps at once.
    pub fn deliver(&self, frame: &[u8]) {
        // An interface that is down hears nothing.
        let _ = (&self.file).write(frame);
    }

    fn open(interface: &str) -> Result<Self> {
        let file = File::options().read(true).write(true).open("/dev/net/tun");
        let file = file.context("cannot open /dev/net/tun")?;
        let mut ifr_name = [0; libc::IFNAMSIZ];
        ifr_name
            .iter_mut()
            .zip(interface.bytes())
            .for_each(|(to, from)| *to = from as libc::c_char);
        // SAFETY: `ifreq` holds only integers and pointers, so all zeros is one of its values.
        let mut request = libc::ifreq { ifr_name, ..unsafe { std::mem::zeroed() } };
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as libc::c_short;
        // SAFETY: the request reads and writes an `ifreq`, which outlives the call.
        Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request) })?;

        let (kind, flags) = (SockType::Raw, SockFlag::SOCK_CLOEXEC);
        let watcher = socket(AddressFamily::Packet, kind, flags, SockProtocol::EthAll)?;
        setsockopt(&watcher, sockopt::ReceiveTimestampns, &true)?;
        Ok(Self { file, watcher })
    }
}

impl AsFd for Tap {
    /// It is readable when [`Tap::take_sent`] may have something.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.watcher.as_fd()
    }
}

/// Lets this thread run before all daemons, so that they do not add to the delays that it plays.
pub fn take_priority() -> Result<()> {
    let priority = libc::sched_param { sched_priority: 50 };
    // SAFETY: the pointer is to a `sched_param` that outlives the call.
    Errno::result(unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) })?;
    Ok(())
}
