//! The event loop: link → stamped frame → node → clock → readers.
//!
//! An event is a timer, a link's frames, a command or a signal. After each, the node's actions are
//! carried out and the page is written. The loop waits for nothing else: what can wait, such as
//! the log, the disk or a driver, is left to [other threads](crate::worker).

mod chores;
mod diagnosis;
mod fleet;
mod isolation;
mod link_report;
mod links;
mod loopback;
mod narration;
mod relink;
mod reload;
mod report;
mod start;
mod suspension;

use meshtime_protocol::control::MemberName;
use meshtime_protocol::page::Host;
use meshtime_protocol::{Action, LinkId, LocalTime, Node, NodeId, Span, State};
use meshtime_radio::{Backlog, Event};
use tokio::signal::unix::Signal;
use tracing::{info, warn};

use crate::alarm::Alarm;
use crate::cli::Flags;
use crate::control::{AnyCommand, Call, Control};
use crate::emulate::Oscillator;
use crate::fleet::{CueFile, RosterFile};
use crate::folder::Folder;
use crate::logging::named;
use crate::page::{Publisher, RawClock};
use crate::saved::Saved;
use crate::settings::Setup;
use crate::supervisor::Supervisor;
use crate::utc::SystemClock;
use fleet::Urgency;
use isolation::Hearing;
use links::Links;
use narration::{Narration, TimelineLog};
use reload::{Progress, Reloads};
use suspension::SuspensionWatch;

/// A running daemon.
pub struct Engine {
    node: Node,
    /// When the node wants [`Node::wake`].
    wake_at: LocalTime,
    oscillator: Oscillator,
    alarm: Alarm,
    links: Links,
    page: Publisher,
    system_clock: SystemClock,
    control: Control,
    cue_file: CueFile,
    /// Before `saved`, which holds the lock on their folder.
    roster_file: RosterFile,
    saved: Saved,
    /// The members that the log has last named as missing.
    missing: Vec<MemberName>,
    supervisor: Supervisor,
    signals: Signals,
    suspension: SuspensionWatch,
    hearing: Hearing,
    narration: Narration,
    timeline_log: TimelineLog,
    flags: Flags,
    setup: Setup,
    reloads: Reloads,
    /// The id that the node gave up to a clone, and when.
    former_id: Option<(NodeId, LocalTime)>,
    /// How far behind the clock is known to be. `max_step` does not count this much.
    arrears: Span,
    /// How far the raw clock of the daemon's time namespace is ahead of the host's.
    namespace_lead: Span,
    started: LocalTime,
    next_chores: LocalTime,
    next_refusal_log: LocalTime,
    /// Last, so that the next daemon gets the folder only when this one has done with it.
    runtime_dir: Folder,
}

struct Signals {
    hangup: Signal,
    interrupt: Signal,
    terminate: Signal,
}

enum Wakeup {
    Alarm,
    Link(LinkId),
    Call(Call),
    Hangup,
    Reload(Progress),
}

impl Engine {
    /// Runs until a signal ends it.
    pub async fn run(mut self) -> anyhow::Result<()> {
        self.act()?;
        self.supervisor.show(self.node.state());
        self.supervisor.ready();
        while let Some(wakeup) = self.next_wakeup().await? {
            if let Some(slept) = self.suspension.since_last_look() {
                self.recover_from(slept)?;
            }
            // Whatever ended the wait, nothing goes before a beacon that is due.
            if matches!(wakeup, Wakeup::Alarm) || self.now() >= self.wake_at {
                self.node.wake(self.now());
                self.act()?;
            }
            match wakeup {
                Wakeup::Alarm => {}
                Wakeup::Link(link) => self.drain(link).await?,
                Wakeup::Call(call) => self.answer(call)?,
                Wakeup::Hangup => self.reload(Vec::new())?,
                Wakeup::Reload(progress) => self.carry_reload_on(progress)?,
            }
            self.do_chores()?;
        }
        info!("stopping");
        self.supervisor.stopping();
        self.saved.tick(RawClock.now(), &self.node, self.time().utc_ns);
        self.save_roster(Urgency::Now);
        self.reloads.wind_up().await;
        Ok(())
    }

    /// The node's local time.
    fn now(&self) -> LocalTime {
        self.oscillator.at(RawClock.now())
    }

    /// Whether applications get the node's time. One that has been served is never taken back.
    fn serves(&self) -> bool {
        self.setup.settings.serve_alone || self.node.state() != State::Alone || self.page.has_time()
    }

