//! A node's part in the fleet: the driver's handle on it, and its frames.

use meshtime_core::internal::cue::{Cue, CueName};

use super::Node;
use super::unicast::Exchange;
use crate::algorithm::Sent;
use crate::context::Gate;
use crate::control::{CueStatus, FleetStatus, MemberName};
use crate::fleet::{Card, CueError, Fleet, HostFacts, Roster, Standing, View};
use crate::frame::FrameWriter;
use crate::id::{LinkId, NodeId};
use crate::link::Transmission;
use crate::time::{LocalTime, NetworkTime, Span, UtcTime};

/// What a driver can do about the fleet. A node takes no part in it before [`FleetMember::enrol`],
/// just as one of release 0.2, and until then the other methods do nothing.
pub trait FleetMember {
    /// Makes the node take part, with the members that it has met so far.
    fn enrol(&mut self, roster: Roster, seed: u64);

    /// The members that it has met.
    fn roster(&mut self) -> Option<&mut Roster>;

    /// Whether a census waits for [`FleetMember::describe_host`]. Ask after every event.
    fn owes_card(&self) -> bool;

    /// Tells the node of its host, and lets it answer the censuses that wait for that.
    fn describe_host(&mut self, now: LocalTime, host: HostFacts);

    /// Begins a census, unless one is running or began no longer ago than `max_age`.
    fn begin_census(&mut self, now: LocalTime, max_age: Span);

    /// Gives a cue that fires `lead` from now.
    fn give_cue(&mut self, now: LocalTime, name: CueName, lead: Span) -> Result<Cue, CueError>;

    /// A cue that the host's programs have yet to be told of, and who gave it. Each comes once.
    /// Ask after every event.
    fn take_cue(&mut self) -> Option<(Cue, NodeId)>;

    /// What the node knows of the fleet at `now`, which is `utc`. The `expected` members are names
    /// or ids.
    fn fleet<'a>(
        &'a self,
        now: LocalTime,
        utc: UtcTime,
        expected: &'a [String],
    ) -> Option<FleetView<'a>>;
}

/// A node's knowledge of the fleet at one instant.
pub struct FleetView<'a>(View<'a>);

impl FleetView<'_> {
    /// Every member.
    pub fn status(&self) -> FleetStatus {
        self.0.status()
    }

    /// The members that a census has missed, or of which there has been no news for too long.
    pub fn overdue(&self) -> Vec<MemberName> {
        self.0.overdue()
    }

    /// How the cue that this node lately gave for `instant` has fared.
    pub fn cue(&self, instant: NetworkTime) -> Option<CueStatus> {
        self.0.cue(instant)
    }
}

impl FleetMember for Node {
    fn enrol(&mut self, roster: Roster, seed: u64) {
        self.fleet = Some(Box::new(Fleet::new(&self.cx, roster, seed)));
        self.conclude();
    }

    fn roster(&mut self) -> Option<&mut Roster> {
        Some(&mut self.fleet.as_mut()?.muster.roster)
    }

    fn owes_card(&self) -> bool {
        self.fleet.as_ref().is_some_and(|fleet| fleet.owes_card())
    }

    fn describe_host(&mut self, now: LocalTime, host: HostFacts) {
        self.begin(now);
        let card = self.card(self.cx.now, host);
        if let Some(fleet) = &mut self.fleet {
            fleet.answer(&self.cx, &card);
            fleet.host = card.host;
        }
        self.conclude();
    }

    fn begin_census(&mut self, now: LocalTime, max_age: Span) {
        self.begin(now);
        if let Some(fleet) = &mut self.fleet
            && fleet.muster.asked().is_none_or(|at| self.cx.now - at >= max_age)
        {
            fleet.begin_census(&self.cx);
        }
        self.conclude();
    }

    fn give_cue(&mut self, now: LocalTime, name: CueName, lead: Span) -> Result<Cue, CueError> {
        self.begin(now);
        let cue = self.fleet.as_mut().ok_or(CueError::Listening)?.give_cue(&self.cx, name, lead);
        self.conclude();
        cue
    }

    fn take_cue(&mut self) -> Option<(Cue, NodeId)> {
        self.fleet.as_mut()?.take_cue()
    }

    fn fleet<'a>(
        &'a self,
        now: LocalTime,
        utc: UtcTime,
        expected: &'a [String],
    ) -> Option<FleetView<'a>> {
        let (fleet, now) = (self.fleet.as_ref()?, now.max(self.cx.now));
        Some(FleetView(View {
            muster: &fleet.muster,
            standing: self.standing(),
            node: self.cx.id,
            card: self.card(now, fleet.host.clone()),
            now,
            utc,
            expected,
        }))
    }
}

impl Node {
    pub(super) fn wake_fleet(&mut self) {
        if self.fleet.as_ref().is_some_and(|fleet| self.cx.now >= fleet.next_wake()) {
            let standing = self.standing();
            self.fleet.iter_mut().for_each(|fleet| fleet.wake(&self.cx, standing));
        }
    }

    /// A fleet frame, if one is to go on `link` now. It is numbered with the link's other frames,
    /// and one for a single member is marked as an answer, so that it draws none.
    pub(super) fn compose_for_fleet(&mut self, link: LinkId) -> Option<Transmission> {
        let route = self.fleet.as_mut()?.claim(&self.cx, link)?;
        let port = &mut self.cx.ports[link.0];
        let sequence = match route.to {
            Some(_) => port.take_unicast_sequence(),
            None => port.next_sequence,
        };
        if route.to.is_none() {
            port.next_sequence = sequence.wrapping_add(1);
        }
        if port.gate != Gate::Absent {
            port.gate.close();
            port.beacon_wanted = false;
        }
        let limit = port.profile.max_payload;
        let (header, standing) = (self.header(link, sequence), self.standing());
        let mut writer = FrameWriter::new(&self.keyring, &header, limit);
        if let Some((node, _)) = route.to {
            let (addressee, quote) = (Some(node), Default::default());
            Exchange { answer: true, doubted: false, addressee, quote }.write(&mut writer);
        }
        self.fleet.as_mut()?.compose(&self.cx, link, standing, &mut writer);
        let (payload, tag) = writer.seal();
        let sent = Sent { link, sequence, tag, unicast: route.to.map(|_| None) };
        Some(self.hand_over(&sent, payload, route.to.map(|(_, address)| address)))
    }

    fn standing(&self) -> Standing {
        let epoch = self.epoch().zip(self.reference());
        Standing {
            epoch: epoch.map(|(epoch, (reference, _))| (epoch, self.term(), reference)),
            neighbor_lifetime: self.neighbor_lifetime(),
            slot_cycle: self.schedule.as_ref().map_or(Span::ZERO, |it| it.layout().frame()),
        }
    }

    fn card(&self, now: LocalTime, host: HostFacts) -> Card {
        Card {
            name: self.names.own().unwrap_or_default().to_owned(),
            state: Some(self.state),
            timeline: self.cx.timeline,
            epoch: self.epoch(),
            bound: self.error_bound().map(|bound| bound.at(now)),
            keys: self.keyring.fingerprints(),
            host,
        }
    }
}
