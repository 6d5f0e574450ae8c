//! What a node knows of its links, and what they tell it.

use serde::{Deserialize, Serialize};

use crate::id::LinkId;
use crate::path::{Address, PathKind};
use crate::time::{LocalTime, NetworkTime, RadioTime, Span};

/// The payload that every link can carry: an 802.15.4 frame with two long addresses.
pub const MIN_PAYLOAD: usize = 104;

/// The lasting properties of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkProfile {
    /// The longest payload to send; at least [`MIN_PAYLOAD`].
    pub max_payload: usize,
    /// A frame goes on the air at the very instant of [`Node::transmit`](crate::Node::transmit),
    /// as the papers assume. No Linux link does that.
    pub exact_send: bool,
    /// The constant part of this host's receive latency, which no exchange of frames reveals.
    pub latency: Span,
    /// A frame holds the channel for milliseconds, as on 802.15.4, so air time is scarce.
    pub slow: bool,
    /// Nothing is ever sent.
    pub listen_only: bool,
}

impl Default for LinkProfile {
    fn default() -> Self {
        Self {
            max_payload: MIN_PAYLOAD,
            exact_send: false,
            latency: Span::ZERO,
            slow: false,
            listen_only: false,
        }
    }
}

/// What a node may do with a link, beyond its [`LinkProfile`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkOptions {
    /// The driver says where each frame came from, and heeds [`Transmission::destination`].
    pub unicast: bool,
    /// Members that no broadcast reaches. They need `unicast`.
    pub peers: Vec<Address>,
    /// What the kind of interface suggests: `Direct` for an IBSS or loopback, `Relayed` for a
    /// station or a mesh point. It only decides what the node tries first.
    pub expected: PathKind,
    /// Neighbors are measured over the link, and no time passes over it either way.
    pub witness: bool,
}

/// When and how a frame came in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival {
    /// The kernel's stamp, less the frame's air time where the link knows it. So it is the
    /// frame's start plus the host's latency.
    pub local: LocalTime,
    /// The adapter's counter at the frame's start, as reported: it may be zero, or have wrapped.
    pub radio: Option<RadioTime>,
    /// The signal strength.
    pub signal_dbm: Option<i8>,
}

impl Arrival {
    /// An arrival with a software stamp alone.
    pub const fn at(local: LocalTime) -> Self {
        Self { local, radio: None, signal_dbm: None }
    }
}

/// An 802.11 beacon of a transmitter that is not a member: an access point, an IBSS or a mesh.
///
/// Anyone can forge one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ForeignBeacon<'a> {
    /// The transmitter's address.
    pub transmitter: [u8; 6],
    /// The beacon's Timestamp field: the transmitter's timer as the frame went out.
    pub timer: NetworkTime,
    /// How long after the frame's start the timer was read: the air time of the MAC header.
    pub timer_delay: Span,
    /// The name of the transmitter's IBSS, if it is in one.
    pub ibss: Option<&'a [u8]>,
}

/// What a link learned about when a frame left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendStamp {
    /// Taken on the way to the adapter: the frame started no earlier.
    Before(LocalTime),
    /// Taken as a wired driver handed it to the adapter. With no channel to wait for, the way from
    /// there to a receive stamp takes a steady time.
    Wired(LocalTime),
    /// Taken when the adapter reported the frame as sent, less its air time. Like a software
    /// receive stamp, it is the frame's start plus the host's latency.
    After(LocalTime),
}

impl SendStamp {
    /// The stamp itself.
    pub fn at(self) -> LocalTime {
        let (Self::Before(at) | Self::Wired(at) | Self::After(at)) = self;
        at
    }

    /// The same kind of stamp, on a clock that reads `at` then.
    #[must_use]
    pub fn with(mut self, at: LocalTime) -> Self {
        let (Self::Before(old) | Self::Wired(old) | Self::After(old)) = &mut self;
        *old = at;
        self
    }
}

/// Stands for one sent frame until its stamp is known.
///
/// It cannot be copied, so a frame gets at most one stamp, and never another frame's. Drop it if
/// the link gives none.
#[derive(Debug, PartialEq, Eq)]
pub struct SendToken {
    pub(crate) link: LinkId,
    pub(crate) sequence: u32,
    pub(crate) destination: Option<Address>,
}

/// A payload to send at once.
#[derive(Debug)]
#[must_use]
pub struct Transmission {
    /// The sealed frame.
    pub payload: Vec<u8>,
    /// To hand back with the send stamp.
    pub token: SendToken,
}

impl Transmission {
    /// The one member that it is for; `None` for a broadcast. Only a link with
    /// [`LinkOptions::unicast`] gets any other.
    pub fn destination(&self) -> Option<Address> {
        self.token.destination
    }
}

/// Why a received frame was ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DropCause {
    /// Not a meshtime frame.
    Foreign,
    /// Cut short, malformed, or with a wrong checksum or tag.
    Damaged,
    /// In a format that this release does not know.
    Version,
    /// Of a network with another name.
    OtherNetwork,
    /// Sealed with a key that this node does not have.
    WrongKey,
    /// Seen before, or older than its sender's last frame allows.
    Replayed,
    /// From a sender that has yet to show that its frames are not a recording.
    Unproven,
    /// From a new sender, with the neighbor table full.
    TableFull,
}

impl DropCause {
    /// Every cause.
    pub const ALL: [Self; 8] = [
        Self::Foreign,
        Self::Damaged,
        Self::Version,
        Self::OtherNetwork,
        Self::WrongKey,
        Self::Replayed,
        Self::Unproven,
        Self::TableFull,
    ];

    /// The name in JSON and in metrics.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Foreign => "foreign",
            Self::Damaged => "damaged",
            Self::Version => "version",
            Self::OtherNetwork => "other_network",
            Self::WrongKey => "wrong_key",
            Self::Replayed => "replayed",
            Self::Unproven => "unproven",
            Self::TableFull => "table_full",
        }
    }
}

/// The frames that passed over one link.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkCounters {
    /// Handed to the link.
    pub sent: u64,
    /// Accepted.
    pub received: u64,
    dropped: [u64; DropCause::ALL.len()],
}

impl LinkCounters {
    /// Frames ignored for that cause.
    pub fn dropped(&self, cause: DropCause) -> u64 {
        self.dropped[cause as usize]
    }

    pub(crate) fn count_drop(&mut self, cause: DropCause) {
        self.dropped[cause as usize] += 1;
    }
}
