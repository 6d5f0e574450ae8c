//! The files that people write: settings, keys, join codes, scenarios, traces, lists of links and
//! tables of delays. The first byte says which.

use std::sync::LazyLock;

use data_encoding::{Encoding, Specification};
use meshtime_protocol::key::Key;
use meshtime_protocol::node::Start;
use meshtime_protocol::{Action, LocalTime, Node, Span};
use meshtime_radio::LinkConfig;
use meshtime_setup::JoinCode;
use meshtime_sim::Scenario;
use meshtime_sim::model::{Delay, Topology, Trace};
use meshtime_sim::scenario::BUILT_IN;
use meshtime_text::parse_key_file;

use crate::assert_plain;

const SETTINGS: u8 = 0;
const KEYS: u8 = 1;
const SCENARIO: u8 = 2;
const TRACE: u8 = 3;
const OVERRIDE: u8 = 4;
const LINK: u8 = 5;
const JOIN_CODE: u8 = 6;
const TOPOLOGY: u8 = 7;
const DELAYS: u8 = 8;
const JOIN_CODE_BODY: u8 = 9;
const KINDS: u8 = 10;

const LINKS: [&str; 3] = [
    "kind = 'udp'\nport = 4790\npeers = ['pi-2.example:4790', '10.8.0.1', '[fe80::1]:9']",
    "kind = 'ether'\ninterface = 'wlan0'\nibss = 'cell'\nbssid = '02:ca:fe:00:00:01'\nchannel = 6",
    "kind = 'ether'\ninterface = 'eth0'\nwitness = true\nlatency = '12.5us'",
];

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
    let outcome = match kind % KINDS {
        SETTINGS => meshtimed::parsers::settings(bytes).map(start_node),
        KEYS => parse_key_file(bytes, Key::new).map(drop),
        SCENARIO => Scenario::parse("fuzz", bytes, &[]).map(drop),
        TRACE => Trace::parse(bytes).map(|trace| drop(trace.latencies_us())),
        LINK => return rewrite_link(bytes),
        JOIN_CODE => return rewrite_join_code(bytes),
        JOIN_CODE_BODY => return rewrite_join_code(join_code(bytes).as_bytes()),
        TOPOLOGY => Topology::parse(bytes, 1000).map(|links| {
            let hearers = (0..links.nodes()).flat_map(|sender| links.hearers(sender));
            assert!(
                hearers
                    .into_iter()
                    .all(|(it, share)| *it < links.nodes() && (0.0..=1.0).contains(share))
            );
        }),
        DELAYS => Delay::parse(bytes, "a_us").map(|delay| {
            assert!([0.0, 0.3, 0.9, 1.0].map(|share| delay.quantile(share)).is_sorted());
        }),
        _ => String::from_utf8_lossy(bytes).parse().and_then(|change| {
            Scenario::parse("fuzz", BUILT_IN[0].1.as_bytes(), &[change]).map(drop)
        }),
    };
    outcome.unwrap_or_else(assert_plain);
}

/// `setup` writes links that it has read, and they must not change by that.
fn rewrite_link(bytes: &[u8]) {
    let Ok(link) = toml::from_slice::<LinkConfig>(bytes) else { return };
    if let Err(error) = link.validate() {
        return assert_plain(error);
    }
    let written = link.to_toml();
    let block = written.strip_prefix("[[link]]").expect("a block has its heading");
    assert_eq!(toml::from_str(block).ok(), Some(link), "{written}");
}

fn rewrite_join_code(bytes: &[u8]) {
    match JoinCode::parse(bytes) {
        Ok(code) => {
            assert!(JoinCode::parse(code.to_string().as_bytes()).is_ok_and(|it| it == code))
        }
        Err(error) => assert_plain(error),
    }
}

/// A code with a right checksum, which the fuzzer would not find by itself.
fn join_code(body: &[u8]) -> String {
    static DIGITS: LazyLock<Encoding> = LazyLock::new(|| {
        let symbols = "0123456789abcdefghjkmnpqrstvwxyz".to_owned();
        Specification { symbols, ..Specification::new() }.encoding().expect("32 symbols")
    });
    format!("mt1-{}", DIGITS.encode(&[body, &crc32fast::hash(body).to_le_bytes()].concat()))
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
        [vec![SETTINGS], crate::utf16(EVERY_TABLE)].concat(),
        seed(KEYS, &format!("# new\r\n{}\n{}", "ab".repeat(32), "C1".repeat(32))),
        seed(OVERRIDE, "group.0.nodes=40"),
        seed(JOIN_CODE, &format!("the code is\r\n{}\r\n", JoinCode::new([1; 32]))),
        seed(JOIN_CODE_BODY, &format!("{:32}\0\x05trial\x08\x0211", "key")),
        seed(TOPOLOGY, "a,b,delivery_ab,delivery_ba\nmast,roof,1,0.8\nroof,barn,0.5,0\n"),
        seed(DELAYS, "sep=;\nshare;a_us\n0;100\n0,5;1.200,5\n1;9000\n"),
    ];
    seeds.extend(LINKS.map(|link| seed(LINK, link)));
    seeds.extend(LINKS.map(|link| seed(SETTINGS, &format!("open = true\nname = 'pi'\n[[link]]\nkind = 'ether'\ninterface = 'eth1'\n[[link]]\n{link}"))));
    seeds.extend(BUILT_IN.iter().map(|(_, text)| seed(SCENARIO, text)));
    seeds
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_that_is_made_into_a_join_code_gets_past_the_checksum() {
        assert_eq!(
            JoinCode::parse(join_code(&[1; 32]).as_bytes()).unwrap(),
            JoinCode::new([1; 32])
        );
    }
}
