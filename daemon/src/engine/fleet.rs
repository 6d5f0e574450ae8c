//! The daemon's part in the fleet: its card, its roster, and the requests about them.

use std::time::{SystemTime, UNIX_EPOCH};

use meshtime_protocol::control::{CueStatus, FleetCommand, MemberName, Refusal, RefusalKind};
use meshtime_protocol::internal::cue::CueName;
use meshtime_protocol::internal::fleet::{FleetMember, FleetView, HostFacts, Roster};
use meshtime_protocol::page::Host;
use meshtime_protocol::{NetworkTime, Span, UtcTime};
use tracing::{info, warn};

use super::Engine;
use crate::control::{Call, Peer};
use crate::logging::named;
use crate::page::RawClock;

/// A warning names this many of the members that are missing, and counts the rest.
const MOST_NAMED: usize = 5;

impl Engine {
    pub(super) fn answer_for_fleet(
        &mut self,
        call: Call,
        command: FleetCommand,
    ) -> anyhow::Result<()> {
        match command {
            FleetCommand::Fleet { max_age_ms } => {
                self.node.describe_host(self.now(), self.host_facts());
                if let Some(max_age) = max_age_ms.map(std::time::Duration::from_millis) {
                    self.node.begin_census(self.now(), max_age.into());
                }
                call.answer(Ok(self.fleet().map(|fleet| fleet.status()).unwrap_or_default()));
            }
            FleetCommand::Forget { member } => call.answer(self.forget(&member)),
            FleetCommand::Cue { name, lead_ns } => {
                let outcome = self.give_cue(&call.peer, &name, Span::from_nanos(lead_ns));
                call.answer(outcome);
            }
            FleetCommand::CueStatus { network_ns } => call.answer(self.cue_status(network_ns)),
            _ => {
                call.answer(Err::<(), _>(Refusal::new(RefusalKind::Unsupported, "no such command")))
            }
        }
        self.act()
    }

    /// Does what the node's last event asks of the host.
    pub(super) fn serve_fleet(&mut self) {
        if self.node.owes_card() {
            self.node.describe_host(self.now(), self.host_facts());
        }
        while let Some((cue, caller)) = self.node.take_cue() {
            let now = self.node.clock().read(self.now());
            let (name, lead, caller) =
                (cue.name.clone(), cue.instant - now, named(&self.node, caller));
            self.cue_file.add(cue, now);
            info!("cue {name} from {caller} fires in {lead}");
        }
    }

    /// Logs who has gone or come back, and keeps the files up to date.
    pub(super) fn look_after_fleet(&mut self) {
        if let Some(now) = self.node.time(self.now()) {
            self.cue_file.keep(self.node.timeline(), now);
        }
        let missing = self.fleet().map(|fleet| fleet.overdue()).unwrap_or_default();
        if missing.len() != self.missing.len() {
            match missing_words(&missing) {
                Some(words) if missing.len() > self.missing.len() => warn!("{words}"),
                Some(words) => info!("{words}"),
                None => info!("no member is missing any more"),
            }
        }
        self.missing = missing;
        self.save_roster(Urgency::WhenDue);
    }

    /// What `status` says of the members that are missing.
    pub(super) fn missing_warning(&self) -> Option<String> {
        let words = missing_words(&self.fleet()?.overdue())?;
        Some(format!(
            "{words}\nhint: `meshtimectl fleet` asks the whole network; for a member that has left \
             for good, add --forget NAME"
        ))
    }

    pub(super) fn save_roster(&mut self, urgency: Urgency) {
        let (raw, now, utc) = (RawClock.now(), self.now(), self.utc());
        // The folder may be another daemon's, and the state's own warning says what is wrong.
        let Some(roster) = self.node.roster().filter(|_| self.saved.trouble().is_none()) else {
            return;
        };
        let edition = (roster.revision(), self.missing.len());
        let due = match urgency {
            Urgency::WhenDue => self.roster_file.is_due(raw, edition),
            Urgency::Now => edition.0 > 0 || roster.has_members(),
        };
        if due {
            let network = &self.setup.settings.network;
            self.roster_file.save(raw, edition, network, roster.to_save(now, utc));
        }
    }

    /// Leaves the node with an empty roster.
    pub(super) fn take_roster(&mut self) -> Roster {
        let mut roster = Roster::new(self.now(), Vec::new());
        self.node.roster().into_iter().for_each(|own| std::mem::swap(own, &mut roster));
        roster
    }

