//! Why there is no map, or no time for a stamp.

use crate::Aligned;

/// What is wrong with the records or with what was asked of them, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

impl Error {
    pub(crate) fn new(cause: impl AsRef<str>, cure: impl AsRef<str>) -> Self {
        Self(format!("{}\nhint: {}", cause.as_ref(), cure.as_ref()))
    }
}

/// Why a stamp has no place on the axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unaligned {
    /// The clock never had that value while it was recorded.
    #[error("the node's records do not cover that time")]
    Outside,
    /// The clock had that value more than once. This is the first time.
    #[error("the clock read the same twice, after a step back or in another boot")]
    Ambiguous(Aligned),
    /// In that boot, the node met neither the others nor any node that did.
    #[error("no chain of meetings joins the node to the others in that boot")]
    Unjoined,
}
