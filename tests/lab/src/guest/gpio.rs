//! A simulated GPIO chip (`gpio-sim`), with the kernel's trace as its oscilloscope.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;

use anyhow::{Context, Result};
use meshtime_protocol::LocalTime;
use meshtime_rig::{Span, raw_now, sh};

const TRACING: &str = "/sys/kernel/debug/tracing";

/// `gpiochip0`, with the label `lab` and four lines, of which the second is named `SHUTTER`.
pub struct Chip {
    trace: fs::File,
}

impl Chip {
    pub fn plug_in() -> Result<Self> {
        super::load_fitted_modules()?;
        sh(format!(
            "mount -t configfs configfs /sys/kernel/config
             cd /sys/kernel/config/gpio-sim
             mkdir -p chip/bank/line1
             echo 4 > chip/bank/num_lines
             echo lab > chip/bank/label
             echo SHUTTER > chip/bank/line1/name
             echo 1 > chip/live
             echo mono_raw > {TRACING}/trace_clock
             echo 1 > {TRACING}/events/gpio/gpio_value/enable"
        ))?;
        let mut options = fs::File::options();
        options.read(true).custom_flags(nix::libc::O_NONBLOCK);
        Ok(Self { trace: options.open(format!("{TRACING}/trace_pipe"))? })
    }

    /// Each level that a line has been set to since the last call, and when. The trace rounds to
    /// microseconds.
    pub fn take_levels(&self) -> Result<Vec<(LocalTime, bool)>> {
        let mut trace = String::new();
        match (&self.trace).read_to_string(&mut trace) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
            _ => {}
        }
        let level = |(before, after): (&str, &str)| {
            let seconds = before.rsplit(' ').next().context("the trace has no time")?.parse()?;
            Ok((LocalTime::ZERO + Span::from_secs_f64(seconds), after.ends_with('1')))
        };
        let events = trace.lines().filter_map(|line| line.split_once(": gpio_value: "));
        events.filter(|(_, after)| after.contains(" set ")).map(level).collect()
    }

    /// Drives an input from outside. Returns instants before and after the edge.
    pub fn drive(&self, line: u8, high: bool) -> Result<(LocalTime, LocalTime)> {
        let path = format!("/sys/devices/platform/gpio-sim.0/gpiochip0/sim_gpio{line}/pull");
        let mut file = fs::File::options().write(true).open(path)?;
        let before = raw_now();
        file.write_all(if high { b"pull-up" } else { b"pull-down" })?;
        Ok((before, raw_now()))
    }
}
