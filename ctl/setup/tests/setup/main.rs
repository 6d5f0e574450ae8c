//! What setup does to a host. The lab does the same to a real one.

mod clock;
mod holders;
mod images;
mod nodes;
mod radios;
mod safety;
mod stand_in;

use anyhow::Result;
use meshtime_setup::{Host, JoinCode, LinkWish, Plan, Probe, Role, Wifi, Wish};

use stand_in::StandIn;

/// A Raspberry Pi's own Wi-Fi.
fn wlan0(connected: bool) -> LinkWish {
    let probe = Probe {
        links: "[[link]]\nkind = \"ether\"\ninterface = \"wlan0\"\n".to_owned(),
        obstacles: Vec::new(),
        wifi: Some(Wifi { modes: vec!["ibss".to_owned()], idle: !connected, ibss: None }),
    };
    LinkWish { interface: "wlan0".to_owned(), probe, ..LinkWish::default() }
}

fn follower(link: LinkWish, code: Option<&JoinCode>) -> Wish {
    Wish { code: code.cloned(), network: None, link: Some(link), role: Role::Follower }
}

fn plan(host: &StandIn, wish: &Wish) -> Result<(Plan, JoinCode)> {
    Host::survey(host)?.plan_node(wish)
}

/// Returns the code, as the next node reads it.
fn set_up(host: &StandIn, wish: &Wish) -> Result<JoinCode> {
    let (plan, code) = plan(host, wish)?;
    plan.apply(host, || false)?;
    JoinCode::parse(code.to_string().as_bytes())
}

fn undo(host: &StandIn) -> Result<()> {
    Host::plan_undoing(host)?.apply(host, || false)
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, cause: &str) {
    let error = format!("{:#}", outcome.err().expect("it was not refused"));
    assert!(error.contains(cause), "{error}");
}
