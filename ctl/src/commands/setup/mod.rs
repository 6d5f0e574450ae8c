//! `meshtimectl setup`. What it changes is the business of the crate `meshtime-setup`.

mod ask;
mod probe;
mod settle;

use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use meshtime_protocol::Span;
use meshtime_setup::internal::{Image, Ptp};
use meshtime_setup::{
    Cell, Host, JoinCode, LinkWish, Machine, Plan, Probe, Protocol, Role, ThisMachine, Wish,
};
use nix::fcntl::{Flock, FlockArg};
use nix::sys::signal::{SigSet, Signal};
use serde::Serialize;

use super::serve_ptp;
use super::wait::seconds_or_span;
use crate::stop::Stop;
use crate::{Exit, Globals, output};

const LOCK: &str = "/run/meshtime-setup.lock";

/// Make this host a node whose system clock follows the network; exit 1 if it does not yet
///
/// On the first node it makes the key and the settings, makes chrony follow meshtime, starts the
/// service, and prints a join code. On the others, give that code to --join. It asks on a terminal,
/// and shows what it will change. If a step fails, it puts everything back.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The interface on which the nodes hear each other; with --serve, the one to serve on
    #[arg(long, short, value_name = "NAME")]
    interface: Option<String>,
    /// Join a network. Its code comes from this file, or else from a prompt or standard input
    #[arg(long, value_name = "FILE", conflicts_with_all = ["network", "ibss", "mesh", "channel"])]
    join: Option<Option<PathBuf>>,
    /// Make an IBSS of this name. Wi-Fi that is connected to nothing does so anyway
    #[arg(long, value_name = "NAME")]
    ibss: Option<String>,
    /// Make an 802.11s mesh of this name
    #[arg(long, value_name = "NAME", conflicts_with = "ibss")]
    mesh: Option<String>,
    /// The radio's channel
    #[arg(long, value_name = "N")]
    channel: Option<u8>,
    /// The network's name
    #[arg(long, value_name = "NAME")]
    network: Option<String>,
    /// Give the network this host's UTC, as a host with NTP or GPS does anyway
    #[arg(long)]
    anchor: bool,
    /// Follow the network even so, as a host should that will lose its NTP
    #[arg(long, conflicts_with = "anchor")]
    no_anchor: bool,
    /// Serve the time to other devices, from a node that has been set up
    #[arg(long, value_name = "PROTOCOL", value_delimiter = ',', ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(["ntp", "ptp"]).map(protocol))]
    #[arg(conflicts_with_all = NODE_OPTIONS)]
    serve: Vec<Protocol>,
    #[command(flatten)]
    ptp: serve_ptp::Flags,
    /// Set up the image or chroot in this folder, which starts as a node when it boots
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
    /// Only print the join code of a new network. This changes nothing, and needs no root
    #[arg(long, conflicts_with_all = ["join", "interface", "anchor", "no_anchor"])]
    #[arg(conflicts_with_all = ["serve", "root", "undo", "dry_run"])]
    make_code: bool,
    /// How long to wait for the network and the system clock
    #[arg(long, value_name = "SPAN", default_value = "60s", value_parser = seconds_or_span)]
    timeout: Span,
    /// Ask nothing that has a default, and go ahead
    #[arg(long, short)]
    yes: bool,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
    /// Put back all that setup has changed on this host
    #[arg(long, conflicts_with_all = NODE_OPTIONS, conflicts_with_all = ["serve", "interface"])]
    undo: bool,
    /// Most likely a join code, which clap's own refusal would repeat.
    #[arg(hide = true)]
    stray: Vec<String>,
}

const NODE_OPTIONS: [&str; 7] =
    ["join", "ibss", "mesh", "channel", "network", "anchor", "no_anchor"];

