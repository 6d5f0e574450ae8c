//! Reading the settings file, the flags and the key file.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use meshtime_protocol::key::{Key, Keyring};
use meshtime_radio::LinkConfig;
use meshtime_text::internal::has_retired_key;
use meshtime_text::{Document, MAX_KEY_FILE, TextError, parse_key_file};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::unistd::{geteuid, gethostname};

use super::{Settings, Setup, invisible};
use crate::cli::Flags;
use crate::fault::Fault;

/// The largest settings file, in bytes.
const MAX_SETTINGS_FILE: usize = 64 * 1024;

/// What the kernel gives for a host that has not been named.
const NO_HOSTNAME: &str = "(none)";

impl Setup {
    /// Reads and checks everything, and changes nothing on the host.
    pub fn load(flags: &Flags) -> anyhow::Result<Self> {
        let (mut settings, file) = match flags.settings_file() {
            Some(path) => {
                let (settings, document) = read_settings(path).map_err(|e| e.in_file(path))?;
                (settings, Some((path, document)))
            }
            None => (Settings::default(), None),
        };
        let flagged = settings.apply(flags)?;
        let locate = |fault: Fault| match &file {
            Some((path, document)) if !flagged.iter().any(|name| fault.is_about(name)) => {
                document.error_at(&fault.setting, fault.cause, fault.cure).in_file(path)
            }
            _ => TextError::new(flags.reword(&fault.cause), flags.reword(&fault.cure)),
        };
        settings.check().and_then(|()| settings.check_paths()).map_err(locate)?;
        settings.name = settings
            .name
            .or_else(|| gethostname().ok()?.into_string().ok().filter(|name| name != NO_HOSTNAME));
        let cue_group = settings.fleet.find_cue_group().map_err(locate)?;
        let (keyring, key_promoted) = match &settings.key_file {
            Some(path) => {
                let bytes = read_key_file(path).map_err(locate)?;
                let (key, others) =
                    parse_key_file(&bytes, Key::new).map_err(|e| e.in_file(path))?;
                (Keyring::keyed(&settings.network, &key, &others), has_retired_key(&bytes))
            }
            None => (Keyring::open(&settings.network), false),
        };
        Ok(Self { settings, keyring, key_promoted, cue_group })
    }
}

impl Settings {
    /// Lets the flags win, and returns the names of the settings that they replaced.
    fn apply(&mut self, flags: &Flags) -> anyhow::Result<Vec<&'static str>> {
        fn replace<T>(setting: &mut T, flag: Option<T>) -> bool {
            flag.map(|value| *setting = value).is_some()
        }
        let mut links = Vec::new();
        for name in &flags.interface {
            invisible::check("interface", name)
                .map_err(|it| TextError::new(flags.reword(&it.cause), it.cure))?;
            let detected = LinkConfig::detect(name, flags.channel);
            links.extend(detected.map_err(|error| anyhow!(flags.reword(&error.to_string())))?);
        }
        let access = (flags.open || flags.key_file.is_some()).then_some(flags);
        let replaced = [
            ("link", replace(&mut self.links, (!links.is_empty()).then_some(links))),
            ("key_file", replace(&mut self.key_file, access.map(|flags| flags.key_file.clone()))),
            ("open", replace(&mut self.open, access.map(|flags| flags.open))),
            ("network", replace(&mut self.network, flags.network.clone())),
            ("name", replace(&mut self.name, flags.name.clone().map(Some))),
            ("algorithm", replace(&mut self.algorithm, flags.algorithm)),
            ("runtime_dir", replace(&mut self.runtime_dir, flags.runtime_dir.clone())),
            ("state_dir", replace(&mut self.state_dir, flags.state_dir.clone())),
        ];
        self.links.iter_mut().for_each(|link| link.listen_only |= flags.listen_only);
        Ok(replaced.into_iter().filter(|(_, replaced)| *replaced).map(|(name, _)| name).collect())
    }

    /// A path that is there is meant as it is written, whatever it holds.
    fn check_paths(&mut self) -> Result<(), Fault> {
        let socket = self.utc.chrony_socket.clone();
        let paths = self.paths().map(|(setting, path)| (setting, &*path));
        for (setting, path) in paths.chain(socket.iter().map(|path| ("utc.chrony_socket", path))) {
            let missing = path.ancestors().take_while(|part| !part.exists());
            for part in missing.filter_map(Path::file_name) {
                invisible::check(setting, &part.to_string_lossy())?;
            }
        }
        Ok(())
    }

    /// The settings that name a file or a folder.
    fn paths(&mut self) -> impl Iterator<Item = (&'static str, &mut PathBuf)> {
        let paths = [
            ("key_file", self.key_file.as_mut()),
            ("runtime_dir", Some(&mut self.runtime_dir)),
            ("state_dir", Some(&mut self.state_dir)),
        ];
        paths.into_iter().filter_map(|(name, path)| Some((name, path?)))
    }
}

fn read_settings(path: &Path) -> Result<(Settings, Document), TextError> {
    let (bytes, _) = read_start(path, MAX_SETTINGS_FILE).map_err(|error| {
        let cure = "name a settings file with --config, or do without one: \
                    meshtimed --interface wlan0 --key-file FILE";
        TextError::new(format!("cannot read the settings: {error}"), cure)
    })?;
    let document = Document::read(&bytes, MAX_SETTINGS_FILE)?;
    let mut settings: Settings = document.parse()?;
    for (name, named) in settings.paths() {
        if named.as_os_str().is_empty() || named.starts_with("~") {
            let cause = format!("`{name}` is {named:?}, which names no place");
            return Err(document.error_at(name, cause, "write the path in full, with no ~"));
        }
        // A service's working folder means nothing to whoever wrote the file.
        *named = path.with_file_name("").join(&named);
    }
    Ok((settings, document))
}

fn read_key_file(path: &Path) -> Result<Vec<u8>, Fault> {
    let shown = path.display();
    let (bytes, metadata) = read_start(path, MAX_KEY_FILE).map_err(|error| {
        let cure = match error.kind() {
            io::ErrorKind::PermissionDenied => {
                format!("give it to the user that the daemon runs as: chown {} {shown}", geteuid())
            }
            io::ErrorKind::IsADirectory => "name the key file itself, not its folder".to_owned(),
            _ => {
                format!("copy it from another node, or make the first: meshtimectl keygen {shown}")
            }
        };
        Fault::new("key_file", format!("cannot read the key file {shown}: {error}"), cure)
    })?;
    if metadata.mode() & 0o066 != 0 {
        let mode = metadata.mode() & 0o777;
        let cause =
            format!("other users can read or change the key file {shown} (mode {mode:04o})");
        return Err(Fault::new("key_file", cause, format!("chmod 600 {shown}")));
    }
    Ok(bytes)
}

/// Enough of a file to tell whether it is longer than `limit`.
fn read_start(path: &Path, limit: usize) -> io::Result<(Vec<u8>, Metadata)> {
    // Opening a pipe that nobody writes to would otherwise never end.
    let file = File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path)?;
    fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
    let (metadata, mut bytes) = (file.metadata()?, Vec::new());
    file.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok((bytes, metadata))
}
