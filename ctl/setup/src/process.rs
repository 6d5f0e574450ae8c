//! The programs that are running, as `/proc` shows them.

use std::path::Path;
use std::{fmt, fs};

use crate::file;
use crate::machine::Machine;

/// The bit of `CAP_SYS_TIME` in a set of capabilities.
const SET_THE_CLOCK: u64 = 1 << 25;

/// One running program.
#[derive(Clone, Debug)]
pub struct Process {
    id: u32,
    /// The kernel keeps the first 15 bytes of a name.
    pub name: String,
    arguments: Vec<String>,
    /// The system service that it belongs to.
    pub unit: Option<String>,
    /// False for a program in a container, or one that has given the right up.
    pub may_set_clock: bool,
    /// False in another network namespace, where an interface's name means another interface.
    pub shares_network: bool,
}

impl Process {
    /// Those whose name is among `names`. One that ends meanwhile is left out.
    pub fn named(machine: &dyn Machine, names: &[&str]) -> Vec<Self> {
        if !machine.is_running() {
            return Vec::new();
        }
        let proc = machine.locate(Path::new("/proc"));
        let ids = proc.read_dir().into_iter().flatten().flatten();
        let mut ids: Vec<u32> =
            ids.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
        ids.sort_unstable();
        ids.into_iter().filter_map(|id| Self::read(&proc, id, names)).collect()
    }

    /// Every value of an option, written as `-i x`, `-ix`, `--long x` or `--long=x`.
    pub fn values(&self, option: &str) -> Vec<&str> {
        let words = self.arguments.iter().map(String::as_str);
        let next = words.clone().skip(1).chain([""]);
        let value = |(word, next)| match str::strip_prefix(word, option)? {
            "" => Some(next),
            rest if option.starts_with("--") => rest.strip_prefix('='),
            rest => Some(rest),
        };
        words.zip(next).filter_map(value).collect()
    }

    /// Whether it was given a one-letter option, alone or in a group such as `-Sm`. `with_value`
    /// has the letters that take a value, and so end a group.
    pub fn has_flag(&self, letter: char, with_value: &str) -> bool {
        let groups = self.arguments.iter().filter_map(|word| word.strip_prefix('-'));
        groups.filter(|group| !group.starts_with('-')).any(|group| {
            let mut letters = group.chars();
            letters.find(|it| *it == letter || with_value.contains(*it)) == Some(letter)
        })
    }

    /// Whether `word` is one of its arguments.
    pub fn has_argument(&self, word: &str) -> bool {
        self.arguments.iter().any(|argument| argument == word)
    }

    /// The trimmed lines of the files that its arguments name, less comments.
    pub fn settings(&self, machine: &dyn Machine) -> Vec<String> {
        let folder = Path::new("/proc").join(self.id.to_string()).join("cwd");
        let paths = self.arguments.iter().map(|word| word.strip_prefix("-f").unwrap_or(word));
        let files = paths.filter_map(|path| file::read(machine, &folder.join(path)).ok()?);
        let text: String = files.map(|content| content.text() + "\n").collect();
        text.lines().map(str::trim).filter(|it| !it.starts_with('#')).map(str::to_owned).collect()
    }

    /// How to end it for good.
    pub fn cure(&self) -> String {
        match &self.unit {
            Some(unit) => format!("sudo systemctl disable --now {unit}"),
            None => format!("sudo kill {}, and see that nothing starts it again", self.id),
        }
    }

    fn read(proc: &Path, id: u32, names: &[&str]) -> Option<Self> {
        let folder = proc.join(id.to_string());
        let text = |name| Some(String::from_utf8_lossy(&fs::read(folder.join(name)).ok()?).into());
        let name: String = text("comm")?;
        let name = name.trim_end();
        // A process that has ended, and waits for its parent, has no command line.
        let command =
            names.contains(&name).then(|| text("cmdline"))?.filter(|it| !it.is_empty())?;
        let status = text("status").unwrap_or_default();
        let rights = status.lines().find_map(|line| line.strip_prefix("CapPrm:"));
        let rights = rights.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok());
        let network = |folder: &Path| fs::read_link(folder.join("ns/net")).ok();
        let networks = network(&folder).zip(network(&proc.join("self")));
        Some(Self {
            id,
            name: name.to_owned(),
            arguments: command.split_terminator('\0').skip(1).map(str::to_owned).collect(),
            // What was started by hand from the service that runs setup is not that service.
            unit: service_of(&folder)
                .filter(|it| Some(it) != service_of(&proc.join("self")).as_ref()),
            may_set_clock: rights.is_none_or(|rights| rights & SET_THE_CLOCK != 0),
            shares_network: networks.is_none_or(|(its, ours)| its == ours),
        })
    }
}

/// As in `ptp4l (process 812, ptp4l.service)`.
impl fmt::Display for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = self.unit.as_ref().map(|unit| format!(", {unit}")).unwrap_or_default();
        write!(f, "{} (process {}{unit})", self.name, self.id)
    }
}

fn service_of(process: &Path) -> Option<String> {
    let groups = fs::read_to_string(process.join("cgroup")).ok()?;
    let is_systemds = |line: &&str| line.starts_with("0::") || line.contains(":name=systemd:");
    let mut paths = groups.lines().filter(is_systemds);
    let path = paths.find_map(|line| Some(line.split_once(":/system.slice/")?.1))?;
    path.split('/').find(|part| part.ends_with(".service")).map(str::to_owned)
}
