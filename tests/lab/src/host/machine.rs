//! QEMU guests. Each kernel is booted once; every job starts from a snapshot of that boot.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, bail, ensure};
use meshtime_rig::{Process, Span, output, wait_for};
use tempfile::TempDir;

use super::cache;
use super::fitting::Emulator;
use super::kernel::{Kernel, Series};
use super::monitor::Monitor;
use super::userland::Userland;

const INIT: &str = include_str!("init.sh");

/// Loaded at boot, except for the virtual radios' drivers: a job loads those that it needs.
const MODULES: &[&str] = &[
    "virtio_pci",
    "9p",
    "9pnet_virtio",
    "sch_netem",
    "veth",
    "bridge",
    "dummy",
    "tun",
    // batman-adv needs it, and does not say so.
    "crc32c_generic",
    "batman-adv",
    "ieee802154_socket",
    "mac80211_hwsim",
    "mac802154_hwsim",
];

/// `-icount` gives lab time: a nanosecond for each instruction, and idle time skipped. So the
/// host's load changes how long a job takes, and nothing that it measures.
const MACHINE: &str = "-nodefaults -no-reboot -display none -nic none -m 1024 \
    -accel tcg -cpu qemu64,+rdrand -icount shift=0,sleep=off \
    -rtc clock=vm,base=2026-01-01T00:00:00 \
    -qmp unix:monitor,server=on,wait=off \
    -chardev socket,id=console,path=keyboard,server=on,wait=off,logfile=out/console.log \
    -serial chardev:console \
    -virtfs local,path=userland,mount_tag=userland,security_model=none,readonly=on \
    -virtfs local,path=out,mount_tag=out,security_model=none";

/// With `norandmaps`, QEMU translates a program once, and not again for each process.
const KERNEL_OPTIONS: &str = "console=ttyS0 loglevel=2 panic=-1 tsc=reliable \
    mitigations=off cryptomgr.notests norandmaps init_on_alloc=0";

/// In real time. The guest ends a job that takes too much lab time by itself.
const PATIENCE: Span = Span::from_secs(3600);

/// A kernel that has booted and waits for its job.
#[derive(Debug)]
pub struct Snapshot {
    pub series: Series,
    emulator: Emulator,
    folder: PathBuf,
}

impl Snapshot {
    /// With these programs in it. It comes from the cache, if nothing that goes into it has changed.
    pub fn of(series: Series, tools: &[PathBuf]) -> Result<Self> {
        Self::on(Emulator::with(None)?, series, tools)
    }

    /// As [`Snapshot::of`], on any emulator.
    pub fn on(emulator: Emulator, series: Series, tools: &[PathBuf]) -> Result<Self> {
        let kernel = Kernel::fetch(series)?;
        let qemu = output(Command::new(&emulator.program).arg("--version"))?;
        let dates: Vec<_> = tools.iter().map(|it| it.metadata()?.modified()).collect();
        let files = format!("{MODULES:?} {tools:?} {dates:?}");
        let machine = MACHINE.to_owned() + &emulator.options.concat();
        let options = KERNEL_OPTIONS.to_owned() + emulator.kernel_options;
        let recipe = [&qemu, &kernel.release, INIT, &machine, &options, &files];
        let name = format!("guest-{series}-{:08x}", crc32fast::hash(recipe.concat().as_bytes()));
        let folder = cache::folder(&name, |folder| {
            pack_initramfs(&kernel, tools, &folder.join("initramfs"))?;
            let empty = tempfile::tempdir()?;
            let image = kernel.image().to_string_lossy().into_owned();
            let boot = ["-kernel", &image, "-initrd", "snapshot/initramfs", "-append", &options];
            let mut guest = Guest::start(&emulator, folder, empty.path(), folder, &boot)?;
            guest.next_message()?;
            guest.monitor.save()?;
            fs::copy(guest.workplace.path().join("state"), folder.join("state"))?;
            Ok(())
        })?;
        Ok(Self { series, emulator, folder })
    }

