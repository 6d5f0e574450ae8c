//! Rebooting a guest whose files are in memory.
//!
//! systemd shuts down as for any reboot, and last hands over to `/run/initramfs/shutdown`. That
//! takes away what a reboot would, and starts systemd anew. Only the kernel lives on.

use std::fs;

use anyhow::{Result, bail};
use meshtime_rig::{Span, sh, sleep};

use crate::guest::Lab;

/// systemd erases a root that is in memory when it hands over, unless it cannot write there.
const PROTECT_ROOT: &str = "#!/bin/sh\nmount -o remount,bind,ro /\n";

const SHUTDOWN: &str = "#!/busybox sh
set -e
/busybox mount -o remount,bind,rw /oldroot
/busybox mount -o remount,rw /oldroot
/busybox rmmod mac80211_hwsim
/busybox mount -t tmpfs -o mode=755 run /oldroot/run
/busybox adjtimex -q -f 0 -t 10000
/busybox date -s @86400
cd /oldroot
/busybox pivot_root . mnt
exec /lib/systemd/systemd --unit=lab.service --show-status=false
";

/// How often the guest has rebooted. It also prints what the job printed before.
pub fn count(lab: &Lab) -> Result<usize> {
    print!("{}", fs::read_to_string(lab.out("earlier-output")).unwrap_or_default());
    Ok(fs::read(lab.out("reboots")).unwrap_or_default().len())
}

/// The job then runs again from its start, in 1970. This returns only if that fails.
pub fn now(lab: &Lab) -> Result<()> {
    sh("mkdir -p /run/initramfs /lib/systemd/system-shutdown; cp /opt/lab/busybox /run/initramfs")?;
    fs::write("/lib/systemd/system-shutdown/lab", PROTECT_ROOT)?;
    fs::write("/run/initramfs/shutdown", SHUTDOWN)?;
    fs::copy(lab.out("output"), lab.out("earlier-output"))?;
    sh(format!(
        "chmod +x /run/initramfs/shutdown /lib/systemd/system-shutdown/lab
         mv daemons daemons-$$
         printf . >> {}
         systemctl reboot",
        lab.out("reboots").display()
    ))?;
    sleep(Span::from_secs(300));
    bail!("the guest does not reboot")
}
