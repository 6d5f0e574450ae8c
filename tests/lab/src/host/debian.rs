//! Debian's packages.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use meshtime_rig::{output, sh};

use super::cache;

/// Installs those of the packages that are missing.
pub fn install(packages: &[&str]) -> Result<()> {
    let known =
        output(Command::new("dpkg-query").args(["-Wf", "${Package} ${db:Status-Status}\n"]))
            .context("the lab needs Debian 12")?;
    let lacks = |package: &&str| !known.lines().any(|it| it == format!("{package} installed"));
    let missing = packages.iter().copied().filter(lacks).collect::<Vec<_>>().join(" ");
    if missing.is_empty() {
        return Ok(());
    }
    ensure!(
        nix::unistd::geteuid().is_root(),
        "packages are missing\nhint: sudo apt-get install --no-install-recommends {missing}"
    );
    eprintln!("installing {missing}");
    with_fresh_lists(|| {
        sh(format!(
            "DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600 \
             install --yes --no-install-recommends {missing}"
        ))
    })?;
    Ok(())
}

/// A folder with the files of a package that is not to be installed, because that would start a
/// service that sets this machine's clock or takes its radios.
pub fn unpacked(package: &str) -> Result<PathBuf> {
    cache::folder(package, |folder| unpack_into(package, folder))
}

pub fn unpack_into(package: &str, folder: &Path) -> Result<()> {
    with_fresh_lists(|| unpack(package, folder))
}

/// Unpacks packages of bookworm-backports, and leaves apt's own sources and lists as they are.
pub fn unpack_backports(packages: &[&str], folder: &Path) -> Result<()> {
    let apt = tempfile::tempdir()?;
    let keyring = "/usr/share/keyrings/debian-archive-keyring.gpg";
    let source = format!("deb [signed-by={keyring}] {} bookworm-backports main", mirror()?);
    fs::write(apt.path().join("sources.list"), source)?;
    let script = r#"mkdir -p lists/partial
        apt() {
            apt-get -o "Dir::Etc::SourceList=$PWD/sources.list" -o Dir::Etc::SourceParts=- \
                -o "Dir::State::Lists=$PWD/lists" -o Dir::State::status=/dev/null -o "Dir::Cache=$PWD" "$@"
        }
        apt update
        apt download "$@"
        for package in *.deb; do dpkg-deb --extract "$package" "$0"; done"#;
    let mut shell = Command::new("sh");
    output(shell.args(["-ec", script]).arg(folder).args(packages).current_dir(&apt)).map(drop)
}

/// The mirror of Debian 12 that apt uses.
fn mirror() -> Result<String> {
    with_fresh_lists(|| {
        let mirrors = sh("apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm'")?;
        Ok(mirrors.lines().next().context("apt knows no mirror of Debian 12")?.to_owned())
    })
}

/// A tar file of a small Debian 12 that boots with systemd, from the mirror that apt uses.
pub fn system() -> Result<PathBuf> {
    /// What it takes to boot, what runs a Raspberry Pi's Wi-Fi, and what `setup` works with.
    const PACKAGES: &str = "systemd-sysv,dbus,passwd,kmod,udev,network-manager,wpasupplicant,\
                            chrony,linuxptp,hostapd,iw,iproute2,netplan.io,apparmor";
    install(&["mmdebstrap"])?;
    let name = format!("debian-{:08x}", crc32fast::hash(PACKAGES.as_bytes()));
    let folder = cache::folder(&name, |folder| {
        let mirror = mirror()?;
        let mut bootstrap = Command::new("mmdebstrap");
        bootstrap.arg("--variant=essential").arg(format!("--include={PACKAGES}"));
        for unread in ["doc/*/*.gz", "locale/*", "man/*", "info/*"] {
            bootstrap.arg(format!("--dpkgopt=path-exclude=/usr/share/{unread}"));
        }
        output(bootstrap.arg("bookworm").arg(folder.join("system.tar")).arg(mirror)).map(drop)
    })?;
    Ok(folder.join("system.tar"))
}

/// Unpacks the one package that `metapackage` stands for.
pub fn unpack_dependency(metapackage: &str, folder: &Path) -> Result<()> {
    with_fresh_lists(|| {
        let relations = sh(format!("LC_ALL=C apt-cache depends {metapackage}"))?;
        let package = relations.lines().find_map(|line| line.trim().strip_prefix("Depends: "));
        unpack(package.with_context(|| format!("apt does not know {metapackage}"))?, folder)
    })
}

fn unpack(package: &str, folder: &Path) -> Result<()> {
    let download = tempfile::tempdir()?;
    output(Command::new("apt-get").args(["download", package]).current_dir(&download))?;
    let file = fs::read_dir(&download)?.next().context("apt-get downloaded nothing")??.path();
    output(Command::new("dpkg-deb").arg("--extract").arg(file).arg(folder))?;
    Ok(())
}

/// Tries once more after `apt-get update`: the lists may be missing, or name files that are gone.
fn with_fresh_lists<T>(attempt: impl Fn() -> Result<T>) -> Result<T> {
    attempt().or_else(|error| match sh("apt-get update") {
        Ok(_) => attempt(),
        Err(_) => Err(error.context("run `sudo apt-get update`, and try again")),
    })
}
