//! What a daemon is asked and tells of the whole network.

use serde::{Deserialize, Serialize};

use crate::id::{EpochId, NodeId, TimelineId};
use crate::key::Fingerprint;
use crate::state::State;
use crate::time::NetworkTime;

/// No reply to a [`FleetCommand`] is longer than this many bytes.
pub const MAX_FLEET_REPLY: usize = 8 << 20;

/// What the daemon can be asked since release 0.3. A request holds its fields beside `version`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
#[non_exhaustive]
pub enum FleetCommand {
    /// Gives a [`FleetStatus`] at once, with what the node knows now.
    Fleet {
        /// Also begins a census, unless one is running or began no longer ago than this.
        max_age_ms: Option<u64>,
    },
    /// Takes members off the roster, and gives a list of [`MemberName`]. Only root and the daemon's
    /// own user may ask.
    Forget {
        /// Their name, or an id.
        member: String,
    },
    /// Gives a cue, and a [`CueStatus`]. Only root, the daemon's own user and the group in
    /// `fleet.cue_group` may ask.
    Cue {
        /// What programs wait for.
        name: String,
        /// How long from now it fires.
        lead_ns: i64,
    },
    /// Gives the [`CueStatus`] of a recent cue of this node's.
    CueStatus {
        /// Its instant.
        network_ns: NetworkTime,
    },
    /// A command of a later release.
    #[serde(other)]
    Unknown,
}

/// The members of a network, as one of them knows them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FleetStatus {
    /// In order of name. The node itself is among them.
    pub members: Vec<MemberStatus>,
    /// The change of keys that is under way.
    pub key_change: Option<KeyChange>,
    /// Nodes that are not on the roster, and send under the network's name with a key that is not
    /// accepted. Anyone can forge such frames.
    pub refused_strangers: Vec<NodeId>,
    /// How fresh all this is.
    pub census: CensusStatus,
}

/// One member. Of one that is missing, only its name, its release and its keys are told.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its id; none if it is expected, and has never been met.
    pub node: Option<NodeId>,
    /// What people call it. Like its release and its warnings, it is outside text.
    pub name: Option<String>,
    /// Whether it can be reached.
    pub present: bool,
    /// It has been away for so long that `status` warns of it. For a while after this node's start,
    /// a member can be neither present nor overdue.
    pub overdue: bool,
    /// It is the node that tells this.
    #[serde(rename = "self")]
    pub is_self: bool,
    /// It has answered the latest census, or a neighbor has done so for it.
    pub answered: bool,
    /// What is told of it comes from a neighbor, as it does not answer itself.
    pub second_hand: bool,
    /// It is missing, and frames with its id come with a key that is not accepted.
    pub key_refused: bool,
    /// How long ago any member last heard it.
    pub last_heard_ms: Option<u64>,
    /// Where it stands with its network.
    pub state: Option<State>,
    /// The timeline that it is on.
    pub timeline: Option<TimelineId>,
    /// The stretch of its reference's clock that its bound refers to.
    pub epoch: Option<EpochId>,
    /// It serves a time, with the timeline and the epoch of the node that tells this.
    pub shares_epoch: bool,
    /// How far its clock can be from its reference's.
    pub error_bound_ns: Option<i64>,
    /// How far its system clock is ahead of the network's UTC, to seven digits.
    pub system_offset_ns: Option<i64>,
    /// Its daemon's release.
    pub release: Option<String>,
    /// The keys that it accepts. It seals with the first.
    pub keys: Vec<Fingerprint>,
    /// Its first key has been promoted, and the others have yet to be dropped.
    pub key_promoted: bool,
    /// The first lines of its first few warnings.
    pub warnings: Vec<String>,
}

/// A member in a list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MemberName {
    /// Its id; none if it is expected, and has never been met.
    pub node: Option<NodeId>,
    /// What people call it, which is outside text.
    pub name: Option<String>,
}

/// A node's censuses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CensusStatus {
    /// One is under way.
    pub running: bool,
    /// How many have ended.
    pub ended: u64,
    /// How long ago the last of those began.
    pub age_ms: Option<u64>,
}

/// How far the network has come on its way to a new key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KeyChange {
    /// The new key.
    pub key: Fingerprint,
    /// The last round that any member has done.
    pub round: KeyRound,
    /// Every member has done it, so the next can begin.
    pub complete: bool,
    /// The members that have not, or of which that is not known.
    pub waiting_for: Vec<MemberName>,
}

/// The rounds of a change of keys, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum KeyRound {
    /// Members come to accept the new key.
    Add,
    /// They come to seal with it.
    Promote,
    /// They cease to accept the old one.
    Drop,
}

/// How a cue has fared.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CueStatus {
    /// Its name.
    pub name: String,
    /// Its instant.
    pub network_ns: NetworkTime,
    /// The timeline that the instant lies on.
    pub timeline: TimelineId,
    /// The members that have it, and had it in time. The node itself is among them.
    pub acknowledged: Vec<MemberName>,
    /// The members that have not said so.
    pub missing: Vec<MemberName>,
    /// No more acknowledgements are to be expected.
    pub settled: bool,
}

impl MemberStatus {
    /// Its id and its name.
    pub fn identity(&self) -> MemberName {
        MemberName { node: self.node, name: self.name.clone() }
    }
}

impl MemberName {
    /// Whether `word` is its name or its id.
    pub fn is_called(&self, word: &str) -> bool {
        let is_id = |node: NodeId| word.len() == 8 && u32::from_str_radix(word, 16) == Ok(node.0);
        self.name.as_deref() == Some(word) || self.node.is_some_and(is_id)
    }
}

/// `0badcafe (mast-3)`. The id comes first, so that no name can pass for another node's id.
impl std::fmt::Display for MemberName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.node, self.name.as_deref().map(str::escape_debug)) {
            (Some(node), Some(name)) => write!(f, "{node} ({name})"),
            (Some(node), None) => write!(f, "{node}"),
            (None, Some(name)) => write!(f, "{name} (never met)"),
            (None, None) => f.write_str("an unknown member"),
        }
    }
}
