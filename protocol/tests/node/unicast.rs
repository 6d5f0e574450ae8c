//! Requests and answers: who gets one, how large, and how often.

use meshtime_protocol::AlgorithmKind::Chorus;
use meshtime_protocol::key::{Key, Keyring};
use meshtime_protocol::link::{Arrival, LinkOptions, Transmission};
use meshtime_protocol::node::{Config, Start};
use meshtime_protocol::path::Address;
use meshtime_protocol::{Action, LocalTime, Node, Span};

use crate::harness::{LINK, NETWORK, config, ms};

fn address(host: u8) -> Address {
    Address::Udp(([10, 0, 0, host], 4790).into())
}

fn node(mut config: Config, max_payload: usize, peers: &[Address]) -> Node {
    config.links[0].max_payload = max_payload;
    let seed = config.id.0.into();
    let mut node = Node::new(LocalTime::ZERO, config, Start::cold(seed));
    let mut options = LinkOptions::default();
    (options.unicast, options.peers) = (true, peers.to_vec());
    node.set_link_options(LINK, options);
    node
}

/// The unicast frames that a node sends at that time.
fn unicasts(node: &mut Node, at: Span) -> Vec<Transmission> {
    let (now, mut sent) = (LocalTime::ZERO + at, Vec::new());
    node.wake(now);
    while let Some(action) = node.poll() {
        if let Action::Send(link) = action {
            sent.extend(node.transmit(now, link).filter(|it| it.destination().is_some()));
        }
    }
    sent
}

fn request(config: Config, max_payload: usize) -> Vec<u8> {
    unicasts(&mut node(config, max_payload, &[address(1)]), ms(0)).remove(0).payload
}

fn answers(server: &mut Node, at: Span, request: &[u8]) -> Vec<Transmission> {
    let now = LocalTime::ZERO + at;
    server.receive_from(now, LINK, request, Arrival::at(now), address(2));
    unicasts(server, at)
}

#[test]
fn an_answer_goes_back_and_is_no_larger_than_its_request() {
    for length in [104, 160, 300] {
        let request = request(config(2, Chorus), length);
        let answers = answers(&mut node(config(1, Chorus), 160, &[]), ms(1), &request);
        let sent: Vec<_> = answers.iter().map(|it| (it.destination(), it.payload.len())).collect();
        assert_eq!(sent, [(Some(address(2)), request.len().min(160))]);
    }
}

#[test]
fn a_request_without_the_key_gets_no_answer() {
    let keyring = Keyring::keyed(NETWORK, &Key::new([2; 32]), &[]);
    let forged = request(Config { keyring, ..config(2, Chorus) }, 160);
    let mut damaged = request(config(2, Chorus), 160);
    damaged[30] ^= 1;
    for request in [forged, damaged] {
        assert!(answers(&mut node(config(1, Chorus), 160, &[]), ms(1), &request).is_empty());
    }
}

#[test]
fn a_flood_of_recorded_requests_draws_few_answers_and_makes_no_neighbor() {
    let (request, mut server) =
        (request(config(2, Chorus), 160), node(config(1, Chorus), 160, &[]));
    let sent: usize = (0..10_000).map(|at| answers(&mut server, ms(at), &request).len()).sum();
    assert!((10..=100).contains(&sent), "{sent} in ten seconds");
    assert_eq!(server.neighbors().count(), 0);
}
