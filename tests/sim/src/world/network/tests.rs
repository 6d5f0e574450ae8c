//! When packets arrive, on networks whose delays are fixed.

use std::rc::Rc;

use rand::SeedableRng;

use super::*;
use crate::radio::Space;

const HOME: &str = "[radio]\nair_time = \"400us\"\n\
                    [delays]\nswitch = \"10us\"\nrouter = \"200us\"\nmesh_hop = \"2ms\"\n\
                    [[access_point]]\nname = \"home\"\nuplink = \"1ms\"\ndownlink = \"2ms\"\n";

fn group(nodes: usize, keys: &str) -> String {
    format!("[[group]]\nnodes = {nodes}\n{keys}\n")
}

fn stations(nodes: usize) -> String {
    group(nodes, "attach.station = \"home\"")
}

/// Sends a packet for each `(microsecond, from, to)`, and lists `(node, microsecond)` for each arrival.
fn arrivals(
    text: &str,
    sends: &[(i64, usize, Option<usize>)],
    prepare: impl FnOnce(&mut Network<'_>),
) -> Vec<(usize, i64)> {
    let text = format!("duration = \"1s\"\n{HOME}{text}");
    let site = Site::parse("test", text.as_bytes(), &[]).unwrap();
    let (scenario, rng) = (site.scenario(), Generator::seed_from_u64(1));
    let channel =
        Channel::new(&scenario.radio, Space::new(&site, rng.clone()), scenario.nodes(), 1);
    let mut queue = Queue::default();
    let mut network = Network::new(&site, &mut queue, rng).unwrap();
    (0..scenario.nodes()).for_each(|node| network.set_powered(node, true));
    prepare(&mut network);
    for &(micros, from, to) in sends {
        let at = TrueTime::ZERO + Span::from_micros(micros);
        network.send(
            &mut queue,
            at,
            Packet { payload: Rc::new([0]), from, to, priority: Priority::Voice },
        );
    }
    let mut arrivals = Vec::new();
    while let Some((now, Due::Network(step))) = queue.pop()
        && now.since_origin() < scenario.duration
    {
        let around = &mut Surroundings { now, queue: &mut queue, channel: &channel };
        for (node, landing) in network.advance(step, around) {
            if matches!(landing, Landing::Packet(_)) {
                arrivals.push((node, now.as_nanos() / 1000));
            }
        }
    }
    arrivals
}

fn one(text: &str, from: usize, to: Option<usize>) -> Vec<(usize, i64)> {
    arrivals(text, &[(0, from, to)], |_| {})
}

#[test]
fn an_access_point_repeats_a_broadcast_once_for_all_stations_but_its_sender() {
    let others = group(1, "attach = \"wire\"") + &group(1, "attach.access_point = \"home\"");
    let heard = one(&(stations(3) + &others), 0, None);
    assert_eq!(heard, [(4, 1000), (3, 1010), (1, 3400), (2, 3400)]);
    assert_eq!(one(&stations(3), 0, Some(2)), [(2, 3000)]);
}

#[test]
fn unicast_copies_take_the_air_in_turn() {
    let heard = one(&format!("unicast_copies = true\n{}", stations(3)), 1, None);
    assert_eq!(heard, [(0, 3000), (2, 3180)]);
}

#[test]
fn while_any_station_dozes_broadcasts_come_a_dtim_period_apart() {
    let sends = Vec::from_iter((0..6).map(|tenth| (tenth * 100_000, 0, None)));
    let heard = arrivals(&format!("dozing_bystander = true\n{}", stations(2)), &sends, |_| {});
    assert_eq!(heard.len(), sends.len());
    let gaps: Vec<_> = heard.windows(2).map(|two| two[1].1 - two[0].1).collect();
    assert!(gaps.iter().all(|gap| *gap == 400 || (203_500..205_000).contains(gap)), "{gaps:?}");
}

#[test]
fn a_station_that_dozes_gets_prompt_answers_only_after_it_has_sent() {
    let text = stations(1) + "doze_after = \"100ms\"\n" + &group(1, "attach = \"wire\"");
    let heard =
        arrivals(&text, &[(0, 0, Some(1)), (50_000, 1, Some(0)), (400_000, 1, Some(0))], |_| {});
    assert_eq!(heard[..2], [(1, 1010), (0, 52_010)]);
    assert!((403_010..=608_000).contains(&heard[2].1), "{heard:?}");
}

#[test]
fn a_station_that_roams_is_deaf_for_a_moment_and_then_on_the_other_band() {
    let band = "[[access_point]]\nname = \"five\"\nuplink = \"1ms\"\ndownlink = \"5ms\"\n";
    let sends = [(0, 0, Some(1)), (200_000, 0, Some(1))];
    let roam = |network: &mut Network<'_>| network.roam(TrueTime::ZERO, 1, Some("five"));
    assert_eq!(arrivals(&(band.to_owned() + &stations(2)), &sends, roam), [(1, 206_010)]);
}

#[test]
fn a_mesh_forwards_hop_by_hop_and_through_its_gateway_while_it_has_power() {
    let text = group(4, "attach = \"mesh\"\nlayout.line_m = 200") + &group(1, "attach = \"wire\"");
    assert_eq!(one(&text, 1, None), [(0, 2000), (2, 2000), (4, 2010), (3, 4000)]);
    assert_eq!(one(&text, 4, Some(3)), [(3, 6010)]);
    assert_eq!(one(&text, 3, Some(4)), [(4, 6010)]);
    let sends = [(0, 0, None), (0, 0, Some(3))];
    assert_eq!(arrivals(&text, &sends, |it| it.set_powered(2, false)), [(4, 10), (1, 2000)]);
}

#[test]
fn a_switch_floods_its_ports_in_turn_and_a_router_passes_only_unicast() {
    let text = group(3, "attach = \"wire\"") + &group(1, "attach = \"wire\"\nsubnet = 1");
    assert_eq!(one(&text, 1, None), [(0, 10), (2, 13)]);
    assert_eq!(one(&text, 1, Some(3)), [(3, 220)]);
}
