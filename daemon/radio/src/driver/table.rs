//! What each driver does. The source is that of Linux 6.12, and each entry names where to look.

use super::entry::{Basis, Counter, Driver, Injection, Stamp};

/// A driver that is not in the table. All that a link needs, it finds out by trying.
pub const UNKNOWN: Driver = Driver {
    name: "any other",
    patterns: &[],
    counter: Counter::Unknown,
    stamp: Stamp::True,
    injection: Injection::Works,
    holds_beacons: false,
    reports_early: false,
    needs_lone_monitor: false,
    lacks_ibss: false,
    runs_ibss_in_firmware: false,
    has_air_time: true,
    basis: Basis::Source,
};

const NARROW: Driver = Driver { counter: Counter::Bits(32), ..UNKNOWN };

/// The adapter is asked for no report on a broadcast (`mt76_tx_status_skb_add`). The driver makes
/// one up when it gets its buffer back (`__mt76_tx_complete_skb`).
const MT76: Driver = Driver { reports_early: true, ..NARROW };

/// The first entry that matches counts.
pub const TABLE: &[Driver] = &[
    // `RX_FLAG_MACTIME_END` in `ath9k_rx_skb_preprocess` and `ath9k_rx_prepare`.
    Driver {
        name: "ath9k, ath9k_htc",
        patterns: &["ath9k*"],
        counter: Counter::Bits(64),
        stamp: Stamp::RewoundFromEnd,
        ..UNKNOWN
    },
    // `ath10k_htt_rx_h_mactime`, `ath10k_mac_tx_h_get_txmode` and `ath10k_mac_tx`.
    Driver {
        name: "ath10k",
        patterns: &["ath10k*"],
        stamp: Stamp::RewoundFromEnd,
        injection: Injection::NeedsRawMode,
        ..NARROW
    },
    // `supports_monitor` and `interface_modes` in `ath11k_hw_params`.
    Driver {
        name: "ath11k",
        patterns: &["ath11k*"],
        injection: Injection::FewHaveMonitor,
        lacks_ibss: true,
        ..UNKNOWN
    },
    // `brcmf_net_mon_start_xmit` and `brcmf_vif_change_validate`; raspberrypi/linux issue 4429.
    Driver {
        name: "brcmfmac",
        patterns: &["brcmfmac*"],
        counter: Counter::Absent,
        injection: Injection::Never,
        runs_ibss_in_firmware: true,
        basis: Basis::SourceAndReport,
        ..UNKNOWN
    },
    // `RX_FLAG_MACTIME_PLCP_START` in `iwl_mvm_rx_mpdu_mq`, and `iwl_mvm_mac_tx`.
    Driver {
        name: "iwlwifi",
        patterns: &["iwlwifi"],
        counter: Counter::Bits(64),
        stamp: Stamp::AdvancedFromPreamble,
        injection: Injection::NotBesideStation,
        ..UNKNOWN
    },
    // `mt7601u_tx_status`.
    Driver {
        name: "mt7601u",
        patterns: &["mt7601u"],
        counter: Counter::Absent,
        reports_early: true,
        lacks_ibss: true,
        ..UNKNOWN
    },
    Driver { name: "mt76x0, mt76x2", patterns: &["mt76x*"], counter: Counter::Absent, ..MT76 },
    Driver {
        name: "mt7603, mt7615, mt7915, mt7996",
        patterns: &["mt7603*", "mt7615*", "mt7663*", "mt7915*", "mt7996*", "mt7*wmac"],
        ..MT76
    },
    // morrownr/mt76 issue 37.
    Driver {
        name: "mt7921u",
        patterns: &["mt7921u"],
        needs_lone_monitor: true,
        lacks_ibss: true,
        basis: Basis::SourceAndReport,
        ..MT76
    },
    // `mt792x_init_wiphy`.
    Driver { name: "mt7921, mt7925", patterns: &["mt792*"], lacks_ibss: true, ..MT76 },
    // `rt2x00lib_rxdone` sets no `RX_FLAG_MACTIME`.
    Driver {
        name: "rt2x00",
        patterns: &["rt2*pci", "rt2*usb", "rt61pci", "rt73usb"],
        counter: Counter::Absent,
        ..UNKNOWN
    },
    // `rtl8xxxu_queue_select` and `rtl8xxxu_tx_complete`.
    Driver {
        name: "rtl8xxxu",
        patterns: &["rtl8xxxu"],
        holds_beacons: true,
        reports_early: true,
        lacks_ibss: true,
        ..NARROW
    },
    // `rtw_usb_tx_queue_mapping_to_qsel`.
    Driver { name: "rtw88 (USB)", patterns: &["rtw_*u", "rtw88_*u"], ..NARROW },
    // `rtw_tx_queue_mapping` and `rtw_pci_tx_write_data`.
    Driver {
        name: "rtw88 (PCIe, SDIO)",
        patterns: &["rtw_*", "rtw88_*"],
        holds_beacons: true,
        ..NARROW
    },
    // `rtw89_core_update_rx_status` and `rtw89_core_register_hw`.
    Driver { name: "rtw89", patterns: &["rtw89_*"], lacks_ibss: true, ..NARROW },
    Driver {
        name: "mac80211_hwsim",
        patterns: &["mac80211_hwsim"],
        counter: Counter::Bits(64),
        has_air_time: false,
        basis: Basis::Run,
        ..UNKNOWN
    },
    Driver {
        name: "mac802154_hwsim",
        patterns: &["mac802154_hwsim", "ieee802154fakelb"],
        counter: Counter::Absent,
        has_air_time: false,
        basis: Basis::Run,
        ..UNKNOWN
    },
    // `cc2520_rx` and `mrf24j40_handle_rx_read_buf`.
    Driver {
        name: "cc2520, mrf24j40",
        patterns: &["cc2520", "mrf24j40"],
        counter: Counter::Absent,
        stamp: Stamp::AfterSerialRead,
        ..UNKNOWN
    },
];
