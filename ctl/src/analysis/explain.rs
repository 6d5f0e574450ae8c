//! What each field of a meshtime frame says, in words. docs/frames.md gives the layouts.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use meshtime_protocol::algorithm::chorus::{Announce, FrameStamp};
use meshtime_protocol::frame::{FieldKind, Frame, Reader};
use meshtime_protocol::internal::fleet::explain_fleet_field;
use meshtime_protocol::slots::{Claim, Holders};
use meshtime_protocol::time::Time;
use meshtime_protocol::utc::internal::Progress;
use meshtime_protocol::utc::{AnchorConflict, Label, RefusedDate};
use meshtime_protocol::{EpochId, NodeId, Span};

use crate::output::{count, date, or_dash, signed};

/// Challenges and answers name frames by this much of their tags.
const TAG_PREFIX: usize = 6;

/// A field's name, and what it says if this release can tell.
pub(super) fn explain(
    frame: &Frame<'_>,
    kind: FieldKind,
    value: &[u8],
) -> (&'static str, Option<String>) {
    let tags = || Some(list(value.chunks(TAG_PREFIX).map(hex::encode)));
    match kind {
        FieldKind::CHALLENGES => ("challenges", tags()),
        FieldKind::ANSWERS => ("answers", tags()),
        FieldKind::NAME => ("name", name(value)),
        FieldKind::PADDING => ("padding", Some(count(value.len(), "byte"))),
        FieldKind::EXCHANGE => ("exchange", exchange(Reader::new(value))),
        FieldKind::MEMBER => ("member", member(Reader::new(value))),
        FieldKind::WITNESS => ("witness", witness(Reader::new(value))),
        FieldKind::BEACON => ("beacon", None),
        FieldKind::ADOPTIONS => {
            ("adoptions", value.first_chunk().map(|&count| u32::from_be_bytes(count).to_string()))
        }
        FieldKind::REFERENCE => ("reference", None),
        FieldKind::REFERENCE_ARRIVAL => ("reference_arrival", None),
        FieldKind::ANNOUNCE => ("announce", announce(frame)),
        FieldKind::STAMPS => ("stamps", Some(stamps(frame))),
        FieldKind::SERVICE => ("service", service(Reader::new(value))),
        FieldKind::SLOT_CLAIM => ("slot_claim", claim(frame)),
        FieldKind::SLOT_HOLDERS => ("slot_holders", holders(frame)),
        FieldKind::CENTRAL_PULSE => ("central_pulse", None),
        FieldKind::UTC_LABEL => ("utc_label", label(frame)),
        FieldKind::UTC_ANCHOR_CONFLICT => ("utc_anchor_conflict", conflict(frame)),
        FieldKind::UTC_REFUSED_DATE => ("utc_refused_date", refused(frame)),
        FieldKind::UTC_COURSE => ("utc_course", course(frame)),
        FieldKind::UTC_REQUEST => ("utc_request", None),
        _ => explain_fleet_field(frame, kind).unwrap_or(("unknown", None)),
    }
}

fn word(variant: impl fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

fn announce(frame: &Frame<'_>) -> Option<String> {
    let Announce { reference, hops, model, .. } = Announce::read(frame)?;
    let (node, term, lead) =
        (reference.node, reference.term, signed(model.line.to - frame.header.time));
    let (sigma, skew) = (model.sigma, model.line.skew);
    Some(format!("reference {node}, term {term}, hops {hops}, {lead} ± {sigma}, {skew}"))
}

fn stamps(frame: &Frame<'_>) -> String {
    list(FrameStamp::read(frame, Time::ZERO).map(|stamp| {
        let quality = word(stamp.quality);
        format!("{:08x} {} ago ({quality})", stamp.frame.0, Time::ZERO - stamp.at)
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

fn conflict(frame: &Frame<'_>) -> Option<String> {
    let AnchorConflict { anchor, difference, .. } = AnchorConflict::read(frame)?;
    Some(format!("anchor {anchor} differs by {}", signed(difference)))
}

fn refused(frame: &Frame<'_>) -> Option<String> {
    let RefusedDate { source, difference, objection, .. } = RefusedDate::read(frame)?;
    Some(format!("that of {source}, which differs by {} ({})", signed(difference), word(objection)))
}

fn course(frame: &Frame<'_>) -> Option<String> {
    let Progress { shared, own_lead, .. } = Progress::read(frame)?;
    let (lead, own_lead) = (signed(shared.lead), signed(own_lead));
    Some(format!("{lead} from the label at {}, and the sender {own_lead} more", shared.rate))
}

fn name(value: &[u8]) -> Option<String> {
    let (&[length, start], piece) = value.split_first_chunk()?;
    let text = String::from_utf8_lossy(piece);
    Some(match piece.len() == usize::from(length) {
        true => text.into_owned(),
        false => format!("{text} (from byte {start} of {length})"),
    })
}

fn exchange(mut value: Reader<'_>) -> Option<String> {
    let (flags, addressee) = (value.u8()?, NodeId(value.u32()?));
    let kind = match flags & 3 {
        1 => "answer",
        3 => "answer to a doubted request",
        _ => "request",
    };
    let addressee = if flags & 4 != 0 { addressee.to_string() } else { "any member".to_owned() };
    Some(format!("{kind} for {addressee}, quoting {}", hex::encode(value.rest())))
}

fn member(mut value: Reader<'_>) -> Option<String> {
    let (node, port, host) = (NodeId(value.u32()?), value.u16()?, value.rest());
    let host = <[u8; 4]>::try_from(host)
        .map(IpAddr::from)
        .or(<[u8; 16]>::try_from(host).map(IpAddr::from));
    Some(format!("{node} at {}", SocketAddr::new(host.ok()?, port)))
}

fn witness(mut value: Reader<'_>) -> Option<String> {
    let (flags, _stamp_clock, bound, epoch) =
        (value.u8()?, value.i64()?, value.i64()?, value.u32()?);
    let bound = or_dash((flags & 1 != 0).then_some(Span::from_nanos(bound)));
    Some(format!("bound {bound}, epoch {}", or_dash((flags & 2 != 0).then_some(EpochId(epoch)))))
}

fn service(mut value: Reader<'_>) -> Option<String> {
    let (flags, allowance) = (value.u16()?, value.u8()?);
    let remarks = [(1 << 12, ", full"), (1 << 13, ", polling")];
    let remarks: String = remarks.iter().filter(|it| flags & it.0 != 0).map(|it| it.1).collect();
    Some(format!("{} to each client in 16 s{remarks}", count(allowance, "answer")))
}
