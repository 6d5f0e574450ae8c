use super::*;

const EVERYONE: [u8; 6] = [0xff; 6];

fn model(layout: Layout, roles: &[Role]) -> Model {
    let none = Delay::named("0us").unwrap();
    let station = |&role| Station { role, send: none.clone(), receive: none.clone() };
    Model::new(layout, roles.iter().map(station).collect(), 1)
}

/// Sends one frame, and gives each receiver with the microseconds that it took.
fn trip(model: &mut Model, at_ms: i64, from: usize, to: [u8; 6]) -> Vec<(usize, i64)> {
    let (sent, mut arrivals) = (LocalTime::ZERO + Span::from_millis(at_ms), Vec::new());
    model.send(sent, from, &[&to[..], &[0; 194]].concat());
    while let Some(now) = model.next_delivery() {
        arrivals.extend(model.poll(now).map(|(to, _)| (to, (now - sent).as_nanos() / 1000)));
    }
    arrivals
}

#[test]
fn a_held_broadcast_reaches_all_stations_at_once_after_the_dtim_beacon() {
    let roles = [Role::Awake, Role::Awake, Role::SavesPower, Role::Wired];
    let arrivals = trip(&mut model(Layout::HoldingAccessPoint, &roles), 10, 0, EVERYONE);
    let [(3, wired), (1, first), (2, second)] = arrivals[..] else { panic!("{arrivals:?}") };
    assert!(wired < 300 && first == second && (194_800..196_000).contains(&first), "{arrivals:?}");
}

#[test]
fn copies_of_a_broadcast_arrive_one_after_another() {
    let arrivals = trip(&mut model(Layout::CopyingAccessPoint, &[Role::Awake; 3]), 10, 0, EVERYONE);
    let [(1, first), (2, second)] = arrivals[..] else { panic!("{arrivals:?}") };
    assert!(first < 500 && second > first + 150, "{arrivals:?}");
}

#[test]
fn a_dozing_station_gets_its_frame_after_a_beacon_and_then_stays_awake_for_a_while() {
    let mut model = model(Layout::HoldingAccessPoint, &[Role::Awake, Role::SavesPower]);
    let took = [10, 150, 250].map(|at_ms| trip(&mut model, at_ms, 0, address(1))[0].1 / 1000);
    assert_eq!(took, [92, 0, 57]);
}

#[test]
fn a_line_forwards_hop_by_hop_and_delivers_once() {
    let mut model = model(Layout::Line, &[Role::Awake; 5]);
    let flood = trip(&mut model, 10, 1, EVERYONE);
    let [(0, near), (2, also_near), (3, far), (4, farthest)] = flood[..] else {
        panic!("{flood:?}")
    };
    assert!(near == also_near && far > 2 * near && farthest > 3 * near, "{flood:?}");
    let unicast = trip(&mut model, 20, 4, address(1));
    assert!(matches!(unicast[..], [(1, 400..1000)]), "{unicast:?}");
}
