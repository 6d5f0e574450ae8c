//! The live view: what it knows, and its loop.

mod history;
mod screen;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use meshtime_protocol::Span;
use meshtime_protocol::control::{FullNeighbor, FullStatus};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};

use crate::daemon::{Daemon, NoDaemon};
use crate::record::FullAnswer;
use crate::stop::Stop;
use history::History;

/// How long a signal, or a key while the daemon hangs, may go unnoticed.
const RESPONSE: Duration = Duration::from_millis(500);

/// All that is on the screen.
#[derive(Debug)]
struct View {
    /// The daemon's last answer.
    status: FullStatus,
    neighbors: Vec<FullNeighbor>,
    /// Why it does not answer now.
    silence: Option<String>,
    history: History,
    /// The neighbors that have been scrolled off the top.
    scroll: usize,
}

/// Takes over the terminal until the user leaves.
pub fn run(daemon: &Daemon, status: FullStatus, interval: Span) -> Result<()> {
    let stop = Stop::catch()?;
    let history = History::new(interval);
    let mut view = View { status, neighbors: Vec::new(), silence: None, history, scroll: 0 };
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
                    KeyCode::Down | KeyCode::Char('j') => self.scroll += 1,
                    KeyCode::Up | KeyCode::Char('k') => self.scroll = self.scroll.saturating_sub(1),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn update(&mut self, daemon: &Daemon, now: Span) -> Result<()> {
        match daemon.full_status().and_then(|status| Ok((status, daemon.full_neighbors()?))) {
            Ok(answers) => {
                (self.status, self.neighbors, self.silence) = (answers.0, answers.1, None);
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
