//! Other programs that hold the clock, a radio or PTP's ports, and the rules that confine chrony.

use std::os::unix::fs::symlink;

use anyhow::Result;
use meshtime_setup::internal::Ptp;
use meshtime_setup::{Host, Machine, Protocol, Role, Wish};

use crate::stand_in::{OFF, ON, SETTINGS, StandIn};
use crate::{assert_refused, follower, plan, set_up, undo, wlan0};

/// A Pi on which that command runs as process 812, in that service or else from a login.
fn running(command: &str, unit: Option<&str>) -> StandIn {
    let host = StandIn::pi();
    let name = command.split(' ').next().unwrap();
    let group = unit.map_or("user.slice/session-1.scope".into(), |it| format!("system.slice/{it}"));
    host.write("/proc/812/comm", format!("{name:.15}\n"));
    host.write("/proc/812/cmdline", command.replace(' ', "\0") + "\0");
    host.write("/proc/812/cgroup", format!("0::/{group}\n"));
    host.write("/etc/software.cfg", "[global]\n#free_running 1\ntime_stamping\tsoftware\n[eth0]\n");
    host.write("/etc/hostapd.conf", "interface=wlan0\r\nssid=x\r\n");
    host
}

#[test]
fn a_program_that_steers_the_clock_is_named_however_it_was_started() -> Result<()> {
    let wish = follower(wlan0(true), None);
    for command in [
        "phc2sys -a -rr",
        "phc2sys -s eth0 -w",
        "phc2sys -s eth0 -c CLOCK_REALTIME -O 0",
        "ptp4l -i eth0 -mS",
        "ptp4l -f /etc/software.cfg",
        "timemaster -f /etc/linuxptp/timemaster.conf",
        "ntpd -g",
        "chronyd -f /etc/x.conf",
        "systemd-timesyncd",
    ] {
        assert_refused(
            plan(&running(command, None), &wish),
            "(process 812) steers the system clock",
        );
        let host = running(command, Some("mine.service"));
        assert_refused(plan(&host, &wish), "disable --now mine.service");
        plan(&host, &Wish { role: Role::Anchor, ..wish.clone() })?;
    }
    Ok(())
}

#[test]
fn one_that_leaves_the_clock_alone_or_that_setup_turns_off_is_no_obstacle() -> Result<()> {
    let wish = follower(wlan0(true), None);
    for (command, unit) in [
        ("phc2sys -a", None),
        ("phc2sys -s CLOCK_REALTIME -c eth0 -O 37", None),
        ("phc2sys -s eth0 -E ntpshm", None),
        ("ptp4l -i eth0", None),
        ("ptp4l -ienS0", None),
        ("ptp4l -f /etc/software.cfg --free_running=1", None),
        ("ptp4l -i eth0 -S --masterOnly 1", None),
        ("chronyd -x", None),
        ("chronyd -F 1", Some("chrony.service")),
        ("systemd-timesyncd", Some("systemd-timesyncd.service")),
    ] {
        plan(&running(command, unit), &wish).map_err(|error| error.context(command))?;
    }
    let in_a_container = running("ntpd", None);
    in_a_container.write("/proc/812/status", "Name:\tntpd\nCapPrm:\t00000000a80425fb\n");
    plan(&in_a_container, &wish).map(drop)
}

#[test]
fn a_program_that_holds_the_radio_is_named_with_its_cure_but_only_where_it_matters() -> Result<()> {
    for (command, unit, cure) in [
        (
            "wpa_supplicant -c /run/netplan/wpa-wlan0.conf -iwlan0",
            Some("netplan-wpa-wlan0.service"),
            "netplan apply",
        ),
        ("wpa_supplicant -B -i wlan0", Some("networking.service"), "/etc/network/interfaces"),
        ("wpa_supplicant -Bi wlan0", None, "kill 812"),
        ("iwd", Some("iwd.service"), "--nointerfaces wlan0"),
        ("iwd -i wlan*", Some("iwd.service"), "--nointerfaces wlan0"),
        ("hostapd -B /etc/hostapd.conf", Some("hostapd.service"), "disable --now hostapd.service"),
    ] {
        let host = running(command, unit);
        assert_refused(plan(&host, &follower(wlan0(false), None)), cure);
        // At an access point, the node only uses the connection that this program keeps.
        plan(&host, &follower(wlan0(true), None))?;
    }
    let ibss = follower(wlan0(false), None);
    for command in [
        "wpa_supplicant -u -s",
        "wpa_supplicant -iwlan1",
        "iwd --nointerfaces=wlan1,wlan0",
        "iwd -i wlan1",
    ] {
        plan(&running(command, None), &ibss).map_err(|error| error.context(command))?;
    }
    let elsewhere = running("iwd", None);
    for (process, network) in [("812", "net:[2]"), ("self", "net:[1]")] {
        elsewhere.write(&format!("/proc/{process}/ns/pid"), "");
        symlink(network, elsewhere.root().join(format!("proc/{process}/ns/net")))?;
    }
    plan(&elsewhere, &ibss).map(drop)
}

