//! Bringing the daemon up, and starting a node where the last one left off.

use std::path::Path;

use anyhow::{Context, anyhow};
use meshtime_protocol::internal::fleet::{FleetMember, Roster};
use meshtime_protocol::node::Start;
use meshtime_protocol::page::{Host, most_missed};
use meshtime_protocol::{LocalTime, NetworkTime, Node, NodeId, Skew, Span};
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use super::{Engine, Hearing, Links, Narration, Reloads, Signals, SuspensionWatch, TimelineLog};
use crate::alarm::Alarm;
use crate::cli::Flags;
use crate::control::Control;
use crate::fleet::{CueFile, RosterFile};
use crate::folder::{ClaimError, Folder};
use crate::logging::named;
use crate::page::{Publisher, RawClock};
use crate::saved::{Hardware, Saved};
use crate::settings::Setup;
use crate::supervisor::Supervisor;
use crate::utc::SystemClock;

impl Engine {
    /// Takes hold of all that the daemon needs. Nothing is sent before [`Engine::run`].
    pub fn start(flags: Flags, setup: Setup) -> anyhow::Result<Self> {
        let settings = &setup.settings;
        let signals = Signals {
            hangup: signal(SignalKind::hangup())?,
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
        };
        let runtime_dir = claim_runtime_dir(&settings.runtime_dir)?;
        let hardware = Hardware::survey(Path::new("/sys"));
        let spare_id = NodeId(random()? as u32);
        let saved = Saved::open(&settings.state_dir, &settings.runtime_dir, hardware, spare_id);
        let mut links = Links::default();
        let relinked = links.release_for(settings).carry_out()?;
        relinked.failure.map_or(Ok(()), Err)?;
        links.settle(relinked.links, settings, saved.node())?;
        let page = Publisher::open(runtime_dir.path())?;
        let control = Control::open(&runtime_dir)?;

        let release = env!("CARGO_PKG_VERSION");
        info!(
            "meshtimed {release}, node {} ({}): {settings}",
            saved.node(),
            setup.name().escape_debug()
        );
        if let Some(emulate) = settings.emulate {
            warn!("the oscillator is emulated, at {}", Skew::from_ppm(emulate.skew_ppm));
        }
        let (mut node, arrears) = successor(&setup, &page, &saved, Span::ZERO)?;
        links.introduce(&mut node);
        let (roster_file, members) = RosterFile::open(&settings.state_dir, &settings.network)
            .context("cannot start a thread")?;
        let now = settings.emulate.unwrap_or_default().oscillator().at(RawClock.now());
        node.enrol(Roster::new(now, members), random()?);
        let mut engine = Self {
            node,
            wake_at: LocalTime::MAX,
            oscillator: settings.emulate.unwrap_or_default().oscillator(),
            alarm: Alarm::new().context("cannot make a timer")?,
            links,
            page,
            system_clock: SystemClock::new(saved.date()),
            control,
            cue_file: CueFile::open(runtime_dir.path()).context("cannot start a thread")?,
            roster_file,
            saved,
            missing: Vec::new(),
            supervisor: Supervisor::new().context("cannot start a thread")?,
            signals,
            suspension: SuspensionWatch::new(),
            hearing: Hearing::default(),
            narration: Narration::default(),
            timeline_log: TimelineLog::default(),
            flags,
            setup,
            reloads: Reloads::default(),
            former_id: None,
            arrears,
            namespace_lead: meshtime_client::namespace_offsets().unwrap_or_default().monotonic,
            started: RawClock.now(),
            next_chores: LocalTime::ZERO,
            next_refusal_log: LocalTime::ZERO,
            runtime_dir,
        };
        engine.excuse(arrears);
        Ok(engine)
    }

    /// Local time stood still while the host slept, so the clock is behind, and all that the node
    /// has learned of its neighbors' clocks is wrong. The time asleep is not added: it is known
    /// only to a second or so, and a node that came back ahead would step the whole network.
    pub(super) fn recover_from(&mut self, slept: Span) -> anyhow::Result<()> {
        warn!("the host was suspended for {slept}; looking for the network again");
        self.renew_node(slept)
    }

    /// Copies of one disk image have one id, unless their hardware tells them apart. Both may
    /// notice at once, so the new id owes nothing to what they have in common.
    pub(super) fn take_new_id(&mut self) -> anyhow::Result<()> {
        let (old, new) = (self.node.id(), NodeId(random()? as u32));
        warn!(
            "another node has the id of {}, as a clone of its disk would; this one takes the new id {new}",
            named(&self.node, old)
        );
        self.saved.change_id(new);
        self.former_id = Some((old, RawClock.now()));
        self.renew_node(Span::ZERO)
    }

    /// Replaces the node as a restart would, after the host has `slept` for so long.
    pub(super) fn renew_node(&mut self, slept: Span) -> anyhow::Result<()> {
        let (node, arrears) = successor(&self.setup, &self.page, &self.saved, slept)?;
        let roster = self.take_roster();
        (self.node, self.hearing) = (node, Hearing::default());
        self.node.enrol(roster, random()?);
        self.links.introduce(&mut self.node);
        self.excuse(arrears.max(self.arrears + slept));
        self.act()
    }
}

/// A node that carries on the page's time, if there is one, and how far behind it may be.
fn successor(
    setup: &Setup,
    page: &Publisher,
    saved: &Saved,
    slept: Span,
) -> anyhow::Result<(Node, Span)> {
    let (algorithm, emulate) =
        (setup.settings.algorithm, setup.settings.emulate.unwrap_or_default());
    let oscillator = emulate.oscillator();
    let mut start = Start {
        time: NetworkTime::ZERO + emulate.start_at,
        slope: saved.slope(algorithm),
        ..Start::cold(random()?)
    };
    let (raw, missed) = (RawClock.now(), most_missed(slept));
    let inheritance = page.resume(raw, &oscillator);
    if let Some(mut left) = inheritance {
        info!("carrying timeline {} on from {}", left.resumed.timeline, left.time);
        left.resumed.error_bound = left.resumed.error_bound.map(|bound| bound.max(missed));
        let slope = if saved.is_of_another(algorithm) { Skew::ZERO } else { left.slope };
        start = Start { time: left.time, slope, resumed: Some(left.resumed), ..start };
    }
    let doubt = start.resumed.and_then(|resumed| resumed.error_bound).unwrap_or(missed);
    let mut node = Node::new(oscillator.at(raw), setup.node_config(saved.node()), start);
    node.set_variants(setup.settings.variants);
    node.set_name(setup.name());
    match inheritance.map(|left| (left.date_memo, left.date)) {
        Some((Some((memo, slept)), _)) => node.resume_date_from(&memo, slept),
        Some((None, Some(date))) => node.resume_date(&date),
        _ => {}
    }
    Ok((node, doubt))
}

fn claim_runtime_dir(path: &Path) -> anyhow::Result<Folder> {
    Folder::claim(path, "lock").map_err(|error| {
        let cure = match error {
            ClaimError::Taken => "stop that one, or give this one another `runtime_dir`",
            ClaimError::Io(_) => "run as root, or name a folder of yours in `runtime_dir`",
        };
        anyhow!("cannot use the runtime folder {}: {error}\nhint: {cure}", path.display())
    })
}

fn random() -> anyhow::Result<u64> {
    getrandom::u64().map_err(|error| anyhow!("the kernel gives no random numbers: {error}"))
}
