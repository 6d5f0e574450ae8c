//! What one boot knew of the date.

use std::collections::BTreeMap;

use meshtime_protocol::utc::{Evidence, Trust};
use meshtime_protocol::{Span, State, UtcTime};
use meshtime_record::FullSample;

use crate::DateBasis;

/// One anchored sample is kept in each period of this length.
const ANCHOR_PERIOD: Span = Span::from_secs(32);

/// A date that a node had at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Dated {
    pub basis: DateBasis,
    /// The node was in touch with others, so they had the chance to refuse the date.
    pub is_shared: bool,
    pub raw: Span,
    pub utc: UtcTime,
}

/// The samples of one boot that the axis may take its date from.
#[derive(Debug)]
pub struct Dates {
    /// The last with the best basis, among those that were shared or anchored.
    best: Option<Dated>,
    /// The last of all. An earlier date that was never shared has lost to a later one.
    last: Dated,
    /// By period.
    anchored: BTreeMap<i64, Dated>,
}

impl Dated {
    fn of(sample: &FullSample) -> Self {
        let raw = sample.monotonic_raw_ns.since_origin();
        let Some((answer, utc)) = sample.daemon.as_ref().and_then(|it| Some((it, it.utc_ns?)))
        else {
            return Self { basis: DateBasis::Host, is_shared: false, raw, utc: sample.system_ns };
        };
        let basis = match (answer.utc_trust, answer.utc_evidence) {
            (Some(Trust::Anchored), _) => DateBasis::Anchor,
            (Some(Trust::Holdover), _) | (_, Some(Evidence::Anchor | Evidence::Stated)) => {
                DateBasis::Stated
            }
            (_, Some(Evidence::Set)) => DateBasis::Set,
            (_, Some(Evidence::Synchronized)) => DateBasis::Synchronized,
            _ => DateBasis::Found,
        };
        // The evidence is for the date that a correction leads to.
        let utc = utc + Span::from_nanos(answer.utc_correction_ns.unwrap_or(0));
        Self { basis, is_shared: answer.state == State::Synchronized, raw, utc }
    }
}

impl Dates {
    pub fn new(first: &FullSample) -> Self {
        Self { best: None, last: Dated::of(first), anchored: BTreeMap::new() }
    }

    pub fn add(&mut self, sample: &FullSample) {
        let dated = Dated::of(sample);
        let recency = |it: Dated| (it.basis != DateBasis::Host, it.raw);
        if recency(dated) > recency(self.last) {
            self.last = dated;
        }
        let is_anchored = dated.basis == DateBasis::Anchor;
        let rank = |it: Dated| (it.basis, it.is_shared, it.raw);
        if (dated.is_shared || is_anchored) && Some(rank(dated)) > self.best.map(rank) {
            self.best = Some(dated);
        }
        if is_anchored {
            let period = dated.raw.as_nanos() / ANCHOR_PERIOD.as_nanos();
            let kept = self.anchored.entry(period).or_insert(dated);
            if rank(dated) > rank(*kept) {
                *kept = dated;
            }
        }
    }

    /// There is at least one.
    pub fn candidates(&self) -> impl Iterator<Item = Dated> {
        self.best.into_iter().chain([self.last]).chain(self.anchored.values().copied())
    }
}