    fn fleet(&self) -> Option<FleetView<'_>> {
        self.node.fleet(self.now(), self.utc(), &self.setup.settings.fleet.expected)
    }

    /// The network's date, or the system clock's until there is one.
    fn utc(&self) -> UtcTime {
        self.system_clock.date(&self.node, &self.oscillator).utc_ns.unwrap_or_else(|| {
            UtcTime::ZERO + SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().into()
        })
    }

    fn host_facts(&self) -> HostFacts {
        let date = self.system_clock.date(&self.node, &self.oscillator);
        let mut warnings = Vec::from_iter(self.diagnosis().map(|diagnosis| diagnosis.cause));
        warnings.extend(self.own_warnings(RawClock.now()));
        for link in self.link_statuses(&[]) {
            let problem = link.problem.iter().map(|it| format!("{} is down: {it}", link.name));
            warnings.extend(problem.chain(link.warnings.iter().cloned()));
        }
        HostFacts {
            release: env!("CARGO_PKG_VERSION").to_owned(),
            system_offset: date.system_offset_ns.map(Span::from_nanos),
            key_promoted: self.setup.key_promoted,
            warnings,
        }
    }

    fn forget(&mut self, word: &str) -> Result<Vec<MemberName>, Refusal> {
        let refuse = |message: String| Err(Refusal::new(RefusalKind::BadRequest, message));
        let mut members = self.fleet().map(|fleet| fleet.status().members).unwrap_or_default();
        members.retain(|member| member.identity().is_called(word));
        let absent = members.iter().filter(|member| !member.present && member.node.is_some());
        let absent: Vec<MemberName> = absent.map(|member| member.identity()).collect();
        match members.first() {
            _ if !absent.is_empty() => {}
            None => {
                let cure = "give a name or an id that `meshtimectl fleet` shows";
                return refuse(format!("no member is called {word:?}\nhint: {cure}"));
            }
            Some(member) if member.present => {
                let cure = "stop its daemon, and let `meshtimectl fleet` find it missing first";
                return refuse(format!("{} is present\nhint: {cure}", member.identity()));
            }
            Some(_) => {
                let cure = "remove it from `fleet.expected` in the settings, and reload";
                return refuse(format!("the settings expect {word:?}\nhint: {cure}"));
            }
        }
        let now = self.now();
        for member in &absent {
            self.node.roster().zip(member.node).into_iter().for_each(|(it, id)| it.forget(now, id));
            info!("forgot {member}");
        }
        self.save_roster(Urgency::Now);
        Ok(absent)
    }

    fn give_cue(&mut self, peer: &Peer, name: &str, lead: Span) -> Result<CueStatus, Refusal> {
        let in_group = self.setup.cue_group.is_some_and(|group| peer.groups.contains(&group));
        if !peer.is_trusted() && !in_group {
            let message = "only root, the daemon's own user and the group in `fleet.cue_group` may \
                           give a cue\nhint: use sudo, or name a group of yours in that setting";
            return Err(Refusal::new(RefusalKind::Forbidden, message));
        }
        let refuse =
            |cause: &dyn ToString| Refusal::new(RefusalKind::BadRequest, cause.to_string());
        let name: CueName = name.parse().map_err(|error| refuse(&error))?;
        let cue = self.node.give_cue(self.now(), name, lead).map_err(|error| refuse(&error))?;
        self.cue_status(cue.instant)
    }

    fn cue_status(&self, instant: NetworkTime) -> Result<CueStatus, Refusal> {
        self.fleet().and_then(|fleet| fleet.cue(instant)).ok_or_else(|| {
            let message = "the daemon has restarted since it gave the cue, and cannot tell who has \
                           it\nhint: the cue still fires wherever it has arrived";
            Refusal::new(RefusalKind::BadRequest, message)
        })
    }
}

/// When the roster is to be saved.
#[derive(Clone, Copy)]
pub(super) enum Urgency {
    WhenDue,
    Now,
}

fn missing_words(missing: &[MemberName]) -> Option<String> {
    let names: Vec<String> = missing.iter().take(MOST_NAMED).map(ToString::to_string).collect();
    let names = names.join(", ");
    Some(match missing.len() {
        0 => return None,
        1 => format!("a member is missing: {names}"),
        count @ ..=MOST_NAMED => format!("{count} members are missing: {names}"),
        count => format!("{count} members are missing: {names} and {} more", count - MOST_NAMED),
    })
}
