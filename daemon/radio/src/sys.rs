//! The system calls that no crate of ours wraps. All of this crate's `unsafe` is here.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use libc::{c_char, c_int, c_short};
use meshtime_protocol::Span;
use meshtime_protocol::air::wpan::Address;
use nix::sys::socket::{SockaddrLike, SockaddrStorage};
use socket2::{SockAddr, SockAddrStorage, Socket};

/// `SOL_IEEE802154` and `WPAN_WANTACK`, of `net/af_ieee802154.h`.
const WPAN_WANT_ACK: (c_int, c_int) = (0, 0);

/// `ETHTOOL_GDRVINFO`, and the size of the `ethtool_drvinfo` that it fills.
const DRIVER_INFO: (u32, usize) = (3, 196);

/// `ETHTOOL_GET_TS_INFO`, and the words in the `ethtool_ts_info` that it fills.
const STAMP_INFO: (u32, usize) = (0x41, 11);

/// Ethernet's broadcast address.
pub const EVERYONE: [u8; 6] = [0xff; 6];

/// What an adapter can stamp.
#[derive(Clone, Copy, Debug)]
pub struct StampAbilities {
    /// The N of its `/dev/ptpN`.
    pub clock: Option<u32>,
    /// A bit for each `HWTSTAMP_TX_*`.
    pub sends: u32,
    /// A bit for each `HWTSTAMP_FILTER_*`.
    pub filters: u32,
}

/// What an adapter is set to stamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StampSetting {
    /// An `HWTSTAMP_TX_*`.
    pub sends: u32,
    /// An `HWTSTAMP_FILTER_*`.
    pub filter: u32,
}

/// Asks the kernel about one interface, by name.
pub struct InterfaceRequest {
    /// Interface requests work on a socket of any family, and no sandbox forbids this one.
    socket: UnixDatagram,
    name: [c_char; libc::IFNAMSIZ],
}

impl InterfaceRequest {
    pub fn new(interface: &str) -> io::Result<Self> {
        let mut name = [0; libc::IFNAMSIZ];
        for (to, from) in name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
            *to = from as c_char;
        }
        Ok(Self { socket: UnixDatagram::unbound()?, name })
    }

    pub fn index(&self) -> io::Result<u32> {
        let answer = self.call(libc::SIOCGIFINDEX, |_| {})?;
        // SAFETY: the union is all initialized, and any bits are a valid integer.
        Ok(unsafe { answer.ifru_ifindex }.unsigned_abs())
    }

    pub fn flags(&self) -> io::Result<c_short> {
        let answer = self.call(libc::SIOCGIFFLAGS, |_| {})?;
        // SAFETY: as in `index`.
        Ok(unsafe { answer.ifru_flags })
    }

    pub fn set_flags(&self, flags: c_short) -> io::Result<()> {
        self.call(libc::SIOCSIFFLAGS, |request| request.ifru_flags = flags).map(drop)
    }

    /// The `ARPHRD_*` type and the address, padded with zeros.
    pub fn hardware(&self) -> io::Result<(u16, [u8; 8])> {
        let answer = self.call(libc::SIOCGIFHWADDR, |_| {})?;
        // SAFETY: as in `index`; a `sockaddr` holds only integers.
        let address = unsafe { answer.ifru_hwaddr };
        Ok((address.sa_family, std::array::from_fn(|at| address.sa_data[at].to_ne_bytes()[0])))
    }

    pub fn driver(&self) -> io::Result<String> {
        let mut info = [0; DRIVER_INFO.1];
        info[..4].copy_from_slice(&DRIVER_INFO.0.to_ne_bytes());
        self.call(libc::SIOCETHTOOL, |request| request.ifru_data = info.as_mut_ptr().cast())?;
        let name = info[4..36].split(|&byte| byte == 0).next().unwrap_or_default();
        Ok(String::from_utf8_lossy(name).into_owned())
    }

    pub fn stamp_abilities(&self) -> io::Result<StampAbilities> {
        let mut info = [0u32; STAMP_INFO.1];
        info[0] = STAMP_INFO.0;
        self.call(libc::SIOCETHTOOL, |request| request.ifru_data = info.as_mut_ptr().cast())?;
        let clock = info[2].cast_signed().try_into().ok();
        Ok(StampAbilities { clock, sends: info[3], filters: info[7] })
    }

    pub fn stamp_setting(&self) -> io::Result<StampSetting> {
        self.exchange_setting(libc::SIOCGHWTSTAMP, [0; 3])
    }

    /// Returns what the driver has made of it, which may be wider.
    pub fn set_stamp_setting(&self, setting: StampSetting) -> io::Result<StampSetting> {
        self.exchange_setting(libc::SIOCSHWTSTAMP, [0, setting.sends, setting.filter])
    }

    /// `config` is a `hwtstamp_config`.
    fn exchange_setting(
        &self,
        command: libc::c_ulong,
        mut config: [u32; 3],
    ) -> io::Result<StampSetting> {
        self.call(command, |request| request.ifru_data = config.as_mut_ptr().cast())?;
        Ok(StampSetting { sends: config[1], filter: config[2] })
    }

    fn call(
        &self,
        command: libc::c_ulong,
        fill: impl FnOnce(&mut libc::__c_anonymous_ifr_ifru),
    ) -> io::Result<libc::__c_anonymous_ifr_ifru> {
        // SAFETY: an `ifreq` holds integers and a raw pointer, for which zero is valid.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        request.ifr_name = self.name;
        fill(&mut request.ifr_ifru);
        // SAFETY: each command above takes an `ifreq`. Those that follow a pointer in it are
        // given a live buffer of the size that they read and write.
        check(unsafe { libc::ioctl(self.socket.as_raw_fd(), command as _, &raw mut request) })?;
        Ok(request.ifr_ifru)
    }
}

