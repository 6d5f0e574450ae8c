//! How many frames the nodes send.

use std::collections::VecDeque;

use meshtime_protocol::Span;

use crate::TrueTime;

const SECOND: Span = Span::from_secs(1);

#[derive(Debug)]
pub(super) struct Traffic {
    halfway: TrueTime,
    senders: Vec<Sender>,
    pub sent: u64,
    pub clear: u64,
    pub in_second_half: u64,
    pub bytes: u64,
    /// The most frames that one node has sent within a second, and the same in the second half.
    pub peak: usize,
    pub settled_peak: usize,
}

#[derive(Clone, Debug, Default)]
struct Sender {
    sent: u64,
    last_second: VecDeque<TrueTime>,
}

impl Traffic {
    pub fn new(nodes: usize, halfway: TrueTime) -> Self {
        let senders = vec![Sender::default(); nodes];
        let (sent, clear, in_second_half, bytes) = (0, 0, 0, 0);
        Self { halfway, senders, sent, clear, in_second_half, bytes, peak: 0, settled_peak: 0 }
    }

    /// Counts a frame. It is `clear` if it collided nowhere.
    pub fn count(&mut self, at: TrueTime, node: usize, bytes: usize, clear: bool) {
        self.sent += 1;
        self.clear += u64::from(clear);
        self.bytes += bytes as u64;
        let Sender { sent, last_second } = &mut self.senders[node];
        *sent += 1;
        last_second.drain(..last_second.partition_point(|&earlier| at - earlier >= SECOND));
        last_second.push_back(at);
        self.peak = self.peak.max(last_second.len());
        if at > self.halfway {
            self.in_second_half += 1;
            self.settled_peak = self.settled_peak.max(last_second.len());
        }
    }

    /// The frames of the node that sent most.
    pub fn of_busiest(&self) -> u64 {
        self.senders.iter().map(|sender| sender.sent).max().unwrap_or(0)
    }
}
