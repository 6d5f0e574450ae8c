//! Censuses and cues from one end of each kind of network.

use std::process::{Child, Stdio};

use anyhow::{Context, Result, ensure};
use meshtime_rig::{
    Daemon, Link, Node, Span, raw_now, sh, sleep, wait_for, wait_until_synchronized,
};
use serde_json::Value;

use crate::guest::{Lab, wifi, wpan};
use crate::job::{Job, job};
use crate::network::Network;

pub const JOBS: &[Job] = &[
    job!(the_fleet_answers_along_a_line_of_radios_with_no_ip).on_one_kernel(),
    job!(the_fleet_answers_at_an_access_point).on_one_kernel(),
    job!(the_fleet_answers_across_a_router).anywhere().on_one_kernel(),
    job!(the_fleet_answers_along_a_line_of_wpan_radios).on_one_kernel(),
];

const NODES: usize = 5;
const LAST: usize = NODES - 1;

const LIST_WITHIN: Span = Span::from_secs(10);
const NAME_PARTED_WITHIN: Span = Span::from_secs(30);

/// How far ahead each cue is given. `--length` divided by this is their number.
const LEAD: Span = Span::from_secs(2);
const USUAL_CUES: i64 = 3;

/// What each host loses of its frames while cues are given.
const LOSS: &str = "netem loss 30%";

fn the_fleet_answers_along_a_line_of_radios_with_no_ip(lab: &Lab) -> Result<()> {
    let radios = wifi::radios(NODES)?;
    wifi::line_up(&radios)?;
    let monitors = radios.iter().map(wifi::Radio::add_monitor).collect::<Result<Vec<_>>>()?;
    Trial::start(lab, |index, node| {
        node.inside(&radios[index].host).link(Link::wifi(&monitors[index]))
    })?
    .run(
        |index| radios[index].host.sh(losing(&monitors[index])).map(drop),
        || radios[LAST].set_groups(1 << 32),
    )
}

fn the_fleet_answers_at_an_access_point(lab: &Lab) -> Result<()> {
    on(lab, &Network::hostapd(lab, NODES)?)
}

fn the_fleet_answers_across_a_router(lab: &Lab) -> Result<()> {
    on(lab, &Network::routed(NODES, &lab.options.hosts)?)
}

fn the_fleet_answers_along_a_line_of_wpan_radios(lab: &Lab) -> Result<()> {
    let radios = wpan::line(NODES)?;
    Trial::start(lab, |index, node| node.link(wpan::link(&radios[index])))?
        .run(|index| sh(losing(&radios[index])).map(drop), || wpan::part(LAST - 1, LAST))
}

fn on(lab: &Lab, network: &Network) -> Result<()> {
    let (hosts, last) = (&network.hosts, &network.hosts[LAST]);
    Trial::start(lab, |index, node| network.place(index, node))?.run(
        |index| hosts[index].namespace.sh(losing(&hosts[index].interface)).map(drop),
        || last.namespace.sh(format!("ip link set {} down", last.interface)).map(drop),
    )
}

fn losing(interface: &str) -> String {
    format!("tc qdisc replace dev {interface} root {LOSS}")
}

/// Daemons called `cam-0` and so on. The first one asks.
struct Trial<'a> {
    lab: &'a Lab,
    daemons: Vec<Daemon>,
}

impl<'a> Trial<'a> {
    fn start(lab: &'a Lab, place: impl Fn(usize, Node) -> Node) -> Result<Self> {
        let start = |index| place(index, lab.node(index).set("name", name(index))).start();
        let daemons = (0..NODES).map(start).collect::<Result<Vec<_>>>()?;
        wait_until_synchronized(&daemons)?;
        Ok(Self { lab, daemons })
    }

    /// `lose` makes one host's link lossy, and `part` cuts the last host off.
    fn run(&self, lose: impl Fn(usize) -> Result<()>, part: impl Fn() -> Result<()>) -> Result<()> {
        let (began, missing) = (raw_now(), self.census()?);
        let took = raw_now() - began;
        println!("`fleet` listed all in {took}");
        ensure!(missing.is_empty() && took <= LIST_WITHIN, "it missed {missing:?}");

        (0..NODES).try_for_each(lose)?;
        self.give_cues()?;

        part()?;
        let parted = raw_now();
        let is_named = || Ok(self.census()? == [name(LAST)]);
        wait_for("the parted member to be named", NAME_PARTED_WITHIN, is_named)?;
        let took = raw_now() - parted;
        println!("`fleet` named the parted member after {took}");
        ensure!(took <= NAME_PARTED_WITHIN, "that is over {NAME_PARTED_WITHIN}");
        let (fired, missing) = self.cue("after")?;
        ensure!(fired == LAST && missing == [name(LAST)], "{fired} fired, without {missing:?}");
        Ok(())
    }

    fn give_cues(&self) -> Result<()> {
        let length = self.lab.options.length;
        let cues = length.map_or(USUAL_CUES, |length| length.as_nanos() / LEAD.as_nanos());
        let (mut everywhere, mut confirmed) = (0, 0);
        for take in 0..cues {
            let (fired, missing) = self.cue(&format!("take-{take}"))?;
            ensure!(fired + missing.len() >= NODES, "a node did not fire, and was not missing");
            everywhere += i64::from(fired == NODES);
            confirmed += i64::from(missing.is_empty());
        }
        println!("of {cues} cues, {everywhere} fired on all, and all acknowledged {confirmed}");
        ensure!(everywhere == cues, "a cue was lost");
        Ok(())
    }

    /// The names of the members that `fleet` finds missing.
    fn census(&self) -> Result<Vec<String>> {
        let (code, fleet) = self.daemons[0].ctl_json(&["fleet"])?;
        let members = fleet["members"].as_array().filter(|it| it.len() == NODES);
        let members = members.with_context(|| format!("`fleet` shows {fleet}"))?;
        let missing = names(members.iter().filter(|member| member["present"] != true));
        ensure!(code == i32::from(!missing.is_empty()), "`fleet` ended with {code}");
        Ok(missing)
    }

    /// Gives a cue while `at` waits on every node. Returns on how many that fired at the cue's
    /// instant, and the names that `cue` lists as missing.
    fn cue(&self, cue: &str) -> Result<(usize, Vec<String>)> {
        let wait = |daemon: &Daemon| {
            let mut at = daemon.ctl();
            at.args(["at", "--json", "--max-late=50ms", "--timeout=4s", "--cue", cue]);
            at.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()
        };
        let waiting = self.daemons.iter().map(wait).collect::<Result<Vec<Child>, _>>()?;
        sleep(Span::from_millis(200));
        let lead = format!("--in={}ns", LEAD.as_nanos());
        let (_, given) = self.daemons[0].ctl_json(&["cue", cue, &lead])?;
        let mut fired = 0;
        for at in waiting {
            if let Ok(woke) = serde_json::from_slice::<Value>(&at.wait_with_output()?.stdout) {
                ensure!(woke["instant_ns"] == given["network_ns"], "{woke} is not {given}");
                fired += 1;
            }
        }
        Ok((fired, names(given["missing"].as_array().context("no list")?.iter())))
    }
}

fn name(index: usize) -> String {
    format!("cam-{index}")
}

fn names<'a>(members: impl Iterator<Item = &'a Value>) -> Vec<String> {
    members.map(|member| member["name"].as_str().unwrap_or_default().to_owned()).collect()
}
