//! Drawing a whole world: a network of any kind, and the troubles that it meets.

use meshtime_protocol::random::Generator;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::Trial;
use crate::Stamps;

const MOST_NODES: u32 = 60;

/// Every node has been switched on by this second, and every trouble has ended by that one.
const BOOTED_S: u32 = 90;
const TROUBLED_S: u32 = 270;

/// The time that nodes get to settle: as a rule, and across links that lose most frames.
const RECOVERY_S: u32 = 120;
const WEAK_RECOVERY_S: u32 = 180;

/// The last stretch, in which the nodes must have settled.
const SETTLED_S: u32 = 90;

impl Trial {
    /// Draws a network of any kind, with 2 to 60 nodes, and up to four troubles.
    pub fn draw_world(seed: u64) -> Self {
        let mut draft = Draft::new(seed);
        match draft.rng.random_range(0..10) {
            0 | 1 => draft.radios(),
            2 => draft.weak_links(),
            3..=5 => draft.stations(),
            6 => draft.wires(),
            7 => draft.mesh(),
            8 => draft.subnets(),
            _ => draft.office(),
        }
        for _ in 0..draft.pick(&[0, 1, 1, 2, 2, 2, 3, 4]) {
            draft.trouble();
        }
        if draft.rng.random_ratio(1, 6) {
            draft.faulty_clock();
        }
        let stamps = draft.pick(&[Stamps::Software, Stamps::Software, Stamps::Hardware]);
        let duration_s = TROUBLED_S + draft.recovery_s + SETTLED_S;
        let skew_ppm = draft.pick(&[20, 50, 100]);
        let text = format!(
            "duration = \"{duration_s}s\"\nsample_interval = \"500ms\"\n\
             limits.recovery = \"{}s\"\nclocks.skew_ppm = {skew_ppm}\n{}{}",
            draft.recovery_s, draft.keys, draft.tables,
        );
        Self { seed, stamps, node_days: f64::from(draft.nodes * duration_s) / 86_400.0, text }
    }
}

/// A scenario file that is being written.
struct Draft {
    rng: Generator,
    /// The lines above the first table, and those from it on.
    keys: String,
    tables: String,
    nodes: u32,
    recovery_s: u32,
    /// Its hosts have `udp` links.
    is_networked: bool,
    access_points: u32,
}

impl Draft {
    fn new(seed: u64) -> Self {
        Self {
            rng: Generator::seed_from_u64(seed),
            keys: String::new(),
            tables: String::new(),
            nodes: 0,
            recovery_s: RECOVERY_S,
            is_networked: false,
            access_points: 0,
        }
    }

    fn radios(&mut self) {
        self.loss(0.3);
        let nodes = self.size(MOST_NODES);
        let side_m = (150.0 * f64::from(nodes).sqrt()) as u32;
        let mut keys = match self.rng.random_range(0..5) {
            0 if nodes <= 20 => "layout.line_m = 200\n".to_owned(),
            0 | 1 => format!("layout.grid_m = {}\n", self.pick(&[150, 200])),
            2 => "layout.area_m = [100, 100]\n".to_owned(),
            3 => format!("layout.area_m = [{side_m}, {side_m}]\n"),
            _ => format!(
                "layout.area_m = [{0}, {0}]\n\
                 movement.waypoint = {{ max_speed_mps = 3, pause = \"30s\" }}\n",
                side_m * 2 / 3
            ),
        };
        self.keys += "radio.connected = true\n";
        if self.rng.random_ratio(1, 3) {
            self.keys += "radio.rate_mbps = 1\nradio.backoff_slot = \"20us\"\n";
            keys += "send_report = false\nstamp_at_end = true\n";
        }
        self.group(nodes, &keys);
    }

    /// A tree with some more links, of which about a fifth deliver 10 to 25% of the frames.
    fn weak_links(&mut self) {
        let (nodes, mut rows) = (self.size(MOST_NODES), String::new());
        for node in 1..nodes {
            let mut others = [(); 2].map(|()| self.rng.random_range(0..node)).to_vec();
            others.truncate(self.pick(&[1, 2]));
            others.dedup();
            for other in others {
                let shares = if self.rng.random_ratio(1, 5) { 0.1..0.25 } else { 0.6..1.0 };
                let [there, back] = [(); 2].map(|()| self.rng.random_range(shares.clone()));
                rows += &format!("    [{other}, {node}, {there:.2}, {back:.2}],\n");
            }
        }
        self.recovery_s = WEAK_RECOVERY_S;
        self.group(nodes, &format!("layout.links = [\n{rows}]\n"));
    }

