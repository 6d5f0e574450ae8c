//! Which nodes are connected, so that they could share an epoch.

use super::host::Host;
use crate::model::Channel;
use crate::scenario::Radio;

/// A number for each node that is able to keep time with others. Two have the same if a chain of
/// such nodes joins them, in which each hears the next and is heard by it.
pub(super) fn find(hosts: &[Host<'_>], channel: &Channel<'_>, radio: &Radio) -> Vec<Option<usize>> {
    let able =
        |node: usize| hosts[node].is_sound() && hosts[node].trouble.loss.max(radio.loss) < 1.0;
    let mut islands = vec![None; hosts.len()];
    for first in (0..hosts.len()).filter(|&node| able(node)) {
        if islands[first].is_some() {
            continue;
        }
        islands[first] = Some(first);
        let mut frontier = vec![first];
        while let Some(node) = frontier.pop() {
            channel.each_hearer(node, |other, _| {
                if islands[other].is_none() && able(other) && channel.answers(other, node) {
                    islands[other] = Some(first);
                    frontier.push(other);
                }
            });
        }
    }
    islands
}
