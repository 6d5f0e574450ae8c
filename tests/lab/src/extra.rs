//! Files that some jobs need, and that a checkout does not have.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use meshtime_rig::programs;

/// A folder that a variable names on the host, and that guests get a copy of.
#[derive(Clone, Copy, Debug)]
pub enum Extra {
    /// The `meshtimed` and `meshtimectl` of the first earlier release that is named.
    EarlierRelease,
    /// Those of the last one that is named.
    LatestRelease,
    /// Stamps and delays that were recorded on real hardware.
    Traces,
    /// The `ptp4l` and `pmc` of linuxptp 4.2 or later. Debian 12 has 3.1.
    Linuxptp,
}

impl Extra {
    pub const ALL: [Self; 4] =
        [Self::EarlierRelease, Self::LatestRelease, Self::Traces, Self::Linuxptp];

    pub const fn variable(self) -> &'static str {
        match self {
            Self::EarlierRelease | Self::LatestRelease => programs::EARLIER,
            Self::Traces => "MESHTIME_SAMPLES",
            Self::Linuxptp => "MESHTIME_LINUXPTP",
        }
    }

    pub fn on_host(self) -> Option<PathBuf> {
        let folder = PathBuf::from(env::var_os(self.variable()).filter(|it| !it.is_empty())?);
        Some(match self {
            Self::EarlierRelease => programs::earlier().into_iter().next()?,
            Self::LatestRelease => programs::earlier().pop()?,
            Self::Linuxptp => folder,
            Self::Traces => folder.join("traces"),
        })
    }

    pub fn in_guest(self) -> &'static Path {
        Path::new(match self {
            Self::EarlierRelease => "/opt/earlier",
            Self::LatestRelease => "/opt/latest",
            Self::Traces => "/opt/traces",
            Self::Linuxptp => "/opt/linuxptp",
        })
    }

    /// Where a job finds it, whether that runs on the host or in a guest.
    pub fn folder(self) -> PathBuf {
        self.on_host().unwrap_or_else(|| self.in_guest().to_owned())
    }

    /// The names of those files in `folder` that a guest gets.
    pub fn files(self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        match self {
            Self::EarlierRelease | Self::LatestRelease => {
                Ok(vec!["meshtimed".into(), "meshtimectl".into()])
            }
            Self::Linuxptp => Ok(vec!["ptp4l".into(), "pmc".into()]),
            Self::Traces => {
                let names = fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().into()));
                let mut names = names.collect::<io::Result<Vec<PathBuf>>>()?;
                names.retain(|name| name.extension().is_some_and(|it| it == "csv"));
                Ok(names)
            }
        }
    }
}
