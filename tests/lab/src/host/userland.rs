//! The programs that a guest gets from the host.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use meshtime_rig::{output, programs};
use tempfile::TempDir;

use super::debian;
use crate::extra::Extra;

/// What the lab needs on the host, apart from [`PROGRAMS`].
const PACKAGES: &[&str] =
    &["qemu-system-x86", "busybox-static", "cpio", "kmod", "xz-utils", "zstd", "tshark"];

/// What a guest has beside busybox and our own programs. One line here adds another.
const PROGRAMS: &[Program] = &[
    // Busybox's own shell would prefer its applets to all the others.
    Program::Installed("dash", "/bin/sh"),
    Program::Installed("iproute2", "/bin/ip"),
    Program::Installed("iproute2", "/sbin/tc"),
    Program::Installed("util-linux", "/usr/bin/setpriv"),
    Program::Installed("iw", "/sbin/iw"),
    Program::Installed("wpan-tools", "/usr/bin/iwpan"),
    Program::Installed("wpan-tools", "/usr/bin/wpan-hwsim"),
    Program::Installed("tcpdump", "/usr/bin/tcpdump"),
    Program::Installed("openssl", "/usr/bin/openssl"),
    Program::Unpacked("hostapd", "usr/sbin/hostapd"),
    Program::Unpacked("batctl", "usr/sbin/batctl"),
    Program::Unpacked("chrony", "usr/sbin/chronyd"),
    Program::Unpacked("chrony", "usr/bin/chronyc"),
    Program::Unpacked("linuxptp", "usr/sbin/ptp4l"),
    Program::Unpacked("linuxptp", "usr/sbin/pmc"),
];

/// The libraries of the programs that are only unpacked.
const LIBRARIES: &[&str] = &[
    "libcap2",
    "libedit2",
    "libgnutls30",
    "libnettle8",
    "libnl-route-3-200",
    "libseccomp2",
    "libssl3",
];

/// A Debian package, and a file of it.
enum Program {
    Installed(&'static str, &'static str),
    Unpacked(&'static str, &'static str),
}

/// A temporary tree of programs and their libraries, to lay over a guest's root.
#[derive(Debug)]
pub struct Userland {
    tree: TempDir,
}

/// Installs or downloads whatever is missing, and returns the paths of the [`PROGRAMS`].
pub fn tools() -> Result<Vec<PathBuf>> {
    let installed = PROGRAMS.iter().filter_map(|program| match program {
        Program::Installed(package, _) => Some(*package),
        Program::Unpacked(..) => None,
    });
    debian::install(&[PACKAGES, LIBRARIES, &installed.collect::<Vec<_>>()].concat())?;
    PROGRAMS.iter().map(Program::path).collect()
}

/// A `PATH` on which the host finds the same [`PROGRAMS`] as a guest.
pub fn search_path() -> Result<OsString> {
    Ok(std::env::join_paths(tools()?.iter().map(|tool| tool.with_file_name("")))?)
}

impl Userland {
    /// The daemon, the control tool and this program. Under `cargo run` the first two are brought
    /// up to date; otherwise they are taken as they lie beside this one.
    pub fn ours() -> Result<Self> {
        if std::env::var_os("CARGO").is_some() {
            programs::build()?;
        }
        Self::beside_us()
    }

    /// As [`Userland::ours`], with nothing built.
    pub fn beside_us() -> Result<Self> {
        let ours = [programs::meshtimed(), programs::meshtimectl(), std::env::current_exe()?];
        let userland = Self::of(&ours)?;
        fs::write(userland.path().join("start"), include_str!("run-job.sh"))?;
        Extra::ALL.into_iter().try_for_each(|extra| userland.add_extra(extra))?;
        Ok(userland)
    }

    /// As [`Userland::ours`], with a Debian system to boot and a package to install in it.
    pub fn debian(package: &Path) -> Result<Self> {
        let userland = Self::ours()?;
        userland.copy(&debian::system()?, "/debian.tar".as_ref())?;
        userland.copy(package, "/package.deb".as_ref())?;
        fs::rename(userland.path().join("start"), userland.path().join("run-job"))?;
        fs::write(userland.path().join("start"), include_str!("boot-debian.sh"))?;
        Ok(userland)
    }

    pub fn of(programs: &[PathBuf]) -> Result<Self> {
        let userland = Self { tree: TempDir::with_prefix("meshtime-lab-")? };
        programs.iter().try_for_each(|program| userland.add(program))?;
        Ok(userland)
    }

    pub fn path(&self) -> &Path {
        self.tree.path()
    }

    fn add_extra(&self, extra: Extra) -> Result<()> {
        let Some(folder) = extra.on_host() else { return Ok(()) };
        for file in extra.files(&folder).with_context(|| format!("cannot read {folder:?}"))? {
            self.copy(&folder.join(&file), &extra.in_guest().join(file))?;
        }
        Ok(())
    }

    pub fn add(&self, program: &Path) -> Result<()> {
        let name = program.file_name().context("a program has no name")?;
        self.copy(program, &Path::new("/usr/local/bin").join(name))?;
        let libraries = output(Command::new("ldd").arg(program))?;
        let mut libraries = libraries.split_whitespace().filter(|word| word.starts_with('/'));
        libraries.try_for_each(|library| self.copy(library.as_ref(), library.as_ref()))
    }

    fn copy(&self, from: &Path, to: &Path) -> Result<()> {
        let to = self.path().join(to.strip_prefix("/")?);
        if !to.exists() {
            fs::create_dir_all(to.with_file_name(""))?;
            fs::copy(from, to).with_context(|| format!("cannot copy {from:?}"))?;
        }
        Ok(())
    }
}

impl Program {
    fn path(&self) -> Result<PathBuf> {
        match self {
            Self::Installed(_, path) => Ok(path.into()),
            Self::Unpacked(package, path) => Ok(debian::unpacked(package)?.join(path)),
        }
    }
}
