//! The delays that are built in.

use super::Knot;

/// Fitted to public measurements between applications, which include the hosts' own stacks.
///
/// `pi-a` and `pi-b` are the two directions between a Raspberry Pi on Wi-Fi and a wired one, from
/// the repository bjerrep/twitse. The others are half the round trip between a Pi 4 and a PC, from
/// roc-streaming/qa, but for `even`, which is assumed.
#[rustfmt::skip]
pub(super) const LEGS: [(&str, &[Knot]); 5] = [
    ("pi-a", &[
        (0.0, 380.0), (0.02, 620.0), (0.1, 630.0), (0.8, 658.0), (0.85, 715.0), (0.9, 1e3),
        (0.95, 1200.0), (0.99, 2500.0), (0.995, 3800.0), (0.999, 15e3), (1.0, 150e3),
    ]),
    ("pi-b", &[
        (0.0, 30.0), (0.02, 150.0), (0.05, 550.0), (0.2, 570.0), (0.5, 660.0), (0.8, 700.0),
        (0.85, 735.0), (0.9, 1100.0), (0.98, 3100.0), (0.99, 5300.0), (0.995, 9500.0),
        (0.999, 25e3), (1.0, 110e3),
    ]),
    ("pi4-good", &[
        (0.0, 980.0), (0.02, 1140.0), (0.5, 1220.0), (0.8, 1300.0), (0.95, 1500.0),
        (0.995, 1740.0), (1.0, 2200.0),
    ]),
    ("pi4-bad", &[
        (0.0, 1200.0), (0.1, 1550.0), (0.6, 2300.0), (0.7, 2700.0), (0.85, 3800.0), (0.9, 5100.0),
        (0.95, 7e3), (0.99, 12.5e3), (1.0, 21e3),
    ]),
    ("even", &[(0.0, 100.0), (1.0, 2000.0)]),
];

/// From a frame's end to the kernel's stamp: an adapter that delivers in batches
/// (npapoutsakis/wifi-doctor), and two hosts with one model of adapter
/// (Harvard-REACT/WSR-Toolbox-Dataset).
#[rustfmt::skip]
pub(super) const HOSTS: [(&str, &[Knot]); 3] = [
    ("broadcom", &[
        (0.0, 0.0), (0.016, 6.0), (0.029, 56.0), (0.224, 193.0), (0.276, 369.0), (0.966, 1097.0),
        (0.997, 1379.0), (1.0, 2268.0),
    ]),
    ("intel-a", &[
        (0.0, 0.0), (0.038, 24.0), (0.734, 102.0), (0.912, 172.0), (0.943, 289.0), (0.991, 382.0),
        (1.0, 496.0),
    ]),
    ("intel-b", &[
        (0.0, 0.0), (0.045, 62.0), (0.204, 113.0), (0.239, 190.0), (0.937, 231.0), (0.99, 244.0),
        (1.0, 291.0),
    ]),
];

/// The same latency on a Linux laptop (Asterinos1/WiFi-Doctor), at 0%, 2% and so on to 100% of
/// 1,498 beacons.
pub const LAPTOP_LATENCY_US: [f64; 51] = [
    0.0, 8.4, 15.8, 19.8, 26.0, 28.5, 31.6, 35.8, 40.8, 45.6, 49.4, 53.5, 57.2, 61.8, 66.6, 73.3,
    78.9, 84.3, 91.6, 102.5, 115.0, 126.8, 156.3, 225.8, 293.7, 338.1, 375.6, 409.3, 450.9, 500.5,
    537.2, 573.3, 598.7, 622.9, 649.5, 660.0, 668.6, 677.6, 685.5, 692.5, 696.9, 699.5, 705.8,
    712.1, 722.9, 741.8, 748.2, 750.8, 755.3, 762.4, 819.4,
];
