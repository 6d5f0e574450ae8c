//! Links on real sockets: on loopback, and in network namespaces where the tests run as root.
//! The radio lab covers Wi-Fi and 802.15.4.

mod faults;
mod loopback;
mod settings;
mod station;
mod unicast;
