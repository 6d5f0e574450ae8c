//! The members that no broadcast reaches, and when to call on each.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use crate::frame::Reader;
use crate::id::NodeId;
use crate::path::Address;
use crate::time::{LocalTime, Span};

/// The most addresses that are learned from others.
const MOST_LEARNED: usize = 64;

/// A member that answers is called on this often, which keeps it a neighbor.
const KEEPALIVE: Span = Span::from_secs(4);

/// Among many, each has a turn of this length instead.
const TURN: Span = Span::from_millis(700);

/// An address that does not answer is tried after the first pause, and then ever less often.
const PAUSES: (Span, Span) = (Span::from_millis(500), Span::from_secs(8));

/// A learned address is dropped after this many calls with no answer.
const PATIENCE: u8 = 6;

/// The least time between two calls.
const SPACING: Span = Span::from_millis(250);

#[derive(Debug, Default)]
pub(crate) struct Directory {
    entries: BTreeMap<Address, Entry>,
    last_call: Option<LocalTime>,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    /// It is one of the link's `peers`.
    configured: bool,
    due: LocalTime,
    unanswered: u8,
}

impl Directory {
    pub fn set_peers(&mut self, now: LocalTime, peers: &[Address]) {
        self.entries
            .iter_mut()
            .for_each(|(address, entry)| entry.configured = peers.contains(address));
        for &address in peers {
            self.entries.entry(address).or_insert(Entry {
                configured: true,
                due: now,
                unanswered: 0,
            });
        }
    }

    pub fn is_configured(&self, address: Address) -> bool {
        self.entries.get(&address).is_some_and(|entry| entry.configured)
    }

    /// Notes an address at which there may be a member, to be called when it is `due`.
    pub fn learn(&mut self, due: LocalTime, address: Address) {
        if self.entries.values().filter(|entry| !entry.configured).count() < MOST_LEARNED {
            self.entries.entry(address).or_insert(Entry { configured: false, due, unanswered: 0 });
        }
    }

    /// Notes a fresh frame from `address`. A member that broadcasts reach needs no calls.
    pub fn heard(&mut self, now: LocalTime, address: Address, routed: bool) {
        if routed {
            self.learn(now, address);
        }
        let pause = if routed { self.keepalive() } else { KEEPALIVE * 8 };
        let Some(entry) = self.entries.get_mut(&address) else { return };
        (entry.due, entry.unanswered) = (now + pause, 0);
        if !routed && !entry.configured {
            self.entries.remove(&address);
        }
    }

    /// The time between calls on a member that answers.
    pub fn keepalive(&self) -> Span {
        let answering = self.entries.values().filter(|entry| entry.unanswered <= 1).count();
        KEEPALIVE.max(TURN * answering as i64)
    }

    /// Calls on every member soon, because there is news.
    pub fn hurry(&mut self, now: LocalTime) {
        self.entries
            .values_mut()
            .filter(|entry| entry.unanswered == 0)
            .for_each(|entry| entry.due = now);
    }

    pub fn next_call(&self) -> LocalTime {
        let due = self.entries.values().map(|entry| entry.due).min().unwrap_or(LocalTime::MAX);
        self.last_call.map_or(due, |last| due.max(last + SPACING))
    }

    /// The address to call now, if any is due.
    pub fn call(&mut self, now: LocalTime) -> Option<Address> {
        if now < self.next_call() {
            return None;
        }
        let (&address, entry) = self.entries.iter_mut().min_by_key(|(_, entry)| entry.due)?;
        entry.due = now + (PAUSES.0 * (1 << entry.unanswered.min(PATIENCE))).min(PAUSES.1);
        entry.unanswered = entry.unanswered.saturating_add(1);
        if entry.unanswered > PATIENCE && !entry.configured {
            self.entries.remove(&address);
        }
        self.last_call = Some(now);
        Some(address)
    }
}

/// One member's address, as a field says it. Only an address that means the same everywhere has one.
pub(crate) fn encode_member(node: NodeId, address: Address) -> Option<Vec<u8>> {
    let Address::Udp(address) = address else { return None };
    let mut value = [&node.0.to_be_bytes()[..], &address.port().to_be_bytes()].concat();
    match address.ip() {
        IpAddr::V4(ip) => value.extend(ip.octets()),
        IpAddr::V6(ip) if ip.is_unicast_link_local() => return None,
        IpAddr::V6(ip) => value.extend(ip.octets()),
    }
    Some(value)
}

/// The member in a field that came from `teller`, if its address can be one host's, seen from here.
pub(crate) fn decode_member(value: &[u8], teller: Address) -> Option<(NodeId, Address)> {
    let mut reader = Reader::new(value);
    let (node, port) = (NodeId(reader.u32()?), reader.u16()?);
    let ip = reader
        .clone()
        .bytes::<16>()
        .map(IpAddr::from)
        .or_else(|| reader.bytes::<4>().map(IpAddr::from))?;
    let Address::Udp(teller) = teller else { return None };
    let for_many = ip.is_multicast() || ip.is_unspecified() || ip == IpAddr::from([255; 4]);
    let usable = !for_many
        && ip.is_loopback() == teller.ip().is_loopback()
        && ip.is_ipv4() == teller.is_ipv4();
    usable.then_some((node, Address::Udp(SocketAddr::new(ip, port))))
}
