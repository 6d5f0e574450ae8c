//! Reading a hardware clock together with the host's.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use meshtime_protocol::{LocalTime, RadioTime, Span};
use nix::time::ClockId;

use crate::error::LinkError;
use crate::host_clock::{raw_now, span_of};
use crate::sys;

/// Readings in a row, of which the narrowest counts. Over MDIO each takes up to 0.2 ms.
const TRIES: usize = 3;

/// A hardware clock and local time at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub clock: RadioTime,
    pub local: LocalTime,
    /// How far `local` can be from that instant. Much of it is a bias that no average removes.
    pub uncertainty: Span,
}

/// An open hardware clock.
#[derive(Debug)]
pub struct Device {
    file: File,
    /// The N of `/dev/ptpN`.
    pub number: u32,
    method: Method,
}

/// The ways to take a [`Reading`], best first.
#[derive(Clone, Copy, Debug)]
enum Method {
    /// The hardware latches both clocks at once.
    Latched,
    /// The driver reads the raw clock before and after its register, as it can from Linux 6.12 on.
    DriverAndRaw,
    /// The same with the system clock.
    DriverAndSystem,
    /// This process reads the raw clock before and after the system call.
    Call,
}

impl Device {
    pub fn open(number: u32) -> Result<Self, LinkError> {
        let path = format!("/dev/ptp{number}");
        let file = File::open(&path).map_err(|error| {
            let hint = "give the service the drop-in hardware-clock.conf, or otherwise let this \
                        process read that device";
            LinkError::passing(format!("the hardware clock {path} is not used: {error}"), hint)
        })?;
        Ok(Self { file, number, method: Method::Latched })
    }

    pub fn path(&self) -> String {
        format!("/dev/ptp{}", self.number)
    }

    /// Reads it in the best way that the driver and the kernel offer.
    pub fn read(&mut self) -> io::Result<Reading> {
        let (reading, next) = match self.method {
            Method::Latched => (self.latched(), Method::DriverAndRaw),
            Method::DriverAndRaw => {
                (self.by_driver(ClockId::CLOCK_MONOTONIC_RAW), Method::DriverAndSystem)
            }
            Method::DriverAndSystem => (self.by_system_clock(), Method::Call),
            Method::Call => return self.by_call(),
        };
        match reading.as_ref().map_err(io::Error::raw_os_error) {
            Err(Some(libc::EOPNOTSUPP | libc::EINVAL | libc::ENOTTY)) => {
                self.method = next;
                self.read()
            }
            _ => reading,
        }
    }

    /// Reads it by a plain call, which every driver answers.
    pub fn by_call(&self) -> io::Result<Reading> {
        // The kernel's `FD_TO_CLOCKID`.
        let clock = ClockId::from_raw(!self.file.as_raw_fd() << 3 | 3);
        let window = |_| {
            let before = raw_now().since_origin();
            let time = clock.now()?;
            Ok([before, span_of(time), raw_now().since_origin()])
        };
        narrowest((0..TRIES).map(window).collect::<io::Result<_>>()?)
    }

    fn latched(&self) -> io::Result<Reading> {
        let (clock, raw) = sys::latch_clocks(&self.file)?;
        if raw == Span::ZERO {
            return Err(io::Error::from_raw_os_error(libc::EOPNOTSUPP));
        }
        narrowest(vec![[raw, clock, raw]])
    }

    fn by_driver(&self, host: ClockId) -> io::Result<Reading> {
        narrowest(sys::bracket_clock(&self.file, host.as_raw(), TRIES)?)
    }

    /// Whatever the system clock has been stepped or slewed by meanwhile adds to the uncertainty.
    fn by_system_clock(&self) -> io::Result<Reading> {
        let lead = || {
            let before = raw_now();
            let system = span_of(ClockId::CLOCK_REALTIME.now()?);
            let half = (raw_now() - before) / 2;
            io::Result::Ok((half, system - (before + half).since_origin()))
        };
        let (before, reading, after) = (lead()?, self.by_driver(ClockId::CLOCK_REALTIME)?, lead()?);
        let (half, lead) = before.min(after);
        let uncertainty = reading.uncertainty + half + (after.1 - before.1).abs();
        Ok(Reading { local: reading.local - lead, uncertainty, ..reading })
    }
}

/// Each window is the host's clock, the hardware clock, and the host's clock again.
fn narrowest(windows: Vec<[Span; 3]>) -> io::Result<Reading> {
    let readings = windows.into_iter().map(|[before, clock, after]| Reading {
        clock: RadioTime::ZERO + clock,
        local: LocalTime::ZERO + before + (after - before) / 2,
        uncertainty: (after - before).abs() / 2,
    });
    readings.min_by_key(|it| it.uncertainty).ok_or_else(|| io::ErrorKind::InvalidData.into())
}
