//! The findings of `verify`, for people.

use meshtime_protocol::control::Verdict;
use meshtime_protocol::{NodeId, Span};

use super::findings::{Correction, Findings, Neighbor};
use crate::output::{Table, named, or_dash, signed};

/// The findings of the node `own`.
pub fn describe(findings: &Findings, own: NodeId) -> String {
    let conclusion = match (&findings.calibration, findings.verdict) {
        (Some(corrections), _) => calibration(corrections, own),
        (None, Some(Verdict::Held)) => "Every error is within the stated bounds.".to_owned(),
        (None, Some(_)) => "A bound is broken.\n\
                            hint: if the error is steady, `meshtimectl verify --calibrate` gives each node's `latency`"
            .to_owned(),
        (None, None) => return errors(&findings.neighbors).to_string(),
    };
    format!("{}\n{conclusion}", errors(&findings.neighbors))
}

fn errors(neighbors: &[Neighbor]) -> Table {
    let mut table = Table::new(&[
        "NODE",
        "NAME",
        ">ERROR",
        ">LARGEST",
        ">UNCERTAINTY",
        ">BOUNDS",
        ">SAMPLES",
        "VERDICT",
    ]);
    for neighbor in neighbors {
        let verdict = match neighbor.verdict {
            Verdict::Held => "held",
            Verdict::Broken => "BROKEN",
            Verdict::TooNoisy => "too noisy",
            _ => "no promise",
        };
        table.row([
            neighbor.node.to_string(),
            neighbor.name.clone().unwrap_or_default(),
            signed(Span::from_nanos(neighbor.offset_ns)),
            signed(Span::from_nanos(neighbor.largest_offset_ns)),
            format!("±{}", Span::from_nanos(neighbor.uncertainty_ns)),
            or_dash(neighbor.bounds()),
            neighbor.samples.to_string(),
            verdict.to_owned(),
        ]);
    }
    table.without_empty_columns()
}

fn calibration(corrections: &[Correction], own: NodeId) -> String {
    let micros = |nanos| format!("{:.0}us", Span::from_nanos(nanos).as_micros_f64());
    let mut table = Table::pairs();
    for correction in corrections {
        let mut who = named(correction.node, correction.name.as_deref());
        if correction.node == own {
            who += ", this node";
        }
        let advice = match (correction.add_latency_ns, correction.latency_ns) {
            (..=500, _) => "leave `latency` as it is".to_owned(),
            (_, Some(latency)) => format!("latency = \"{}\"", micros(latency)),
            (more, None) => format!("add {} to `latency`", micros(more)),
        };
        table.pair(&who, advice);
    }
    format!(
        "On the link that each node takes its time over:\n{table}Reload those nodes, and verify again."
    )
}
