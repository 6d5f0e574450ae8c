//! The outcome of an analysis, for people and for scripts.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use meshtime_protocol::control::StampSource;
use meshtime_protocol::{AlgorithmKind, NetworkTime, NodeId, State, TimelineId};
use serde::Serialize;

use super::no_fit::NoFit;
use super::tally::Tally;
use super::{Address, Analysis, Source};
use crate::capture::{LinkType, ReceiverId};
use crate::output::{Table, count, nanos, or_dash};

/// What a capture tells.
#[derive(Debug, Serialize)]
pub struct Findings {
    packets: u64,
    /// Those of the listed transmitters.
    beacons: u64,
    meshtime_frames: u64,
    /// Packets whose checksum or capture header is wrong.
    damaged: u64,
    /// Packets of link types that tell nothing about clocks.
    skipped: u64,
    skipped_link_types: Vec<Skipped>,
    /// The transmitters whose timer a receiver's counter follows.
    receiver_follows: BTreeSet<Address>,
    /// Those that sent beacons or meshtime frames, the busiest first.
    transmitters: Vec<Transmitter>,
    /// What the reader should know before trusting the figures.
    notes: Vec<String>,
    /// What was wrong with the file.
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Skipped {
    link_type: u16,
    packets: u64,
}

#[derive(Debug, Serialize)]
struct Transmitter {
    address: Address,
    pan_id: Option<u16>,
    name: Option<String>,
    beacons: u64,
    skew_ppm: Option<f64>,
    /// Why it has no skew.
    skew_unknown: Option<NoFit>,
    skew_error_ppm: Option<f64>,
    jitter_ns: Option<i64>,
    jumps: Option<usize>,
    timestamps: StampSource,
    signal_dbm: Option<i8>,
    frequency_mhz: Option<u16>,
    meshtime: Option<Member>,
}

/// A meshtime node, as of its last frame.
#[derive(Debug, Serialize)]
struct Member {
    node: NodeId,
    network: String,
    key_id: u8,
    algorithm: Option<AlgorithmKind>,
    state: Option<State>,
    timeline: TimelineId,
    network_ns: NetworkTime,
    frames: u64,
    missed: u64,
}

impl Analysis {
    /// Fits every transmitter's clock.
    pub fn finish(self) -> Findings {
        let followed = || self.tallies.iter().filter(|(_, tally)| tally.is_followed());
        let followers: BTreeSet<ReceiverId> =
            followed().map(|(source, _)| source.receiver).collect();
        let receiver_follows: BTreeSet<Address> = followed().map(|(s, _)| s.address).collect();

        let mut tallies: Vec<(&Source, &Tally)> = self.tallies.iter().collect();
        tallies.sort_by_key(|(source, tally)| {
            (source.address, source.node, Reverse(tally.frames), source.receiver)
        });
        let mut unsound_counter = false;
        let transmitter = |heard: &[(&Source, &Tally)]| {
            let (source, best) = heard[0];
            let counter_is_free = !followers.contains(&source.receiver);
            let transmitter = Transmitter::of(source.address, heard, counter_is_free);
            unsound_counter |= counter_is_free
                && best.has_counter()
                && transmitter.timestamps == StampSource::Software;
            transmitter
        };
        let alike = tallies.chunk_by(|a, b| (a.0.address, a.0.node) == (b.0.address, b.0.node));
        let mut transmitters: Vec<Transmitter> = alike.map(transmitter).collect();
        transmitters.sort_by_key(|it| Reverse(it.beacons.max(it.meshtime_frames())));

        let skipped =
            |(link_type, &packets): (&LinkType, _)| Skipped { link_type: link_type.0, packets };
        Findings {
            packets: self.packets,
            beacons: transmitters.iter().map(|transmitter| transmitter.beacons).sum(),
            meshtime_frames: transmitters.iter().map(Transmitter::meshtime_frames).sum(),
            damaged: self.damaged,
            skipped: self.skipped.values().sum(),
            skipped_link_types: self.skipped.iter().map(skipped).collect(),
            notes: notes(&receiver_follows, unsound_counter, &self.skipped),
            warnings: self.warnings(),
            receiver_follows,
            transmitters,
        }
    }

