//! The radio tests. Each runs in a new guest, once on each kernel.

mod algorithms;
mod cells;
mod dates;
mod fleet;
mod forged_access_point;
mod hardware_clocks;
mod interface_faults;
mod links;
mod mixed_releases;
mod networks;
mod package;
mod probe;
mod promise;
mod ptp;
mod pulses;
mod radio_setup;
mod retime;
mod slots;
mod system_clock;
mod tshark;
mod utc;
mod witness;

use crate::job::Job;
pub use hardware_clocks::BENCHMARKS as HARDWARE_STAMPS;
pub use promise::LONG_JOBS as SLEWS;

pub const ALL: &[&[Job]] = &[
    // One line for each module.
    links::JOBS,
    radio_setup::JOBS,
    interface_faults::JOBS,
    cells::JOBS,
    probe::JOBS,
    tshark::JOBS,
    algorithms::JOBS,
    system_clock::JOBS,
    forged_access_point::JOBS,
    utc::JOBS,
    dates::JOBS,
    promise::JOBS,
    slots::JOBS,
    networks::JOBS,
    mixed_releases::JOBS,
    retime::JOBS,
    witness::JOBS,
    hardware_clocks::JOBS,
    pulses::JOBS,
    ptp::JOBS,
    fleet::JOBS,
];

/// These run under systemd, with the Debian package.
pub const PACKAGE: &[&[Job]] = package::JOBS;
