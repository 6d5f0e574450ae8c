//! One meshtime frame, spelled out.

use std::fmt;

use meshtime_protocol::algorithm::chorus::{Sighting, Standing};
use meshtime_protocol::frame::{FieldKind, Frame};
use meshtime_protocol::id::SessionId;
use meshtime_protocol::slots::{Claim, Holders};
use meshtime_protocol::time::Time;
use meshtime_protocol::utc::{AnchorConflict, Label};
use meshtime_protocol::{AlgorithmKind, NetworkTime, NodeId, State, TimelineId, UtcTime};
use serde::Serialize;

use super::{Address, Found};
use crate::output::{date, or_dash, signed};

/// Challenges and answers name frames by this much of their tags.
const TAG_PREFIX: usize = 6;

/// A meshtime frame. Its tag is not checked, as that takes the key.
#[derive(Debug, Serialize)]
pub struct Decoded {
    /// Its number in the capture, from 1.
    packet: u64,
    captured_ns: Option<UtcTime>,
    address: Address,
    network: String,
    key_id: u8,
    node: NodeId,
    session: SessionId,
    sequence: u32,
    timeline: TimelineId,
    network_ns: NetworkTime,
    algorithm: Option<AlgorithmKind>,
    state: Option<State>,
    fields: Vec<Field>,
    tag: String,
}

#[derive(Debug, Serialize)]
struct Field {
    kind: u8,
    name: &'static str,
    /// In hexadecimal.
    value: String,
    /// For people.
    meaning: Option<String>,
}

impl From<Found<'_>> for Decoded {
    fn from(Found { number, packet, address, frame }: Found<'_>) -> Self {
        let field = |(kind, value): (FieldKind, &[u8])| {
            let (name, meaning) = explain(&frame, kind, value);
            Field { kind: kind.0, name, value: hex::encode(value), meaning }
        };
        Self {
            packet: number,
            captured_ns: packet.stamp,
            address,
            network: format!("{:08x}", frame.network),
            key_id: frame.key_id,
            node: frame.header.sender.node,
            session: frame.header.sender.session,
            sequence: frame.header.sequence,
            timeline: frame.header.timeline,
            network_ns: frame.header.time,
            algorithm: frame.header.algorithm,
            state: frame.header.state,
            fields: frame.fields.map(field).collect(),
            tag: hex::encode(frame.tag.0),
        }
    }
}

impl fmt::Display for Decoded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { packet, address, node, sequence, timeline, network_ns, .. } = self;
        let captured =
            or_dash(self.captured_ns.and_then(date).map(humantime::format_rfc3339_micros));
        let (algorithm, state) = (or_dash(self.algorithm), or_dash(self.state));
        writeln!(f, "{packet}  {captured}  {address}  node {node}, frame {sequence}")?;
        writeln!(f, "    {algorithm}, {state}: {network_ns} s on timeline {timeline}")?;
        for Field { kind, name, value, meaning } in &self.fields {
            let line = format!("    {name} ({kind}): {}", meaning.as_ref().unwrap_or(value));
            writeln!(f, "{}", line.trim_end_matches([' ', ':']))?;
        }
        Ok(())
    }
}

/// A field's name, and what it says if this release can tell.
fn explain(frame: &Frame<'_>, kind: FieldKind, value: &[u8]) -> (&'static str, Option<String>) {
    let tags = || Some(list(value.chunks(TAG_PREFIX).map(hex::encode)));
    match kind {
        FieldKind::CHALLENGES => ("challenges", tags()),
        FieldKind::ANSWERS => ("answers", tags()),
        FieldKind::BEACON => ("beacon", None),
        FieldKind::ADOPTIONS => {
            ("adoptions", value.first_chunk().map(|&count| u32::from_be_bytes(count).to_string()))
        }
        FieldKind::REFERENCE => ("reference", None),
        FieldKind::REFERENCE_ARRIVAL => ("reference_arrival", None),
        FieldKind::STANDING => ("standing", standing(frame)),
        FieldKind::SIGHTINGS => ("sightings", Some(sightings(frame))),
        FieldKind::SLOT_CLAIM => ("slot_claim", claim(frame)),
        FieldKind::SLOT_HOLDERS => ("slot_holders", holders(frame)),
        FieldKind::CENTRAL_PULSE => ("central_pulse", None),
        FieldKind::UTC_LABEL => ("utc_label", label(frame)),
        FieldKind::UTC_ANCHOR_CONFLICT => ("utc_dissent", dissent(frame)),
        _ => ("unknown", None),
    }
}

fn word(variant: impl fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

fn standing(frame: &Frame<'_>) -> Option<String> {
    let Standing { reference, hops, model, .. } = Standing::read(frame)?;
    let (node, term, lead) =
        (reference.node, reference.term, signed(model.line.to - frame.header.time));
    let (sigma, skew) = (model.sigma, model.line.skew);
    Some(format!("reference {node}, term {term}, hops {hops}, {lead} ± {sigma}, {skew}"))
}

fn sightings(frame: &Frame<'_>) -> String {
    list(Sighting::read(frame, Time::ZERO).map(|sighting| {
        let quality = word(sighting.quality);
        format!("{:08x} {} ago ({quality})", sighting.frame.0, Time::ZERO - sighting.at)
    }))
}

fn claim(frame: &Frame<'_>) -> Option<String> {
    let Claim { layout, held } = Claim::read(frame)?;
    let held =
        held.map_or("none".to_owned(), |(slot, tenure)| format!("{slot} ({})", word(tenure)));
    Some(format!("{held} of {} × {}", layout.slots, layout.slot))
}

fn holders(frame: &Frame<'_>) -> Option<String> {
    let Holders { first, last, heard } = Holders::read(frame)?;
    let heard = list(heard.iter().map(|(slot, node)| format!("{slot} by ...{node}")));
    Some(format!("slots {first} to {last}: {heard}"))
}

fn label(frame: &Frame<'_>) -> Option<String> {
    let label = Label::read(frame)?;
    let utc =
        or_dash(date(label.line().at(frame.header.time)).map(humantime::format_rfc3339_micros));
    Some(format!("{utc} by {} ({})", label.source, word(label.basis)))
}

fn dissent(frame: &Frame<'_>) -> Option<String> {
    let AnchorConflict { anchor, difference, .. } = AnchorConflict::read(frame)?;
    Some(format!("anchor {anchor} differs by {}", signed(difference)))
}
