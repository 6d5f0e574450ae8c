//! How much more memory this process can have.

use std::fs::read_to_string;
use std::path::Path;

/// The least that the machine, the process's limits and its control groups leave, in bytes.
pub fn room() -> Option<u64> {
    let machine = kilobytes("/proc/meminfo", "MemAvailable:");
    let under_limit = |limit, used| {
        let limit = number_after("/proc/self/limits", limit)?;
        Some(limit.saturating_sub(kilobytes("/proc/self/status", used)?))
    };
    let limits =
        [under_limit("Max address space", "VmSize:"), under_limit("Max data size", "VmData:")];
    limits.into_iter().chain([machine, in_control_groups()]).flatten().min()
}

/// A group's page cache gives way, so only its anonymous memory counts as used.
fn in_control_groups() -> Option<u64> {
    let groups = read_to_string("/proc/self/cgroup").ok()?;
    let own = Path::new(groups.lines().find_map(|line| line.strip_prefix("0::/"))?);
    let room = |group: &Path| {
        let folder = Path::new("/sys/fs/cgroup").join(group);
        let limit = number_after(folder.join("memory.max"), "")?;
        Some(limit.saturating_sub(number_after(folder.join("memory.stat"), "anon ")?))
    };
    own.ancestors().filter_map(room).min()
}

fn kilobytes(path: &str, name: &str) -> Option<u64> {
    Some(number_after(path, name)? * 1024)
}

fn number_after(path: impl AsRef<Path>, name: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}
