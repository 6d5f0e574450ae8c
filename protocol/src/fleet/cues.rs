//! The cues that a node has given, and who has acknowledged each.

use std::collections::{BTreeSet, VecDeque};

use meshtime_core::internal::cue::Cue;

use super::call::CUE_AFTERMATH;
use super::roster::MAX_MEMBERS;
use super::wire::CallId;
use crate::context::Context;
use crate::id::NodeId;
use crate::time::{LocalTime, Span};

/// The most cues that can lie ahead at a node.
pub const MAX_CUES: usize = 16;

/// A node takes a cue only this long before its instant, so that programs have time to learn of it.
pub const LEAST_NOTICE: Span = Span::from_millis(50);

/// A cue is given at least this far ahead.
pub const SHORTEST_LEAD: Span = Span::from_millis(100);

/// A cue is given at most this far ahead.
pub const LONGEST_LEAD: Span = Span::from_secs(3600);

/// Why a node does not give a cue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CueError {
    /// The node has no time to name an instant in.
    #[error("this node serves no time yet\nhint: `meshtimectl wait` returns once it does")]
    Listening,
    /// The instant is too near or too far.
    #[error("a cue cannot be given {0} ahead\nhint: give {SHORTEST_LEAD} to {LONGEST_LEAD}")]
    Lead(Span),
    /// There is no room for it.
    #[error("{MAX_CUES} cues lie ahead already\nhint: wait until one of them has fired")]
    TooMany,
}

/// Whether a node can take `cue` now. A late one, or one from a recording, lies in its past.
pub(super) fn is_in_time(cx: &Context, cue: &Cue) -> bool {
    let leads = LEAST_NOTICE..=LONGEST_LEAD + CUE_AFTERMATH;
    !cx.listening && cue.timeline == cx.timeline && leads.contains(&(cue.instant - cx.time()))
}

/// The latest cues of this node's own, oldest first.
#[derive(Debug, Default)]
pub(super) struct GivenCues(VecDeque<Given>);

#[derive(Debug)]
pub(super) struct Given {
    pub id: CallId,
    pub cue: Cue,
    pub acknowledged: BTreeSet<NodeId>,
    /// When the last acknowledgement came that was new.
    pub last_news: LocalTime,
    /// When no more can come.
    pub ends: LocalTime,
}

impl GivenCues {
    pub fn add(&mut self, now: LocalTime, id: CallId, cue: Cue, ends: LocalTime) {
        if self.0.len() >= 4 * MAX_CUES {
            let oldest = self.0.iter().position(|given| given.ends < now);
            self.0.remove(oldest.unwrap_or(0));
        }
        let acknowledged = BTreeSet::from([id.caller]);
        self.0.push_back(Given { id, cue, acknowledged, last_news: now, ends });
    }

    pub fn acknowledge(&mut self, now: LocalTime, id: CallId, node: NodeId) {
        if let Some(given) = self.0.iter_mut().find(|given| given.id == id)
            && given.acknowledged.len() <= MAX_MEMBERS
            && given.acknowledged.insert(node)
        {
            given.last_news = now;
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Given> {
        self.0.iter()
    }
}
