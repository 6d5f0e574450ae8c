//! Describing daemons before they start.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::Result;
use meshtime_protocol::Span;
use tempfile::TempDir;
use toml::{Table, Value};

use crate::{Namespace, output, programs};

/// A folder with a key, for the daemons of one network. It is removed after the last of them.
#[derive(Clone, Debug)]
pub struct Site {
    folder: Arc<TempDir>,
}

impl Site {
    /// A new temporary folder, with a new key.
    pub fn new() -> Result<Self> {
        Self::keyed(TempDir::with_prefix("meshtime-")?)
    }

    /// As [`Site::new`], but in memory, as /run is.
    pub fn in_memory() -> Result<Self> {
        Self::keyed(TempDir::with_prefix_in("meshtime-", "/dev/shm")?)
    }

    /// As [`Site::new`], but in the subfolder `daemons` of `parent`, which is not removed.
    pub fn kept_in(parent: &Path) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        Self::keyed(
            builder.prefix("daemons").rand_bytes(0).disable_cleanup(true).tempdir_in(parent)?,
        )
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The network's key.
    pub fn key_file(&self) -> PathBuf {
        self.path().join("key")
    }

    /// A member of the network, as yet with no link. Its files are in the subfolder `name`.
    pub fn node(&self, name: impl ToString) -> Node {
        let (name, settings) = (name.to_string(), Table::new());
        let (folder, program) = (self.path().join(&name), vec![programs::meshtimed().into()]);
        let text = |path: PathBuf| path.display().to_string();
        let node = Node {
            site: self.clone(),
            name,
            namespace: Namespace::own(),
            program,
            ctl: programs::meshtimectl(),
            flags: Vec::new(),
            variables: Vec::new(),
            reads_file: true,
            settings,
        };
        node.set("network", "trial")
            .set("key_file", text(self.key_file()))
            .set("runtime_dir", text(folder.join("run")))
            .set("state_dir", text(folder.join("state")))
    }

    fn keyed(folder: TempDir) -> Result<Self> {
        let site = Self { folder: Arc::new(folder) };
        output(Command::new(programs::meshtimectl()).arg("keygen").arg(site.key_file()))?;
        Ok(site)
    }
}

/// The settings of one daemon, and where it is to run.
#[derive(Clone, Debug)]
#[must_use]
pub struct Node {
    site: Site,
    name: String,
    namespace: Namespace,
    program: Vec<OsString>,
    ctl: PathBuf,
    flags: Vec<OsString>,
    variables: Vec<(OsString, OsString)>,
    reads_file: bool,
    settings: Table,
}

