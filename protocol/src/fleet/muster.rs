//! What a node learns from the replies to its own calls.

use super::Standing;
use super::card::Card;
use super::census::Census;
use super::cues::GivenCues;
use super::gossip;
use super::pace::Tempo;
use super::roster::{Attendance, Patience, Roster};
use super::testimony;
use super::wire::{CallId, Piece, PieceId, Testimony};
use crate::context::Context;
use crate::time::{LocalTime, Span};

/// A census ends when no reply has come for this long, and two windows of the largest neighborhood
/// that there can be. It waits twice as long while a known member has not been heard of.
const QUIET: Span = Span::from_secs(2);

/// With slots, a reply may wait this many cycles at one hop: for its turn, and for a repeat.
const CYCLES_PER_HOP: i64 = 8;

/// The roster, and the calls that add to it.
#[derive(Debug)]
pub(crate) struct Muster {
    pub roster: Roster,
    /// The latest one.
    pub(super) census: Option<Census>,
    /// How many have ended, and when the last of those began.
    pub(super) ended: (u64, Option<LocalTime>),
    pub(super) cues: GivenCues,
    /// When the node began to take part.
    pub(super) since: LocalTime,
}

impl Muster {
    pub(super) fn new(cx: &Context, mut roster: Roster) -> Self {
        // A roster that was copied from another node lists this one.
        roster.forget(cx.now, cx.id);
        Self { roster, census: None, ended: (0, None), cues: GivenCues::default(), since: cx.now }
    }

    pub fn is_asking(&self) -> bool {
        self.census.as_ref().is_some_and(|census| census.is_running)
    }

    /// When the latest census began.
    pub fn asked(&self) -> Option<LocalTime> {
        self.census.as_ref().map(|census| census.began)
    }

    pub(super) fn begin_census(&mut self, now: LocalTime, id: CallId) {
        self.census = Some(Census::new(id, now));
        self.roster.begin_census();
    }

    /// Takes pieces of replies to the call `id`.
    pub(super) fn take(&mut self, cx: &Context, id: CallId, pieces: Vec<Piece>) {
        for piece in pieces.into_iter().filter(|piece| piece.id.member != cx.id) {
            let piece_id = piece.id;
            if let Some(census) = self.census.as_mut().filter(|census| census.id == id) {
                if let Some(reply) = census.take(cx.now, piece) {
                    file(cx.now, piece_id, &reply, census, &mut self.roster);
                }
            } else if piece_id.testimony == Testimony::Answer {
                self.roster.hear_of(cx.now, piece_id.member, cx.now);
                self.cues.acknowledge(cx.now, id, piece_id.member);
            }
        }
    }

    /// Ends the census if it has gone quiet.
    pub(super) fn review(&mut self, cx: &Context, standing: Standing) {
        let Some(census) = self.census.as_mut().filter(|census| census.is_running) else { return };
        let members = || self.roster.iter().map(|(_, member)| member.attendance);
        let crowd = members().filter(|it| !matches!(it, Attendance::Missed(_))).count();
        let window = Tempo::of_census(cx, crowd).window;
        let complete = members().all(|attendance| attendance >= Attendance::Vouched);
        let quiet = (QUIET + standing.slot_cycle * CYCLES_PER_HOP) * if complete { 1 } else { 2 };
        if cx.now >= census.ends(quiet + window * 2) {
            census.is_running = false;
            self.ended = (self.ended.0 + 1, Some(census.began));
            self.roster.end_census(census.began);
        }
    }

    pub(super) fn patience(&self, standing: Standing) -> Patience {
        Patience {
            with_neighbors: standing.neighbor_lifetime,
            with_others: gossip::patience(self.roster.iter().len()),
        }
    }
}

/// Enters a whole reply in the roster.
fn file(now: LocalTime, id: PieceId, reply: &[u8], census: &mut Census, roster: &mut Roster) {
    let node = id.member;
    match id.testimony {
        Testimony::Answer => {
            let Some(card) = Card::decode(reply) else { return };
            roster.hear_of(now, node, now);
            roster.file(node, card, Attendance::Answered);
        }
        Testimony::HeardSince | Testimony::HeardBefore => {
            let Some((ago, card)) = testimony::read(reply) else { return };
            // The reply has been on its way for a while, so only its kind tells on which side of
            // the census's beginning the member was heard.
            let since = id.testimony == Testimony::HeardSince;
            let before = census.began - Span::from_nanos(1);
            let at = if since { (now - ago).max(census.began) } else { (now - ago).min(before) };
            // One that is known to answer, and has fallen silent, has gone.
            if since || roster.get(node).is_none_or(|member| member.release.is_none()) {
                roster.hear_of(now, node, at);
                roster.file(node, card, Attendance::Vouched);
            }
        }
        Testimony::KeyRefused => {
            if !roster.refuse_key(now, node) {
                census.note_stranger(node);
            }
        }
    }
}
