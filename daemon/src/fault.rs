//! What is wrong with a setting.

/// A setting that cannot work.
#[derive(Debug)]
pub struct Fault {
    /// As in `link.0.channel`.
    pub setting: String,
    pub cause: String,
    pub cure: String,
}

impl Fault {
    pub fn new(setting: &str, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { setting: setting.to_owned(), cause: cause.into(), cure: cure.into() }
    }

    /// Whether it is about that setting, or about something in that table.
    pub fn is_about(&self, name: &str) -> bool {
        self.setting.split('.').next() == Some(name)
    }
}
