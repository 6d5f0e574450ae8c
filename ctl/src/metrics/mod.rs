//! A daemon's status as Prometheus metrics. docs/monitoring.md lists them.

mod fleet;
mod server;
mod text;

use meshtime_protocol::control::{
    AnchorRole, FleetStatus, FullLink, FullNeighbor, FullStatus, Sending, StampSource, Steps,
    UtcStatus, WitnessStatus,
};
use meshtime_protocol::utc::Trust;
use meshtime_protocol::{NodeId, Skew, Span, State};

use crate::output::path_words;
pub use server::serve;
use text::{Exposition, Labels};

/// The metrics of a daemon that does not answer.
pub fn down() -> String {
    begin(false).0
}

/// The metrics of a daemon that gave these answers.
pub fn of(status: &FullStatus, neighbors: &[FullNeighbor]) -> String {
    let mut text = begin(true);
    add_node(&mut text, status);
    add_clock(&mut text, status);
    add_links(&mut text, &status.links);
    add_neighbors(&mut text, &status.links, neighbors);
    add_witnessed(&mut text, &status.links, &status.witnessed);
    add_utc(&mut text, &status.utc);
    add_date_changes(&mut text, status);
    text.0
}

/// The metrics of a daemon's roster, and `with_census` those of each member.
pub fn of_fleet(network: &str, status: &FleetStatus, with_census: bool) -> String {
    let mut text = Exposition::default();
    fleet::add_roster(&mut text, network, status);
    if with_census {
        fleet::add_census(&mut text, network, status);
    }
    text.0
}

fn begin(up: bool) -> Exposition {
    let mut text = Exposition::default();
    text.single("up", "Whether the daemon answers.", flag(up));
    text
}

fn add_node(text: &mut Exposition, status: &FullStatus) {
    let labels = vec![
        ("node", status.node.to_string()),
        ("network", status.network.clone()),
        ("algorithm", status.algorithm.to_string()),
        ("release", status.release.clone()),
    ];
    text.family("info", "What the node is.", [(labels, Some(1.0))]);
    let name =
        status.name.clone().map(|name| vec![("node", status.node.to_string()), ("name", name)]);
    text.family("name_info", "What people call the node.", name.map(|labels| (labels, Some(1.0))));
    let states = one_of("state", State::ALL.map(State::name), Some(status.state.name()));
    text.family("state", "Where the node stands with its network.", states);
    text.single("uptime_seconds", "How long the daemon has run.", millis(status.uptime_ms));
    text.single("warnings", "Troubles that `status` explains.", status.warnings.len() as f64);
    let dropped = status.log_lines_dropped.map(|lines| lines as f64);
    text.single("log_dropped_lines_total", "Lines that the log's reader had no room for.", dropped);
    text.single("neighbors", "Other nodes that it hears.", status.neighbors as f64);
}

fn add_clock(text: &mut Exposition, status: &FullStatus) {
    let labels =
        vec![("network", status.network.clone()), ("timeline", status.timeline.to_string())];
    let epoch =
        status.epoch.map(|epoch| [labels.clone(), vec![("epoch", epoch.to_string())]].concat());
    text.family(
        "epoch_info",
        "The epoch that the bound refers to.",
        epoch.map(|it| (it, Some(1.0))),
    );
    let serving = status.network_ns.map(|_| 1.0);
    text.family("timeline_info", "The timeline that the node is on.", [(labels, serving)]);
    let time = status.network_ns.map(|time| time.since_origin().as_secs_f64());
    text.single("network_time_seconds", "Network time.", time);
    let bound = status.error_bound_ns.map(nanos);
    text.single("error_bound_seconds", "How far the clock can be from its reference.", bound);
    let slope = ratio(status.slope_ppm);
    text.single("slope_ratio", "How much faster network time runs than the oscillator.", slope);
    text.single("steps_total", "Forward steps of the clock.", status.steps as f64);
    let refused = status.refused_step.map(|step| millis(step.ago_ms));
    text.single("refused_step_age_seconds", "Time since `max_step` last forbade a step.", refused);
    text.single("reference_hops", "Hops from the reference.", status.hops.map(f64::from));
}

fn add_links(text: &mut Exposition, links: &[FullLink]) {
    let labels = |link: &FullLink| vec![("link", link.name.clone()), ("kind", link.kind.clone())];
    let mut each = |name, help, value: fn(&FullLink) -> f64| {
        text.family(name, help, links.iter().map(|link| (labels(link), Some(value(link)))));
    };
    each("link_up", "Whether frames can pass.", |link| flag(link.up));
    each("link_hardware_timestamps", "Whether the adapter stamps received frames.", |link| {
        flag(link.rx_timestamps == StampSource::Hardware)
    });
    each("link_sent_frames_total", "Frames sent.", |link| link.sent as f64);
    each("link_sending_unconfirmed", "Whether nothing shows that its frames go out.", |link| {
        flag(link.sending == Sending::Unconfirmed)
    });
    each("link_send_errors_total", "Frames that could not be sent.", |link| {
        link.send_errors as f64
    });
    each("link_received_frames_total", "Frames accepted.", |link| link.received as f64);
    let drops = links.iter().flat_map(|link| {
        link.dropped.iter().map(|(cause, &frames)| {
            ([labels(link), vec![("cause", cause.clone())]].concat(), Some(frames as f64))
        })
    });
    text.family("link_dropped_frames_total", "Frames ignored.", drops);
}

