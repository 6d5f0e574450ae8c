//! Who sets the system clock: chrony on meshtime's word, or a source of the host's own.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::file::Content;
use crate::holders;
use crate::host::Host;
use crate::unit::UnitState;

const FOLLOW: &str = include_str!("../files/meshtime.conf");
const SOCKET_ACCESS: &str = include_str!("../files/meshtime-socket.conf");
const ASK_THE_KERNEL: &str = include_str!("../files/anchor.conf");
const TELL_THE_KERNEL: &str = "# An anchor counts only while the kernel vouches for it.\nrtcsync\n";

/// The path in [`FOLLOW`] and [`SOCKET_ACCESS`].
const SOCKET: &str = "/run/chrony.meshtime.sock";

/// The path to use where chronyd's AppArmor profile allows only those of serial ports, as on
/// Ubuntu 22.04 and in Debian before chrony 4.3-2+deb12u1.
const CONFINED_SOCKET: &str = "/run/chrony.ttymeshtime.sock";
const APPARMOR_PROFILE: &str = "/etc/apparmor.d/usr.sbin.chronyd";

/// Where chronyd takes monitoring commands, unless `cmdport` says otherwise.
const COMMAND_PORT: u16 = 323;

/// chrony reads the files here last, so that their `makestep` is the one that counts.
pub const CHRONY_FOLDER: &str = "/etc/chrony/meshtime.d";

/// Services that would pull the clock against chrony, and that are safe to turn off.
const RIVALS: [&str; 5] = [
    "systemd-timesyncd.service",
    "ntpsec.service",
    "ntpd.service",
    "ntp.service",
    "openntpd.service",
];

/// What a node does with its system clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// chrony keeps it on the network's UTC.
    Follower,
    /// NTP or GPS keeps it, and it gives the network its UTC.
    Anchor,
}

/// An installed chrony.
pub(crate) struct Chrony {
    unit: &'static str,
    state: UnitState,
    main_file: &'static Path,
    /// The directives that are not setup's, each as its words.
    directives: Vec<Vec<String>>,
}

impl Chrony {
    fn has(&self, directive: &str) -> bool {
        self.directives.iter().any(|words| words[0].eq_ignore_ascii_case(directive))
    }

    /// The port at which it tells what its NTP servers say, unless that is turned off.
    fn command_port(&self) -> Option<u16> {
        let given = self.directives.iter().rfind(|words| words[0].eq_ignore_ascii_case("cmdport"));
        let port = given.map_or(Some(COMMAND_PORT), |words| words.get(1)?.parse().ok());
        port.filter(|&port| port != 0)
    }

    /// For each reference clock, whether it is meshtime's at `socket`.
    fn refclocks(&self, socket: &str) -> impl Iterator<Item = bool> {
        let refclocks = self.directives.iter().filter(|it| it[0].eq_ignore_ascii_case("refclock"));
        refclocks.map(move |words| words.iter().any(|word| word == socket))
    }
}

