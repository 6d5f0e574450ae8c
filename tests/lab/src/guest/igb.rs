//! Two of QEMU's Intel 82576 on one cable, under Linux's real driver.

#![allow(unsafe_code, reason = "it reaches registers behind the driver's back")]

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use anyhow::{Context, Result};
use memmap2::MmapRaw;
use meshtime_rig::{Namespace, Span, raw_now, sh, wait_for};
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, socket};
use nix::time::ClockId;

use crate::namespace::inside;

/// QEMU stamps no further frame until this register (RXSATRH) has been read. The driver never
/// reads it, since the real chip does not ask for that.
const UNLATCH: usize = 0xb630;

/// The register that sets the clock's rate (TIMINCA).
const INCREMENT: usize = 0xb608;

/// How much faster than the host's each adapter's clock runs, in parts per billion.
const SKEWS: [i32; 2] = [37_000, -21_000];

/// One adapter, on a host of its own.
pub struct Adapter {
    pub host: Namespace,
    pub interface: String,
    /// As in `/dev/ptp0`.
    pub clock: String,
    device: File,
    registers: Arc<MmapRaw>,
}

/// Both are up, and have addresses in 192.0.2.0/24.
pub fn pair() -> Result<[Adapter; 2]> {
    super::load_fitted_modules()?;
    let adapters = [Adapter::set_up(0)?, Adapter::set_up(1)?];
    for Adapter { host, interface, .. } in &adapters {
        let state = || host.sh(format!("ip -brief link show {interface}"));
        wait_for("the carrier", Span::from_secs(20), || Ok(state()?.contains(" UP ")))?;
    }
    Ok(adapters)
}

impl Adapter {
    fn set_up(index: usize) -> Result<Self> {
        let (host, interface) = (Namespace::new()?, format!("eth{index}"));
        let folder = fs::canonicalize(format!("/sys/class/net/{interface}/device"))?;
        let name = fs::read_dir(folder.join("ptp"))?.next().context("it has no clock")??;
        let clock = format!("/dev/{}", name.file_name().display());
        let memory = File::options().read(true).write(true).open(folder.join("resource0"))?;
        let registers = Arc::new(MmapRaw::map_raw(&memory)?);
        sh(format!("ip link set {interface} netns {}", host.name()))?;
        host.sh(format!(
            "ip address add 192.0.2.{}/24 dev {interface}
             ip link set {interface} up
             phc_ctl -q {clock} -- freq {}",
            index + 1,
            SKEWS[index]
        ))?;
        let (family, all) = (AddressFamily::Packet, SockProtocol::EthAll);
        let tap =
            inside(&host, || Ok(socket(family, SockType::Raw, SockFlag::SOCK_CLOEXEC, all)?))?;
        let mapped = Arc::clone(&registers);
        std::thread::spawn(move || {
            let mut header = [0; 14];
            while recv(tap.as_raw_fd(), &mut header, MsgFlags::empty()).is_ok() {
                // SAFETY: the register is aligned, and lies within the mapping.
                unsafe { mapped.as_ptr().add(UNLATCH).cast::<u32>().read_volatile() };
            }
        });
        Ok(Self { host, interface, device: File::open(&clock)?, clock, registers })
    }

    /// How far its clock is ahead of the host's raw clock, and the raw clock at that instant.
    pub fn lead(&self) -> Result<(Span, Span)> {
        let clock = ClockId::from_raw(!self.device.as_raw_fd() << 3 | 3);
        let window = |_| {
            let (before, time, after) = (raw_now(), clock.now()?, raw_now());
            let raw = before.since_origin() + (after - before) / 2;
            Ok((after - before, Span::from(std::time::Duration::from(time)) - raw, raw))
        };
        let windows = (0..5).map(window).collect::<Result<Vec<_>>>()?;
        windows.into_iter().min().map(|(_, lead, raw)| (lead, raw)).context("no reading")
    }

    /// Stops its clock, which goes on stamping.
    pub fn freeze(&self) {
        // SAFETY: as for `UNLATCH`.
        unsafe { self.registers.as_mut_ptr().add(INCREMENT).cast::<u32>().write_volatile(0) };
    }

    /// What it is set to stamp, as `hwstamp_ctl` prints it.
    pub fn stamping(&self) -> Result<String> {
        Ok(self
            .host
            .sh(format!("hwstamp_ctl -i {} | tail -n 2 | xargs", self.interface))?
            .trim()
            .into())
    }
}
