//! The answers to the control socket's questions.

use meshtime_protocol::control::{
    DateStatus, Diagnosis, FullNeighbor, FullStatus, FullTime, Isolation, NeighborStatus,
    RefusedStep, SlotStatus, Status, TimeReading, WitnessStatus,
};
use meshtime_protocol::node::NeighborReport;
use meshtime_protocol::page::Host;
use meshtime_protocol::{LocalTime, NodeId, Span, State};

use super::Engine;
use super::diagnosis::Clues;
use super::isolation::{suspect_latency, unicast_fails};
use super::links::Open;
use crate::logging;
use crate::page::RawClock;

/// How long `status` tells of a change of id.
const NEW_ID_NOTICE: Span = Span::from_secs(600);

impl Engine {
    pub(super) fn time(&self) -> FullTime {
        let raw = RawClock.now();
        let now = self.oscillator.at(raw);
        let (network, state) = (self.node.time(now).filter(|_| self.serves()), self.node.state());
        // A bound is a promise to other nodes, and a lone one has measured itself against none.
        let bound = self.node.error_bound().filter(|_| state != State::Alone);
        let mut time = FullTime::from(TimeReading {
            network_ns: network,
            monotonic_raw_ns: raw - self.namespace_lead,
            error_bound_ns: bound.map(|bound| bound.at(now).as_nanos()),
            utc_ns: self.node.date().zip(network).map(|(date, time)| date.line.at(time)),
            state,
            timeline: self.node.timeline(),
        });
        time.epoch = self.node.epoch();
        time
    }

    pub(super) fn date(&self) -> DateStatus {
        let date = self.serves().then(|| self.system_clock.date(&self.node, &self.oscillator));
        date.unwrap_or_default()
    }

    pub(super) fn status(&self) -> FullStatus {
        let (time, neighbors) = (self.time(), self.neighbors());
        let now = self.now();
        let mut status = FullStatus::from(self.base_status(&time, &neighbors));
        status.links = self.link_statuses(&neighbors);
        status.base.links = status.links.iter().map(|link| link.base.clone()).collect();
        status.name = self.name_of(status.node);
        status.epoch = time.epoch;
        status.reference_name = status.reference.and_then(|node| self.name_of(node));
        status.utc_ns = time.utc_ns;
        status.utc_source_name = status.utc.source.and_then(|node| self.name_of(node));
        self.system_clock.tell_changes(&self.node, &mut status);
        status.diagnosis = self.diagnosis();
        let witnessed = self.node.witnessed().into_iter();
        status.witnessed =
            witnessed.map(|it| WitnessStatus::of(&it, self.node.name_of(it.node), now)).collect();
        status.log_lines_dropped = Some(logging::dropped());
        status
    }

    fn base_status(&self, time: &TimeReading, neighbors: &[FullNeighbor]) -> Status {
        let (node, settings, raw) = (&self.node, &self.setup.settings, RawClock.now());
        let reference = node.reference().filter(|_| time.state != State::Listening);
        Status {
            node: node.id(),
            network: settings.network.clone(),
            open: settings.open,
            algorithm: node.algorithm(),
            state: time.state,
            isolation: self.isolation(),
            timeline: time.timeline,
            steps: node.steps(),
            refused_step: node.refused_step().map(|step| RefusedStep {
                by_ns: step.by.as_nanos(),
                timeline: step.timeline,
                ago_ms: millis(self.oscillator.at(raw) - step.at),
            }),
            network_ns: time.network_ns,
            offset_ns: time
                .network_ns
                .map(|it| (it.since_origin() - time.monotonic_raw_ns.since_origin()).as_nanos()),
            slope_ppm: node.clock().slope.as_ppm(),
            error_bound_ns: time.error_bound_ns,
            reference: reference.map(|(node, _)| node),
            hops: reference.map(|(_, hops)| hops),
            neighbors: neighbors.chunk_by(|a, b| a.node == b.node).count(),
            links: Vec::new(),
            tdma: SlotStatus::of(node, self.oscillator.at(raw)),
            emulate: settings.emulate.map(|emulate| emulate.report()),
            utc: self.system_clock.status(&settings.utc, node, &self.oscillator),
            warnings: self.warnings(raw),
            uptime_ms: millis(raw - self.started),
            release: env!("CARGO_PKG_VERSION").to_owned(),
        }
    }

