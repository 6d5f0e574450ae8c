//! Queues that other traffic fills.

use meshtime_protocol::Span;
use rand::Rng;

use crate::Delay;

/// Which of a Wi-Fi interface's queues a packet asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Priority {
    /// The queue that bulk traffic fills.
    #[default]
    BestEffort,
    /// The queue that is served first.
    Voice,
}

impl Priority {
    /// The queue for a packet with that DSCP. Every Linux release maps the classes 6 and 7 to voice.
    pub const fn of_dscp(dscp: u8) -> Self {
        if dscp >= 48 { Self::Voice } else { Self::BestEffort }
    }
}

/// The other traffic of one host, such as a video stream.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Load {
    /// The wait in the host's own queue, for what it sends.
    pub uplink: Option<Delay>,
    /// The wait in the queue that its access point or switch keeps for it.
    pub downlink: Option<Delay>,
    /// The longest wait for the air, for every frame on the host's channel, whatever its priority.
    pub air: Span,
    /// Whether voice packets pass the two queues.
    pub honors_priority: bool,
}

impl Load {
    /// How long a packet from the host waits in its queue.
    pub fn uplink_wait(&self, priority: Priority, rng: &mut impl Rng) -> Span {
        self.wait(self.uplink.as_ref(), priority, rng)
    }

    /// How long a packet for the host waits in the queue that leads to it.
    pub fn downlink_wait(&self, priority: Priority, rng: &mut impl Rng) -> Span {
        self.wait(self.downlink.as_ref(), priority, rng)
    }

    /// How long a frame on the host's channel waits for the air.
    pub fn air_wait(&self, rng: &mut impl Rng) -> Span {
        self.air.mul_f64(rng.random())
    }

    /// The longest that a round trip waits, with no priority.
    pub fn longest_wait(&self) -> Span {
        let queues = self.uplink.iter().chain(&self.downlink);
        queues.fold(self.air * 2, |sum, queue| sum + queue.quantile(1.0))
    }

    fn wait(&self, queue: Option<&Delay>, priority: Priority, rng: &mut impl Rng) -> Span {
        let passes = self.honors_priority && priority == Priority::Voice;
        queue.filter(|_| !passes).map_or(Span::ZERO, |queue| queue.draw(rng))
    }
}
