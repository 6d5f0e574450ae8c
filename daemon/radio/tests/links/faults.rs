//! Interfaces that come and go, each test in a network namespace of its own.

use std::io::{Write, stderr};
use std::process::Command;

use meshtime_protocol::Span;
use meshtime_protocol::link::SendStamp;
use meshtime_radio::{LinkKind, LinkSettings, SendStage};
use nix::sched::{CloneFlags, unshare};

use crate::station::{Station, now};

/// Runs `test` on a thread in a new namespace, or says why it cannot.
pub fn in_namespace(test: fn()) {
    let isolated = move || match unshare(CloneFlags::CLONE_NEWNET) {
        Ok(()) if Command::new("tc").arg("-V").output().is_ok() => test(),
        // The harness hides what `eprintln!` prints in a test that passes.
        _ => stderr().write_all(b"skipped: a test that needs root and iproute2\n").unwrap(),
    };
    std::thread::spawn(isolated).join().unwrap();
}

pub fn run(script: &str) {
    assert!(Command::new("sh").args(["-ec", script]).status().unwrap().success(), "{script}");
}

pub fn plug_in() {
    run("ip link add near type veth peer name far; ip link set near up; ip link set far up");
}

pub fn ether_pair() -> [Station; 2] {
    ["near", "far"].map(|name| Station::open(LinkSettings::on(LinkKind::Ether, name)))
}

fn until_down(station: &mut Station, cause: &str) {
    station.until(cause, |it| it.link.status().problem.is_some_and(|it| it.cause.contains(cause)));
    assert!(!station.link.status().up);
}

#[test]
fn an_ether_link_waits_for_its_interface_and_outlives_it() {
    in_namespace(|| {
        let [mut near, mut far] = ether_pair();
        until_down(&mut near, "no interface");
        plug_in();
        near.reach(&mut far);

        run("ip link set near down");
        until_down(&mut near, "is down");
        until_down(&mut far, "no carrier");
        run("ip link set near up");
        near.reach(&mut far);

        run("ip link delete near");
        plug_in();
        near.reach(&mut far);
        far.reach(&mut near);
    });
}

#[test]
fn a_udp_link_waits_for_its_subnet_and_never_sends_to_a_single_host() {
    in_namespace(|| {
        let settings = LinkSettings::udp("192.0.2.127:4790".parse().unwrap());
        let [mut a, mut b] = [(); 2].map(|()| Station::open(settings.clone()));
        until_down(&mut a, "no interface leads");
        plug_in();
        run("ip address add 192.0.2.1/24 dev near");
        until_down(&mut a, "not the broadcast address");
        run("ip address flush near; ip address add 192.0.2.1/25 dev near");
        a.reach(&mut b);
    });
}

#[test]
fn a_multicast_link_joins_its_group_again_on_an_interface_that_was_replaced() {
    in_namespace(|| {
        for group in ["239.255.47.90:4790", "[ff02::114]:4790"] {
            let settings = LinkSettings::udp(group.parse().unwrap());
            let settings = LinkSettings { interface: Some("near".into()), ..settings };
            let [mut a, mut b] = [(); 2].map(|()| Station::open(settings.clone()));
            for _ in 0..2 {
                plug_in();
                run(
                    "ip address add 192.0.2.1/24 dev near; ip address add fe80::1/64 dev near nodad",
                );
                a.reach(&mut b);
                run("ip link delete near");
            }
        }
    });
}

#[test]
fn the_send_stamp_leaves_out_the_wait_in_the_queue() {
    in_namespace(|| {
        plug_in();
        let [mut near, mut far] = ether_pair();
        near.reach(&mut far);
        assert_eq!(near.link.status().send_stamps, Some(SendStage::Driver));
        // The bucket lets a frame through every 100 ms, so the last of four waits for 300.
        run("tc qdisc add dev near root tbf rate 14080bit burst 200 limit 1000");
        let (handed_over, frames) = (now(), [(); 4].map(|()| near.send()));
        near.stamps.clear();
        near.until("stamped the frames", |near| {
            far.turn();
            near.stamps.len() >= frames.len() && far.arrival_of(&frames[3]).is_some()
        });
        let Some(&SendStamp::Wired(sent)) = near.stamps.last() else { panic!() };
        assert!(sent - handed_over > Span::from_millis(200), "{}", sent - handed_over);
        assert!(sent < far.arrival_of(&frames[3]).unwrap() + Span::from_millis(1));
    });
}

#[test]
fn a_full_send_queue_loses_frames_without_blocking_and_the_link_stays_up() {
    in_namespace(|| {
        plug_in();
        let [mut near, mut far] = ether_pair();
        near.reach(&mut far);
        run("tc qdisc add dev near root tbf rate 8bit burst 200 limit 1000000");
        let failures_before = near.link.status().send_failures;
        (0..1000).for_each(|_| drop(near.send()));
        let status = near.link.status();
        assert!(status.up && status.send_failures - failures_before > 900, "{status:?}");
        run("tc qdisc delete dev near root");
        near.reach(&mut far);
    });
}