impl Node {
    /// Sets `key`, which may name tables first: `algorithm`, `tdma.slots`.
    pub fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        let (table, key) = table_of(&mut self.settings, key);
        table.insert(key.to_owned(), value.into());
        self
    }

    /// Removes a setting or a table; `link` stands for all links.
    pub fn unset(mut self, key: &str) -> Self {
        let (table, key) = table_of(&mut self.settings, key);
        table.remove(key);
        self
    }

    /// Adds words to the daemon's command line.
    pub fn flags(mut self, words: impl IntoIterator<Item: Into<OsString>>) -> Self {
        self.flags.extend(words.into_iter().map(Into::into));
        self
    }

    /// Does without a settings file: the daemon gets its key and its two folders as flags, and
    /// whatever [`Node::flags`] adds.
    pub fn without_file(self) -> Self {
        Self { reads_file: false, ..self }
    }

    /// Sets a variable in the daemon's environment.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.variables.push((name.into(), value.into()));
        self
    }

    /// Adds a link.
    pub fn link(mut self, link: Link) -> Self {
        let links = self.settings.entry("link").or_insert_with(|| Value::Array(Vec::new()));
        links.as_array_mut().expect("`link` is a list").push(link.0.into());
        self
    }

    /// Does without the key.
    pub fn open(self) -> Self {
        self.unset("key_file").set("open", true)
    }

    /// Gives it an oscillator that runs this much fast.
    pub fn skew_ppm(self, ppm: f64) -> Self {
        self.set("emulate.skew_ppm", ppm)
    }

    /// Gives it the `index`th of a series of unlike oscillators: -100 ppm, +100 ppm, and then
    /// others that are spread over that range.
    pub fn oscillator(self, index: usize) -> Self {
        const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;
        let place = if index < 2 { index as f64 } else { (index as f64 * GOLDEN_RATIO).fract() };
        self.skew_ppm((200.0 * place - 100.0).round())
    }

    /// Sets its network time at a cold start.
    pub fn start_at(self, time: Span) -> Self {
        self.set("emulate.start_at", format!("{}ns", time.as_nanos()))
    }

    /// Runs it in that network namespace.
    pub fn inside(self, namespace: &Namespace) -> Self {
        Self { namespace: namespace.clone(), ..self }
    }

    /// Runs these words in the place of `meshtimed`: another build, or a wrapper and its arguments.
    pub fn run_as(self, words: impl IntoIterator<Item: Into<OsString>>) -> Self {
        Self { program: words.into_iter().map(Into::into).collect(), ..self }
    }

    /// Takes `meshtimed` and `meshtimectl` from that folder, as for [`programs::earlier`].
    pub fn built_in(self, folder: &Path) -> Self {
        Self { ctl: folder.join("meshtimectl"), ..self.run_as([folder.join("meshtimed")]) }
    }

    /// Its name in the test, not on the air.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where its settings and its log are.
    pub fn folder(&self) -> PathBuf {
        self.site.path().join(&self.name)
    }

    /// Where its control socket and its clock page are.
    pub fn runtime_dir(&self) -> PathBuf {
        self.settings.get("runtime_dir").and_then(Value::as_str).unwrap_or_default().into()
    }

    /// Writes the settings file, and returns its path.
    pub fn write(&self) -> Result<PathBuf> {
        let path = self.folder().join("meshtime.toml");
        fs::create_dir_all(self.folder())?;
        fs::write(&path, self.settings.to_string())?;
        Ok(path)
    }

    /// Writes the settings file, and returns the command that runs the daemon with it.
    pub fn command(&self) -> Result<Command> {
        let mut command = self.namespace.command(&self.program[0]);
        command.args(&self.program[1..]).args(&self.flags).envs(self.variables.iter().cloned());
        let file = self.write()?;
        if self.reads_file {
            command.arg("--config").arg(file);
            return Ok(command);
        }
        for key in ["key_file", "runtime_dir", "state_dir"] {
            if let Some(path) = self.settings.get(key).and_then(Value::as_str) {
                command.arg(format!("--{}", key.replace('_', "-"))).arg(path);
            }
        }
        Ok(command)
    }

    pub(crate) fn ctl(&self) -> &Path {
        &self.ctl
    }
}

/// The table that a dotted key lies in, made if need be, and the key's last part.
fn table_of<'t, 'k>(table: &'t mut Table, key: &'k str) -> (&'t mut Table, &'k str) {
    let Some((name, rest)) = key.split_once('.') else { return (table, key) };
    let entry = table.entry(name).or_insert_with(|| Table::new().into());
    table_of(entry.as_table_mut().expect("a dotted key starts with a table"), rest)
}

/// One `[[link]]` block.
#[derive(Clone, Debug)]
#[must_use]
pub struct Link(Table);

impl Link {
    /// A `wifi` link.
    pub fn wifi(interface: &str) -> Self {
        Self::of("wifi").set("interface", interface)
    }

    /// A `wpan` link.
    pub fn wpan(interface: &str) -> Self {
        Self::of("wpan").set("interface", interface)
    }

    /// An `ether` link.
    pub fn ether(interface: &str) -> Self {
        Self::of("ether").set("interface", interface)
    }

    /// A `udp` link.
    pub fn udp(address: &str) -> Self {
        Self::of("udp").set("address", address)
    }

    /// Sets one of its keys, which may name tables first. A `Vec` makes a list.
    pub fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        let (table, key) = table_of(&mut self.0, key);
        table.insert(key.to_owned(), value.into());
        self
    }

    fn of(kind: &str) -> Self {
        Self(Table::new()).set("kind", kind)
    }
}
