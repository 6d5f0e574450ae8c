//! `meshtimectl metrics`

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::daemon::Daemon;
use crate::{Exit, Globals, metrics, output};

/// However often it is scraped, an exporter takes a census no oftener than this.
const CENSUS_INTERVAL: Duration = Duration::from_secs(60);

/// Print metrics in Prometheus's text format, or serve them over HTTP
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Serve them at /metrics until killed: on a port of loopback, or on ADDRESS:PORT
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, value_parser = address)]
    #[arg(default_missing_value = "127.0.0.1:9790")]
    listen: Option<SocketAddr>,
    /// Also give every member's figures, from a census; with --listen, at most one a minute
    #[arg(long)]
    fleet: bool,
}

impl Args {
    pub fn run(self, globals: &Globals) -> Result<Exit> {
        ensure!(!globals.json, "metrics have no JSON form\nhint: use `meshtimectl status --json`");
        let daemon = globals.daemon();
        let Some(address) = self.listen else {
            // A file for node_exporter must say that the daemon is down, and not be left empty.
            let counted = if self.fleet { super::fleet::census(&daemon).map(drop) } else { Ok(()) };
            let text = counted.and_then(|()| self.scrape(&daemon));
            let text = text.or_else(|error| output::print(metrics::down()).and(Err(error)))?;
            return output::print(text).map(|()| Exit::Done);
        };
        let listener = TcpListener::bind(address).with_context(|| {
            format!("cannot listen on {address} (name a free port of this host with --listen)")
        })?;
        output::note(&format!("serving http://{}/metrics", listener.local_addr()?));
        metrics::serve(&listener, || self.scrape(&daemon).unwrap_or_else(|_| metrics::down()))
    }

    fn scrape(&self, daemon: &Daemon) -> Result<String> {
        let status = daemon.full_status()?;
        let own = metrics::of(&status, &daemon.full_neighbors()?);
        // A daemon of release 0.1 or 0.2 has no roster.
        let fleet = daemon.fleet(self.fleet.then_some(CENSUS_INTERVAL)).ok();
        let fleet = fleet.map(|fleet| metrics::of_fleet(&status.network, &fleet, self.fleet));
        Ok(own + &fleet.unwrap_or_default())
    }
}

fn address(text: &str) -> Result<SocketAddr> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>();
    port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse()).context(
        "write a port, such as 9790, or an IP address and a port, such as 0.0.0.0:9790 or [::]:9790",
    )
}