/// The JSON.
#[derive(Default, Serialize)]
struct Outcome {
    changes: Vec<String>,
    notes: Vec<String>,
    /// The interfaces whose connections end.
    disconnects: Vec<String>,
    applied: bool,
    /// Why the system clock is not the network's yet.
    problem: Option<String>,
    join_code: Option<String>,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        ensure!(self.stray.is_empty(), "setup takes only options\n{}", ask::NO_CODE_HERE);
        ensure!(
            Ptp::from(self.ptp) == Ptp::default() || self.serve.contains(&Protocol::Ptp),
            "the options for PTP say how to serve it\nhint: add --serve ptp"
        );
        if self.make_code {
            return self.make_code(globals);
        }
        // First, so that a wrong code is what the user hears of.
        let code = self.join.as_ref().map(|file| ask::join_code(file.as_deref())).transpose()?;
        let image = self.root.as_deref().map(Image::at).transpose()?;
        let machine = image.as_ref().map_or(&ThisMachine as &dyn Machine, |image| image);
        let _lock = (!self.dry_run).then(|| lock(machine)).transpose()?;
        let (plan, node) = self.plan(machine, code)?;
        let mut outcome = Outcome {
            changes: plan.changes(),
            notes: plan.notes.clone(),
            disconnects: plan.disconnects().to_vec(),
            ..Outcome::default()
        };
        output::note(&describe(&plan));
        let declined = !self.dry_run && !self.is_agreed(&plan)?;
        if self.dry_run || declined {
            output::note("Nothing was changed.");
        } else {
            // Taking a radio over ends the logins that run over it, and must not end halfway.
            SigSet::from(Signal::SIGHUP).thread_block()?;
            let stop = Stop::catch()?;
            plan.apply(machine, || stop.comes_within(Duration::ZERO).unwrap_or(false))?;
            outcome.applied = true;
            if let Some((role, code)) = node {
                let goal = settle::Goal { role, joins: self.join.is_some() };
                if machine.is_running() {
                    outcome.problem = goal.wait(&globals.daemon(), self.timeout, &stop)?;
                }
                outcome.join_code = (!goal.joins).then(|| code.to_string());
            }
        }
        outcome.show(globals)?;
        Ok(Exit::done_if(!declined && outcome.problem.is_none()))
    }

    fn make_code(&self, globals: &Globals) -> Result<Exit> {
        let cell = self.cell();
        probe::check_cell(cell.as_ref(), self.channel)?;
        let code = JoinCode::for_new_network(self.network.as_deref(), cell.as_ref(), self.channel)?;
        Outcome { join_code: Some(code.to_string()), ..Outcome::default() }.show(globals)?;
        Ok(Exit::Done)
    }

    /// A script with no terminal has agreed by running the command.
    fn is_agreed(&self, plan: &Plan) -> Result<bool> {
        let question = match plan.disconnects() {
            [] => "Go ahead?".to_owned(),
            names => format!("This ends every connection over {}. Go ahead?", names.join(" and ")),
        };
        if self.yes || plan.is_empty() {
            Ok(true)
        } else if ask::is_possible() {
            ask::yes(&question, false)
        } else if plan.disconnects().is_empty() {
            Ok(true)
        } else {
            Ok(ask::yes_on_the_terminal(&question)?.unwrap_or(true))
        }
    }

    /// With the role and the code of the node that it makes, if it makes one.
    fn plan(
        &self,
        machine: &dyn Machine,
        code: Option<JoinCode>,
    ) -> Result<(Plan, Option<(Role, JoinCode)>)> {
        if self.undo {
            return Ok((Host::plan_undoing(machine)?, None));
        }
        let host = Host::survey(machine)?;
        if !self.serve.is_empty() {
            let interface = self.interface(&host, "Which interface are the devices on?")?;
            return Ok((host.plan_serving_as(&self.serve, &interface, self.ptp.into())?, None));
        }
        let (link, role) = (self.link(&host)?, self.role(&host)?);
        let (plan, code) =
            host.plan_node(&Wish { code, network: self.network.clone(), link, role })?;
        Ok((plan, Some((role, code))))
    }

    /// None if the settings have the link already, and nothing asks for a change to it.
    fn link(&self, host: &Host<'_>) -> Result<Option<LinkWish>> {
        let cell = self.cell();
        let changes = cell.is_some() || self.channel.is_some() || self.join.is_some();
        if !changes && host.has_link(self.interface.as_deref()) {
            return Ok(None);
        }
        let interface = match (&self.interface, host.only_interface()) {
            (None, Some(chosen_earlier)) => chosen_earlier,
            (None, None) if cell.is_none() && self.channel.is_none() && host.has_link(None) => {
                return Ok(None);
            }
            _ => self.interface(host, "On which interface do the nodes hear each other?")?,
        };
        let probe = match self.root {
            Some(_) => Probe::unseen(&interface),
            None => probe::examine(&interface, self.channel)?,
        };
        Ok(Some(LinkWish { interface, probe, cell, channel: self.channel }))
    }

    fn cell(&self) -> Option<Cell> {
        self.ibss.clone().map(Cell::Ibss).or(self.mesh.clone().map(Cell::Mesh))
    }

    fn interface(&self, host: &Host<'_>, question: &str) -> Result<String> {
        if let Some(name) = &self.interface {
            return Ok(name.clone());
        }
        ensure!(
            self.root.is_none(),
            "no interface was named\nhint: give --interface, with the name that it will have"
        );
        let names = host.interfaces();
        let hint = format!("hint: give --interface; this host has {}", names.join(", "));
        ensure!(ask::is_possible(), "no interface was named, and setup picks none\n{hint}");
        ask::one_of(question, &names)
    }

    fn role(&self, host: &Host<'_>) -> Result<Role> {
        let flagged =
            self.anchor.then_some(Role::Anchor).or(self.no_anchor.then_some(Role::Follower));
        if let Some(role) = flagged.or(host.role()) {
            return Ok(role);
        }
        let Some(source) = host.own_source()? else {
            const QUESTION: &str = "No NTP server has answered this host yet. Will it have one, \
                                    and be an anchor that gives the network its UTC?";
            let anchors = self.asks() && host.awaits_ntp()? && ask::yes(QUESTION, false)?;
            return Ok(if anchors { Role::Anchor } else { Role::Follower });
        };
        output::note(&format!(
            "This host's clock is kept by {source}. As an anchor it gives the network its UTC,\n\
             but does not follow the network when that source is gone; --no-anchor follows."
        ));
        let anchors =
            !self.asks() || ask::yes("Will it keep that source, and be an anchor?", true)?;
        Ok(if anchors { Role::Anchor } else { Role::Follower })
    }

    fn asks(&self) -> bool {
        !self.yes && ask::is_possible()
    }
}