    /// Runs a shell script in a new guest. The files that it leaves in `/out` end up in `out`, with
    /// what it printed as `output`.
    pub fn run(&self, userland: &Userland, script: &str, out: &Path) -> Result<()> {
        fs::write(out.join("job"), script)?;
        // Given the kernel again, QEMU would load it over the running one on waking from suspend.
        let restore = ["-S", "-incoming", "exec:cat snapshot/state"];
        let mut guest = Guest::start(&self.emulator, &self.folder, userland.path(), out, &restore)?;
        guest.monitor.resume()?;
        guest.keyboard.write_all(b"\n")?;
        loop {
            match guest.next_message()?.split_once(' ') {
                Some(("wake-at", hour)) => guest.monitor.wake_at(hour.parse()?)?,
                Some(("ended", "0")) => return Ok(()),
                Some(("ended", status)) => bail!("the job ended with status {status}"),
                other => bail!("the guest said {other:?}"),
            }
        }
    }
}

/// A running QEMU. It is killed when this is dropped.
struct Guest {
    qemu: Process,
    monitor: Monitor,
    keyboard: UnixStream,
    messages_read: usize,
    /// QEMU's working folder. Links in it spare us quoting paths in its options.
    workplace: TempDir,
}

impl Guest {
    fn start(
        emulator: &Emulator,
        snapshot: &Path,
        userland: &Path,
        out: &Path,
        options: &[&str],
    ) -> Result<Self> {
        let workplace = TempDir::with_prefix("meshtime-guest-")?;
        let here = |name| workplace.path().join(name);
        for (name, target) in [("snapshot", snapshot), ("userland", userland), ("out", out)] {
            symlink(std::path::absolute(target)?, here(name))?;
        }
        let mut command = Command::new("setpriv");
        // An interrupted lab leaves no guest behind.
        command.args(["--pdeathsig", "KILL"]).arg(&emulator.program).current_dir(&workplace);
        command.args(MACHINE.split_whitespace()).args(&emulator.options).args(options);
        let mut qemu = Process::spawn(&mut command, &here("log"))?;
        wait_for("QEMU to start", PATIENCE, || {
            Ok(qemu.ended()?.is_some() || UnixStream::connect(here("monitor")).is_ok())
        })?;
        ensure!(qemu.ended()?.is_none(), "QEMU does not start:\n{}", qemu.log());
        let monitor = Monitor::connect(&here("monitor"))?;
        let keyboard = UnixStream::connect(here("keyboard"))?;
        // QEMU would stall once this socket is full.
        let mut screen = keyboard.try_clone()?;
        std::thread::spawn(move || std::io::copy(&mut screen, &mut std::io::sink()));
        Ok(Self { qemu, monitor, keyboard, messages_read: 0, workplace })
    }

    /// The next line on the console that starts with `@`, without that.
    fn next_message(&mut self) -> Result<String> {
        let (mut message, mut console) = (None, String::new());
        wait_for("the guest", PATIENCE, || {
            let ended = self.qemu.ended()?.is_some();
            let bytes = fs::read(self.workplace.path().join("out/console.log"))?;
            console = String::from_utf8_lossy(&bytes).into_owned();
            let lines = console.split_inclusive('\n').filter(|line| line.ends_with('\n'));
            let mut messages = lines.filter_map(|line| line.trim().strip_prefix('@'));
            message = messages.nth(self.messages_read).map(str::to_owned);
            Ok(message.is_some() || ended)
        })?;
        self.messages_read += 1;
        message.ok_or_else(|| anyhow::anyhow!("the guest died:\n{console}{}", self.qemu.log()))
    }
}

fn pack_initramfs(kernel: &Kernel, tools: &[PathBuf], archive: &Path) -> Result<()> {
    let tree = Userland::of(tools)?;
    let here = |name| tree.path().join(name);
    ["bin", "modules"].into_iter().try_for_each(|name| fs::create_dir(here(name)))?;
    fs::copy("/bin/busybox", here("bin/busybox"))?;
    fs::write(here("init"), INIT)?;
    for name in ["init", "."] {
        fs::set_permissions(here(name), fs::Permissions::from_mode(0o755))?;
    }
    let mut modules = kernel.copy_modules(MODULES, &here("modules"))?;
    modules.retain(|name| !name.ends_with("_hwsim"));
    fs::write(here("modules/at-boot"), modules.join("\n"))?;
    let mut pack = Command::new("sh");
    pack.args(["-c", "find . | cpio --create --format=newc --owner=0:0"]).current_dir(tree.path());
    output(pack.stdout(File::create(archive)?)).map(drop)
}