    fn warnings(&self) -> Vec<String> {
        let (stubs, unlisted) = (count(self.stubs, "record"), count(self.unlisted, "frame"));
        let warnings = [
            (self.stubs, format!("left out {stubs}, too short to hold a packet")),
            (
                self.unlisted,
                format!("too many transmitters: left out {unlisted} of the last to appear"),
            ),
        ];
        warnings.into_iter().filter(|warning| warning.0 > 0).map(|warning| warning.1).collect()
    }
}

fn notes(
    followed: &BTreeSet<Address>,
    unsound_counter: bool,
    skipped: &BTreeMap<LinkType, u64>,
) -> Vec<String> {
    let mut notes = Vec::new();
    if let Some(address) = followed.first() {
        notes.push(format!(
            "The receiver's counter follows the access point or peer {address}, so it is no clock \
             of its own. Skews are against the capturing host's clock instead."
        ));
    }
    if unsound_counter {
        notes.push(
            "The receiver's counter freezes or jumps. Where it gives no skew, the capturing host's \
             clock is used."
                .to_owned(),
        );
    }
    let skipped =
        skipped.iter().map(|(kind, &n)| format!("Skipped {} of {kind}.", count(n, "packet")));
    notes.extend(skipped);
    notes
}

impl Findings {
    /// Whether a receiver's counter is set by a transmitter, and so is no clock of its own.
    pub(crate) fn has_following_counter(&self) -> bool {
        !self.receiver_follows.is_empty()
    }
}

impl Transmitter {
    /// `heard` has its tally at each receiver, the fullest first. That one gives the figures.
    fn of(address: Address, heard: &[(&Source, &Tally)], counter_is_free: bool) -> Self {
        let (best, all) = (heard[0].1, || heard.iter().map(|(_, tally)| tally));
        let (fit, timestamps) = best.skew(counter_is_free);
        let (fit, skew_unknown) = (fit.ok(), fit.err());
        Self {
            address,
            pan_id: if let Address::Wpan(_, pan_id) = address { pan_id } else { None },
            name: best.name.as_ref().map(|name| String::from_utf8_lossy(name).into_owned()),
            beacons: all().map(|tally| tally.beacons).sum(),
            skew_ppm: fit.map(|fit| fit.skew.as_ppm()),
            skew_unknown,
            skew_error_ppm: fit.map(|fit| fit.skew_error.as_ppm()),
            jitter_ns: fit.map(|fit| fit.jitter.as_nanos()),
            jumps: fit.map(|fit| fit.jumps),
            timestamps,
            signal_dbm: best.signal_dbm(),
            frequency_mhz: best.frequency_mhz,
            meshtime: best.member.map(|member| Member {
                node: member.last.sender.node,
                network: format!("{:08x}", member.network),
                key_id: member.key_id,
                algorithm: member.last.algorithm,
                state: member.last.state,
                timeline: member.last.timeline,
                network_ns: member.last.time,
                frames: all().map(|tally| tally.frames).sum(),
                missed: member.missed,
            }),
        }
    }

    fn meshtime_frames(&self) -> u64 {
        self.meshtime.as_ref().map_or(0, |member| member.frames)
    }

    fn cells(&self) -> [String; 9] {
        let name = match (&self.meshtime, self.pan_id) {
            (Some(member), _) => format!("meshtime {}", member.node),
            (None, Some(pan_id)) => format!("PAN {pan_id:#06x}"),
            (None, None) => self.name.clone().unwrap_or_default(),
        };
        [
            self.address.to_string(),
            self.beacons.max(self.meshtime_frames()).to_string(),
            match self.skew_unknown {
                Some(cause) => cause.words().0.to_owned(),
                None => or_dash(self.skew_ppm.map(|ppm| format!("{ppm:+.2}"))),
            },
            or_dash(self.skew_error_ppm.map(|ppm| format!("{ppm:.2}"))),
            nanos(self.jitter_ns),
            self.timestamps.name().to_owned(),
            self.jumps
                .filter(|&jumps| jumps > 0)
                .map(|jumps| jumps.to_string())
                .unwrap_or_default(),
            self.signal_dbm.map(|dbm| format!("{dbm} dBm")).unwrap_or_default(),
            name,
        ]
    }
}

impl Member {
    fn cells(&self) -> [String; 8] {
        [
            self.node.to_string(),
            self.network.clone(),
            if self.key_id == 0 { "open".to_owned() } else { self.key_id.to_string() },
            or_dash(self.algorithm),
            or_dash(self.state),
            self.timeline.to_string(),
            self.frames.to_string(),
            self.missed.to_string(),
        ]
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [packets, beacons, ours] = [
            (self.packets, "packet"),
            (self.beacons, "beacon"),
            (self.meshtime_frames, "meshtime frame"),
        ]
        .map(|(number, noun)| count(number, noun));
        writeln!(
            f,
            "{packets}: {beacons}, {ours}, {} damaged, {} skipped",
            self.damaged, self.skipped
        )?;

        let mut clocks = Table::new(&[
            "ADDRESS",
            ">BEACONS",
            ">SKEW PPM",
            ">±",
            ">JITTER",
            "STAMPS",
            ">JUMPS",
            ">SIGNAL",
            "NAME",
        ]);
        self.transmitters.iter().for_each(|transmitter| clocks.row(transmitter.cells()));
        if !self.transmitters.is_empty() {
            write!(f, "\n{}", clocks.without_empty_columns())?;
        }
        let causes: BTreeSet<NoFit> =
            self.transmitters.iter().filter_map(|it| it.skew_unknown).collect();
        if !causes.is_empty() {
            writeln!(f, "\nWhy a skew is unknown:")?;
        }
        for (cause, meaning) in causes.into_iter().map(NoFit::words) {
            writeln!(f, "  {cause}: {meaning}")?;
        }
        let mut members = Table::new(&[
            "NODE",
            "NETWORK",
            "KEY",
            "ALGORITHM",
            "STATE",
            "TIMELINE",
            ">FRAMES",
            ">MISSED",
        ]);
        self.transmitters.iter().flat_map(|it| &it.meshtime).for_each(|it| members.row(it.cells()));
        if self.meshtime_frames > 0 {
            write!(f, "\n{members}")?;
        }
        if !self.notes.is_empty() {
            write!(f, "\n{}", self.notes.join("\n"))?;
        }
        Ok(())
    }
}
