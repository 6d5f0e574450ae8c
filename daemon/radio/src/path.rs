//! The way that frames can be expected to take from an interface.

use meshtime_protocol::path::PathKind;

use crate::cell::{Cell, CellKind};
use crate::interface::Framing;
use crate::settings::LinkKind;

/// What an interface suggests of the way to its neighbors. A node goes by evidence instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExpectedPath {
    /// What will become of broadcasts.
    pub kind: PathKind,
    /// The same in plain words.
    pub words: &'static str,
}

impl ExpectedPath {
    pub(crate) fn of(
        framing: Framing,
        link: LinkKind,
        is_radio: bool,
        cell: Option<&Cell>,
    ) -> Self {
        let (kind, words) = match (link, cell.map(|cell| cell.kind)) {
            (LinkKind::Wifi | LinkKind::Wpan, _) | (_, Some(CellKind::Ibss | CellKind::Ocb)) => {
                (PathKind::Direct, "direct: broadcasts reach neighbors over the air, at once")
            }
            (_, Some(CellKind::AccessPoint)) => (
                PathKind::Relayed,
                "through the access point: it repeats broadcasts, and holds them while a station \
                 dozes, so time goes by unicast",
            ),
            (_, Some(CellKind::Mesh)) => (
                PathKind::Relayed,
                "through the mesh: it forwards broadcasts hop by hop, so time goes by unicast",
            ),
            _ if framing == Framing::Loopback => {
                (PathKind::Direct, "direct: to daemons on this host only")
            }
            (_, None) if is_radio => {
                (PathKind::Unknown, "none yet: connect it, or give the link `ibss` or `mesh`")
            }
            (_, None) => (
                PathKind::Unknown,
                "by wire: direct on a cable, relayed behind a switch or an access point",
            ),
        };
        Self { kind, words }
    }
}
