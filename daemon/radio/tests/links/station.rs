//! A link with a node to seal its frames, and a record of what it reported.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use meshtime_protocol::key::Keyring;
use meshtime_protocol::link::SendStamp;
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::path::Address;
use meshtime_protocol::{AlgorithmKind, LinkId, LocalTime, Node, NodeId, Span};
use meshtime_radio::{Backlog, Event, Link, LinkConfig};
use nix::poll::{PollFd, PollFlags, poll};
use nix::time::ClockId;

const TIME_OUT: Duration = Duration::from_secs(30);

pub struct Station {
    pub link: Link,
    pub heard: Vec<(Vec<u8>, LocalTime)>,
    /// Of the last frame that was heard.
    pub source: Option<Address>,
    pub stamps: Vec<SendStamp>,
    node: Node,
    /// The node's time, which leaps ahead whenever a frame is wanted.
    node_time: LocalTime,
}

impl Station {
    pub fn open(settings: impl Into<LinkConfig>) -> Self {
        let settings = settings.into();
        let keyring = Keyring::open("links");
        let config = Config::new(NodeId(1), keyring, AlgorithmKind::Tsf, vec![settings.profile()]);
        let node = Node::new(LocalTime::ZERO, config, Start::cold(now().as_nanos() as u64));
        let link = Link::open_with(settings, false).unwrap();
        Self {
            link,
            heard: Vec::new(),
            source: None,
            stamps: Vec::new(),
            node,
            node_time: LocalTime::ZERO,
        }
    }

    /// Sends a frame, and gives its payload.
    pub fn send(&mut self) -> Vec<u8> {
        self.send_to(None)
    }

    /// Sends a frame to one member or to all, and gives its payload.
    pub fn send_to(&mut self, to: Option<Address>) -> Vec<u8> {
        self.node_time += Span::from_secs(10);
        let transmission = self.node.transmit(self.node_time, LinkId(0)).unwrap();
        let payload = transmission.payload.clone();
        self.link.send_to(transmission, to);
        payload
    }

    /// Waits up to 20 ms for the descriptor, as an event loop would, and takes what is there.
    pub fn turn(&mut self) {
        if poll(&mut [PollFd::new(self.link.as_fd(), PollFlags::POLLIN)], 20u8) == Ok(0) {
            return;
        }
        let mut record = |event: Event<'_>, source| match event {
            Event::Frame { payload, arrival } => {
                self.heard.push((payload.into(), arrival.local));
                self.source = source;
            }
            Event::Sent { stamp, .. } => self.stamps.push(stamp),
            Event::Overheard { .. } | Event::Dropped(_) => {}
        };
        while self.link.poll_from(&mut record) == Backlog::More {}
    }

    pub fn until(&mut self, what: &str, mut condition: impl FnMut(&mut Self) -> bool) {
        let start = Instant::now();
        while !condition(self) {
            assert!(start.elapsed() < TIME_OUT, "never {what}: {:?}", self.link.status());
            self.turn();
        }
    }

    pub fn arrival_of(&self, payload: &[u8]) -> Option<LocalTime> {
        self.heard.iter().find(|heard| heard.0 == payload).map(|heard| heard.1)
    }

    /// Sends until `other` hears a frame. The first may come before the kernel has begun to stamp.
    pub fn reach(&mut self, other: &mut Self) {
        self.reach_at(other, None);
    }

    /// As [`reach`](Self::reach), with frames to an address. Gives the source that `other` saw.
    pub fn reach_at(&mut self, other: &mut Self, to: Option<Address>) -> Address {
        other.until("heard a frame", |other| {
            let payload = self.send_to(to);
            self.turn();
            other.turn();
            other.heard.last().is_some_and(|heard| heard.0 == payload)
        });
        other.source.unwrap()
    }

    /// Sends one frame, and gives its send stamp and its arrival at `other`.
    pub fn exchange(&mut self, other: &mut Self) -> (LocalTime, LocalTime) {
        self.turn();
        self.stamps.clear();
        let payload = self.send();
        other.until("heard the frame", |other| other.arrival_of(&payload).is_some());
        self.until("stamped the frame", |this| !this.stamps.is_empty());
        let [SendStamp::Before(sent) | SendStamp::Wired(sent)] = self.stamps[..] else {
            panic!("{:?}", self.stamps)
        };
        (sent, other.arrival_of(&payload).unwrap())
    }
}

pub fn now() -> LocalTime {
    LocalTime::ZERO + Duration::from(ClockId::CLOCK_MONOTONIC_RAW.now().unwrap()).into()
}

/// The loopback broadcast address, with a port that is free for as long as the socket lives.
pub fn loopback_broadcast() -> (SocketAddr, UdpSocket) {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    socket.set_broadcast(true).unwrap();
    ((Ipv4Addr::new(127, 255, 255, 255), socket.local_addr().unwrap().port()).into(), socket)
}
