//! What `meshtimed` makes of its flags and files, short of running.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

const LINK: &str = "[[link]]\nkind = \"udp\"\naddress = \"127.255.255.255:4790\"\n";

/// The exit code, and all that was printed.
fn run(command: &mut Command) -> (i32, String) {
    let output = command.output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), printed)
}

fn meshtimed() -> Command {
    Command::new(env!("CARGO_BIN_EXE_meshtimed"))
}

/// Checks a settings file, which has a key file named `key` beside it.
fn check(settings: impl AsRef<[u8]>, flags: &[&str]) -> (i32, String) {
    let folder = tempfile::tempdir().unwrap();
    let (file, key) = (folder.path().join("meshtime.toml"), folder.path().join("key"));
    fs::write(&file, settings).unwrap();
    fs::write(&key, format!("\u{feff}{}\r\n", "Ab".repeat(32))).unwrap();
    fs::set_permissions(key, Permissions::from_mode(0o600)).unwrap();
    let outcome = run(meshtimed().args(["--check", "--config"]).arg(file).args(flags));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2, "--check made a file");
    outcome
}

#[test]
fn settings_as_people_save_them_give_the_same_result() {
    let plain = format!("key_file = \"key\"\nalgorithm = \"asp\"\nmax_step = \"1500us\"\n{LINK}");
    let expected = check(&plain, &[]);
    assert!(expected.0 == 0 && expected.1.contains("asp over udp"), "{expected:?}");
    let windows = format!("\u{feff}{}", plain.replace('\n', "\r\n"));
    for variant in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into_bytes(),
        plain.trim_end().into(),
        plain.replace("1500us", "1500 µs").replace("key_file", "Key-File").into(),
        plain.to_uppercase().replace("\"KEY\"", "\"key\"").into(),
    ] {
        assert_eq!(check(variant, &[]), expected);
    }
}

#[test]
fn a_wrong_setting_is_refused_with_file_line_cause_and_cure() {
    for (before, after, line, cause, cure) in [
        ("netwrok = \"a\"", "", 2, "unknown setting", "`network`?"),
        ("network = \"a \"", "", 2, "ends with a space", "remove it"),
        ("network = \"cafe\u{301}\"", "", 2, "an accent", "type the name again"),
        ("network = \"a\u{a0}b\"", "", 2, "a no-break space, U+00A0: \"a<U+00A0>b", "by hand"),
        ("network = \"a\u{200b}\"", "", 2, "an invisible character, U+200B", "by hand"),
        ("state_dir = \"/var/lib\u{2060}/x\"", "", 2, "`state_dir` holds an inv", "by hand"),
        ("", "interface = \"lo\u{ad}\"", 6, "`interface` holds an invisible", "by hand"),
        ("name = \"\"", "", 2, "cannot name a node", "63 bytes"),
        ("algorithm = \"tsf\"", "peers = [\"127.0.0.1\"]", 6, "not work with tsf", "chorus"),
        ("algorithm = \"ntp\"", "", 2, "no algorithm", "chorus"),
        ("key_file = \"key\"", "", 1, "both given", "remove one"),
        ("state_dir = \"~/state\"", "", 2, "names no place", "in full"),
        ("max_step = \"50µs\"", "", 2, "cannot be 50.0 µs", "at least 1.00 ms"),
        ("follow_ibss = \"field\"", "", 2, "only `tsf`", "algorithm"),
        (&format!("runtime_dir = \"/{}\"", "x".repeat(99)), "", 2, "too long", "99 bytes"),
        ("", "channel = 6", 6, "does not apply to udp", "remove it"),
        ("", "network = \"a\"", 6, "unknown setting", "the last [table] above it"),
        ("", LINK, 6, "named twice", "remove one"),
        ("", "[emulate]\nskew_ppm = nan", 7, "cannot be NaN", "within"),
        ("", "[emulate]\nstart_at = 4", 7, "`start_at` cannot be", "a unit"),
        ("", "[timing]\nbeacon_interval = \"0s\"", 7, "`beacon_interval`", "from 1.00 ms"),
    ] {
        let (code, message) = check(format!("open = true\n{before}\n{LINK}{after}\n"), &[]);
        let (first, hint) = message.split_once("\nhint: ").expect(&message);
        let placed = first.contains(&format!("meshtime.toml, line {line}: "));
        assert!(code == 2 && placed && first.contains(cause) && hint.contains(cure), "{message}");
    }
}

#[test]
fn what_is_missing_is_named_with_the_way_to_get_it() {
    for (settings, cure) in [
        (LINK.to_owned(), "meshtimectl keygen"),
        (format!("key_file = \"lost\"\n{LINK}"), "meshtimectl keygen"),
        (format!("key_file = \".\"\n{LINK}"), "not its folder"),
        ("open = true".to_owned(), "[[link]]"),
        (String::new(), "[[link]]"),
    ] {
        let (code, message) = check(settings, &[]);
        assert!(code == 2 && message.contains(cure), "{message}");
    }
}

#[test]
fn a_file_that_is_no_settings_file_is_refused_at_once() {
    for (path, cause) in [("/dev/zero", "64 KiB"), ("/", "directory"), ("/no/file", "No such")] {
        let (code, message) = run(meshtimed().args(["--check", "--config", path]));
        assert!(code == 2 && message.contains(cause), "{message}");
    }
}

#[test]
fn flags_win_over_the_file() {
    let settings = format!("network = \"a\"\nkey_file = \"lost\"\n{LINK}");
    let (code, message) = check(settings, &["--open", "--network", "b", "--algorithm", "TSF"]);
    assert!(code == 0 && message.contains("open network \"b\", tsf"), "{message}");
}

#[test]
fn an_interface_and_a_key_need_no_settings_file() {
    let (code, message) = run(meshtimed().args(["--check", "--interface", "lo", "--open"]));
    assert!(code == 0 && message.contains("udp 127.255.255.255"), "{message}");
    let (code, message) = run(meshtimed().args(["--check", "--interface", "lo"]));
    assert!(code == 2 && message.contains("--key-file"), "{message}");
    let flags = ["--check", "--interface", "lo", "--open", "--network", "a\u{a0}b"];
    let (code, message) = run(meshtimed().args(flags));
    assert!(code == 2 && message.contains("--network holds a no-break space"), "{message}");
}

#[test]
fn the_sample_settings_name_no_link_until_their_lines_are_used() {
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("../systemd/meshtime.toml");
    let sample = fs::read_to_string(sample).unwrap().replace("\"/etc/meshtime/key\"", "\"key\"");
    assert!(check(&sample, &[]).1.contains("no link is named"));
    let used = |line: &str| match line.strip_prefix('#') {
        Some(setting) if !setting.starts_with(' ') => format!("{setting}\n"),
        _ => format!("{line}\n"),
    };
    let (code, message) = check(sample.lines().map(used).collect::<String>(), &[]);
    assert_eq!(code, 0, "{message}");
}

#[test]
fn the_demo_converges_and_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let demo = |seconds| {
        let arguments = ["demo", "--nodes", "3", "--seconds", seconds];
        run(meshtimed().args(arguments).env("TMPDIR", folder.path()))
    };
    // On a busy machine it takes longer.
    let converged = ["3", "10", "40"].into_iter().map(demo).find(|(code, _)| *code == 0);
    let (_, shown) = converged.expect("the demo never converged");
    assert!(shown.contains("3 of 3") && shown.contains("--runtime-dir"), "{shown}");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