impl Outcome {
    /// Standard output gets the code alone, so that it can be sent to a file.
    fn show(&self, globals: &Globals) -> Result<()> {
        if let Some(problem) = &self.problem {
            output::note(&format!(
                "meshtimectl: the node is set up and keeps trying, but {problem}"
            ));
        }
        match &self.join_code {
            _ if globals.json => output::json(self),
            Some(code) => {
                output::note(
                    "\nOn each node that is to join, run `sudo meshtimectl setup --join` and give it this \
                     code.\nIt holds the network's key, so keep it secret.\n\n",
                );
                output::print(code)
            }
            None => Ok(()),
        }
    }
}

fn describe(plan: &Plan) -> String {
    let mut text =
        if plan.is_empty() { "Nothing needs to change.\n" } else { "Setup will:\n" }.to_owned();
    text.extend(plan.changes().iter().flat_map(|it| it.lines()).map(|line| format!("  {line}\n")));
    text.extend(plan.notes.iter().map(|note| format!("note: {note}\n")));
    text
}

fn protocol(name: String) -> Protocol {
    if name.eq_ignore_ascii_case("ntp") { Protocol::Ntp } else { Protocol::Ptp }
}

/// The sole right to change that host.
fn lock(machine: &dyn Machine) -> Result<Flock<File>> {
    ensure!(nix::unistd::geteuid().is_root(), "only root can set a host up\nhint: use sudo");
    let file = if machine.is_running() {
        File::create(LOCK).with_context(|| format!("cannot create {LOCK}"))?
    } else {
        // An image is locked by its folder, which leaves no file behind.
        File::open(machine.root())?
    };
    Flock::lock(file, FlockArg::LockExclusiveNonblock)
        .map_err(|_| anyhow!("another setup is running\nhint: let it end first"))
}
