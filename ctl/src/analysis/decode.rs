//! One meshtime frame, spelled out.

use std::fmt;

use meshtime_protocol::frame::FieldKind;
use meshtime_protocol::id::SessionId;
use meshtime_protocol::{AlgorithmKind, NetworkTime, NodeId, State, TimelineId, UtcTime};
use serde::{Serialize, Serializer};

use super::explain::explain;
use super::{Address, Found};
use crate::output::{date, or_dash, plain};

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
    #[serde(serialize_with = "as_scripts_know_it")]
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
            let line = format!("    {name} ({kind}): {}", plain(meaning.as_ref().unwrap_or(value)));
            writeln!(f, "{}", line.trim_end_matches([' ', ':']))?;
        }
        Ok(())
    }
}

/// Scripts rely on the names that release 0.1 gave three of the fields.
fn as_scripts_know_it<S: Serializer>(name: &&str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(match *name {
        "announce" => "standing",
        "stamps" => "sightings",
        "utc_anchor_conflict" => "utc_dissent",
        same => same,
    })
}
