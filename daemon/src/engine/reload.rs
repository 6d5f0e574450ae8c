//! Taking on new settings while running: all of them, or none.
//!
//! Reading files and opening links can wait, so each is done on a thread, and the node keeps time
//! meanwhile under the old settings.

use std::future::pending;
use std::time::Duration;

use anyhow::{Context, anyhow};
use meshtime_protocol::Span;
use meshtime_protocol::control::{Refusal, RefusalKind};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout, timeout_at};
use tracing::{error, info};

use super::Engine;
use super::relink::Relinked;
use crate::control::Call;
use crate::settings::Setup;
use crate::worker;

/// How long the files may take to read. meshtimectl waits a second longer for its answer.
const PATIENCE: Duration = Duration::from_secs(4);

/// The reload that is under way, and who waits for one.
#[derive(Default)]
pub struct Reloads {
    stage: Option<Stage>,
    /// Those who asked before it began.
    callers: Vec<Call>,
    /// Those who asked since, if anyone did. It may have read the files too early for them.
    latecomers: Option<Vec<Call>>,
    /// Why the last one was refused.
    trouble: Option<String>,
}

struct Stage {
    outcome: oneshot::Receiver<Progress>,
    /// None for a stage that has links in its hands, and so cannot be given up.
    deadline: Option<Instant>,
}

/// The end of a stage.
pub enum Progress {
    Read(anyhow::Result<Box<Setup>>),
    Relinked(Box<Setup>, anyhow::Result<Relinked>),
}

impl Reloads {
    /// Waits for the end of the present stage; for ever, if there is none.
    pub async fn progress(&mut self) -> anyhow::Result<Progress> {
        let Some(Stage { outcome, deadline }) = &mut self.stage else { return pending().await };
        let progress = match *deadline {
            None => outcome.await,
            Some(deadline) => timeout_at(deadline, outcome).await.unwrap_or_else(|_| {
                Ok(Progress::Read(Err(anyhow!(
                    "the settings and the key could not be read within {}\n\
                     hint: keep them in plain files, on a disk of this host",
                    Span::from(PATIENCE)
                ))))
            }),
        };
        self.stage = None;
        progress.context("a reload ended without a result")
    }

    /// Lets links that are being opened close in good order, before the daemon ends.
    pub async fn wind_up(&mut self) {
        if self.stage.as_ref().is_some_and(|stage| stage.deadline.is_none()) {
            drop(timeout(PATIENCE, self.progress()).await);
        }
    }

    pub fn trouble(&self) -> Option<&str> {
        self.trouble.as_deref()
    }

    fn begin(
        &mut self,
        deadline: Option<Instant>,
        work: impl FnOnce() -> Progress + Send + 'static,
    ) -> anyhow::Result<()> {
        let (done, outcome) = oneshot::channel();
        worker::spawn("reload", move || drop(done.send(work())))
            .context("cannot start a thread for the reload")?;
        self.stage = Some(Stage { outcome, deadline });
        Ok(())
    }
}

/// An error from any of these is the end of the daemon: it has lost its links.
impl Engine {
    /// Starts to read the settings and keys again. `callers` are told how that ends.
    pub(super) fn reload(&mut self, callers: Vec<Call>) -> anyhow::Result<()> {
        if self.reloads.stage.is_some() {
            self.reloads.latecomers.get_or_insert_default().extend(callers);
            return Ok(());
        }
        self.supervisor.reloading();
        self.reloads.callers = callers;
        let flags = self.flags.clone();
        let read = move || Progress::Read(Setup::load(&flags).map(Box::new));
        let begun = self.reloads.begin(Some(Instant::now() + PATIENCE), read);
        begun.or_else(|cause| self.conclude_reload(Err(cause)))
    }

    /// Takes a reload on to its next stage.
    pub(super) fn carry_reload_on(&mut self, progress: Progress) -> anyhow::Result<()> {
        match progress {
            Progress::Read(Err(cause)) => self.conclude_reload(Err(cause)),
            Progress::Read(Ok(setup)) => {
                if let Some(name) = self.setup.settings.needs_restart_for(&setup.settings) {
                    let cause =
                        anyhow!("`{name}` cannot change while the daemon runs\nhint: restart it");
                    return self.conclude_reload(Err(cause));
                }
                let relink = self.links.release_for(&setup.settings);
                self.reloads.begin(None, move || Progress::Relinked(setup, relink.carry_out()))
            }
            Progress::Relinked(setup, relinked) => {
                let Relinked { links, failure } = relinked?;
                let in_force = if failure.is_some() { &self.setup } else { &*setup };
                self.links.settle(links, &in_force.settings, self.node.id())?;
                if failure.is_none() {
                    self.adopt(*setup)?;
                }
                self.conclude_reload(failure.map_or(Ok(()), |failure| Err(failure.into())))
            }
        }
    }

    fn adopt(&mut self, setup: Setup) -> anyhow::Result<()> {
        let old = std::mem::replace(&mut self.setup, setup);
        info!("reloaded: {}", self.setup.settings);
        if old.settings.network != self.setup.settings.network {
            drop(self.take_roster());
        }
        if old.settings.needs_new_node_for(&self.setup.settings) {
            return self.renew_node(Span::ZERO);
        }
        self.node.set_keyring(self.setup.keyring.clone());
        self.node.set_name(self.setup.name());
        self.excuse(self.arrears);
        Ok(())
    }

    fn conclude_reload(&mut self, outcome: anyhow::Result<()>) -> anyhow::Result<()> {
        let trouble = outcome.err().map(|cause| format!("keeping the old settings: {cause:#}"));
        trouble.iter().for_each(|message| error!("{message}"));
        self.reloads.trouble.clone_from(&trouble);
        self.supervisor.ready();
        for caller in std::mem::take(&mut self.reloads.callers) {
            caller.answer(match &trouble {
                Some(message) => Err(Refusal::new(RefusalKind::Settings, message)),
                None => Ok(self.status()),
            });
        }
        self.reloads.latecomers.take().map_or(Ok(()), |callers| self.reload(callers))
    }
}
