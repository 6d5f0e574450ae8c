//! First nodes and those that join them.

use anyhow::Result;
use meshtime_setup::{Cell, JoinCode, LinkWish, Wish};

use crate::stand_in::{ON, SETTINGS, StandIn};
use crate::{assert_refused, follower, plan, set_up, wlan0};

const KEY: &str = "/etc/meshtime/key";
const UNMANAGED: &str = "/etc/NetworkManager/conf.d/meshtime-setup.conf";

#[test]
fn a_second_pi_gets_the_key_and_the_cell_of_the_first_and_network_manager_lets_go() -> Result<()> {
    let (first, second) = (StandIn::pi(), StandIn::pi());
    let wish = follower(LinkWish { channel: Some(11), ..wlan0(false) }, None);
    let code = set_up(&first, &Wish { network: Some("field".to_owned()), ..wish })?;
    let join = follower(wlan0(true), Some(&code));
    assert!(plan(&second, &join)?.0.notes.concat().contains("leaves its present network"));
    assert_eq!(set_up(&second, &join)?, code);

    assert_eq!((second.read(KEY).len(), second.read(KEY)), (65, first.read(KEY)));
    assert_eq!(second.read(SETTINGS), first.read(SETTINGS));
    let link =
        "\n[[link]]\nkind = \"ether\"\ninterface = \"wlan0\"\nibss = \"field\"\nchannel = 11\n";
    assert!(second.read(SETTINGS).contains(link), "{}", second.read(SETTINGS));
    assert!(second.read(UNMANAGED).contains("unmanaged-devices+=interface-name:wlan0"));
    assert_eq!([second.unit("meshtimed"), second.unit("meshtime-record")], [ON, ON]);
    Ok(())
}

#[test]
fn nodes_on_an_access_point_keep_their_connection() -> Result<()> {
    let (first, second) = (StandIn::pi(), StandIn::pi());
    let code = set_up(&first, &follower(wlan0(true), None))?;
    let join = follower(wlan0(false), Some(&code));
    set_up(&second, &join)?;
    for host in [first, second] {
        assert!(!host.read(SETTINGS).contains("\nibss") && host.read(UNMANAGED).is_empty());
    }
    Ok(())
}

#[test]
fn a_new_channel_leaves_the_cell_as_it_is_and_needs_one() -> Result<()> {
    let (host, retune) = (StandIn::pi(), LinkWish { channel: Some(1), ..wlan0(true) });
    assert_refused(plan(&host, &follower(retune.clone(), None)), "leave out --channel");
    set_up(&host, &follower(LinkWish { channel: Some(11), ..wlan0(false) }, None))?;
    let before = host.read(SETTINGS);
    let same_cell = LinkWish { cell: Some(Cell::Ibss("meshtime".to_owned())), ..wlan0(true) };
    assert!(plan(&host, &follower(same_cell, None))?.0.is_empty());
    set_up(&host, &follower(retune, None))?;
    assert_eq!(host.read(SETTINGS), before.replace("\nchannel = 11\n", "\nchannel = 1\n"));
    Ok(())
}

#[test]
fn a_second_run_changes_nothing_and_gives_the_same_code() -> Result<()> {
    let host = StandIn::pi();
    let wish = follower(wlan0(false), None);
    let code = set_up(&host, &wish)?;
    for again in [Wish { link: None, ..wish.clone() }, follower(wlan0(true), Some(&code)), wish] {
        let (plan, same) = plan(&host, &again)?;
        assert!(plan.is_empty() && same == code, "{:?}", plan.changes());
    }
    Ok(())
}

#[test]
fn what_the_user_wrote_stays_and_what_nodes_must_share_travels() -> Result<()> {
    let (first, second) = (StandIn::pi(), StandIn::pi());
    first.write(
        SETTINGS,
        "Algorithm = 'leader'\ntdma = { slot = '20ms', slots = 16 }\n\
         link = [{ kind = 'ether', interface = 'wlan0', ibss = 'barn' }]",
    );
    let code = set_up(&first, &Wish { link: None, ..follower(wlan0(false), None) })?;
    let mine = "# Mine.\nNETWORK = 'old'  # why\nKey-File = 'my.key'\n\n\
                [[link]]\nkind = 'ether'\ninterface = 'wlan0'\nlatency = '9us'\nmesh = 'x'\n";
    let windows = format!("\u{feff}{}", mine.replace('\n', "\r\n"));
    second.write(SETTINGS, windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    set_up(&second, &follower(wlan0(false), Some(&code)))?;

    let expected = "# Mine.\nNETWORK = \"meshtime\"  # why\nKey-File = 'my.key'\n\
                    algorithm = \"leader\"\n\n\
                    [[link]]\nkind = 'ether'\ninterface = 'wlan0'\nlatency = '9us'\nibss = \"barn\"\n\n\
                    [tdma]\nslot = \"20ms\"\nslots = 16\n\n\
                    [utc]\nchrony_socket = \"/run/chrony.meshtime.sock\"\nchrony_port = 323\n";
    assert_eq!(second.read(SETTINGS), expected);
    assert_eq!(second.read("/etc/meshtime/my.key"), first.read(KEY));
    Ok(())
}

#[test]
fn the_key_is_in_no_plan_no_command_and_no_file_that_others_can_read() -> Result<()> {
    let host = StandIn::pi();
    host.write(KEY, "cd".repeat(32));
    let (plan, _) = plan(&host, &follower(wlan0(false), Some(&JoinCode::new([0xab; 32]))))?;
    plan.apply(&host, || false)?;
    let said = [plan.changes(), plan.notes, host.log.take()].concat().concat();
    assert!(said.contains(KEY) && !said.contains("abab") && !said.contains("cdcd"), "{said}");
    for (path, (mode, text)) in host.snapshot().0 {
        let is_secret = text.contains("abab") || path.ends_with("meshtime-setup.json");
        assert!(!is_secret || mode & 0o077 == 0, "{path:?}");
    }
    Ok(())
}

#[test]
fn what_cannot_work_is_refused_with_its_cause() {
    let wish = follower(wlan0(false), None);
    for (settings, cause) in [("open = true", "open = true"), ("\nnetwork = ", "line 2")] {
        let host = StandIn::pi();
        host.write(SETTINGS, settings);
        assert_refused(plan(&host, &wish), cause);
    }
    let mesh = LinkWish { cell: Some(Cell::Mesh("m".to_owned())), ..wlan0(false) };
    let named = |name: &str| LinkWish { interface: name.to_owned(), ..wlan0(false) };
    for (link, cause) in
        [(mesh, "no mesh mode"), (named("wlan9"), "eth0, wlan0"), (named(".."), "eth0")]
    {
        assert_refused(plan(&StandIn::pi(), &follower(link, None)), cause);
    }
    assert_refused(plan(&StandIn::pi(), &Wish { link: None, ..wish }), "--interface");
}