    /// `None` when it is time to stop.
    async fn next_wakeup(&mut self) -> anyhow::Result<Option<Wakeup>> {
        Ok(tokio::select! {
            biased;
            _ = self.signals.terminate.recv() => None,
            _ = self.signals.interrupt.recv() => None,
            rung = self.alarm.rung() => Some(rung.map(|()| Wakeup::Alarm)?),
            _ = self.signals.hangup.recv() => Some(Wakeup::Hangup),
            progress = self.reloads.progress() => Some(Wakeup::Reload(progress?)),
            Some(call) = self.control.next_call() => Some(Wakeup::Call(call)),
            link = self.links.next_ready() => Some(Wakeup::Link(link?)),
        })
    }

    /// Gives the node a batch of what a link has heard and sent.
    async fn drain(&mut self, link: LinkId) -> anyhow::Result<()> {
        let (node, oscillator) = (&mut self.node, self.oscillator);
        let backlog = self.links.drain(link, &oscillator, |event, source| {
            let now = oscillator.at(RawClock.now());
            match event {
                Event::Frame { payload, arrival } => match source {
                    Some(source) => node.receive_from(now, link, payload, arrival, source),
                    None => node.receive(now, link, payload, arrival),
                },
                Event::Overheard { arrival, beacon } => node.overhear(now, link, arrival, beacon),
                Event::Dropped(cause) => node.count_drop(link, cause),
                Event::Sent { token, stamp } => node.sent(now, token, stamp),
            }
        });
        self.act()?;
        if backlog == Backlog::More {
            // A flood must not keep the timer, the signals and the clients from being noticed.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    fn answer(&mut self, call: Call) -> anyhow::Result<()> {
        match call.command.clone() {
            AnyCommand::Status => call.answer(Ok(self.status())),
            AnyCommand::Neighbors => call.answer(Ok(self.neighbors())),
            AnyCommand::Time => call.answer(Ok(self.time())),
            AnyCommand::Fleet(command) => self.answer_for_fleet(call, command)?,
            AnyCommand::Reload => self.reload(vec![call])?,
            AnyCommand::Date => call.answer(Ok(self.date())),
            AnyCommand::AcceptDate => {
                self.node.accept_date(self.now());
                self.act()?;
                call.answer(Ok(self.date()));
            }
            AnyCommand::SetDate(mut statement) => {
                statement.monotonic_raw_ns += self.namespace_lead;
                let outcome =
                    self.system_clock.state_date(statement, &mut self.node, &self.oscillator);
                self.act()?;
                call.answer(outcome);
            }
        }
        Ok(())
    }

    /// Carries out all that the node asks for.
    fn act(&mut self) -> anyhow::Result<()> {
        let serves = self.serves();
        self.system_clock.tick(&self.setup.settings.utc, &mut self.node, &self.oscillator, serves);
        self.serve_fleet();
        while let Some(action) = self.node.poll() {
            match action {
                Action::Send(link) => {
                    if let Some(transmission) = self.node.transmit(self.now(), link) {
                        self.links.send(link, transmission);
                    }
                }
                Action::WakeAt(local) => {
                    self.wake_at = local;
                    self.alarm.set(self.oscillator.inverse().at(local) - RawClock.now())?;
                }
                // The page sees that for itself.
                Action::ClockChanged => {}
                Action::Stepped { by, timeline } => {
                    warn!("stepped forward by {by}, onto timeline {timeline}");
                    self.timeline_log.note(timeline);
                }
                Action::StateChanged(state) => self.enter(state),
            }
        }
        let timeline = self.node.timeline();
        if let Some(earlier) = self.timeline_log.unlogged_change(self.node.state(), timeline) {
            info!("moved from timeline {earlier} to timeline {timeline}");
        }
        if self.serves() {
            self.page.publish(&self.node, &self.oscillator);
        }
        while let Some(decision) = self.node.take_decision() {
            let (reference, term, epoch) = (decision.reference, decision.term, decision.epoch);
            let reference = named(&self.node, reference);
            info!("the reference is {reference}, term {term}, epoch {epoch}: {decision}");
        }
        Ok(())
    }

    fn enter(&mut self, state: State) {
        self.supervisor.show(state);
        self.narration = Narration::default();
        match state {
            State::Alone | State::Holdover => self.tell_cause(),
            _ => {
                info!("{state} on timeline {}", self.node.timeline());
                self.timeline_log.note(self.node.timeline());
            }
        }
        if state == State::Synchronized {
            self.excuse(Span::ZERO);
        }
    }

    /// Logs why the node agrees with nobody, unless the log's last word on that still stands.
    fn tell_cause(&mut self) {
        let now = self.now();
        if let Some(diagnosis) = self.diagnosis().filter(|it| self.narration.is_news(now, it)) {
            info!("{}: {}\nhint: {}", self.node.state(), diagnosis.cause, diagnosis.cure);
        }
    }

    /// Lets the clock make up `arrears` on top of `max_step`.
    fn excuse(&mut self, arrears: Span) {
        self.arrears = arrears;
        self.node.set_max_step(self.setup.settings.max_step.map(|limit| limit + arrears));
    }
}
