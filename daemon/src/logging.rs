//! The log. It goes to standard error, which under systemd is the journal.
//!
//! A thread of its own writes it. Lines for which a stalled reader leaves no room are dropped and
//! counted, and the log says so when it flows again.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use meshtime_protocol::{Node, NodeId};
use tracing::level_filters::LevelFilter;
use tracing::{Level, Metadata, warn};
use tracing_subscriber::fmt::{self, MakeWriter};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::cli::Flags;
use crate::worker::{Outbox, Recipient};

/// The lines that may wait for the reader.
const BACKLOG: usize = 256;

/// How long the daemon's end waits for them.
const PATIENCE: Duration = Duration::from_secs(1);

static OUTBOX: OnceLock<Outbox<Entry>> = OnceLock::new();
static DROPPED: AtomicUsize = AtomicUsize::new(0);

/// Starts the log, for a daemon that was given `flags`.
pub fn start(level: LevelFilter, flags: &Flags) -> io::Result<()> {
    let journal = stderr_is_journal();
    // With a file in use, a line may be about that file.
    let flags = flags.settings_file().is_none().then(|| flags.clone());
    let outbox = Outbox::open("log", BACKLOG, Stderr { journal, flags, reported: 0 })?;
    OUTBOX.get_or_init(|| outbox);

    let color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let (bare, dated) = if journal {
        let layer = fmt::layer().with_writer(Queue).with_ansi(false).with_target(false);
        (Some(layer.with_level(false).without_time()), None)
    } else {
        (None, Some(fmt::layer().with_writer(Queue).with_ansi(color).with_target(false)))
    };
    tracing_subscriber::registry().with(level).with(bare).with(dated).init();
    Ok(())
}

/// Writes the program's last words, if it has any, and gives the log a moment to drain.
pub fn finish(error: Option<String>) {
    let line = error.map(|error| format!("meshtimed: {error}\n"));
    match OUTBOX.get() {
        Some(outbox) => {
            line.into_iter().for_each(|line| post(Level::ERROR, line));
            outbox.flush(PATIENCE);
        }
        // With standard error closed, the exit code says it alone.
        None => drop(io::stderr().write_all(line.unwrap_or_default().as_bytes())),
    }
}

/// How many lines have not reached the log.
pub fn dropped() -> u64 {
    DROPPED.load(Ordering::Relaxed) as u64
}

/// A member's id, and its name if `node` knows it. Whatever the name holds, it stays on its line.
pub fn named(node: &Node, id: NodeId) -> String {
    node.name_of(id)
        .map_or_else(|| id.to_string(), |name| format!("{id} ({})", name.escape_debug()))
}

struct Entry {
    level: Level,
    text: String,
}

fn post(level: Level, text: String) {
    if !OUTBOX.get().is_some_and(|outbox| outbox.post(Entry { level, text })) {
        DROPPED.fetch_add(1, Ordering::Relaxed);
    }
}

/// Takes each line from the formatter, which writes it in one piece.
struct Queue;

struct Line(Level);

impl MakeWriter<'_> for Queue {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line(Level::INFO)
    }

    fn make_writer_for(&self, metadata: &Metadata<'_>) -> Line {
        Line(*metadata.level())
    }
}

impl Write for Line {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        post(self.0, String::from_utf8_lossy(bytes).into_owned());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Stderr {
    journal: bool,
    /// The flags, if they are all the settings that there are.
    flags: Option<Flags>,
    /// The dropped lines that the log has told of.
    reported: u64,
}

impl Recipient<Entry> for Stderr {
    fn deliver(&mut self, Entry { level, mut text }: Entry) {
        if let Some(flags) = &self.flags {
            text = flags.reword(&text);
        }
        if self.journal {
            text = text.lines().map(|line| format!("<{}>{line}\n", priority(level))).collect();
        }
        if io::stderr().write_all(text.as_bytes()).is_err() {
            DROPPED.fetch_add(1, Ordering::Relaxed);
            // Telling of it would fail in its turn, and so on for ever.
            self.reported += 1;
        }
    }

    fn caught_up(&mut self) {
        let dropped = dropped();
        let lines = dropped - std::mem::replace(&mut self.reported, dropped);
        if lines > 0 {
            warn!("the log's reader fell behind; lines dropped: {lines}");
        }
    }
}

/// As syslog numbers them. The journal takes it from the start of a line.
fn priority(level: Level) -> u8 {
    match level {
        Level::ERROR => 3,
        Level::WARN => 4,
        Level::INFO => 6,
        _ => 7,
    }
}

/// Children of a service inherit the variable, so it counts only if it names this very stream.
fn stderr_is_journal() -> bool {
    let ours = nix::sys::stat::fstat(io::stderr());
    let ours = ours.map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    ours.is_ok_and(|ours| std::env::var("JOURNAL_STREAM") == Ok(ours))
}
