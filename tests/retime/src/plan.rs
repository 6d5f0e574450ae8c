//! Drawing a trial.

use std::fmt::Write;
use std::ops::Range;

use meshtime_protocol::Span;
use meshtime_protocol::random::Generator;
use meshtime_sim::Stamps;
use rand::{Rng, SeedableRng};

const NODES: usize = 5;

/// The nodes are together for this many seconds before the absence, and after it.
const TOGETHER_S: i64 = 420;

/// Five nodes, of which one or two are away for a while. Two crystals warm or cool, each by up to
/// 5 ppm: one of a node that is away, and any other. One daemon restarts.
#[derive(Clone, Debug)]
pub struct Plan {
    /// It decides all the rest.
    pub seed: u64,
    /// The scenario, as the simulator reads it.
    pub scenario: String,
    /// How well the hosts stamp frames.
    pub stamps: Stamps,
    /// `radio`, `station` or `wire`.
    pub network: &'static str,
    /// When some nodes are away. An absence from zero on is a start out of range.
    pub absence: Range<Span>,
}

impl Plan {
    /// Half of the seeds give an absence of half an hour, and the others one of up to an hour.
    pub fn draw(seed: u64) -> Self {
        let rng = &mut Generator::seed_from_u64(seed);
        let is_half_hour = seed.is_multiple_of(2);
        let lasting = if is_half_hour { 1800 } else { rng.random_range(30..=3600) };
        let from = if is_half_hour || rng.random_bool(0.7) { TOGETHER_S } else { 0 };
        let duration = from + lasting + TOGETHER_S;
        let (network, stamps, group) = match rng.random_range(0..4) {
            0 => ("radio", Stamps::Hardware, "layout.grid_m = 60"),
            1 => ("radio", Stamps::Software, "layout.grid_m = 60"),
            2 => ("wire", Stamps::Software, "attach = \"wire\""),
            _ => (
                "station",
                Stamps::Software,
                "attach.station = \"ap\"\n[[access_point]]\nname = \"ap\"",
            ),
        };
        let mut scenario = format!(
            "duration = \"{duration}s\"\nsample_interval = \"500ms\"\nradio.loss = 0.02\n\
             [[group]]\nnodes = {NODES}\nboot_spread = \"3s\"\n{group}\n"
        );
        let mut event = |at: i64, lasting: i64, nodes: &[usize], what: &str| {
            let when = format!("at = \"{at}s\"\nlasting = \"{lasting}s\"");
            let _ = writeln!(scenario, "[[event]]\n{when}\nnodes = {nodes:?}\n{what}");
        };
        let away = if rng.random_bool(0.6) { &[0][..] } else { &[0, 1] };
        event(from, lasting, away, "fault = \"partition\"");
        let warming = [(0, from..from + lasting), (rng.random_range(1..NODES), 0..duration)];
        for (node, during) in warming {
            let ppm = rng.random_range(-5.0..5.0);
            let heat = format!("heat = {{ ppm = {ppm:.2}, radio_ppm = {ppm:.2} }}");
            event(rng.random_range(during), rng.random_range(120..600), &[node], &heat);
        }
        let restart = rng.random_range(10..duration - 10);
        event(restart, 3, &[rng.random_range(0..NODES)], "fault = \"kill\"");
        let absence = Span::from_secs(from)..Span::from_secs(from + lasting);
        Self { seed, scenario, stamps, network, absence }
    }
}
