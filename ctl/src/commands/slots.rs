//! `meshtimectl slots`

use std::collections::BTreeMap;

use anyhow::Result;
use meshtime_protocol::Span;
use meshtime_protocol::control::{SlotHolder, SlotStatus};
use meshtime_protocol::slots::SlotState;
use serde_json::json;

use crate::output::{self, Table, count, or_dash};
use crate::{Exit, Globals};

/// Slots in one row of the picture.
const ROW: usize = 32;

pub const LEGEND: &str = "█ this node  ▓ neighbor  ░ two hops away  · free  ! several";

/// Show this node's time slot and who holds the others; exit 1 if it has none
#[derive(Debug, clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        let status = globals.daemon().full_status()?;
        let Some(tdma) = &status.tdma else {
            if globals.json {
                output::json(
                    &json!({"slot": null, "slots": null, "slot_ns": null, "next_start_ns": null}),
                )?;
            }
            output::note("this node keeps no slots\nhint: add a [tdma] table to its settings");
            return Ok(Exit::Unmet);
        };
        let neighbors =
            if globals.json { Vec::new() } else { globals.daemon().full_neighbors()? };
        let members =
            neighbors.iter().map(|it| (it.node, &it.name)).chain([(status.node, &status.name)]);
        let names = members.filter_map(|(node, name)| Some((node.to_string(), name.as_deref()?)));
        globals.show(tdma, |tdma| describe(tdma, &names.collect()))?;
        Ok(Exit::done_if(tdma.slot.is_some()))
    }
}

/// The node's slot in a few words.
pub fn summary(tdma: &SlotStatus) -> String {
    let own = tdma.slot.map_or_else(|| "none".to_owned(), |slot| slot.to_string());
    format!("{own} of {} × {}", tdma.slots, Span::from_nanos(tdma.slot_ns))
}

/// What is wrong with the node's slot and what to do, a line each.
pub fn remarks(tdma: &SlotStatus) -> Vec<String> {
    let lines: &[&str] = match tdma.state {
        SlotState::Listening | SlotState::Holding => &[],
        SlotState::Clashing => &[
            "another node within two hops holds this slot too",
            "hint: it moves by itself, unless `own_slot` in its settings names the same slot",
        ],
        SlotState::NoFreeSlot => &[
            "no slot is free: every one is held within two hops",
            "hint: raise `slots` under [tdma], on every node",
        ],
    };
    lines.iter().map(|&line| line.to_owned()).collect()
}

/// One character for each slot of the frame.
pub fn symbols(tdma: &SlotStatus) -> Vec<char> {
    let mut symbols = vec!['·'; tdma.slots.into()];
    for holders in tdma.holders.chunk_by(|a, b| a.slot == b.slot) {
        let Some(symbol) = symbols.get_mut(usize::from(holders[0].slot)) else { continue };
        *symbol = match holders {
            [SlotHolder { hops: 0, .. }] => '█',
            [SlotHolder { hops: 1, .. }] => '▓',
            // Nodes two hops from us may be four from each other, and share a slot in peace.
            _ if holders.iter().all(|holder| holder.hops > 1) => '░',
            _ => '!',
        };
    }
    symbols
}

/// `names` holds the names of the nodes with these ids.
fn describe(tdma: &SlotStatus, names: &BTreeMap<String, &str>) -> String {
    let mut facts = Table::pairs();
    facts.pair("slot", summary(tdma));
    facts.pair("frame", Span::from_nanos(tdma.slot_ns) * i64::from(tdma.slots));
    facts.pair("next start", or_dash(tdma.next_start_ns.map(|time| format!("{time} s"))));
    facts.pair("moved", count(tdma.moves, "time"));

    let mut text = format!("{facts}\n");
    for (row, symbols) in symbols(tdma).chunks(ROW).enumerate() {
        let cells: String = symbols.iter().flat_map(|&symbol| [' ', symbol]).collect();
        text += &format!("{:4} {cells}\n", row * ROW);
    }
    text += &format!("      {LEGEND}\n");

    let mut holders = Table::new(&[">SLOT", "NODE", "NAME", "WHERE"]);
    for SlotHolder { slot, node, hops } in &tdma.holders {
        let name = names.get(node).copied().unwrap_or_default();
        let (node, place) = match hops {
            0 => (node.clone(), "this node"),
            1 => (node.clone(), "neighbor"),
            _ => (format!("...{node}"), "two hops away"),
        };
        holders.row([&slot.to_string(), &node, name, place]);
    }
    if !tdma.holders.is_empty() {
        text += &format!("\n{}", holders.without_empty_columns());
    }
    [text].into_iter().chain(remarks(tdma)).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_picture_tells_holders_apart_and_marks_a_clash() {
        let holder = |(slot, hops)| SlotHolder { slot, node: "0badcafe".to_owned(), hops };
        let tdma = SlotStatus {
            slot: Some(1),
            slots: 6,
            slot_ns: 20_000_000,
            next_start_ns: None,
            state: SlotState::Holding,
            moves: 0,
            holders: [(1, 0), (2, 1), (3, 2), (3, 2), (5, 1), (5, 2), (9, 1)].map(holder).into(),
        };
        let text = describe(&tdma, &BTreeMap::from([("0badcafe".to_owned(), "rover")]));
        assert!(
            text.contains("\n   0  · █ ▓ ░ · !\n") && text.contains("rover  this node"),
            "{text}"
        );
    }
}
