//! Virtual 802.15.4 radios (`mac802154_hwsim`).

use anyhow::Result;
use meshtime_rig::{Link, sh};

/// Two radios that hear each other, in the guest's first namespace. Their interfaces are down.
pub fn radios() -> Result<[&'static str; 2]> {
    sh("insmod /modules/mac802154_hwsim.ko")?;
    Ok(["wpan0", "wpan1"])
}

/// That many radios, and at least two. Each hears only the one before it and the one after it.
pub fn line(count: usize) -> Result<Vec<String>> {
    radios()?;
    for new in 2..count {
        let last = new - 1;
        sh(format!(
            "wpan-hwsim add
             wpan-hwsim edge add {last} {new}
             wpan-hwsim edge add {new} {last}"
        ))?;
    }
    Ok((0..count).map(|index| format!("wpan{index}")).collect())
}

/// Makes two radios deaf to each other.
pub fn part(one: usize, other: usize) -> Result<()> {
    sh(format!("wpan-hwsim edge del {one} {other}; wpan-hwsim edge del {other} {one}")).map(drop)
}

/// A link that leaves it to the daemon to set the interface up.
pub fn link(interface: &str) -> Link {
    Link::wpan(interface).set("channel", 15).set("pan_id", 0xbeef)
}
