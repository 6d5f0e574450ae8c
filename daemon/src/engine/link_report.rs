//! What `status` tells of each link.

use meshtime_protocol::LinkId;
use meshtime_protocol::control::{
    CellStatus, FullLink, FullNeighbor, LinkStatus, PathCount, Sending, StampSource,
};
use meshtime_protocol::link::DropCause;
use meshtime_protocol::node::Port;
use meshtime_protocol::path::PathKind;
use meshtime_radio::{self as radio, Cell, LinkConfig, LinkError, LinkKind};

use super::Engine;

impl Engine {
    pub(super) fn link_statuses(&self, neighbors: &[FullNeighbor]) -> Vec<FullLink> {
        let links = self.setup.settings.links.iter().zip(self.node.ports()).enumerate();
        let full = |(index, (config, port))| {
            let mut link = self.link_status(LinkId(index), config, port);
            link.paths = count_paths(neighbors.iter().filter(|it| it.link == index));
            link
        };
        links.map(full).collect()
    }

    fn link_status(&self, id: LinkId, config: &LinkConfig, port: &Port) -> FullLink {
        let open = self.links.get(id);
        let (status, health, handed) = open
            .map(|open| (open.link.status(), open.link.health(), open.handed))
            .unwrap_or_default();
        let words = |error: &LinkError| self.flags.reword(&error.to_string());
        let reloading = open.is_none().then(|| "it is being closed by a reload".to_owned());
        let fault = port.radio.fault();
        let clock = health.hardware_clock;
        let in_hardware = fault.is_none() || clock.as_ref().is_some_and(|it| it.receiving);
        let dropped =
            DropCause::ALL.map(|cause| (cause.name().to_owned(), port.counters.dropped(cause)));
        let mut link = FullLink::from(LinkStatus {
            kind: config.kind.name().to_owned(),
            name: name(config),
            up: status.up,
            problem: status.problem.as_ref().map(words).or(reloading),
            listen_only: config.listen_only,
            rx_timestamps: if in_hardware { StampSource::Hardware } else { StampSource::Software },
            rx_fallback: fault.filter(|_| config.kind == LinkKind::Wifi),
            sent: handed.saturating_sub(status.send_failures + health.withheld),
            send_errors: status.send_failures,
            received: port.counters.received,
            dropped: dropped.into_iter().chain([("stale".to_owned(), status.stale)]).collect(),
        });
        link.witness = config.witness;
        link.latency_ns = Some(config.latency.as_nanos());
        link.sending = match health.sending {
            radio::Sending::Untried => Sending::Untried,
            radio::Sending::Reported => Sending::Reported,
            radio::Sending::Echoed => Sending::Echoed,
            _ => Sending::Unconfirmed,
        };
        link.hardware_clock = clock;
        link.driver = health.driver;
        link.cell = health.cell.as_ref().map(cell);
        link.other_cells = health.other_cells.iter().map(cell).collect();
        link.warnings = health.send_error.iter().chain(&health.warnings).map(words).collect();
        link
    }
}

/// Its interface and its address: what the link's name in messages has after its kind.
fn name(config: &LinkConfig) -> String {
    let whole = config.to_string();
    whole.strip_prefix(config.kind.name()).unwrap_or(&whole).trim_start().to_owned()
}

fn cell(cell: &Cell) -> CellStatus {
    let mut status = CellStatus::default();
    status.kind = cell.kind.name().to_owned();
    status.name.clone_from(&cell.name);
    status.bssid = cell.bssid.map(|bssid| bssid.to_string());
    status.channel = cell.channel;
    status
}

fn count_paths<'a>(neighbors: impl Iterator<Item = &'a FullNeighbor>) -> Vec<PathCount> {
    let mut counts: Vec<PathCount> = Vec::new();
    for path in neighbors.map(|it| it.path).filter(|&path| path != PathKind::Unknown) {
        match counts.iter_mut().find(|count| count.path == path) {
            Some(count) => count.neighbors += 1,
            None => counts.push(PathCount::new(path, 1)),
        }
    }
    counts
}
