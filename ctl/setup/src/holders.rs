//! Other programs that hold the system clock, a radio, or PTP's ports.
//!
//! They are found among the running processes, since many are started by hand or under a service
//! of the user's own.

use crate::machine::Machine;
use crate::process::Process;

/// Programs that exist to set the system clock, under the names that the kernel keeps.
const TIME_DAEMONS: [&str; 10] = [
    "chronyd",
    "htpdate",
    "ntp-daemon",
    "ntpd",
    "openntpd",
    "ptpd",
    "ptpd2",
    "sfptpd",
    "systemd-timesyn",
    "timemaster",
];

/// The one-letter options of ptp4l that take a value.
const PTP4L_VALUES: &str = "fipl";

/// The programs that steer the system clock.
pub fn of_the_clock(machine: &dyn Machine) -> Vec<Process> {
    let mut found = Process::named(machine, &[&TIME_DAEMONS[..], &["phc2sys", "ptp4l"]].concat());
    found.retain(|process| process.may_set_clock && steers_the_clock(machine, process));
    found
}

/// The programs other than chronyd that steer the system clock, each with the way to end it.
pub fn rivals_of_chrony(machine: &dyn Machine) -> Vec<(String, String)> {
    let rivals = of_the_clock(machine).into_iter().filter(|process| process.name != "chronyd");
    rivals.map(|process| (process.to_string(), process.cure())).collect()
}

/// The programs that would keep meshtimed from running that radio, apart from NetworkManager.
pub fn of_the_radio(machine: &dyn Machine, interface: &str) -> Vec<Process> {
    let mut found = Process::named(machine, &["wpa_supplicant", "iwd", "hostapd", "connmand"]);
    found.retain(|process| {
        let lists = |options: [&str; 2]| {
            let lists = options.into_iter().flat_map(|option| process.values(option));
            lists.flat_map(|list| list.split(',')).collect::<Vec<_>>()
        };
        let takes_all_but = |only, except| {
            let names_it = |patterns: &[&str]| patterns.iter().any(|it| matches(it, interface));
            (lists(only).is_empty() || names_it(&lists(only))) && !names_it(&lists(except))
        };
        process.shares_network
            && match process.name.as_str() {
                "iwd" => takes_all_but(["-i", "--interfaces"], ["-I", "--nointerfaces"]),
                "connmand" => takes_all_but(["-i", "--device"], ["-I", "--nodevice"]),
                "hostapd" => process.settings(machine).contains(&format!("interface={interface}")),
                // One that names no interface does what NetworkManager tells it to.
                _ => {
                    process.has_argument(interface)
                        || process.values("-i").iter().any(|it| matches(it, interface))
                }
            }
    });
    found
}

/// The programs that speak PTP on that interface.
pub fn of_ptp(machine: &dyn Machine, interface: &str) -> Vec<Process> {
    let mut found = Process::named(machine, &["ptp4l", "ptpd", "ptpd2"]);
    let is_named_in = |line: &String| {
        *line == format!("[{interface}]") || line.ends_with(&format!("interface={interface}"))
    };
    found.retain(|process| {
        process.shares_network
            && (process.has_argument(interface)
                || process.values("-i").contains(&interface)
                || process.settings(machine).iter().any(is_named_in))
    });
    found
}

/// How to make a holder of a radio let go of it.
pub fn cure_for_radio(process: &Process, interface: &str) -> String {
    match process.name.as_str() {
        _ if process.unit.as_ref().is_some_and(|unit| unit.starts_with("netplan-")) => {
            format!(
                "remove {interface} from `wifis:` in /etc/netplan, and run `sudo netplan apply`"
            )
        }
        "iwd" => format!("start iwd with `--nointerfaces {interface}`, or {}", process.cure()),
        "connmand" => format!("start connmand with `--nodevice {interface}`"),
        // ifupdown and dhcpcd start one, and their services run the other interfaces too.
        "wpa_supplicant" if process.unit.as_ref().is_some_and(|it| !it.contains("wpa")) => format!(
            "remove {interface} from /etc/network/interfaces, or add `denyinterfaces {interface}` \
             to /etc/dhcpcd.conf, and reboot"
        ),
        _ => process.cure(),
    }
}

fn steers_the_clock(machine: &dyn Machine, process: &Process) -> bool {
    let is = |name, values: &[&str]| {
        linuxptp_setting(machine, process, name).is_some_and(|it| values.contains(&it.as_str()))
    };
    // These hand their measurements to chrony, or to nobody.
    let only_measures = || {
        const SERVOS: [&str; 3] = ["ntpshm", "refclock_sock", "nullf"];
        is("free_running", &["1"])
            || is("clock_servo", &SERVOS)
            || process.values("-E").iter().any(|servo| SERVOS.contains(servo))
    };
    match process.name.as_str() {
        "chronyd" => !"xQq".chars().any(|letter| process.has_flag(letter, "fFlLPtu")),
        // With hardware stamps it steers the adapter's clock, and as a master it steers none.
        "ptp4l" => {
            (process.has_flag('S', PTP4L_VALUES) || is("time_stamping", &["software"]))
                && !(is("masterOnly", &["1"]) || is("serverOnly", &["1"]) || only_measures())
        }
        "phc2sys" => {
            let has = |letter| process.has_flag(letter, "cdsfEPISFRNOLMiunzlt");
            let sinks = process.values("-c");
            let by_name = sinks.is_empty() || sinks.contains(&"CLOCK_REALTIME");
            (if has('a') { has('r') } else { by_name }) && !only_measures()
        }
        _ => true,
    }
}

/// A setting of ptp4l or phc2sys. Their command line wins over their file.
fn linuxptp_setting(machine: &dyn Machine, process: &Process, name: &str) -> Option<String> {
    let given = process.values(&format!("--{name}")).pop().map(str::to_owned);
    given.or_else(|| {
        process.settings(machine).iter().rev().find_map(|line| {
            let (key, value) = line.split_once(char::is_whitespace)?;
            (key == name).then(|| value.trim().to_owned())
        })
    })
}

/// Whether a name fits a pattern that may end in `*`.
fn matches(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}