#[test]
fn a_supplicant_that_runs_only_that_radio_is_stopped_and_undo_starts_it_again() -> Result<()> {
    let unit = "wpa_supplicant@wlan0.service";
    let host = running("wpa_supplicant -iwlan0", Some(unit));
    host.units.borrow_mut().insert(unit.to_owned(), ON);
    set_up(&host, &follower(wlan0(false), None))?;
    assert_eq!(host.unit("wpa_supplicant@wlan0"), OFF);
    undo(&host)?;
    assert_eq!(host.unit("wpa_supplicant@wlan0"), ON);
    Ok(())
}

#[test]
fn a_second_ptp_master_on_one_interface_is_refused() -> Result<()> {
    for (command, unit, is_in_the_way) in [
        ("ptp4l -i eth0", None, true),
        ("ptp4l -f /etc/software.cfg --free_running 1", Some("ptp4l.service"), true),
        ("ptp4l -i eth1", None, false),
        ("ptp4l -i eth0", Some("system-meshtime\\x2dptp.slice/meshtime-ptp@eth0.service"), false),
    ] {
        let host = running(command, unit);
        set_up(&host, &follower(wlan0(true), None))?;
        let tai = Ptp { tai: true, ..Ptp::default() };
        let outcome = Host::survey(&host)?.plan_serving_as(&[Protocol::Ptp], "eth0", tai);
        if is_in_the_way {
            assert_refused(outcome, "already speaks PTP on eth0");
        } else {
            outcome?;
        }
    }
    Ok(())
}

#[test]
fn serving_names_the_ports_warns_of_version_2_1_and_restarts_for_new_options() -> Result<()> {
    let host = StandIn::pi();
    set_up(&host, &follower(wlan0(true), None))?;
    host.write("/usr/sbin/ptp4l", "");
    let addresses = r#"[{"addr_info":[{"local":"192.0.2.9","prefixlen":24}]}]"#;
    host.answers.borrow_mut().extend([("/usr/sbin/ptp4l", "4.0\n"), ("ip", addresses)]);
    let serve = |ptp| -> Result<String> {
        let plan =
            Host::survey(&host)?.plan_serving_as(&[Protocol::Ntp, Protocol::Ptp], "eth0", ptp)?;
        plan.apply(&host, || false)?;
        Ok([plan.changes(), plan.notes].concat().join("\n"))
    };
    let said = serve(Ptp::default())?;
    assert!(
        ["port 123", "ports 319 and 320", "version 2.1"].iter().all(|it| said.contains(it)),
        "{said}"
    );
    let said = serve(Ptp { tai: true, domain: 3, gptp: true, layer_2: false })?;
    let expected = ["%i --ptp-tai --ptp-domain 3 --gptp\n", "restart meshtime-ptp@eth0", "0x88f7"];
    assert!(expected.iter().all(|it| said.contains(it)) && !said.contains("2.1"), "{said}");
    assert!(serve(Ptp::default())?.contains("remove /etc/systemd/system/meshtime-ptp@eth0"));
    Ok(())
}

#[test]
fn the_feed_gets_a_path_that_chronys_apparmor_profile_allows() -> Result<()> {
    for (rule, path) in [
        ("@{run}/chrony.tty{,*}.sock rw,", "/run/chrony.ttymeshtime.sock"),
        ("@{run}/chrony.*.sock rw,", "/run/chrony.meshtime.sock"),
    ] {
        let host = StandIn::pi();
        host.write("/etc/apparmor.d/usr.sbin.chronyd", rule);
        set_up(&host, &follower(wlan0(true), None))?;
        let drop_in = "/etc/systemd/system/chrony.service.d/meshtime-socket.conf";
        for file in [SETTINGS, "/etc/chrony/meshtime.d/follow.conf", drop_in] {
            assert!(host.read(file).contains(path), "{file}");
        }
    }
    Ok(())
}
