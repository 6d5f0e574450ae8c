//! What radios' drivers do to our frames. Links, `probe` and docs/adapters.md all go by one table.

mod entry;
mod table;
#[cfg(test)]
mod tests;

pub use entry::{Counter, Driver, Surroundings, ath10k_is_raw};

impl Driver {
    /// The entry for the driver that the kernel calls so.
    pub fn named(name: Option<&str>) -> &'static Self {
        let matches = |pattern: &&str| match (name, pattern.split_once('*')) {
            (Some(name), Some((start, end))) => {
                name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end))
            }
            _ => name == Some(*pattern),
        };
        table::TABLE.iter().find(|it| it.patterns.iter().any(matches)).unwrap_or(&table::UNKNOWN)
    }
}
