//! What a node does with each link, and what it learns over them.

use super::Node;
use crate::id::{LinkId, NodeId, PeerId};
use crate::link::LinkOptions;
use crate::path::PathReport;
use crate::time::LocalTime;
use crate::witness::Witnessed;

impl Node {
    /// Sets a link's options. Call it before the first event, and again when `peers` resolve anew.
    pub fn set_link_options(&mut self, link: LinkId, options: LinkOptions) {
        let (now, port) = (self.cx.now, &mut self.cx.ports[link.0]);
        if options.witness && !port.options.witness {
            port.keepalive_due = now;
        }
        port.directory.set_peers(now, &options.peers);
        port.options = options;
        self.conclude();
    }

    /// The way to a neighbor.
    pub fn path_to(&self, peer: PeerId) -> PathReport {
        self.algorithm.path_to(&self.cx, peer)
    }

    /// The latest measurement of each neighbor that serves time on a witness link.
    pub fn witnessed(&self) -> Vec<Witnessed> {
        self.witness.latest().copied().collect()
    }

    /// When a neighbor last showed that it had heard a frame that was sent on `link`.
    pub fn last_echo(&self, link: LinkId) -> Option<LocalTime> {
        self.cx.ports[link.0].last_echo
    }

    /// Whether another live node has this one's id. The driver should start anew under another.
    pub fn has_twin(&self) -> bool {
        self.twin
    }

    /// Sets the name that the node tells its neighbors. It is cut to [`MAX_NAME`](super::MAX_NAME) bytes.
    pub fn set_name(&mut self, name: &str) {
        self.names.set_own(name);
    }

    /// The name of this node or of a neighbor. It is outside text, and may hold any character.
    pub fn name_of(&self, node: NodeId) -> Option<&str> {
        if node == self.cx.id { self.names.own() } else { self.names.of(node) }
    }
}
