//! The files that people write: settings, keys, scenarios and traces. The first byte says which.

use meshtime_protocol::key::Key;
use meshtime_protocol::node::Start;
use meshtime_protocol::{Action, LocalTime, Node, Span};
use meshtime_sim::Scenario;
use meshtime_sim::model::Trace;
use meshtime_sim::scenario::BUILT_IN;
use meshtime_text::parse_key_file;

use crate::assert_plain;

const SETTINGS: u8 = 0;
const KEYS: u8 = 1;
const SCENARIO: u8 = 2;
const TRACE: u8 = 3;
const OVERRIDE: u8 = 4;

const EVERY_TABLE: &str = r#"network = "trial"
open = true
algorithm = "cricket"
listen_for = "1.5 s"
max_step = "50µs"
[[link]]
kind = "wifi"
interface = "mon0"
channel = 6
frame = "action"
[[link]]
kind = "wpan"
interface = "wpan0"
[[link]]
kind = "udp"
address = "127.255.255.255:4790"
[tdma]
slot = "20ms"
slots = 16
own_slot = 3
overshoot_guard = "1ms"
[timing]
beacon_interval = "100ms"
contention_slot = "1ms"
contention_window = 62
[utc]
anchor = true
tolerance = "10ms"
[emulate]
skew_ppm = 87
start_at = "4s"
"#;

pub fn run(input: &[u8]) {
    let Some((kind, bytes)) = input.split_first() else { return };
    let outcome = match kind % 5 {
        SETTINGS => meshtimed::parsers::settings(bytes).map(start_node),
        KEYS => parse_key_file(bytes, Key::new).map(drop),
        SCENARIO => Scenario::parse("fuzz", bytes, &[]).map(drop),
        TRACE => Trace::parse(bytes).map(|trace| drop(trace.latencies_us())),
        _ => String::from_utf8_lossy(bytes).parse().and_then(|change| {
            Scenario::parse("fuzz", BUILT_IN[0].1.as_bytes(), &[change]).map(drop)
        }),
    };
    outcome.unwrap_or_else(assert_plain);
}

/// Settings that are accepted must give a node that runs.
fn start_node(config: meshtime_protocol::node::Config) {
    let mut node = Node::new(LocalTime::ZERO, config, Start::cold(1));
    for now in (0..8).map(|second| LocalTime::ZERO + Span::from_secs(second)) {
        node.wake(now);
        while let Some(action) = node.poll() {
            if let Action::Send(link) = action {
                drop(node.transmit(now, link));
            }
        }
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |kind: u8, text: &str| [&[kind], text.as_bytes()].concat();
    let utf16 =
        format!("\u{feff}{EVERY_TABLE}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let row =
        |n: i64| format!("{},{},1,{},300,6\n", n * 102_400_000 + n % 7, n * 102_401, n * 102_400);
    let columns = "host_ns,tsft_us,sender,sender_tsf_us,frame_bytes,rate_mbps\n".to_owned();
    let mut seeds = vec![
        seed(TRACE, &String::from_iter([columns].into_iter().chain((1..120).map(row)))),
        seed(SETTINGS, EVERY_TABLE),
        seed(
            SETTINGS,
            &include_str!("../../../systemd/meshtime.toml")
                .replace("\n#", "\n")
                .replace("\n ", "\n#"),
        ),
        [vec![SETTINGS], utf16].concat(),
        seed(KEYS, &format!("# new\r\n{}\n{}", "ab".repeat(32), "C1".repeat(32))),
        seed(OVERRIDE, "group.0.nodes=40"),
    ];
    seeds.extend(BUILT_IN.iter().map(|(_, text)| seed(SCENARIO, text)));
    seeds
}