impl Host<'_> {
    /// The role that the settings give this node, if they give it one.
    pub fn role(&self) -> Option<Role> {
        let follows = self.settings.get("utc.chrony_socket").map(|_| Role::Follower);
        self.settings.is_on("utc.anchor").then_some(Role::Anchor).or(follows)
    }

    /// What keeps the system clock on UTC apart from meshtime, in words, if anything does.
    pub fn own_source(&self) -> Result<Option<&'static str>> {
        let chrony = self.chrony()?.filter(|chrony| chrony.state.active);
        let refclocks: Vec<_> =
            chrony.iter().flat_map(|it| it.refclocks(&self.socket()).collect::<Vec<_>>()).collect();
        let ask = |program, words: &[&str]| self.machine.run(program, words).unwrap_or_default();
        let chrony_has_a_server = || {
            // The fields start with the source's id, and end with the leap status.
            let tracking = ask("chronyc", &["-c", "tracking"]);
            let no_source = ["00000000", "7F7F0101"].iter().any(|id| tracking.starts_with(id));
            tracking.contains(',') && !no_source && !tracking.contains("Not synchronised")
        };
        let vouched =
            || ask("timedatectl", &["show", "--value", "-p", "NTPSynchronized"]).trim() == "yes";
        Ok(if refclocks.contains(&true) || self.role() == Some(Role::Follower) {
            None
        } else if !refclocks.is_empty() {
            Some("a reference clock, such as GPS")
        } else {
            chrony.map_or_else(vouched, |_| chrony_has_a_server()).then_some("NTP")
        })
    }

    /// Whether it is set to ask NTP servers, although none may have answered yet.
    #[doc(hidden)]
    pub fn awaits_ntp(&self) -> Result<bool> {
        let chrony = self.chrony()?.filter(|chrony| chrony.state.active);
        Ok(chrony.is_some_and(|chrony| chrony.has("server") || chrony.has("pool")))
    }

    /// Plans all that the role takes. Returns whether the daemon's service changes.
    pub(crate) fn take_role(&mut self, role: Role) -> Result<bool> {
        let (socket, anchors) = (self.socket(), role == Role::Anchor);
        ensure!(
            socket.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)),
            "chrony's settings cannot hold the path {socket:?}\nhint: remove `chrony_socket`"
        );
        if anchors || self.settings.is_on("utc.anchor") {
            self.settings.set("utc.anchor", Some(anchors.into()))?;
        }
        self.settings.set("utc.chrony_socket", (!anchors).then(|| socket.as_str().into()))?;
        let chrony = match role {
            Role::Follower => Some(self.require_chrony()?),
            Role::Anchor => self.chrony()?,
        };
        let port = self.settings.get("utc.chrony_port").cloned();
        let port = port.or_else(|| Some(i64::from(chrony.as_ref()?.command_port()?).into()));
        self.settings.set("utc.chrony_port", port.filter(|_| !anchors))?;
        if let Some(chrony) = chrony {
            if !anchors {
                self.require_free_clock(&chrony)?;
            }
            if !anchors && socket == SOCKET && self.is_confined() {
                self.plan.notes.push(format!(
                    "chronyd's AppArmor profile may forbid {SOCKET}\n\
                     hint: if chrony does not start, remove `chrony_socket` from the settings"
                ));
            }
            self.steer_chrony(&chrony, role, &socket)?;
        }
        let drop_in = "/etc/systemd/system/meshtimed.service.d/anchor.conf";
        self.provide(drop_in, anchors.then_some(ASK_THE_KERNEL))
    }

    fn steer_chrony(&mut self, chrony: &Chrony, role: Role, socket: &str) -> Result<()> {
        let (follows, by_hand) = (role == Role::Follower, chrony.refclocks(socket).any(|it| it));
        let (follow, access) =
            (FOLLOW.replace(SOCKET, socket), SOCKET_ACCESS.replace(SOCKET, socket));
        let tell = !follows && chrony.state.active && !chrony.has("rtcsync");
        let (unit, follow_file) = (chrony.unit, format!("{CHRONY_FOLDER}/follow.conf"));
        let drop_in = format!("/etc/systemd/system/{unit}.d/meshtime-socket.conf");

        let was_following = self.has(&follow_file);
        let left = self.provide(&follow_file, (follows && !by_hand).then_some(&follow))?;
        let access = self.provide(&drop_in, follows.then_some(&access))?;
        let stays = by_hand || (was_following && !left) || (self.has(&drop_in) && !access);
        ensure!(
            follows || !stays,
            "an anchor's chrony must not follow meshtime, and you have set this one to\n\
             hint: remove `refclock SOCK {socket}` from its settings, and {drop_in}"
        );
        ensure!(
            !(tell && chrony.has("rtcfile")),
            "with `rtcfile`, chrony never tells the kernel that the clock is synchronized, and \
             this node would not count as an anchor\nhint: replace it with `rtcsync`"
        );
        let told =
            self.provide(format!("{CHRONY_FOLDER}/anchor.conf"), tell.then_some(TELL_THE_KERNEL))?;
        let changed = left || access || told;
        if follows || tell {
            self.run_chrony(chrony, changed)
        } else {
            self.switch(unit, chrony.state, changed)
        }
    }

    /// Plans that chrony runs, alone, and reads [`CHRONY_FOLDER`].
    pub(crate) fn run_chrony(&mut self, chrony: &Chrony, mut restart: bool) -> Result<()> {
        let include = format!("confdir {CHRONY_FOLDER}");
        let main = self.read(chrony.main_file)?.unwrap_or(Content::new([], Content::PUBLIC));
        if !main.text().lines().any(|line| line.trim() == include) {
            let lines = format!("\n# Added by `meshtimectl setup`. Keep it last.\n{include}\n");
            let bytes = [&main.bytes, lines.as_bytes()].concat();
            restart |= self.write(chrony.main_file, bytes, Content::PUBLIC)?;
        }
        RIVALS.iter().try_for_each(|rival| self.switch(rival, UnitState::OFF, false))?;
        self.switch(chrony.unit, UnitState::ON, restart)
    }

    pub(crate) fn require_chrony(&self) -> Result<Chrony> {
        self.chrony()?.context(
            "chrony is not installed, and meshtimed never sets the system clock itself\n\
             hint: sudo apt install chrony",
        )
    }

    fn chrony(&self) -> Result<Option<Chrony>> {
        let files = ["/etc/chrony/chrony.conf", "/etc/chrony.conf"].map(Path::new);
        let Some(main_file) = files.into_iter().find(|file| self.has(file)) else {
            return Ok(None);
        };
        for unit in ["chrony.service", "chronyd.service"] {
            if let Some(state) = self.unit(unit)? {
                return Ok(Some(Chrony {
                    unit,
                    state,
                    main_file,
                    directives: self.directives(main_file)?,
                }));
            }
        }
        Ok(None)
    }

    fn directives(&self, main_file: &Path) -> Result<Vec<Vec<String>>> {
        let folder = Path::new("/etc/chrony/conf.d");
        let names = self.names_in(folder).into_iter().filter(|name| name.ends_with(".conf"));
        let mut directives = Vec::new();
        for path in names.map(|name| folder.join(name)).chain([PathBuf::from(main_file)]) {
            let text = self.read(path)?.map(|content| content.text()).unwrap_or_default();
            let lines =
                text.lines().filter(|line| line.trim_start().starts_with(char::is_alphabetic));
            directives
                .extend(lines.map(|line| line.split_whitespace().map(str::to_owned).collect()));
        }
        Ok(directives)
    }

    fn socket(&self) -> String {
        let usual = if self.is_confined() { CONFINED_SOCKET } else { SOCKET };
        self.settings.text("utc.chrony_socket").unwrap_or(usual).to_owned()
    }

    /// Whether AppArmor would keep chronyd from making [`SOCKET`].
    fn is_confined(&self) -> bool {
        let profile = self.read(APPARMOR_PROFILE).ok().flatten().map(|it| it.text());
        profile.is_some_and(|text| text.contains("/chrony.tty") && !text.contains("/chrony.*.sock"))
    }

    /// Fails if a program steers the system clock that setup will not turn off.
    fn require_free_clock(&self, chrony: &Chrony) -> Result<()> {
        let is_seen_to = |unit: &str| unit == chrony.unit || RIVALS.contains(&unit);
        let mut holders = holders::of_the_clock(self.machine).into_iter();
        match holders.find(|holder| !holder.unit.as_deref().is_some_and(is_seen_to)) {
            None => Ok(()),
            Some(holder) => bail!(
                "{holder} steers the system clock, and would pull it against chrony\n\
                 hint: {}. If it is to keep the clock, give --anchor",
                holder.cure()
            ),
        }
    }
}
