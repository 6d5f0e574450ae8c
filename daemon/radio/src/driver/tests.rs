use super::table::TABLE;
use super::*;
use crate::settings::{LinkKind, LinkSettings, WifiFrame};

fn driver(name: &str) -> &'static Driver {
    Driver::named(Some(name))
}

/// Why a link on that driver is refused.
fn refusal(name: &str, frame: Option<WifiFrame>, around: Surroundings<'_>) -> Option<String> {
    let link = LinkSettings { frame, ..LinkSettings::on(LinkKind::Wifi, "wlan0") };
    let listener = LinkSettings { listen_only: true, ..link.clone() };
    assert_eq!(driver(name).require_sending(&listener, around), Ok(()));
    driver(name).require_sending(&link, around).err().map(|error| error.to_string())
}

const ALONE: Surroundings<'_> = Surroundings { station: None, shared: false, raw_mode: false };
const CONNECTED: Surroundings<'_> = Surroundings { station: Some("wlan0"), shared: true, ..ALONE };

#[test]
fn the_manual_has_this_table() {
    let row = |driver: &Driver| {
        let counter = match driver.counter {
            Counter::Unknown => "?".to_owned(),
            Counter::Absent => "none".to_owned(),
            Counter::Bits(bits) => bits.to_string(),
        };
        let (remarks, basis) = (driver.remarks().join("; "), driver.basis().unwrap());
        format!("| {} | {counter} | {remarks} | {basis} |\n", driver.name)
    };
    let table = format!("|---|---|---|---|\n{}\n", TABLE.iter().map(row).collect::<String>());
    let manual = include_str!("../../../../docs/adapters.md");
    assert!(manual.contains(&table), "docs/adapters.md should have:\n{table}");
}

#[test]
fn drivers_are_known_by_the_names_that_the_kernel_gives_them() {
    for (name, entry) in [
        ("ath9k_htc", "ath9k, ath9k_htc"),
        ("ath10k_pci", "ath10k"),
        ("mt76x2u", "mt76x0, mt76x2"),
        ("mt7921e", "mt7921, mt7925"),
        ("mt7921u", "mt7921u"),
        ("rt2800usb", "rt2x00"),
        ("rtw_8822bu", "rtw88 (USB)"),
        ("rtw88_8822ce", "rtw88 (PCIe, SDIO)"),
        ("rtw_8723cs", "rtw88 (PCIe, SDIO)"),
        ("rtw89_8852be", "rtw89"),
        ("rtl88x2bu", "any other"),
    ] {
        assert_eq!(driver(name).name, entry);
    }
    for name in ["mt7925e", "mt7996e", "mt798x-wmac", "rtw89_8852ae"] {
        assert_eq!(driver(name).counter, Counter::Bits(32), "{name}");
    }
}

#[test]
fn iwlwifi_is_refused_beside_a_station_and_nowhere_else() {
    assert!(refusal("iwlwifi", None, CONNECTED).unwrap().contains("take wlan0 down"));
    assert_eq!(refusal("iwlwifi", None, ALONE), None);
    assert_eq!(refusal("iwlwifi", None, Surroundings { shared: true, ..ALONE }), None);
}

#[test]
fn a_lone_ath10k_monitor_needs_raw_mode() {
    assert!(refusal("ath10k_pci", None, ALONE).unwrap().contains("frame_mode=0"));
    assert_eq!(refusal("ath10k_pci", None, Surroundings { raw_mode: true, ..ALONE }), None);
    assert_eq!(refusal("ath10k_pci", None, CONNECTED), None);
}

#[test]
fn beacons_are_refused_where_they_would_never_leave() {
    for name in ["rtw_8822ce", "rtw_8822bs", "rtl8xxxu"] {
        assert!(refusal(name, Some(WifiFrame::Beacon), ALONE).unwrap().contains("remove `frame`"));
        assert_eq!(refusal(name, None, ALONE), None);
    }
    assert_eq!(refusal("rtw_8822bu", Some(WifiFrame::Beacon), ALONE), None);
}

#[test]
fn a_pis_monitor_is_refused_and_an_unknown_one_is_tried() {
    assert!(refusal("brcmfmac", None, ALONE).unwrap().contains("`ibss`"));
    assert_eq!(refusal("rtl88x2bu", Some(WifiFrame::Beacon), CONNECTED), None);
}

#[test]
fn a_standby_monitor_on_a_driver_outside_the_table_must_be_forced() {
    let plain = crate::LinkConfig::from(crate::LinkSettings::on(crate::LinkKind::Wifi, "wlan0"));
    let standby = crate::LinkConfig { standby: true, ..plain.clone() };
    let forced = crate::LinkConfig { force_monitor: true, ..standby.clone() };
    let allowed = |driver| {
        [&plain, &standby, &forced].map(|link| Driver::named(driver).require_known(link).is_ok())
    };
    assert_eq!(allowed(Some("ath9k")), [true; 3]);
    for driver in [Some("rtl88XXau"), Some("rtl8812au"), Some("rtl88x2bu"), None] {
        assert_eq!(allowed(driver), [true, false, true], "{driver:?}");
    }
}
