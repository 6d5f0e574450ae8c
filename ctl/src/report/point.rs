//! One sample without its names, and its bytes in the store.

use meshtime_protocol::frame::Reader;
use meshtime_protocol::time::Time;
use meshtime_protocol::{EpochId, LocalTime, NodeId, Span, State, TimelineId, UtcTime};

use crate::record::{Answer, FullAnswer, FullSample, Neighbor, NeighborEntry};

#[derive(Debug)]
pub(super) struct Point {
    /// Its place on the trial's axis.
    pub at: Span,
    pub raw: LocalTime,
    pub system: UtcTime,
    pub answer: Option<FullAnswer>,
}

/// How much of a point is wanted. Most of its bytes are about its neighbors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Detail {
    OwnClock,
    All,
}

impl Point {
    pub fn encode(sample: &FullSample) -> Vec<u8> {
        let neighbors = sample.daemon.as_ref().map_or(0, |answer| answer.neighbors.len());
        let mut out = Writer(Vec::with_capacity(80 + 36 * neighbors));
        out.put(sample.system_ns.as_nanos().to_be_bytes());
        out.put([sample.daemon.is_some().into()]);
        let Some(answer) = &sample.daemon else { return out.0 };
        out.put([answer.state.code()]);
        out.put(answer.timeline.0.to_be_bytes());
        out.put(answer.steps.to_be_bytes());
        out.maybe(answer.network_ns.map(|time| time.as_nanos().to_be_bytes()));
        out.maybe(answer.utc_ns.map(|time| time.as_nanos().to_be_bytes()));
        out.maybe(answer.error_bound_ns.map(i64::to_be_bytes));
        out.put(answer.slope_ppm.to_be_bytes());
        out.maybe(answer.reference.map(|node| node.0.to_be_bytes()));
        out.maybe(answer.epoch.map(|epoch| epoch.0.to_be_bytes()));
        let steps = [answer.date_steps, answer.system_steps];
        let steps =
            (steps != [None; 2]).then(|| serde_json::to_vec(&steps).expect("it was read as JSON"));
        let steps = steps.unwrap_or_default();
        out.put((steps.len() as u16).to_be_bytes());
        out.0.extend(steps);
        out.put((neighbors as u32).to_be_bytes());
        for neighbor in &answer.neighbors {
            out.put(neighbor.node.0.to_be_bytes());
            out.put(neighbor.timeline.0.to_be_bytes());
            out.put(neighbor.loss.to_be_bytes());
            out.maybe(neighbor.signal_dbm.map(i8::to_be_bytes));
            out.put(neighbor.offset_ns.to_be_bytes());
            out.put(neighbor.last_heard_ms.to_be_bytes());
            out.put([neighbor.state.map_or(u8::MAX, State::code)]);
        }
        if !answer.witnessed.is_empty() {
            serde_json::to_writer(&mut out.0, &answer.witnessed).expect("it was read as JSON");
        }
        out.0
    }

    pub fn decode(raw: LocalTime, bytes: &[u8], detail: Detail) -> Option<Self> {
        let mut bytes = Reader::new(bytes);
        let system = Time::from_nanos(bytes.i64()?);
        let answer = if bytes.u8()? == 0 { None } else { Some(decode_answer(bytes, detail)?) };
        Some(Self { at: Span::ZERO, raw, system, answer })
    }

    /// The timeline and the time that the node served.
    pub fn served(&self) -> Option<(TimelineId, Span)> {
        let answer = self.answer.as_ref()?;
        Some((answer.timeline, answer.network_ns?.since_origin()))
    }
}

fn decode_answer(mut bytes: Reader<'_>, detail: Detail) -> Option<FullAnswer> {
    let mut answer = FullAnswer::from(Answer {
        state: State::from_code(bytes.u8()?)?,
        timeline: TimelineId(bytes.u32()?),
        steps: u64::from_be_bytes(bytes.bytes()?),
        network_ns: maybe(&mut bytes)?.map(i64::from_be_bytes).map(Time::from_nanos),
        utc_ns: maybe(&mut bytes)?.map(i64::from_be_bytes).map(Time::from_nanos),
        error_bound_ns: maybe(&mut bytes)?.map(i64::from_be_bytes),
        slope_ppm: f64::from_be_bytes(bytes.bytes()?),
        reference: maybe(&mut bytes)?.map(u32::from_be_bytes).map(NodeId),
        neighbors: Vec::new(),
    });
    answer.epoch = maybe(&mut bytes)?.map(u32::from_be_bytes).map(EpochId);
    let length = bytes.u16()?.into();
    let (steps, rest) = bytes.rest().split_at_checked(length)?;
    if length > 0 {
        [answer.date_steps, answer.system_steps] = serde_json::from_slice(steps).ok()?;
    }
    let mut bytes = Reader::new(rest);
    if detail == Detail::OwnClock {
        return Some(answer);
    }
    let neighbors = bytes.u32()? as usize;
    answer.neighbors.reserve_exact(neighbors);
    for _ in 0..neighbors {
        let mut neighbor = NeighborEntry::from(Neighbor {
            node: NodeId(bytes.u32()?),
            timeline: TimelineId(bytes.u32()?),
            loss: f64::from_be_bytes(bytes.bytes()?),
            signal_dbm: maybe(&mut bytes)?.map(i8::from_be_bytes),
            offset_ns: bytes.i64()?,
            last_heard_ms: u64::from_be_bytes(bytes.bytes()?),
        });
        neighbor.state = State::from_code(bytes.u8()?);
        answer.neighbors.push(neighbor);
    }
    if let witnessed @ [_, ..] = bytes.rest() {
        answer.witnessed = serde_json::from_slice(witnessed).ok()?;
    }
    Some(answer)
}

struct Writer(Vec<u8>);

impl Writer {
    fn put<const N: usize>(&mut self, bytes: [u8; N]) {
        self.0.extend_from_slice(&bytes);
    }

    fn maybe<const N: usize>(&mut self, bytes: Option<[u8; N]>) {
        self.put([bytes.is_some().into()]);
        bytes.into_iter().for_each(|bytes| self.put(bytes));
    }
}

/// Reads what [`Writer::maybe`] wrote.
fn maybe<const N: usize>(bytes: &mut Reader<'_>) -> Option<Option<[u8; N]>> {
    if bytes.u8()? == 0 { Some(None) } else { bytes.bytes().map(Some) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_but_the_neighbors_names_comes_back() {
        let record = include_bytes!("../../tests/fixtures/record-0.2.jsonl");
        crate::record::read_full(&record[..], |mut sample| {
            let point =
                Point::decode(sample.monotonic_raw_ns, &Point::encode(&sample), Detail::All);
            sample.daemon.iter_mut().flat_map(|it| &mut it.neighbors).for_each(|it| it.name = None);
            assert_eq!(
                point.map(|it| (it.system, it.answer)),
                Some((sample.system_ns, sample.daemon))
            );
            Ok(())
        })
        .unwrap();
    }
}
