//! The manual's commands and samples of output, held against today's programs.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};
use meshtime_daemons::{Network, wait_for_agreement};
use meshtime_rig::{Daemon, Node, output, programs};

/// The guides whose commands are run as they stand, on the network of [`robots`].
const GUIDES: [&str; 2] = ["ros.md", "time.md"];

/// The commands that are run. The others need hardware or files, or would change the host.
const RUNNABLE: [&str; 9] =
    ["cue", "date", "fleet", "metrics", "neighbors", "status", "time", "verify", "wait"];

/// A line of the manual that runs `meshtimectl`.
struct Example {
    page: String,
    /// The arguments, from the command's name up to any pipe, comment or `--`.
    words: Vec<String>,
    /// The output below a line that starts with `$`.
    sample: Option<String>,
}

impl Example {
    fn all() -> Result<Vec<Self>> {
        let root = programs::workspace();
        let mut paths = vec![root.join("README.md")];
        for entry in fs::read_dir(root.join("docs"))? {
            paths.push(entry?.path());
        }
        let mut examples = Vec::new();
        for path in paths.iter().filter(|path| path.extension().is_some_and(|it| it == "md")) {
            let page = path.file_name().unwrap().to_string_lossy();
            let text = fs::read_to_string(path)?;
            let lines: Vec<&str> = text.lines().collect();
            examples.extend((0..lines.len()).filter_map(|at| Self::parse(&page, &lines[at..])));
        }
        Ok(examples)
    }

    /// The example that starts at the first of `lines`, if one does.
    fn parse(page: &str, lines: &[&str]) -> Option<Self> {
        let line = lines[0].strip_prefix("    ")?;
        let command = line.trim_start_matches("$ ").trim_start_matches("sudo ");
        let words = command.strip_prefix("meshtimectl ")?.split_whitespace();
        let words = words.take_while(|word| !["|", "#", "--", "&&", ">"].contains(word));
        let below = lines[1..].iter().take_while(|line| {
            line.is_empty() || line.starts_with("    ") && !line.starts_with("    $ ")
        });
        let sample = below.map(|line| format!("{}\n", line.get(4..).unwrap_or_default()));
        Some(Self {
            page: page.to_owned(),
            words: words.map(str::to_owned).collect(),
            sample: line.starts_with("$ ").then(|| sample.collect()),
        })
    }

    fn command(&self) -> &str {
        &self.words[0]
    }
}

/// The headings of tables, the labels of `label  value` lines, and the names of metrics.
fn labels(output: &str) -> BTreeSet<String> {
    let mut labels = BTreeSet::new();
    let mut in_table = false;
    for line in output.lines() {
        let cells = || line.split("  ").map(str::trim).filter(|cell| !cell.is_empty());
        if line.is_empty() {
            in_table = false;
        } else if line.starts_with("# TYPE ") {
            labels.insert(line.to_owned());
        } else if cells().count() > 1 && !in_table && !line.starts_with(' ') {
            in_table = !line.contains(char::is_lowercase) && cells().count() > 2;
            labels.extend(cells().take(if in_table { usize::MAX } else { 1 }).map(str::to_owned));
        }
    }
    labels
}

/// The three computers of the guide to ROS. The first is the reference.
fn robots(network: &Network, more: impl Fn(Node) -> Node) -> Result<Vec<Daemon>> {
    let nodes = [network.founder(), network.node(1), network.node(2)];
    let named = nodes.into_iter().zip(["robot-1", "robot-2", "base"]);
    let daemons = named.map(|(node, name)| more(node.set("name", name).skew_ppm(0.0)).start());
    let daemons = daemons.collect::<Result<Vec<_>>>()?;
    wait_for_agreement(&daemons)?;
    Ok(daemons)
}

#[test]
fn every_command_and_flag_in_the_manual_exists() -> Result<()> {
    let examples = Example::all()?;
    assert!(examples.len() > 50, "only {} examples were found", examples.len());
    for example in examples {
        let Some(command) = example.words.iter().find(|word| *word != "--json") else { continue };
        if !command.starts_with(char::is_lowercase) {
            continue;
        }
        let help = output(Command::new(programs::meshtimectl()).args(["help", command]))?;
        let known: BTreeSet<&str> = help.split([' ', '\n', ',', '[', '=']).collect();
        for word in example.words.iter().flat_map(|word| word.split(['[', ']', '|', '='])) {
            let page = &example.page;
            assert!(!word.starts_with("--") || known.contains(word), "{page}: {command} {word}");
        }
    }
    Ok(())
}

#[test]
fn the_commands_of_the_guides_succeed() -> Result<()> {
    let network = Network::keyed()?;
    let daemons = robots(&network, |node| node)?;
    for guide in GUIDES {
        let mut examples = Example::all()?;
        examples.retain(|it| it.page == guide && RUNNABLE.contains(&it.command()));
        assert!(!examples.is_empty(), "{guide} has no command to run");
        for example in examples {
            output(daemons[0].ctl().args(&example.words))?;
        }
    }
    Ok(())
}

#[test]
fn the_samples_of_output_have_todays_fields() -> Result<()> {
    let (network, other, cable) = (Network::keyed()?, Network::keyed()?, Network::keyed()?);
    let daemons = robots(&network, |node| node)?;
    // Only `verify` is shown with a cable, which gives other tables a column for the link.
    let cabled = robots(&other, |node| node.link(cable.link().set("witness", true)))?;

    // A sample may leave out a line that is not always printed, if another sample shows it.
    let mut shown = BTreeMap::<String, BTreeSet<String>>::new();
    for example in Example::all()?.iter().filter(|it| RUNNABLE.contains(&it.command())) {
        if let Some(sample) = &example.sample {
            shown.entry(example.command().to_owned()).or_default().extend(labels(sample));
        }
    }
    assert!(shown.contains_key("status"), "the manual has no sample of `status`");

    for (command, shown) in shown {
        let (daemon, more): (_, &[&str]) = match command.as_str() {
            "cue" => (&daemons[1], &["go", "--in", "1s"]),
            "verify" => (&cabled[1], &["--duration", "3s"]),
            _ => (&daemons[1], &[]),
        };
        let run = daemon.ctl().arg(&command).args(more).output()?;
        ensure!(matches!(run.status.code(), Some(0 | 1)), "{command}: {run:?}");
        let printed = labels(&String::from_utf8(run.stdout)?);
        if command == "metrics" {
            assert!(shown.is_subset(&printed), "the manual shows {shown:?}");
        } else {
            assert_eq!(shown, printed, "`{command}` in the manual, and as it prints today");
        }
    }
    Ok(())
}
