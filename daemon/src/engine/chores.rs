//! What the daemon looks after between events.

use anyhow::bail;
use meshtime_protocol::Span;
use meshtime_protocol::page::Host;
use tracing::{debug, warn};

use super::Engine;
use crate::control::Control;
use crate::folder::ClaimError;
use crate::page::RawClock;

/// Chores follow an event, no oftener than this. The node wakes at least once a second, so they
/// need no timer of their own.
const CHORE_INTERVAL: Span = Span::from_millis(500);

/// A step that is refused again and again is logged this often.
const REFUSAL_LOG_INTERVAL: Span = Span::from_secs(600);

impl Engine {
    pub(super) fn do_chores(&mut self) -> anyhow::Result<()> {
        let raw = RawClock.now();
        self.supervisor.alive(raw);
        if raw < self.next_chores {
            return Ok(());
        }
        self.next_chores = raw + CHORE_INTERVAL;
        if self.node.has_twin() {
            self.take_new_id()?;
        }
        self.links.confer(&mut self.node);
        self.act()?;
        self.saved.tick(raw, &self.node, self.time().utc_ns);
        self.hearing.note(self.now(), &self.node, &self.setup.settings.links);
        self.tell_cause();
        self.look_after_fleet();
        if let Some(step) = self.node.refused_step().filter(|step| step.at >= self.next_refusal_log)
        {
            self.next_refusal_log = step.at + REFUSAL_LOG_INTERVAL;
            warn!("refused to step by {} onto timeline {}: see `max_step`", step.by, step.timeline);
        }
        self.keep_runtime_dir()
    }

    /// Puts back what has been removed from the runtime folder; the page sees to itself. It fails
    /// only if another daemon has moved in, since two would take turns to replace the page.
    fn keep_runtime_dir(&mut self) -> anyhow::Result<()> {
        match self.runtime_dir.keep() {
            Ok(()) if self.control.is_in_place() => {}
            Ok(()) => match Control::open(&self.runtime_dir) {
                Ok(control) => {
                    warn!("the control socket was removed, and has been made again");
                    self.control = control;
                }
                Err(error) => debug!("{error}"),
            },
            Err(ClaimError::Taken) => bail!(
                "the runtime folder {} was emptied, and another meshtimed has taken it\n\
                 hint: give each daemon a `runtime_dir` of its own",
                self.runtime_dir.path().display()
            ),
            Err(error) => debug!("cannot claim the runtime folder again: {error}"),
        }
        Ok(())
    }
}
