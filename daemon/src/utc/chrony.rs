//! Samples for chrony's SOCK reference clock.

use std::io;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::sync::LazyLock;

use meshtime_protocol::{Span, UtcTime};
use nix::libc::timeval;

const MAGIC: i32 = 0x534f_434b;

/// The size of a `timeval` in this host's chronyd.
///
/// A static daemon does not share that program's C library. OpenWrt's is musl, whose times have 64
/// bits on every processor, and a chronyd built with it takes no other form.
static TIMEVAL_LEN: LazyLock<usize> =
    LazyLock::new(|| if has_only_musl(Path::new("/lib")) { 16 } else { size_of::<timeval>() });

/// Tells the chronyd at `path` that UTC is `ahead` of the system clock, which reads `system`.
/// The error has the cause and the cure.
pub fn send(path: &Path, system: UtcTime, ahead: Span) -> Result<(), String> {
    // A socket of its own for each sample follows chronyd through its restarts.
    let sent = UnixDatagram::unbound().and_then(|socket| {
        socket.set_nonblocking(true)?;
        socket.send_to(&sample(system, ahead, *TIMEVAL_LEN), path)
    });
    sent.map(drop).map_err(|error| {
        let path = path.display();
        let cure = match error.kind() {
            io::ErrorKind::PermissionDenied => {
                "let the daemon's user write to that socket; chronyd makes it for root alone".into()
            }
            io::ErrorKind::WouldBlock => "see whether chronyd is stopped or hung".into(),
            _ => format!("run chronyd with `refclock SOCK {path} refid MESH` in its settings"),
        };
        format!("cannot feed chrony at {path}: {error}\nhint: {cure}")
    })
}

/// Whether musl's is the only program loader in that folder.
fn has_only_musl(folder: &Path) -> bool {
    let names = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.file_name());
    let is_loader = |name: &String| name.starts_with("ld-") || name.starts_with("ld.so");
    let loaders: Vec<_> =
        names.filter_map(|name| name.into_string().ok()).filter(is_loader).collect();
    !loaders.is_empty() && loaders.iter().all(|name| name.starts_with("ld-musl-"))
}

/// chrony's `struct sock_sample`, on a target whose `timeval` has `timeval_len` bytes.
///
/// On 32-bit targets with glibc, chronyd has the short form or, since 4.4, takes both. So the long form is
/// kept there for dates that need it.
fn sample(system: UtcTime, ahead: Span, timeval_len: usize) -> Vec<u8> {
    let micros = system.as_nanos().div_euclid(1000);
    let (secs, micros) = (micros.div_euclid(1_000_000), micros.rem_euclid(1_000_000));
    let mut bytes = match i32::try_from(secs) {
        Ok(secs) if timeval_len == 8 => [secs, micros as i32].map(i32::to_ne_bytes).concat(),
        _ => [secs, micros].map(i64::to_ne_bytes).concat(),
    };
    bytes.extend(ahead.as_secs_f64().to_ne_bytes());
    let (pulse, leap, padding) = (0, 0, 0);
    bytes.extend([pulse, leap, padding, MAGIC].map(i32::to_ne_bytes).concat());
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_has_the_layout_of_its_target_and_outlasts_2038() {
        let at = |secs| UtcTime::ZERO + Span::from_secs(secs) + Span::from_nanos(7_999);
        let short = sample(at(5), Span::from_millis(-250), 8);
        assert_eq!(short[..8], [5, 7].map(i32::to_ne_bytes).concat());
        assert_eq!(short[8..16], (-0.25f64).to_ne_bytes());
        assert_eq!(short[28..], MAGIC.to_ne_bytes());

        let long = sample(at(1 << 31), Span::from_millis(-250), 8);
        assert_eq!(long[..16], [1 << 31, 7].map(i64::to_ne_bytes).concat());
        assert_eq!(long[16..], short[8..]);
        assert_eq!(sample(at(5), Span::ZERO, 16).len(), 40);
    }

    #[test]
    fn a_router_is_told_from_a_debian_that_also_has_musl() {
        let lib = tempfile::tempdir().unwrap();
        assert!(!has_only_musl(lib.path()));
        for (loader, is_router) in [("ld-musl-mipsel-sf.so.1", true), ("ld.so.1", false)] {
            std::fs::write(lib.path().join(loader), "").unwrap();
            assert_eq!(has_only_musl(lib.path()), is_router);
        }
    }

    #[test]
    fn a_chronyd_that_does_not_read_blocks_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("sock");
        let feed = || send(&path, UtcTime::ZERO, Span::ZERO);
        assert!(feed().unwrap_err().contains("refclock SOCK"));
        let _chronyd = UnixDatagram::bind(&path).unwrap();
        let full = (0..100_000).find_map(|_| feed().err()).unwrap();
        assert!(full.contains("stopped or hung"), "{full}");
    }
}
