//! A node's time slots. With them, each link sends one frame in each turn and none between.

use super::Node;
use crate::context::Gate;
use crate::heard::Heard;
use crate::page::OwnSlot;
use crate::slots::{Claim, SlotReport};
use crate::time::NetworkTime;

impl Node {
    /// Its slot and its neighbors', as of the last event; none unless it keeps slots.
    pub fn slots(&self) -> Option<SlotReport> {
        self.schedule.as_ref().map(|schedule| schedule.report(self.cx.now))
    }

    /// The slot that it holds. Any event may change it.
    pub fn own_slot(&self) -> Option<OwnSlot> {
        let schedule = self.schedule.as_ref()?;
        let (index, layout) = (schedule.slot()?, schedule.layout());
        Some(OwnSlot {
            index: index.into(),
            count: layout.slots.into(),
            length: layout.slot,
            start: NetworkTime::ZERO + layout.slot * i64::from(index),
        })
    }

    /// Opens the links if a turn begins now.
    pub(super) fn take_turn(&mut self) {
        let cx = &mut self.cx;
        let Some(turn) = self.schedule.as_mut().and_then(|schedule| schedule.wake(cx)) else {
            return;
        };
        self.algorithm.before_turn(cx);
        let may_send = turn.beacon || cx.listening;
        for port in cx.ports.iter_mut().filter(|_| may_send) {
            port.gate = Gate::OpenUntil(turn.until);
            port.beacon_wanted |= turn.beacon;
        }
    }

    /// Takes what a frame says of slots.
    pub(super) fn hear_slots(&mut self, heard: &Heard<'_>) {
        let Some(claim) = Claim::read(&heard.frame) else { return };
        let cx = &mut self.cx;
        cx.neighbors.note_layout(heard.frame.header.sender, claim.layout);
        // Under another algorithm, its slots run on another clock.
        let alike = heard.frame.header.algorithm == Some(self.kind);
        if alike && self.schedule.as_mut().is_some_and(|schedule| schedule.hear(cx, heard, claim)) {
            cx.ports.iter_mut().for_each(|port| port.gate.close());
        }
    }
}
