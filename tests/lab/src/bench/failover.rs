//! What happens when the source of time is killed.

use anyhow::{Context, Result};
use meshtime_rig::{Series, Span, raw_now, sleep};

use super::chrony::{self, Chronyd};
use super::contender::Contender;
use super::contest::draw;
use crate::guest::{Lab, wifi};
use crate::job::{Job, job};
use crate::network::Network;

pub const JOBS: &[Job] = &[job!(lab_failover)];

const WARM_UP: Span = Span::from_secs(120);

/// How long the error is measured before the source is killed, and again after.
const WATCH: Span = Span::from_secs(60);

fn lab_failover(lab: &Lab) -> Result<()> {
    let network = Network::ibss(&wifi::radios(4)?)?;
    let ours = lose_source(lab, network.start_meshtime(lab)?)?;
    let chrony = lose_source(
        lab,
        Chronyd::orphans(lab, &network, chrony::tunings(lab, chrony::PROMPT)[0])?,
    )?;
    draw(
        lab,
        &format!("three nodes whose source is killed after {WATCH}"),
        [(ours.0, &ours.1), (chrony.0, &chrony.1)],
    )
}

fn lose_source<C: Contender>(lab: &Lab, mut daemons: Vec<C>) -> Result<(&'static str, Series)> {
    sleep(WARM_UP);
    let source = common_source(&daemons)?.context("they follow no common source")?;
    let source = daemons.remove(source);
    let mut series = Series::record(&daemons, WATCH)?;
    let before = series.largest();

    drop(source);
    let (killed, mut agreed) = (raw_now(), None);
    while raw_now() - killed < WATCH {
        series.extend(&daemons, Span::from_millis(1))?;
        agreed = common_source(&daemons)?.map(|_| agreed.unwrap_or(raw_now() - killed));
    }
    let (program, after) = (C::PROGRAM, series.after(WATCH).largest());
    match agreed {
        Some(span) => println!("{program:<9}  all follow one new source from {span} on"),
        None => println!("{program:<9}  they follow no common source after {WATCH}"),
    }
    println!("           before: {before}\n           after:  {after}");
    lab.keep(program, &series)?;
    Ok((program, series))
}

/// The position of the one among them that all follow.
fn common_source(daemons: &[impl Contender]) -> Result<Option<usize>> {
    let sources = daemons.iter().map(Contender::source).collect::<Result<Vec<_>>>()?;
    if sources.iter().any(|source| *source != sources[0]) {
        return Ok(None);
    }
    let identities = daemons.iter().map(Contender::identity).collect::<Result<Vec<_>>>()?;
    Ok(identities.iter().position(|identity| *identity == sources[0]))
}
