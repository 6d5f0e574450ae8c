//! Followers, anchors, and serving the time on.

use anyhow::Result;
use meshtime_setup::{Host, Protocol, Role, Wish};

use crate::stand_in::{CHRONY_CONF, OFF, ON, SETTINGS, StandIn};
use crate::{assert_refused, follower, plan, set_up, wlan0};

const FOLLOW: &str = "/etc/chrony/meshtime.d/follow.conf";
const ANCHOR_DROP_IN: &str = "/etc/systemd/system/meshtimed.service.d/anchor.conf";

fn anchor() -> Wish {
    Wish { role: Role::Anchor, ..follower(wlan0(true), None) }
}

#[test]
fn a_followers_chrony_reads_our_lines_last_and_has_the_clock_to_itself() -> Result<()> {
    let host = StandIn::pi();
    let before = host.read(CHRONY_CONF);
    set_up(&host, &follower(wlan0(true), None))?;
    let after = host.read(CHRONY_CONF);
    assert!(
        after.starts_with(&(before + "\n")) && after.ends_with("confdir /etc/chrony/meshtime.d\n")
    );
    assert!(host.read(FOLLOW).contains("\nrefclock SOCK /run/chrony.meshtime.sock"));
    assert_eq!([host.unit("chrony"), host.unit("systemd-timesyncd")], [ON, OFF]);
    Ok(())
}

#[test]
fn a_follower_asks_chrony_for_ntps_date_where_chrony_listens_and_an_anchor_does_not() -> Result<()>
{
    for (line, expected) in [("", Some("323")), ("CmdPort 1323", Some("1323")), ("cmdport 0", None)]
    {
        let host = StandIn::pi();
        let port = || {
            let settings = host.read(SETTINGS);
            settings.lines().find_map(|it| it.strip_prefix("chrony_port = ")).map(str::to_owned)
        };
        host.write("/etc/chrony/conf.d/mine.conf", line);
        set_up(&host, &follower(wlan0(true), None))?;
        assert_eq!(port().as_deref(), expected, "{line}");
        set_up(&host, &anchor())?;
        assert_eq!(port(), None);
    }
    Ok(())
}

#[test]
fn without_chrony_only_an_anchor_can_be_set_up_and_keeps_its_time_daemon() -> Result<()> {
    let host = StandIn::pi();
    host.units.borrow_mut().remove("chrony.service");
    assert_refused(plan(&host, &follower(wlan0(true), None)), "apt install chrony");
    host.answers.borrow_mut().insert("timedatectl", "yes\n");
    assert_eq!(Host::survey(&host)?.own_source()?, Some("NTP"));
    set_up(&host, &anchor())?;
    assert!(host.read(SETTINGS).ends_with("[utc]\nanchor = true\n"));
    assert!(host.read(ANCHOR_DROP_IN).contains("adjtimex"));
    assert_eq!(host.unit("systemd-timesyncd"), ON);
    Ok(())
}

#[test]
fn only_a_source_other_than_meshtime_counts_as_the_hosts_own() -> Result<()> {
    let (server, local) = ("C0000201,192.0.2.1,3,0.1,Normal", "7F7F0101,,10,0.1,Normal");
    for (tracking, line, expected) in [
        ("00000000,,0,0.0,Not synchronised", "# refclock PPS /dev/pps0", false),
        (local, "local", false),
        (server, "", true),
        (local, "refclock SHM 0 refid GPS", true),
        ("4D455348,MESH,1,0.1,Normal", "refclock SOCK /run/chrony.meshtime.sock", false),
    ] {
        let host = StandIn::pi();
        host.answers.borrow_mut().extend([("chronyc", tracking), ("timedatectl", "yes")]);
        host.write("/etc/chrony/conf.d/mine.conf", line);
        assert_eq!(Host::survey(&host)?.own_source()?.is_some(), expected, "{tracking} {line}");
    }
    Ok(())
}

#[test]
fn a_follower_that_becomes_an_anchor_no_longer_hears_its_own_time() -> Result<()> {
    let host = StandIn::pi();
    host.write(CHRONY_CONF, "pool ntp.example\n");
    set_up(&host, &follower(wlan0(true), None))?;
    host.log.take();
    set_up(&host, &anchor())?;
    assert!(host.read(FOLLOW).is_empty() && !host.read(SETTINGS).contains("\nchrony_socket"));
    assert!(host.read("/etc/chrony/meshtime.d/anchor.conf").contains("\nrtcsync"));
    assert!(host.log.take().contains(&"systemctl restart chrony.service".to_owned()));

    set_up(&host, &follower(wlan0(true), None))?;
    assert_eq!(Host::survey(&host)?.role(), Some(Role::Follower));
    assert!(host.read(ANCHOR_DROP_IN).is_empty());
    Ok(())
}

#[test]
fn a_feed_that_the_user_made_or_tuned_stays() -> Result<()> {
    let (wish, mine) =
        (follower(wlan0(true), None), "refclock SOCK /run/chrony.meshtime.sock poll 5");
    for path in ["/etc/chrony/conf.d/meshtime.conf", FOLLOW] {
        let host = StandIn::pi();
        host.write(path, mine);
        set_up(&host, &wish)?;
        let files = host.snapshot().0.into_values();
        assert_eq!(files.filter(|(_, text)| text.contains("refclock SOCK /")).count(), 1);
        assert_eq!(host.read(path), mine);
        assert_refused(plan(&host, &anchor()), "must not follow");
    }
    Ok(())
}

#[test]
fn the_time_is_served_on_the_named_interface_alone() -> Result<()> {
    let host = StandIn::pi();
    let serve = |protocol, name| Host::survey(&host)?.plan_serving(&[protocol], name);
    assert_refused(serve(Protocol::Ntp, "eth0"), "run `meshtimectl setup`");
    let wish = follower(wlan0(true), None);
    set_up(&host, &wish)?;

    host.answers
        .borrow_mut()
        .insert("ip", r#"[{"addr_info":[{"local":"fe80::1","prefixlen":64}]}]"#);
    assert_refused(serve(Protocol::Ntp, "eth0"), "no IP address");
    host.answers
        .borrow_mut()
        .insert("ip", r#"[{"addr_info":[{"local":"192.0.2.9","prefixlen":24}]}]"#);
    serve(Protocol::Ntp, "eth0")?.apply(&host, || false)?;
    assert!(
        host.read("/etc/chrony/meshtime.d/serve-eth0.conf").ends_with("\nallow 192.0.2.9/24\n")
    );

    assert_refused(serve(Protocol::Ptp, "eth0"), "apt install linuxptp");
    host.write("/usr/sbin/ptp4l", "");
    assert_refused(serve(Protocol::Ptp, "wlan0"), "no send stamps");
    serve(Protocol::Ptp, "eth0")?.apply(&host, || false)?;
    assert_eq!(host.unit("meshtime-ptp@eth0"), ON);
    assert!(serve(Protocol::Ntp, "eth0")?.is_empty() && plan(&host, &wish)?.0.is_empty());
    Ok(())
}