/// A hardware clock and `CLOCK_MONOTONIC_RAW`, as the hardware has latched them together.
pub fn latch_clocks(device: &File) -> io::Result<(Span, Span)> {
    // SAFETY: the request holds only integers, and is of the type that the command takes.
    let answer = unsafe {
        let mut request: libc::ptp_sys_offset_precise = std::mem::zeroed();
        check(libc::ioctl(device.as_raw_fd(), libc::PTP_SYS_OFFSET_PRECISE, &raw mut request))?;
        request
    };
    Ok((clock_time(answer.device), clock_time(answer.sys_monoraw)))
}

/// Has the driver read the `host` clock, a hardware clock and the host's again, so many times.
/// Before Linux 6.12 it refuses any but `CLOCK_REALTIME`.
pub fn bracket_clock(
    device: &File,
    host: libc::clockid_t,
    times: usize,
) -> io::Result<Vec<[Span; 3]>> {
    // SAFETY: as in `latch_clocks`. The request's second word, which older headers call reserved,
    // is the clock.
    let answer = unsafe {
        let mut request: libc::ptp_sys_offset_extended = std::mem::zeroed();
        request.n_samples = times as u32;
        (&raw mut request).cast::<libc::clockid_t>().add(1).write(host);
        check(libc::ioctl(device.as_raw_fd(), libc::PTP_SYS_OFFSET_EXTENDED, &raw mut request))?;
        request
    };
    Ok(answer.ts.iter().take(times).map(|window| window.map(clock_time)).collect())
}

fn clock_time(time: libc::ptp_clock_time) -> Span {
    Span::from_secs(time.sec) + Span::from_nanos(time.nsec.into())
}

/// The address of a packet socket, for frames of `ether_type` to a `station` on an interface.
pub fn packet_address(interface: u32, ether_type: u16, station: [u8; 6]) -> SockAddr {
    let [a, b, c, d, e, f] = station;
    address(libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ether_type.to_be(),
        sll_ifindex: interface as c_int,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 6,
        sll_addr: [a, b, c, d, e, f, 0, 0],
    })
}

/// A `sockaddr_ieee802154`.
pub fn wpan_address(pan_id: u16, station: Address) -> SockAddr {
    let mut bytes = [0u8; 20];
    bytes[..2].copy_from_slice(&(libc::AF_IEEE802154 as u16).to_ne_bytes());
    bytes[4..8].copy_from_slice(&i32::from(station.mode()).to_ne_bytes());
    bytes[8..10].copy_from_slice(&pan_id.to_ne_bytes());
    match station {
        Address::Short(short) => bytes[10..12].copy_from_slice(&short.to_ne_bytes()),
        Address::Long(long) => bytes[10..18].copy_from_slice(&long.to_be_bytes()),
    }
    address(bytes)
}

/// Whether `address` is a `sockaddr_ieee802154` with a long address.
pub fn is_long_wpan_address(address: &SockaddrStorage) -> bool {
    // SAFETY: the storage is larger than this and no less aligned. No source address that the
    // kernel writes is shorter, and any bits are valid integers.
    let (family, mode) =
        unsafe { (*address.as_ptr().cast::<u16>(), *address.as_ptr().cast::<i32>().add(1)) };
    c_int::from(family) == libc::AF_IEEE802154 && mode == Address::Long(0).mode().into()
}

/// Stops an 802.15.4 socket from asking for acknowledgements, which no broadcast gets.
pub fn want_no_ack(socket: &Socket) -> io::Result<()> {
    set_option::<c_int>(socket, WPAN_WANT_ACK, &0)
}

/// Makes an interface pass the frames for an Ethernet group, for as long as a packet socket is open.
pub fn join_ether_group(socket: &Socket, interface: u32, group: [u8; 6]) -> io::Result<()> {
    let [a, b, c, d, e, f] = group;
    let request = libc::packet_mreq {
        mr_ifindex: interface as c_int,
        mr_type: libc::PACKET_MR_MULTICAST as u16,
        mr_alen: 6,
        mr_address: [a, b, c, d, e, f, 0, 0],
    };
    set_option(socket, (libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP), &request)
}

fn set_option<T>(socket: &Socket, (level, option): (c_int, c_int), value: &T) -> io::Result<()> {
    let (pointer, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the pointer is to a live value of the stated length, which the kernel only reads.
    check(unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, pointer, len) })
}

/// Wraps `value`, which is a `sockaddr_*` of the family that it starts with.
fn address<T: Copy>(value: T) -> SockAddr {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: both callers pass plain data that is smaller than the storage and no more aligned,
    // and that is a whole address of its family.
    unsafe {
        *storage.view_as() = value;
        SockAddr::new(storage, size_of::<T>() as libc::socklen_t)
    }
}

fn check(result: c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
