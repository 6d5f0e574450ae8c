//! Frames for one member, and the addresses that they need.

use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use meshtime_protocol::path::{Address, PathKind};
use meshtime_radio::{LinkSettings, Sending};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

use crate::faults::{ether_pair, in_namespace, plug_in, run};
use crate::settings::block;
use crate::station::{Station, loopback_broadcast};

fn udp(address: &str) -> Address {
    Address::Udp(address.parse().unwrap())
}

/// A namespace with the address 192.0.2.1, and a link that broadcasts there.
fn subnet() -> LinkSettings {
    plug_in();
    run("ip link set lo up; ip address add 192.0.2.1/24 dev near");
    LinkSettings::udp("192.0.2.255:4790".parse().unwrap())
}

/// The source of each station's broadcasts reaches that station alone, and the frame is stamped.
fn each_is_reached_alone(settings: &LinkSettings) {
    let [mut caller, mut a, mut b] = [(); 3].map(|()| Station::open(settings.clone()));
    let to_caller = caller.reach_at(&mut a, None);
    a.reach_at(&mut caller, Some(to_caller));
    for _ in 0..2 {
        let address = a.reach_at(&mut caller, None);
        assert_eq!(Some(address), a.link.health().address);
        caller.turn();
        caller.stamps.clear();
        let payload = caller.send_to(Some(address));
        a.until("heard the frame", |a| a.arrival_of(&payload).is_some());
        caller.until("stamped the frame", |caller| !caller.stamps.is_empty());
        caller.reach(&mut b);
        assert_eq!(b.arrival_of(&payload), None);
        std::mem::swap(&mut a, &mut b);
    }
}

#[test]
fn daemons_that_share_an_address_on_loopback_are_each_reached_alone() {
    let (mut address, _port) = loopback_broadcast();
    each_is_reached_alone(&LinkSettings::udp(address));
    address.set_ip([239, 255, 47, 90].into());
    let settings = LinkSettings { interface: Some("lo".into()), ..LinkSettings::udp(address) };
    each_is_reached_alone(&settings);
}

#[test]
fn packets_ask_for_the_voice_queue_unless_dscp_says_otherwise() {
    let listener = UdpSocket::bind("127.0.0.1:0").unwrap();
    listener.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    setsockopt(&listener, sockopt::IpRecvTos, &true).unwrap();
    for (setting, dscp) in [("", 48), ("dscp = 46", 46), ("dscp = 0", 0)] {
        let (address, _port) = loopback_broadcast();
        let mut station =
            Station::open(block(&format!("kind = 'udp'; address = '{address}'; {setting}")));
        station.send_to(Some(Address::Udp(listener.local_addr().unwrap())));
        let mut space = nix::cmsg_space!(u8);
        let message =
            recvmsg::<()>(listener.as_raw_fd(), &mut [], Some(&mut space), MsgFlags::empty());
        let marks = Vec::from_iter(message.unwrap().cmsgs().unwrap());
        assert_eq!(marks, [ControlMessageOwned::Ipv4Tos(dscp << 2)]);
    }
}

#[test]
fn loopback_is_expected_to_be_direct_and_a_wire_may_be_anything() {
    in_namespace(|| {
        let expected = |settings| Station::open(settings).link.options().expected;
        assert_eq!(expected(subnet()), PathKind::Unknown);
        assert_eq!(expected(LinkSettings::udp(loopback_broadcast().0)), PathKind::Direct);
    });
}