    fn stations(&mut self) {
        self.loss(0.1);
        let (nodes, mut keys) = (self.size(MOST_NODES), self.access_point());
        if self.rng.random_ratio(1, 4) {
            keys += "doze_after = \"100ms\"\n";
        }
        self.groups(nodes, &keys);
    }

    fn wires(&mut self) {
        self.is_networked = true;
        let nodes = self.size(MOST_NODES);
        self.groups(nodes, "attach = \"wire\"\n");
    }

    fn mesh(&mut self) {
        self.is_networked = true;
        self.loss(0.1);
        let (nodes, hop) = (self.size(25), self.leg("pi-a"));
        self.keys += &format!("delays.mesh_hop = {hop}\n");
        let layout = if nodes <= 8 { "line_m" } else { "grid_m" };
        self.group(nodes, &format!("attach = \"mesh\"\nlayout.{layout} = 200\n"));
    }

    /// Hosts behind a router or on a VPN, which all call the first.
    fn subnets(&mut self) {
        self.is_networked = true;
        let least_us = self.spread(100.0, 80_000.0) as u32;
        let most_us = least_us + least_us * self.rng.random_range(1..20) / 10;
        self.keys +=
            &format!("delays.router = {{ from = \"{least_us}us\", to = \"{most_us}us\" }}\n");
        self.group(1, "attach = \"wire\"\n");
        for subnet in 1..self.size(20) {
            let nodes = self.pick(&[1, 1, 1, 3]);
            self.group(nodes, &format!("attach = \"wire\"\nsubnet = {subnet}\npeers = [0]\n"));
        }
    }

    /// Wired hosts and two bands, and perhaps a mesh.
    fn office(&mut self) {
        self.loss(0.1);
        for keys in [self.access_point(), self.access_point(), "attach = \"wire\"\n".to_owned()] {
            let dozes = keys.contains("station") && self.rng.random_ratio(1, 3);
            let nodes = self.size(MOST_NODES / 4) - 1;
            self.group(nodes, &(keys + if dozes { "doze_after = \"100ms\"\n" } else { "" }));
        }
        if self.rng.random_ratio(1, 3) {
            self.group(3, "attach = \"mesh\"\nlayout.line_m = 200\n");
        }
    }

    /// Adds one, and returns the key of its stations.
    fn access_point(&mut self) -> String {
        let name = format!("ap{}", self.access_points);
        (self.access_points, self.is_networked) = (self.access_points + 1, true);
        let (uplink, downlink) = (self.leg("pi-a"), self.leg("pi-b"));
        let habit = self.pick(&[
            "",
            "",
            "unicast_copies = true\n",
            "dozing_bystander = true\n",
            "dozing_bystander = true\ndtim_period = 3\n",
        ]);
        self.tables += &format!(
            "\n[[access_point]]\nname = \"{name}\"\nuplink = {uplink}\ndownlink = {downlink}\n{habit}"
        );
        format!("attach.station = \"{name}\"\n")
    }

    /// A delay: half the time the `usual` one, and often in slow and fast stretches.
    fn leg(&mut self, usual: &str) -> String {
        let name = self.pick(&[usual, usual, usual, "pi4-good", "pi4-bad", "even"]);
        match self.pick(&[0.0, 0.0, 0.15, 0.5]) {
            0.0 => format!("\"{name}\""),
            share => format!("{{ like = \"{name}\", correlation = {share}, over = \"15s\" }}"),
        }
    }

    fn loss(&mut self, most: f64) {
        let loss = self.spread(0.003, most);
        self.keys += &format!("radio.loss = {loss:.3}\n");
    }

    /// One group or, a third of the time, two, of which the second is switched on later.
    fn groups(&mut self, nodes: u32, keys: &str) {
        if !self.rng.random_ratio(1, 3) {
            return self.group(nodes, keys);
        }
        let late = self.rng.random_range(1..nodes);
        let boot_s = self.rng.random_range(10..BOOTED_S - 30);
        self.group(nodes - late, keys);
        self.group(late, &format!("{keys}boot = \"{boot_s}s\"\n"));
    }

    fn group(&mut self, nodes: u32, keys: &str) {
        self.nodes += nodes;
        let spread_s = self.pick(&[1, 10, 30]);
        self.tables +=
            &format!("\n[[group]]\nnodes = {nodes}\n{keys}boot_spread = \"{spread_s}s\"\n");
    }

