//! What the host must fetch or build for a guest with a [`Fitting`].

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use meshtime_rig::output;

use super::kernel::Kernel;
use super::userland::Userland;
use super::{cache, debian};
use crate::job::Fitting;

/// Two of Intel's 82576 on one cable. Each needs a PCI Express port of its own.
const IGB_OPTIONS: &str = "-machine q35 \
    -device pcie-root-port,id=port0,chassis=1 -netdev hubport,id=end0,hubid=0 \
    -device igb,bus=port0,netdev=end0,mac=02:00:00:00:00:01,romfile= \
    -device pcie-root-port,id=port1,chassis=2 -netdev hubport,id=end1,hubid=0 \
    -device igb,bus=port1,netdev=end1,mac=02:00:00:00:00:02,romfile=";

/// A QEMU, and its options beyond those that every guest has.
#[derive(Clone, Debug)]
pub struct Emulator {
    pub program: PathBuf,
    pub options: Vec<String>,
    pub kernel_options: &'static str,
}

impl Emulator {
    pub fn with(fitting: Option<Fitting>) -> Result<Self> {
        if fitting != Some(Fitting::Igb) {
            let program = "qemu-system-x86_64".into();
            return Ok(Self { program, options: Vec::new(), kernel_options: "" });
        }
        // Debian 12's own QEMU has no igb. It has brought the libraries that this one needs.
        debian::install(&["libaio1", "libbpf1", "libfuse3-3"])?;
        let root = cache::folder("qemu-backport", |folder| {
            debian::unpack_backports(&["qemu-system-x86", "qemu-system-data", "seabios"], folder)
        })?;
        let firmware = ["usr/share/qemu", "usr/share/seabios"]
            .map(|folder| ["-L".to_owned(), root.join(folder).display().to_string()]);
        let options = IGB_OPTIONS.split_whitespace().map(str::to_owned).chain(firmware.concat());
        Ok(Self {
            program: root.join("usr/bin/qemu-system-x86_64"),
            options: options.collect(),
            // The job reads one of the adapter's registers behind its driver's back.
            kernel_options: " iomem=relaxed",
        })
    }
}

/// Our programs, with the modules and peers that go with `fitting`. `/modules/fitted` names the
/// modules in the order for loading.
pub fn userland(fitting: Fitting, kernel: &Kernel) -> Result<Userland> {
    let userland = Userland::beside_us()?;
    let folder = userland.path().join("modules");
    fs::create_dir_all(&folder)?;
    let modules = match fitting {
        Fitting::Igb => {
            let linuxptp = debian::unpacked("linuxptp")?.join("usr/sbin");
            ["phc_ctl", "hwstamp_ctl"]
                .iter()
                .try_for_each(|it| userland.add(&linuxptp.join(it)))?;
            kernel.copy_modules(&["igb"], &folder)?
        }
        Fitting::Gpio => {
            debian::install(&["libbluetooth3", "libdbus-1-3", "libgps28", "libusb-1.0-0"])?;
            userland.add(&debian::unpacked("gpsd")?.join("usr/sbin/gpsd"))?;
            let mut modules = kernel.copy_modules(&["configfs"], &folder)?;
            let built = gpio_sim(kernel)?;
            for name in ["irq_sim", "gpio-sim"] {
                let file = Path::new(name).with_extension("ko");
                fs::copy(built.join(&file), folder.join(&file))?;
                modules.push(name.to_owned());
            }
            modules
        }
    };
    fs::write(folder.join("fitted"), modules.join("\n"))?;
    Ok(userland)
}

/// A folder with the modules of `gpio-sim`, built from Debian's source of Linux 6.12.
fn gpio_sim(kernel: &Kernel) -> Result<PathBuf> {
    debian::install(&["gcc-12", "libelf1", "make"])?;
    let release = &kernel.release;
    let version = release.trim_end_matches("-amd64");
    cache::folder(&format!("gpio-sim-{release}"), |folder| {
        for package in [
            format!("linux-headers-{release}"),
            format!("linux-headers-{version}-common"),
            format!("linux-kbuild-{version}"),
            "linux-source-6.12".to_owned(),
        ] {
            debian::unpack_into(&package, folder)?;
        }
        let script = ["-c", include_str!("build-gpio-sim.sh"), "sh", release];
        output(Command::new("sh").args(script).current_dir(folder)).map(drop)
    })
}
