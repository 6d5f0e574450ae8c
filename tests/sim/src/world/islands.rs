//! Which nodes are connected, so that they could share an epoch.

use super::host::Host;
use super::network::Network;
use crate::radio::Channel;
use crate::scenario::Radio;

/// A number for each node that is able to keep time with others. Two have the same if frames pass
/// both ways between them: through the network, or else along a chain of such nodes.
pub(super) fn find(
    hosts: &[Host<'_>],
    channel: &Channel<'_>,
    network: Option<&Network<'_>>,
    radio: &Radio,
) -> Vec<Option<usize>> {
    let is_able = |host: &Host<'_>| host.is_sound() && host.trouble.loss.max(radio.loss) < 1.0;
    let able: Vec<_> = hosts.iter().map(is_able).collect();
    let mut islands = Islands((0..hosts.len()).collect());
    if let Some(network) = network {
        network.each_connection(channel, |one, other| islands.join(one, other));
    } else {
        for node in (0..hosts.len()).filter(|&node| able[node]) {
            channel.each_hearer(node, |other, _| {
                if other < node && able[other] && channel.answers(other, node) {
                    islands.join(node, other);
                }
            });
        }
    }
    (0..hosts.len()).map(|node| able[node].then(|| islands.root(node))).collect()
}

/// Disjoint sets: each node's parent.
struct Islands(Vec<usize>);

impl Islands {
    fn join(&mut self, one: usize, other: usize) {
        let (one, other) = (self.root(one), self.root(other));
        self.0[one.max(other)] = one.min(other);
    }

    fn root(&mut self, mut node: usize) -> usize {
        while self.0[node] != node {
            self.0[node] = self.0[self.0[node]];
            node = self.0[node];
        }
        node
    }
}