    /// Something that happens to any network, and leaves every clock sound.
    fn trouble(&mut self) {
        let one = self.pick(&["random", "reference"]);
        let some = self.pick(&[one, one, "all"]);
        let lasting_s = self.spread(2.0, 200.0) as u32;
        match self.rng.random_range(0..14) {
            0..=2 if self.is_networked => {
                let load = self.load();
                self.event(one, lasting_s.max(20), &load);
            }
            3 if self.access_points > 0 => {
                self.event(some, 4, "scan = { away = \"110ms\", back = \"200ms\" }");
            }
            4 if self.access_points > 1 => self.event("random", lasting_s, "roam = \"ap1\""),
            5 if self.is_networked => {
                let limit = format!("broadcasts_per_s = {}", self.pick(&[0, 0, 1, 5]));
                self.event(some, lasting_s.max(30), &limit);
            }
            0 | 1 | 6 | 7 => {
                let share = self.rng.random_range(0.0..1.2f64).clamp(0.01, 1.0);
                let by_ms = self.spread(1.0, 1000.0) as u32;
                let late =
                    format!("fault.late_frames = {{ share = {share:.2}, by = \"{by_ms}ms\" }}");
                self.event(some, lasting_s, &late);
            }
            2 | 8 | 9 => {
                let loss = format!("fault.loss = {:.2}", self.rng.random_range(0.1..1.0));
                self.event(some, lasting_s, &loss);
            }
            3 | 10 => {
                // Up to 8 ppm in two minutes.
                let lasting_s = lasting_s.max(30);
                let ppm = self.rng.random_range(-8.0..8.0) * f64::from(lasting_s.min(120)) / 120.0;
                self.event(
                    one,
                    lasting_s,
                    &format!("heat = {{ ppm = {ppm:.1}, radio_ppm = {ppm:.1} }}"),
                );
            }
            _ => {
                let fault = self.pick(&["partition", "power_off", "kill", "pause", "suspend"]);
                let nodes = if fault == "power_off" { some } else { one };
                self.event(nodes, lasting_s, &format!("fault = \"{fault}\""));
            }
        }
    }

    fn load(&mut self) -> String {
        let most_ms = self.spread(10.0, 500.0) as u32;
        let least_ms = self.rng.random_range(1..=most_ms / 4);
        format!(
            "load.{} = {{ from = \"{least_ms}ms\", to = \"{most_ms}ms\" }}\n\
             load.air = \"2ms\"\nload.honors_priority = {}",
            self.pick(&["uplink", "uplink", "downlink"]),
            self.rng.random_ratio(1, 3),
        )
    }

    fn faulty_clock(&mut self) {
        let (nodes, sign) = (self.pick(&["random", "reference"]), self.pick(&["", "-"]));
        let change = match self.rng.random_range(0..6) {
            0 | 1 => format!("rate_step.ppm = {sign}{:.0}", self.spread(2.0, 200.0)),
            2 => "fault = \"freeze\"".to_owned(),
            3 => format!("fault.skew_ppm = {sign}10000"),
            4 => format!("fault.ahead = \"{:.0}h\"", self.spread(1.0, 1000.0)),
            _ => format!("fault.counter = \"{}\"", self.pick(&["wrap", "reset", "slip", "freeze"])),
        };
        let lasting_s = self.spread(5.0, 200.0) as u32;
        self.event(nodes, lasting_s, &change);
    }

    fn event(&mut self, nodes: &str, lasting_s: u32, change: &str) {
        let at_s = self.rng.random_range(0..=TROUBLED_S - lasting_s);
        self.tables += &format!(
            "\n[[event]]\nat = \"{at_s}s\"\nlasting = \"{lasting_s}s\"\nnodes = \"{nodes}\"\n{change}\n"
        );
    }

    /// From two nodes to `most`. Small networks are the most common, in the field as here.
    fn size(&mut self, most: u32) -> u32 {
        let share: f64 = self.rng.random();
        (2.0 * (f64::from(most + 1) / 2.0).powf(share.powf(1.5))) as u32
    }

    /// A value from `least` to `most`, with each order of magnitude as likely as the next.
    fn spread(&mut self, least: f64, most: f64) -> f64 {
        least * (most / least).powf(self.rng.random())
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.rng).expect("every list of choices has one")
    }
}
