//! `cricket` and `grasshopper`: the pulse algorithms of Mustafa, "Self-* Pulse Synchronization
//! for Autonomous TDMA MAC in VANETs".
//!
//! A node's pulse is the start of a slot by its clock. Over one frame it notes where its
//! neighbors' pulses fall, and then its strategy picks one to jump forward to: just before it
//! sends, or at the frame's start.
//!
//! Departures from the thesis:
//! - It senses the start of any transmission. User space has no carrier sense, so a node reads the
//!   time in a frame's header, and does not see a frame that collides.
//! - It stops at slot boundaries. Here a node also jumps by whole slots to the latest clock that it
//!   hears, which moves no pulse and gives all nodes the same time and slot numbers.
//! - Its prose adjusts before the node's slot, and its pseudocode at the frame's start. The prose is
//!   the default, since each frame then shows its sender's present pulse.
//! - Its ε is 0.1: see [`EASING`].
//! - It has no skew. Here a node that has stopped short once eases towards an aim of up to twice the
//!   guard, or it would never reach a faster neighbor.
//! - Its delays are below ω. Without exact send stamps, a node also ignores pulses that seem behind
//!   by up to α or `send_jitter`, and at most a quarter slot. Otherwise every cricket would see its
//!   equals as behind, and all would wait.
//! - It starts all nodes together. Here a listening newcomer takes the network's time outright, so
//!   that a running network does not jump to its pulse.

pub(super) mod cricket;
pub(super) mod grasshopper;

use std::collections::BTreeMap;

use super::{Algorithm, Heard};
use crate::config::{AdjustAt, Config, Start, Variants};
use crate::context::Context;
use crate::frame::{FieldKind, FrameWriter};
use crate::id::{LinkId, PeerId};
use crate::random::Generator;
use crate::slots::{Layout, PulseRole, Tdma};
use crate::time::{LocalTime, NetworkTime, Span};

/// ε in equation 4.1. The thesis's text gives 0.1, but with that a grasshopper needs six frames
/// at the very least, where the thesis reports three.
const EASING: f64 = 0.01;

/// Picks a jump, given how far each pulse is ahead of ours and the length of a slot.
type Strategy = fn(&[Span], Span, &mut Generator) -> Span;

#[derive(Debug)]
pub(super) struct Pulse {
    strategy: Strategy,
    role: PulseRole,
    adjust_at: AdjustAt,
    next_frame: NetworkTime,
    layout: Layout,
    overshoot_guard: Span,
    easing: f64,
    dismissal: Span,
    /// On a link without exact send stamps, a pulse this far behind ours may really be level.
    send_delay: Span,
    /// How far each pulse heard since our last turn is ahead of ours (the pulse profile, γ).
    profile: BTreeMap<PeerId, Span>,
    /// The last jump stopped short by the guard.
    stopped_short: bool,
    /// When a listening node first took a network's time.
    joined: Option<LocalTime>,
}

impl Pulse {
    pub fn new(strategy: Strategy, config: &Config, start: &Start, cx: &mut Context) -> Self {
        let tdma = Tdma::in_effect(config.tdma, config.algorithm).unwrap_or_default();
        cx.listening |= tdma.pulse == PulseRole::Follower && start.resumed.is_none();
        let overshoot_guard = tdma.overshoot_guard.unwrap_or(tdma.slot / 20);
        Self {
            strategy,
            role: tdma.pulse,
            adjust_at: AdjustAt::default(),
            next_frame: cx.time().next_multiple(tdma.layout().frame()),
            layout: tdma.layout(),
            overshoot_guard,
            easing: tdma.easing.unwrap_or(EASING),
            dismissal: tdma.dismissal.unwrap_or(tdma.slot / 100),
            send_delay: config.timing.send_jitter.max(overshoot_guard).min(tdma.slot / 4),
            profile: BTreeMap::new(),
            stopped_short: false,
            joined: None,
        }
    }

    /// Jumps as the strategy says, and begins a new profile.
    fn adjust(&mut self, cx: &mut Context) {
        let mut leads: Vec<Span> = std::mem::take(&mut self.profile).into_values().collect();
        leads.sort_unstable();
        let aim = (self.strategy)(&leads, self.layout.slot, &mut cx.rng);
        cx.advance(self.guarded(aim), cx.timeline());
    }

    /// The part of `aim` to jump (equation 4.1).
    fn guarded(&mut self, aim: Span) -> Span {
        // A faster neighbor is a little more than the guard ahead again by the next turn. To stop
        // short each time would be to stay that far behind for ever.
        let near = self.overshoot_guard * if self.stopped_short { 2 } else { 1 };
        self.stopped_short = aim > near;
        if self.stopped_short {
            return aim - self.overshoot_guard;
        }
        let share = aim.as_secs_f64() / self.layout.slot.as_secs_f64();
        aim.mul_f64(share.powf(1.0 - share.powf(self.easing)))
    }

