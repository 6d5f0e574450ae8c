//! The scenarios that are built in.

macro_rules! scenarios {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../scenarios/", $name, ".toml")))),*]
    };
}

/// The name and the text of each built-in scenario with one radio channel.
pub const BUILT_IN: &[(&str, &str)] = scenarios![
    "ibss-30",
    "ibss-150",
    "ibss-400",
    "manet-100",
    "manet-300",
    "manet-500",
    "manet-500-fast",
    "campus-static",
    "campus-mobile",
    "campus-lossy",
    "pulse-20",
    "pulse-100",
    "pulse-multihop",
    "pulse-grid",
    "pulse-clusters",
    "chain-20",
    "merge",
    "churn",
    "city-10000",
];

/// Those with access points, meshes, switches, routers or unusual hosts, which load only as a `Site`.
const NETWORKS: &[(&str, &str)] = scenarios![
    "ap-2",
    "ap-4",
    "ap-100",
    "ap-dozing",
    "ap-copies",
    "ap-office",
    "ap-load-bursts",
    "ap-load",
    "ap-load-voice",
    "ap-load-voice-2",
    "ap-download",
    "ap-heat",
    "ap-scans",
    "ap-drifting",
    "ibss-slow",
    "mesh-line",
    "routed",
    "switch-100",
    "switch-snooping",
    "switch-limited",
];

/// The name and the text of every built-in scenario.
pub fn catalog() -> impl Iterator<Item = (&'static str, &'static str)> {
    NETWORKS.iter().chain(BUILT_IN).copied()
}

/// The name and the text of the built-in scenario that is called `name`, in any letter case.
pub fn built_in(name: &str) -> Option<(&'static str, &'static str)> {
    catalog().find(|(known, _)| known.eq_ignore_ascii_case(name))
}