#[test]
fn daemons_that_share_a_subnet_or_an_ipv6_group_are_each_reached_alone() {
    in_namespace(|| {
        each_is_reached_alone(&subnet());
        run("ip link set near down; ip link set near addrgenmode none; ip link set near up
             ip address add fe80::1/64 dev near nodad");
        let group = block("kind = 'udp'; address = '[ff02::114]:4790'; interface = 'near'");
        each_is_reached_alone(&group);
    });
}

#[test]
fn the_first_daemon_has_the_links_port_and_the_last_one_left_gets_it() {
    in_namespace(|| {
        let settings = subnet();
        let [mut first, mut second] = [(); 2].map(|()| Station::open(settings.clone()));
        let own_port = udp("192.0.2.1:4790");
        assert_eq!(first.reach_at(&mut second, None), own_port);
        let payload = second.send();
        second.reach(&mut first);
        assert_eq!(first.heard.iter().filter(|heard| heard.0 == payload).count(), 1);
        assert!(second.link.health().warnings[0].cause.contains("4790 is taken"));
        drop(first);
        second.until("moved", |second| second.link.health().address == Some(own_port));
    });
}

#[test]
fn a_socket_like_that_of_release_0_1_shares_the_port_whichever_came_first() {
    in_namespace(|| {
        let settings = subnet();
        let group = settings.address.unwrap();
        let old = || {
            let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
            socket.set_reuse_address(true).unwrap();
            socket.set_broadcast(true).unwrap();
            socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
            socket.bind(&group.into()).unwrap();
            UdpSocket::from(socket)
        };
        let (before, mut station, after) = (old(), Station::open(settings), old());
        let payload = station.send();
        for socket in [&before, &after] {
            let mut frame = [0; 256];
            let (len, source) = socket.recv_from(&mut frame).unwrap();
            assert_eq!(
                (&frame[..len], source),
                (&payload[..], SocketAddr::from(([192, 0, 2, 1], 4790)))
            );
        }
        station.until("heard it", |station| {
            after.send_to(b"mt", group).unwrap();
            station.arrival_of(b"mt").is_some()
        });
    });
}

#[test]
fn peers_need_no_broadcast_route_and_are_answered_from_the_address_that_they_called() {
    in_namespace(|| {
        run("ip link set lo up");
        let mut hub = Station::open(block("kind = 'udp'; port = 4791"));
        let spoke =
            "kind = 'udp'; address = '192.0.2.255:4790'; peers = ['127.0.0.9:4791', '[::1]:4791']";
        let mut spoke = Station::open(block(spoke));
        for peer in spoke.link.options().peers {
            let caller = spoke.reach_at(&mut hub, Some(peer));
            assert_eq!(hub.reach_at(&mut spoke, Some(caller)), peer);
        }
        spoke.send();
        let health = spoke.link.health();
        assert_eq!((health.withheld, spoke.link.status().send_failures), (1, 0));
        assert!(health.warnings[0].cause.contains("only peers"), "{health:?}");

        subnet();
        spoke.until("found the route", |it| {
            it.link.status().up && it.link.health().warnings.is_empty()
        });
    });
}

#[test]
fn sends_that_fail_and_a_route_that_moved_are_named() {
    in_namespace(|| {
        let settings = subnet();
        let mut station = Station::open(settings.clone());
        station.send_to(Some(udp("198.51.100.1:4790")));
        let health = station.link.health();
        assert!(health.send_error.unwrap().cause.contains("198.51.100.1"));
        assert_eq!((health.sending, health.moved), (Sending::Unconfirmed, None));

        run("ip address add 192.0.2.2/24 dev far; ip address flush near");
        station.until("noticed", |station| station.link.health().moved.is_some());
        assert!(station.link.health().moved.unwrap().cause.contains("192.0.2.2"));
        Station::open(settings).reach(&mut station);
        assert_eq!(station.link.health().moved, None);
    });
}

#[test]
fn only_an_unreachable_address_from_the_settings_is_blamed_on_peers() {
    in_namespace(|| {
        run("ip link set lo up");
        let mut spoke = Station::open(block("kind = 'udp'; peers = ['198.51.100.1:4790']"));
        let mut server = Station::open(block("kind = 'udp'; port = 4791"));
        for (station, is_blamed) in [(&mut spoke, true), (&mut server, false)] {
            station.send_to(Some(udp("198.51.100.1:4790")));
            let hint = station.link.health().send_error.unwrap().hint;
            assert_eq!((hint.contains("`peers`"), hint.contains("NAT")), (is_blamed, !is_blamed));
        }
    });
}

#[test]
fn an_ether_link_answers_a_source_and_ignores_frames_for_other_hosts() {
    in_namespace(|| {
        plug_in();
        let [mut near, mut far] = ether_pair();
        let address = near.reach_at(&mut far, None);
        assert_eq!(Some(address), near.link.health().address);
        let stray = far.send_to(Some(Address::Ether([2, 0, 0, 0, 0, 1])));
        far.reach_at(&mut near, Some(address));
        assert_eq!(near.arrival_of(&stray), None);
        far.until("stamped the frames", |far| far.stamps.len() >= 2);
        assert_eq!(far.link.health().sending, Sending::Reported);
    });
}
