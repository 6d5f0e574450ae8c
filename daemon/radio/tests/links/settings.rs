//! `[[link]]` blocks with peers, cells and roles.

use meshtime_radio::LinkConfig;

/// A block whose lines are parted by semicolons.
pub fn block(text: &str) -> LinkConfig {
    toml::from_str(&text.replace("; ", "\n")).unwrap()
}

#[test]
fn sound_blocks_are_accepted_and_written_as_they_read() {
    for text in [
        "kind = 'udp'; peers = ['pi-2.example:4790', 'fd00::1']",
        "kind = 'udp'; port = 4791; interface = 'wg0'; dscp = 0",
        "kind = 'udp'; address = '192.0.2.255:4790'; peers = ['198.51.100.1']; witness = true",
        "kind = 'ether'; interface = 'wlan0'; ibss = 'Zoë \"2\"'; bssid = '02-CA-FE-00-00-01'",
        "kind = 'ether'; interface = 'wlan0'; mesh = 'field'; channel = 11; latency = '90.5us'",
        "kind = 'ether'; interface = 'wlan0'; ocb = 180",
        "kind = 'wifi'; interface = 'wlan0'; standby = true; listen_only = true; frame = 'action'",
        "kind = 'wpan'; interface = 'wpan0'; pan_id = 0xbeef; short_address = 1",
    ] {
        let config = block(text);
        assert_eq!(config.validate(), Ok(()), "{text}");
        assert_eq!(block(config.to_toml().strip_prefix("[[link]]").unwrap()), config);
    }
}

#[test]
fn a_block_that_cannot_work_is_refused_with_the_key_at_fault() {
    let radio = "kind = 'ether'; interface = 'wlan0'";
    for (text, key) in [
        ("kind = 'udp'; peers = []".to_owned(), "kind"),
        ("kind = 'udp'; port = 0".to_owned(), "port"),
        ("kind = 'udp'; port = 1; address = '192.0.2.255:4790'".to_owned(), "port"),
        ("kind = 'udp'; port = 1; mesh = 'field'".to_owned(), "mesh"),
        ("kind = 'udp'; peers = ['a']; address = '192.0.2.1:4790'".to_owned(), "address"),
        ("kind = 'wifi'; interface = 'wlan0'; ibss = 'field'".to_owned(), "ibss"),
        (format!("kind = 'udp'; peers = {:?}", ["a"; 65]), "peers"),
        ("kind = 'udp'; port = 1; dscp = 184".to_owned(), "dscp"),
        (format!("{radio}; dscp = 46"), "dscp"),
        (format!("{radio}; peers = ['a']"), "peers"),
        (format!("{radio}; standby = true"), "standby"),
        (format!("{radio}; channel = 6"), "channel"),
        (format!("{radio}; witness = true; listen_only = true"), "witness"),
        (format!("{radio}; ibss = 'a'; mesh = 'a'"), "mesh"),
        (format!("{radio}; ocb = 178; ibss = 'a'"), "ocb"),
        (format!("{radio}; ocb = 178; channel = 178"), "channel"),
        (format!("{radio}; ocb = 185"), "ocb"),
        ("kind = 'udp'; port = 1; ocb = 178".to_owned(), "ocb"),
        (format!("{radio}; ibss = ''"), "ibss"),
        (format!("{radio}; ibss = 'field '"), "ibss"),
        (format!("{radio}; ibss = 'field\u{a0}trial'"), "ibss"),
        (format!("{radio}; mesh = 'fi\u{200b}eld'"), "mesh"),
        (format!("{radio}; mesh = '{}'", "é".repeat(17)), "mesh"),
        (format!("{radio}; mesh = 'a'; channel = 15"), "channel"),
        (format!("{radio}; mesh = 'a'; bssid = '02:00:00:00:00:01'"), "bssid"),
    ] {
        assert_eq!(block(&text).validate().unwrap_err().key, key, "{text}");
    }
}
