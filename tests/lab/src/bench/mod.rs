//! Real daemons beside chrony and linuxptp. docs/benchmarks.md has the method and the figures.

mod accuracy;
mod chrony;
mod contender;
mod contest;
mod cost;
mod dialogue;
mod failover;
mod load;
mod networks;
mod ptp4l;

use std::process::Command;

use meshtime_rig::Namespace;

use crate::job::Job;

pub const ALL: &[&[Job]] = &[
    networks::JOBS,
    load::JOBS,
    accuracy::JOBS,
    failover::JOBS,
    cost::JOBS,
    crate::tests::SLEWS,
    crate::tests::HARDWARE_STAMPS,
];

/// Runs another time daemon on a test host. The peers are all told to leave the system clock alone;
/// this takes the right to set it away as well.
fn peer_command(host: &Namespace, program: &str) -> Command {
    let mut command = host.command("setpriv");
    command.args(["--bounding-set=-sys_time", "--inh-caps=-sys_time", "--pdeathsig=KILL"]);
    command.arg(program);
    command
}
