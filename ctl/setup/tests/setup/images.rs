//! Join codes that no node has made, and hosts that are not running.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use anyhow::{Result, bail};
use meshtime_setup::internal::Image;
use meshtime_setup::{Cell, Host, JoinCode, LinkWish, Machine, Probe};

use crate::stand_in::{SETTINGS, StandIn};
use crate::{assert_refused, follower, set_up, wlan0};

/// A stand-in that has been shut down, and that fails any command for a running host.
struct Off(StandIn);

impl Machine for Off {
    fn root(&self) -> &Path {
        self.0.root()
    }

    fn is_running(&self) -> bool {
        false
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        match (program, arguments) {
            ("systemctl", ["is-enabled", name]) => {
                let state = self.0.units.borrow().get(*name).map(|unit| unit.0);
                Ok(state.map_or("", |on| if on { "enabled\n" } else { "disabled\n" }).to_owned())
            }
            ("systemctl", ["enable" | "disable", _])
            | ("meshtimed", ["--check", "--config", ..]) => self.0.run(program, arguments),
            _ => bail!("{program} {arguments:?} was run for an image"),
        }
    }
}

#[test]
fn an_image_gets_the_files_that_a_running_host_would_and_can_be_put_back() -> Result<()> {
    let code =
        JoinCode::for_new_network(Some("field"), Some(&Cell::Ibss("barn".into())), Some(11))?;
    let (image, running) = (Off(StandIn::pi()), StandIn::pi());
    fs::remove_dir_all(image.root().join("sys"))?;
    let before = image.0.snapshot();
    let link = LinkWish { probe: Probe::unseen("wlan0"), ..wlan0(false) };
    let (plan, _) = Host::survey(&image)?.plan_node(&follower(link, Some(&code)))?;
    assert!(plan.disconnects().is_empty());
    plan.apply(&image, || false)?;
    assert_eq!(set_up(&running, &follower(wlan0(false), Some(&code)))?, code);

    let unmanaged = "/etc/NetworkManager/conf.d/meshtime-setup.conf";
    for path in [SETTINGS, "/etc/meshtime/key", "/etc/chrony/chrony.conf", unmanaged] {
        assert!(
            !running.read(path).is_empty() && image.0.read(path) == running.read(path),
            "{path}"
        );
    }
    assert_eq!([image.0.unit("meshtimed").0, image.0.unit("systemd-timesyncd").0], [true, false]);
    Host::plan_undoing(&image)?.apply(&image, || false)?;
    assert_eq!(image.0.snapshot(), before);
    Ok(())
}

#[test]
fn each_new_network_has_a_key_of_its_own() -> Result<()> {
    let new = || JoinCode::for_new_network(None, None, None);
    assert_ne!(new()?, new()?);
    Ok(())
}

#[test]
fn no_link_in_an_image_leads_out_of_it() -> Result<()> {
    let folder = tempfile::tempdir()?;
    assert_refused(Image::at(folder.path()), "has no /etc");
    fs::create_dir(folder.path().join("etc"))?;
    let image = Image::at(folder.path())?;
    for (link, target) in [("etc/a", "/data/a"), ("etc/b", "../../../b"), ("etc/c", "c")] {
        symlink(target, image.root().join(link))?;
    }
    assert_eq!(image.locate("/etc/a/key".as_ref()), image.root().join("data/a/key"));
    assert_eq!(image.locate("/etc/b".as_ref()), image.root().join("b"));
    assert!(fs::write(image.locate("/etc/c".as_ref()), "").is_err());
    Ok(())
}