    /// Jumps by the whole slots in a neighbor's lead, and settles on a common timeline.
    fn count_slots_alike(&self, cx: &mut Context, heard: &Heard<'_>) {
        let (slot, timeline) = (self.layout.slot, heard.frame.header.timeline);
        // Rounding to the nearest slot would have unaligned nodes overtake each other for ever.
        let slots = (heard.lead + slot / 8).as_nanos().div_euclid(slot.as_nanos());
        if slots > 0 {
            cx.advance(slot * slots, timeline);
        } else if heard.lead > -slot / 2 {
            cx.join(cx.timeline().min(timeline));
        }
    }

    /// Goes straight to the central pulse: by a jump, or by a slew if ours is just ahead.
    fn follow_central(&mut self, cx: &mut Context, heard: &Heard<'_>, phase: Span) {
        let behind = self.layout.slot - phase;
        if behind < self.layout.slot / 4 {
            cx.steer(cx.clock().model().slope, -behind, self.layout.frame() / 2);
        } else if cx.may_advance(heard.lead, heard.frame.header.timeline) {
            cx.advance(phase, cx.timeline());
        }
        self.joined.get_or_insert(cx.now);
    }
}

impl Algorithm for Pulse {
    fn vary(&mut self, variants: Variants) {
        self.adjust_at = variants.adjust;
    }

    fn next_wake(&self, cx: &Context) -> LocalTime {
        match self.adjust_at {
            AdjustAt::OwnSlot => LocalTime::MAX,
            AdjustAt::FrameStart => cx.clock().model().local_at(self.next_frame),
        }
    }

    fn wake(&mut self, cx: &mut Context) {
        if self.adjust_at == AdjustAt::FrameStart && cx.time() >= self.next_frame {
            self.adjust(cx);
            self.next_frame = cx.time().next_multiple(self.layout.frame());
        }
    }

    fn before_turn(&mut self, cx: &mut Context) {
        if self.adjust_at == AdjustAt::OwnSlot {
            self.adjust(cx);
        }
    }

    fn compose(&mut self, _cx: &mut Context, _link: LinkId, frame: &mut FrameWriter<'_>) {
        if self.role == PulseRole::Central {
            frame.put(FieldKind::CENTRAL_PULSE, &[]);
        }
    }

    fn receive(&mut self, cx: &mut Context, heard: &Heard<'_>) {
        let (header, slot) = (heard.frame.header, self.layout.slot);
        let layout = cx.neighbors.get(header.sender).and_then(|neighbor| neighbor.layout);
        if !heard.serving || layout != Some(self.layout) {
            return;
        }
        let lead = |cx: &Context| header.time - cx.clock().read(heard.stamp.local);
        let phase = |cx: &Context| (NetworkTime::ZERO + lead(cx)).phase(slot);
        match self.role {
            // A newcomer takes the network's pulse at once, so that nobody jumps to its own.
            PulseRole::Autonomous if cx.listening && cx.advance(heard.lead, header.timeline) => {
                self.joined.get_or_insert(cx.now);
            }
            PulseRole::Follower if heard.frame.fields.get(FieldKind::CENTRAL_PULSE).is_some() => {
                self.follow_central(cx, heard, phase(cx));
            }
            _ => {}
        }
        self.count_slots_alike(cx, &Heard { lead: lead(cx), ..*heard });

        let exact = cx.ports[heard.link.0].profile.exact_send;
        let late = if exact { self.dismissal } else { self.dismissal.max(self.send_delay) };
        let distinct = self.dismissal < phase(cx) && phase(cx) < slot - late;
        if distinct && self.role == PulseRole::Autonomous {
            self.profile.insert(header.sender, phase(cx));
        } else {
            self.profile.remove(&header.sender);
        }
        let margin = self.overshoot_guard.max(self.dismissal);
        let level = (-margin.max(late)..=margin).contains(&lead(cx));
        if level && header.timeline == cx.timeline() && !(cx.listening && self.is_joining(cx)) {
            cx.agree();
        }
    }

    fn forget(&mut self, peer: PeerId) {
        self.profile.remove(&peer);
    }

    /// A newcomer listens for two more frames, to learn which slots are taken.
    fn is_joining(&self, cx: &Context) -> bool {
        match self.joined {
            Some(joined) => cx.now - joined < self.layout.frame() * 2,
            None => self.role == PulseRole::Follower,
        }
    }

    fn longest_silence(&self) -> Span {
        self.layout.frame() * 4
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::SeedableRng;

    use super::*;

    /// Every jump that a strategy may pick, in a slot of 100.
    pub fn aims(strategy: Strategy, leads: &[i64]) -> Vec<i64> {
        let leads: Vec<Span> = leads.iter().copied().map(Span::from_nanos).collect();
        let mut rng = Generator::seed_from_u64(1);
        let aims = (0..32).map(|_| strategy(&leads, Span::from_nanos(100), &mut rng).as_nanos());
        aims.collect::<BTreeSet<_>>().into_iter().collect()
    }
}
