//! Warnings that last for as long as their cause.

use meshtime_protocol::Span;
use tracing::warn;

/// Something that is wrong for now. It is logged when it begins.
#[derive(Debug, Default)]
pub struct Trouble(Option<String>);

impl Trouble {
    pub fn set(&mut self, trouble: Option<String>) {
        if let (None, Some(new)) = (&self.0, &trouble) {
            warn!("{new}");
        }
        self.0 = trouble;
    }

    /// The cause, and the cure on a line that starts with `hint:`.
    pub fn text(&self) -> Option<&str> {
        self.0.as_deref()
    }
}

/// A lead in words, such as "3 s behind".
pub fn side(ahead: Span) -> String {
    format!("{} {}", ahead.abs(), if ahead > Span::ZERO { "ahead of" } else { "behind" })
}