fn add_neighbors(text: &mut Exposition, links: &[FullLink], neighbors: &[FullNeighbor]) {
    let labels = |neighbor: &FullNeighbor| neighbor_labels(links, neighbor.node, neighbor.link);
    let mut each = |name, help, value: fn(&FullNeighbor) -> Option<f64>| {
        let series = neighbors.iter().filter_map(|it| Some((labels(it)?, value(it))));
        text.family(name, help, series);
    };
    each("neighbor_offset_seconds", "How far its time is ahead.", |it| Some(nanos(it.offset_ns)));
    each("neighbor_skew_ratio", "How much faster its oscillator runs.", |it| {
        it.skew_ppm.map(ratio)
    });
    each("neighbor_loss_ratio", "The share of its recent frames that were lost.", |it| {
        Some(it.loss)
    });
    each("neighbor_silence_seconds", "Time since it was heard.", |it| {
        Some(millis(it.last_heard_ms))
    });
    each("neighbor_signal_dbm", "The strength of its last frame.", |it| {
        it.signal_dbm.map(f64::from)
    });
    each("neighbor_faulty", "Whether its clock is ignored as unsound.", |it| Some(flag(it.faulty)));
    each("neighbor_round_trip_seconds", "The shortest recent round trip.", |it| {
        it.round_trip_ns.map(nanos)
    });
    let info = neighbors.iter().filter_map(|neighbor| {
        let path = path_words(neighbor.path).map_or("unknown", |(word, _)| word);
        let about =
            vec![("name", neighbor.name.clone().unwrap_or_default()), ("path", path.into())];
        Some(([labels(neighbor)?, about].concat(), Some(1.0)))
    });
    text.family("neighbor_info", "Its name, and the path that it is on.", info);
}

fn add_witnessed(text: &mut Exposition, links: &[FullLink], witnessed: &[WitnessStatus]) {
    let mut each = |name, help, value: fn(&WitnessStatus) -> i64| {
        let series = witnessed.iter().filter_map(|it| {
            Some((neighbor_labels(links, it.node, it.link)?, Some(nanos(value(it)))))
        });
        text.family(name, help, series);
    };
    each("witness_offset_seconds", "How far its time is ahead, by a witness link.", |it| {
        it.offset_ns
    });
    each("witness_uncertainty_seconds", "How far that can be from the truth.", |it| {
        it.uncertainty_ns
    });
}

/// None if a reload between two answers has taken the link away.
fn neighbor_labels(links: &[FullLink], node: NodeId, link: usize) -> Option<Labels> {
    let link = links.get(link)?;
    Some(vec![
        ("neighbor", node.to_string()),
        ("link", link.name.clone()),
        ("kind", link.kind.clone()),
    ])
}

fn add_utc(text: &mut Exposition, utc: &UtcStatus) {
    let trust = one_of("trust", Trust::ALL.map(Trust::name), utc.trust.map(Trust::name));
    text.family("utc_trust", "How far the node's UTC is to be believed.", trust);
    text.single("utc_age_seconds", "Time since its source stated UTC.", utc.age_ms.map(millis));
    let offset = utc.system_offset_ns.map(nanos);
    text.single("utc_system_offset_seconds", "How far the system clock is ahead of UTC.", offset);
    let difference = nanos(utc.disagreement.map_or(0, |it| it.difference_ns));
    text.single("utc_disagreement_seconds", "How far an anchor in conflict is ahead.", difference);
    let role =
        one_of("role", AnchorRole::ALL.map(AnchorRole::name), utc.anchor.map(AnchorRole::name));
    text.family("anchor_role", "What the node does as an anchor.", role);
    let (feeding, sent) = utc.chrony.map(|feed| (flag(feed.feeding), feed.sent as f64)).unzip();
    text.single("chrony_feeding", "Whether samples go out to chrony.", feeding);
    text.single("chrony_samples_total", "Samples sent to chrony.", sent);
}

fn add_date_changes(text: &mut Exposition, status: &FullStatus) {
    let remaining = status.date_correction.map_or(0, |correction| correction.remaining_ns);
    let remaining = status.date_steps.map(|_| nanos(remaining));
    text.single("utc_correction_seconds", "How far the date has yet to move forward.", remaining);
    let count = |steps: Option<Steps>| steps.map(|steps| steps.count as f64);
    let last = |steps: Option<Steps>| Some(nanos(steps?.last?.by_ns));
    let (date, system) = (status.date_steps, status.system_steps);
    text.single("utc_steps_total", "Steps of the date.", count(date));
    text.single("utc_last_step_seconds", "How far forward the date last stepped.", last(date));
    text.single("system_steps_total", "Steps of the system clock, by anyone.", count(system));
    text.single(
        "system_last_step_seconds",
        "How far forward the system clock last stepped.",
        last(system),
    );
}

/// A series for each of `names`, which is 1 for the `present` one.
fn one_of<const N: usize>(
    label: &'static str,
    names: [&str; N],
    present: Option<&str>,
) -> [(Labels, Option<f64>); N] {
    names.map(|name| (vec![(label, name.to_owned())], present.map(|it| flag(it == name))))
}

fn flag(holds: bool) -> f64 {
    f64::from(u8::from(holds))
}

fn nanos(nanos: i64) -> f64 {
    Span::from_nanos(nanos).as_secs_f64()
}

fn millis(millis: u64) -> f64 {
    millis as f64 / 1e3
}

fn ratio(ppm: f64) -> f64 {
    Skew::from_ppm(ppm).as_fraction()
}
