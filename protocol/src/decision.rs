//! A node's changes of reference, for its log.

use std::fmt;

use crate::id::{EpochId, NodeId};

/// One change of reference, role, term or epoch. It displays as the reason for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    /// The reference from now on. It is the node itself if that has taken the lead.
    pub reference: NodeId,
    /// The reference's term.
    pub term: u32,
    /// The epoch from now on.
    pub epoch: EpochId,
    pub(crate) reason: &'static str,
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.reason)
    }
}
