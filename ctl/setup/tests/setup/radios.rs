//! A connection ends only for a cell that was asked for, and the plan then says so.

use std::cell::RefCell;
use std::path::Path;

use anyhow::Result;
use meshtime_setup::{Cell, Host, LinkWish, Machine, Wish};

use crate::stand_in::{SETTINGS, StandIn};
use crate::{assert_refused, follower, plan, set_up, wlan0};

const UNMANAGED: &str = "/etc/NetworkManager/conf.d/meshtime-setup.conf";
const MONITOR: &str = "[[link]]\nkind = 'wifi'\ninterface = 'wlan0'\nchannel = 6\n";

/// A Pi whose Wi-Fi is on a network.
fn connected() -> StandIn {
    let host = StandIn::pi();
    host.write("/sys/class/net/wlan0/operstate", "up\n");
    host
}

fn ibss(name: &str) -> Wish {
    follower(LinkWish { cell: Some(Cell::Ibss(name.to_owned())), ..wlan0(true) }, None)
}

fn as_it_is() -> Wish {
    Wish { link: None, ..follower(wlan0(true), None) }
}

#[test]
fn a_channel_for_a_connected_station_is_refused_as_a_flag_and_in_a_code() -> Result<()> {
    let mut laptop = LinkWish { channel: Some(6), ..wlan0(true) };
    laptop.probe.links += &format!("{MONITOR}standby = true\n");
    assert_refused(plan(&connected(), &follower(laptop, None)), "wlan0 is connected");

    let first = StandIn::pi();
    first.write(SETTINGS, MONITOR);
    let code = set_up(&first, &as_it_is())?;
    assert_refused(plan(&connected(), &follower(wlan0(true), Some(&code))), "wlan0 is connected");
    assert!(plan(&StandIn::pi(), &follower(wlan0(false), Some(&code)))?.0.disconnects().is_empty());
    Ok(())
}

#[test]
fn an_ocb_channel_stays_in_the_settings_and_passes_to_the_next_node() -> Result<()> {
    let vehicle = || {
        let mut link = wlan0(false);
        link.probe.wifi.iter_mut().for_each(|wifi| wifi.modes.push("ocb".to_owned()));
        link
    };
    let (first, second) = (StandIn::pi(), StandIn::pi());
    first.write(SETTINGS, "[[link]]\nkind = 'ether'\ninterface = 'wlan0'\nocb = 178\n");
    let code = set_up(&first, &follower(vehicle(), None))?;
    assert_refused(plan(&second, &follower(wlan0(false), Some(&code))), "has no ocb mode");
    set_up(&second, &follower(vehicle(), Some(&code)))?;
    for host in [first, second] {
        let settings = host.read(SETTINGS);
        assert!(settings.contains("ocb = 178") && !settings.contains("\nibss"), "{settings}");
        assert!(host.read(UNMANAGED).contains("wlan0"));
    }
    Ok(())
}

#[test]
fn a_channel_in_the_users_settings_does_not_take_a_connected_radio_away() -> Result<()> {
    let host = connected();
    host.write(SETTINGS, MONITOR);
    assert!(plan(&host, &as_it_is())?.0.notes.concat().contains("keeps its connection"));
    set_up(&host, &as_it_is())?;
    assert_eq!(host.read(UNMANAGED), "");
    Ok(())
}

#[test]
fn entering_changing_and_leaving_a_cell_end_connections_and_staying_does_not() -> Result<()> {
    let host = connected();
    let ends = |wish: &Wish| plan(&host, wish).map(|(plan, _)| plan.disconnects() == ["wlan0"]);
    assert!(ends(&ibss("barn"))? && !ends(&follower(wlan0(true), None))?);
    set_up(&host, &ibss("barn"))?;
    assert!(ends(&ibss("field"))? && !ends(&ibss("barn"))? && !ends(&as_it_is())?);
    let at_an_access_point = set_up(&connected(), &follower(wlan0(true), None))?;
    assert!(ends(&follower(wlan0(true), Some(&at_an_access_point)))?);
    assert_eq!(Host::plan_undoing(&host)?.disconnects(), ["wlan0"]);

    let by_hand = connected();
    by_hand.write(SETTINGS, "[[link]]\nkind = 'ether'\ninterface = 'wlan0'\nibss = 'barn'\n");
    assert_eq!(plan(&by_hand, &as_it_is())?.0.disconnects(), ["wlan0"]);
    Ok(())
}

/// Passes every command on, and keeps those for nmcli.
struct Watched<'a>(&'a StandIn, RefCell<Vec<String>>);

impl Machine for Watched<'_> {
    fn root(&self) -> &Path {
        self.0.root()
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        self.1.borrow_mut().extend((program == "nmcli").then(|| arguments.join(" ")));
        self.0.run(program, arguments)
    }
}

#[test]
fn network_manager_lets_go_whatever_its_other_files_say_and_takes_the_radio_back() -> Result<()> {
    let host = connected();
    let watched = Watched(&host, RefCell::default());
    plan(&host, &ibss("barn"))?.0.apply(&watched, || false)?;
    assert!(host.read(UNMANAGED).ends_with("\nmatch-device=interface-name:wlan0\nmanaged=0\n"));
    Host::plan_undoing(&host)?.apply(&watched, || false)?;
    assert_eq!(watched.1.take(), ["device set wlan0 managed no", "device set wlan0 managed yes"]);
    Ok(())
}