    /// In order of node and link. Of a neighbor that has restarted, only the latest run shows.
    pub(super) fn neighbors(&self) -> Vec<FullNeighbor> {
        let now = self.now();
        let mut list: Vec<_> = self.node.neighbors().map(|it| self.neighbor(&it, now)).collect();
        list.sort_unstable_by_key(|neighbor| {
            (neighbor.node, neighbor.link, neighbor.last_heard_ms)
        });
        list.dedup_by_key(|neighbor| (neighbor.node, neighbor.link));
        list
    }

    /// Why the node agrees with nobody, if it does not.
    pub(super) fn diagnosis(&self) -> Option<Diagnosis> {
        let (heard, links) = (self.isolation()?, &self.setup.settings.links);
        let mut clues = Clues {
            only_witnesses: links.iter().all(|link| link.witness),
            unicast_fails: unicast_fails(self.now(), &self.node, links),
            suspect_latency: suspect_latency(self.now(), &self.node, links),
            ..Clues::default()
        };
        self.working_links().for_each(|open| clues.add(open));
        let mut diagnosis = clues.explain(heard);
        diagnosis.cure = self.flags.reword(&diagnosis.cure);
        Some(diagnosis)
    }

    fn isolation(&self) -> Option<Isolation> {
        if !matches!(self.node.state(), State::Alone | State::Holdover) {
            None
        } else if self.working_links().next().is_some() {
            Some(self.hearing.explain(self.now(), &self.node, &self.setup.settings.links))
        } else {
            Some(Isolation::LinksDown)
        }
    }

    /// The links over which time can pass now.
    fn working_links(&self) -> impl Iterator<Item = &Open> {
        self.links.iter().filter(|open| !open.link.config().witness && open.link.status().up)
    }

    fn neighbor(&self, report: &NeighborReport<'_>, now: LocalTime) -> FullNeighbor {
        let path = self.node.path_to(report.neighbor.header.sender);
        let mut neighbor = FullNeighbor::from(NeighborStatus::of(report, now));
        neighbor.name = self.name_of(neighbor.node);
        neighbor.path = path.kind;
        neighbor.address = path.address.map(|address| address.to_string());
        neighbor.round_trip_ns = path.round_trip.map(Span::as_nanos);
        neighbor.answers = path.answers;
        neighbor
    }

    fn warnings(&self, raw: LocalTime) -> Vec<String> {
        self.own_warnings(raw).into_iter().chain(self.missing_warning()).collect()
    }

    fn congestion_warning(&self) -> Option<String> {
        let mut peers = self.node.neighbors().map(|it| it.neighbor.header.sender);
        let node = peers.find(|&peer| self.node.path_to(peer).congested)?.node;
        Some(format!(
            "the path to {} is congested, so this clock coasts or goes by broadcasts, and its \
             bound is wide: send less other traffic, or let the network honor the link's `dscp`",
            self.name_of(node).unwrap_or_else(|| node.to_string())
        ))
    }

    /// The troubles of this node itself.
    pub(super) fn own_warnings(&self, raw: LocalTime) -> Vec<String> {
        let of_files = [self.roster_file.trouble(), self.cue_file.trouble()];
        let troubles = [self.page.trouble(), self.saved.trouble()].into_iter().flatten();
        let troubles = troubles.chain(of_files.iter().flatten().map(String::as_str));
        let troubles = troubles.chain(self.system_clock.troubles()).map(|it| self.flags.reword(it));
        let new_id = self.former_id.filter(|&(_, at)| raw - at < NEW_ID_NOTICE).map(|(id, _)| {
            format!("this node took a new id, as another had {id} too: one is a clone of the other")
        });
        let troubles = troubles.chain(self.congestion_warning());
        troubles.chain(self.reloads.trouble().map(str::to_owned)).chain(new_id).collect()
    }

    fn name_of(&self, node: NodeId) -> Option<String> {
        self.node.name_of(node).map(str::to_owned)
    }
}

fn millis(span: Span) -> u64 {
    span.to_duration().as_millis() as u64
}
