//! `meshtimectl serve-ptp`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use meshtime_setup::internal::Ptp;

use crate::ptp::QualityWatch;
use crate::ptp::master::Master;
use crate::ptp::ptp4l::Ptp4l;
use crate::stop::Stop;
use crate::{Exit, Globals};

/// Serve the system clock by PTP until stopped, as the service of `setup --serve ptp` does
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The wired interface that the devices are on
    #[arg(long, short, value_name = "NAME")]
    interface: String,
    #[command(flatten)]
    flags: Flags,
    /// Further options for ptp4l
    #[arg(last = true, value_name = "OPTION")]
    extra: Vec<String>,
}

// The kind of PTP. clap would take a doc comment here for the command's own.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Flags {
    /// Send TAI by PTP, for devices that subtract 37 s, in the place of UTC
    #[arg(long)]
    ptp_tai: bool,
    /// The PTP domain
    #[arg(long, value_name = "N", default_value_t = 0)]
    #[arg(value_parser = clap::value_parser!(u8).range(..128))]
    ptp_domain: u8,
    /// Send PTP in Ethernet frames, in the place of UDP
    #[arg(long)]
    ptp_layer_2: bool,
    /// Speak gPTP (IEEE 802.1AS), which is on layer 2
    #[arg(long)]
    gptp: bool,
}

impl From<Flags> for Ptp {
    fn from(Flags { ptp_tai, ptp_domain, ptp_layer_2, gptp }: Flags) -> Self {
        Self { tai: ptp_tai, domain: ptp_domain, layer_2: ptp_layer_2, gptp }
    }
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let (kind, stop) = (Ptp::from(self.flags), Stop::catch()?);
        let watch = || QualityWatch::new(&globals.daemon(), kind.tai);
        if kind.tai {
            ensure!(
                self.extra.is_empty(),
                "ptp4l cannot send TAI, so its options would have no effect\n\
                 hint: remove them, or leave out --ptp-tai"
            );
            Master::open(&self.interface, kind, watch())?.serve(&self.interface, &stop)?;
        } else if let Some(master) = self.hardware_master(kind, watch()) {
            master.serve(&self.interface, &stop)?;
        } else {
            let scratch =
                tempfile::tempdir().context("cannot make a folder for ptp4l's sockets")?;
            // systemd gives the service a folder, in which users can find the socket for pmc.
            let folder = std::env::var_os("RUNTIME_DIRECTORY").map(PathBuf::from);
            let folder = folder.as_deref().unwrap_or(scratch.path());
            Ptp4l::start(&self.interface, kind, &self.extra, folder)?.supervise(watch(), &stop)?;
        }
        Ok(Exit::Done)
    }

    /// Our own master, if it gets hardware stamps and no option asks for ptp4l.
    fn hardware_master(&self, kind: Ptp, watch: QualityWatch) -> Option<Master> {
        let master = self.extra.is_empty().then(|| Master::open(&self.interface, kind, watch))?;
        master.ok().filter(Master::has_hardware_stamps)
    }
}
