//! A host that is a scratch folder, with programs that only pretend.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use meshtime_setup::Machine;
use tempfile::TempDir;

pub const SETTINGS: &str = "/etc/meshtime/meshtime.toml";
pub const CHRONY_CONF: &str = "/etc/chrony/chrony.conf";

/// Enabled, and active.
pub type Unit = (bool, bool);
pub const ON: Unit = (true, true);
pub const OFF: Unit = (false, false);

/// Every file and folder with its mode and bytes, and every service.
pub type Snapshot = (BTreeMap<PathBuf, (u32, String)>, BTreeMap<String, Unit>);

pub struct StandIn {
    root: TempDir,
    pub units: RefCell<BTreeMap<String, Unit>>,
    /// What `chronyc`, `timedatectl` and `ip` print.
    pub answers: RefCell<BTreeMap<&'static str, &'static str>>,
    /// The commands that would have changed something.
    pub log: RefCell<Vec<String>>,
    /// The one among them that fails, counted from 0.
    pub failing: Cell<Option<usize>>,
}

impl StandIn {
    /// A Raspberry Pi with no internet, on which the package has just been installed.
    pub fn pi() -> Self {
        let units = [
            ("meshtimed", OFF),
            ("meshtime-record", OFF),
            ("meshtime-ptp@eth0", OFF),
            ("chrony", ON),
            ("NetworkManager", ON),
            ("systemd-timesyncd", ON),
        ];
        let host = Self {
            root: TempDir::new().unwrap(),
            units: RefCell::new(units.map(|(name, it)| (format!("{name}.service"), it)).into()),
            answers: RefCell::new([("chronyc", "00000000,,0,0.0,Not synchronised\n")].into()),
            log: RefCell::default(),
            failing: Cell::new(None),
        };
        host.write(SETTINGS, include_str!("../../../../systemd/meshtime.toml"));
        host.write(
            CHRONY_CONF,
            "confdir /etc/chrony/conf.d\npool ntp.example\nrtcsync\nmakestep 1 3",
        );
        for path in ["/sys/class/net/wlan0/phy80211", "/sys/class/net/eth0/mtu", "/var/lib/other"] {
            host.write(path, "");
        }
        host
    }

    pub fn write(&self, path: &str, bytes: impl AsRef<[u8]>) {
        let place = self.locate(Path::new(path));
        fs::create_dir_all(place.parent().unwrap()).unwrap();
        fs::write(place, bytes).unwrap();
    }

    /// Empty if there is no such file.
    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.locate(Path::new(path))).unwrap_or_default()
    }

    pub fn unit(&self, name: &str) -> Unit {
        self.units.borrow()[&format!("{name}.service")]
    }

    pub fn snapshot(&self) -> Snapshot {
        let (mut files, mut paths) = (BTreeMap::new(), vec![self.root().to_owned()]);
        while let Some(path) = paths.pop() {
            paths.extend(path.read_dir().into_iter().flatten().map(|it| it.unwrap().path()));
            let bytes = fs::read(&path).unwrap_or_default().escape_ascii().to_string();
            files.insert(path.clone(), (path.symlink_metadata().unwrap().mode(), bytes));
        }
        (files, self.units.borrow().clone())
    }
}

impl Machine for StandIn {
    fn root(&self) -> &Path {
        self.root.path()
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        let mut units = self.units.borrow_mut();
        match (program, arguments) {
            ("systemctl", ["show", _, name]) => {
                let Some(&(enabled, active)) = units.get(*name) else {
                    return Ok(format!("Id={name}\nLoadState=not-found\n"));
                };
                let file = if enabled { "enabled" } else { "disabled" };
                let state = if active { "active" } else { "inactive" };
                Ok(format!(
                    "Id={name}\nLoadState=loaded\nActiveState={state}\nUnitFileState={file}\n"
                ))
            }
            ("systemctl", ["reset-failed", _]) => Ok(String::new()),
            ("systemctl" | "meshtimed", _) => {
                let mut log = self.log.borrow_mut();
                log.push(format!("{program} {}", arguments.join(" ")));
                let fails = self.failing.get() == Some(log.len() - 1);
                match (arguments[0], arguments.last().and_then(|name| units.get_mut(*name))) {
                    (verb @ ("enable" | "disable"), Some(unit)) if !fails => {
                        unit.0 = verb == "enable"
                    }
                    ("start" | "restart", Some(unit)) => unit.1 = !fails,
                    ("stop", Some(unit)) if !fails => unit.1 = false,
                    _ => {}
                }
                if fails { bail!("it failed") } else { Ok(String::new()) }
            }
            _ => Ok(self.answers.borrow().get(program).copied().unwrap_or_default().to_owned()),
        }
    }
}
