//! The time namespace that this process is in.

use std::fs;
use std::path::Path;

use meshtime_core::page::Offsets;

/// The kernel gives the host's own time namespace this fixed name.
const HOST: &str = "time:[4026531834]";

/// How much more this process's clocks read than the host's; `None` if `/proc` does not tell.
///
/// A [`Clock`](crate::Clock) allows for them by itself. An application needs them only for stamps
/// that a driver took, since those are in the host's clocks.
pub fn namespace_offsets() -> Option<Offsets> {
    let Ok(own) = fs::read_link("/proc/self/ns/time") else {
        // A kernel without time namespaces lists the other kinds.
        return Path::new("/proc/self/ns").is_dir().then_some(Offsets::NONE);
    };
    if own == Path::new(HOST) {
        return Some(Offsets::NONE);
    }
    // The file shows the namespace that children will be in, which `unshare` makes another.
    let children = fs::read_link("/proc/self/ns/time_for_children").ok()?;
    Offsets::parse(&fs::read_to_string("/proc/self/timens_offsets").ok()?)
        .filter(|_| own == children)
}
