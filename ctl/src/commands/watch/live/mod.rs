//! The live view: what it knows, and its loop.

mod history;
mod screen;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use meshtime_protocol::Span;
use meshtime_protocol::control::{FleetStatus, FullNeighbor, FullStatus};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};

use crate::daemon::{Daemon, NoDaemon};
use crate::record::FullAnswer;
use crate::stop::Stop;
use history::History;

/// How long a signal, or a key while the daemon hangs, may go unnoticed.
const RESPONSE: Duration = Duration::from_millis(500);

/// While the fleet is shown, a census is taken this often.
const CENSUS_INTERVAL: Duration = Duration::from_secs(15);

/// All that is on the screen.
#[derive(Debug)]
struct View {
    /// The daemon's last answer.
    status: FullStatus,
    neighbors: Vec<FullNeighbor>,
    /// The fleet, if that is shown in the place of the neighbors.
    fleet: Option<FleetStatus>,
    /// Why it does not answer now.
    silence: Option<String>,
    history: History,
    /// The rows that have been scrolled off the top.
    scroll: usize,
}

/// Takes over the terminal until the user leaves.
pub fn run(daemon: &Daemon, status: FullStatus, interval: Span, fleet: bool) -> Result<()> {
    let fleet = fleet.then(|| daemon.fleet(None)).transpose()?;
    let stop = Stop::catch()?;
    let history = History::new(interval);
    let mut view = View { status, neighbors: Vec::new(), fleet, silence: None, history, scroll: 0 };
    let outcome =
        ratatui::try_init().context("cannot take over the terminal").and_then(|mut screen| {
            view.follow(&daemon.hurried(RESPONSE), interval.to_duration(), &stop, &mut screen)
        });
    ratatui::restore();
    outcome
}

impl View {
    fn follow(
        &mut self,
        daemon: &Daemon,
        interval: Duration,
        stop: &Stop,
        terminal: &mut DefaultTerminal,
    ) -> Result<()> {
        let (start, mut due) = (Instant::now(), Duration::ZERO);
        while !stop.comes_within(Duration::ZERO)? {
            if start.elapsed() >= due {
                due = start.elapsed() + interval;
                self.update(daemon, start.elapsed().into())?;
            }
            terminal.draw(|frame| screen::draw(self, frame))?;
            if event::poll(due.saturating_sub(start.elapsed()).min(RESPONSE))?
                && let Event::Key(KeyEvent { code, modifiers, .. }) = event::read()?
            {
                match code {
                    KeyCode::Char('q' | 'Q') | KeyCode::Esc => break,
                    KeyCode::Char('c') if modifiers.contains(KeyModifiers::CONTROL) => break,
                    KeyCode::Char('f' | 'F') => {
                        (self.fleet, self.scroll) =
                            (self.fleet.take().xor(Some(FleetStatus::default())), 0);
                        self.update_fleet(daemon);
                    }
                    KeyCode::Down | KeyCode::Char('j') => self.scroll += 1,
                    KeyCode::Up | KeyCode::Char('k') => self.scroll = self.scroll.saturating_sub(1),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// A daemon of release 0.1 or 0.2 knows of no fleet, and then the neighbors are shown.
    fn update_fleet(&mut self, daemon: &Daemon) {
        self.fleet = self.fleet.take().and_then(|last| match daemon.fleet(Some(CENSUS_INTERVAL)) {
            Ok(fleet) => Some(fleet),
            Err(error) => error.is::<NoDaemon>().then_some(last),
        });
    }

    fn update(&mut self, daemon: &Daemon, now: Span) -> Result<()> {
        match daemon.full_status().and_then(|status| Ok((status, daemon.full_neighbors()?))) {
            Ok(answers) => {
                (self.status, self.neighbors, self.silence) = (answers.0, answers.1, None);
                self.update_fleet(daemon);
                self.history.add(now, Some(&FullAnswer::of(&self.status, &self.neighbors)));
            }
            Err(error) => {
                self.silence = Some(error.downcast::<NoDaemon>()?.cause);
                self.history.add(now, None);
            }
        }
        Ok(())
    }
}
