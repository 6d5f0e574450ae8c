//! Finds the addresses of a link's peers. A name server may take many seconds to answer, so names
//! are looked up on a thread that nothing waits for.

use std::convert::Infallible;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::error::LinkError;
use crate::settings::{Peer, is_one_host};

/// How long an answer serves.
const REFRESH: Duration = Duration::from_secs(60);

/// The first wait after a failure, as when the network is not up yet. It doubles up to [`REFRESH`].
const FIRST_RETRY: Duration = Duration::from_secs(1);

/// The peers of one link.
pub struct Resolver {
    entries: Vec<Entry>,
}

struct Entry {
    found: Arc<Mutex<Found>>,
    /// Dropping it ends the name's thread.
    _running: Option<mpsc::Sender<Infallible>>,
}

#[derive(Default)]
struct Found {
    /// The last good answer. It outlasts the name server.
    address: Option<SocketAddr>,
    trouble: Option<LinkError>,
}

impl Resolver {
    /// Peers with no port of their own get `port`.
    pub fn start(peers: &[Peer], port: u16) -> io::Result<Self> {
        Self::start_with(peers, port, |host, port| Ok((host, port).to_socket_addrs()?.collect()))
    }

    /// Those known so far, each once.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        let mut all: Vec<_> =
            self.entries.iter().filter_map(|it| lock(&it.found).address).collect();
        all.sort();
        all.dedup();
        all
    }

    /// Why the others are not.
    pub fn troubles(&self) -> impl Iterator<Item = LinkError> {
        self.entries.iter().filter_map(|entry| lock(&entry.found).trouble.clone())
    }

    /// Each name has its own thread, so that a dead one delays no other.
    fn start_with(peers: &[Peer], port: u16, look_up: LookUp) -> io::Result<Self> {
        let start = |peer: &Peer| {
            let address = peer.literal(port);
            let found = Arc::new(Mutex::new(Found { address, trouble: None }));
            if address.is_some() {
                return Ok(Entry { found, _running: None });
            }
            let (running, stop) = mpsc::channel();
            let (host, port) = (peer.host().to_owned(), peer.port().unwrap_or(port));
            let shared = Arc::clone(&found);
            thread::Builder::new().name("resolver".into()).spawn(move || {
                let mut retry = FIRST_RETRY;
                loop {
                    let answer = look_up(&host, port).and_then(choose);
                    let wait = if answer.is_ok() { REFRESH } else { retry };
                    retry = if answer.is_ok() { FIRST_RETRY } else { REFRESH.min(retry * 2) };
                    note(&shared, &host, answer);
                    if stop.recv_timeout(wait) == Err(RecvTimeoutError::Disconnected) {
                        return;
                    }
                }
            })?;
            Ok(Entry { found, _running: Some(running) })
        };
        Ok(Self { entries: peers.iter().map(start).collect::<io::Result<_>>()? })
    }
}

type LookUp = fn(&str, u16) -> io::Result<Vec<SocketAddr>>;

/// The lowest address that this host has a route to, so IPv4 before IPv6. It stays the same when
/// the name server shuffles its answer.
fn choose(mut addresses: Vec<SocketAddr>) -> io::Result<SocketAddr> {
    addresses.retain(|address| is_one_host(address.ip()));
    let usable = |address: &SocketAddr| {
        let socket = Socket::new(Domain::for_address(*address), Type::DGRAM, None);
        socket.and_then(|socket| socket.connect(&(*address).into())).is_ok()
    };
    let best = addresses.into_iter().min_by_key(|address| (!usable(address), *address));
    best.ok_or_else(|| io::Error::other("it has no address of a single host"))
}

fn note(found: &Mutex<Found>, host: &str, answer: io::Result<SocketAddr>) {
    let mut found = lock(found);
    match answer {
        Ok(address) => {
            let before =
                std::mem::replace(&mut *found, Found { address: Some(address), trouble: None });
            drop(found);
            if before.address != Some(address) {
                tracing::info!("the peer {host} is at {address}");
            }
        }
        Err(_) if found.address.is_some() || found.trouble.is_some() => {}
        Err(error) => {
            let cause = format!("cannot find the peer {host}: {error}");
            let hint = "correct the name in `peers`, or give its address";
            found.trouble = Some(LinkError::passing(&cause, hint));
            drop(found);
            tracing::warn!("{cause} (hint: {hint})");
        }
    }
}

fn lock(found: &Mutex<Found>) -> MutexGuard<'_, Found> {
    found.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};
    use std::time::Instant;

    use super::*;

    static NETWORK_IS_UP: AtomicBool = AtomicBool::new(false);

    fn name_server(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        if host == "silent" {
            thread::sleep(Duration::MAX);
        }
        match NETWORK_IS_UP.load(Ordering::Relaxed) {
            true => Ok([[127, 0, 0, 3], [0; 4], [127, 0, 0, 2]].map(|ip| (ip, port).into()).into()),
            false => Err(io::Error::other("no name server")),
        }
    }

    fn until(condition: impl Fn() -> bool) {
        let start = Instant::now();
        while !condition() {
            assert!(start.elapsed() < Duration::from_secs(60));
            thread::sleep(Duration::from_millis(10));
        }
    }

    #[test]
    fn a_name_is_tried_again_and_a_silent_name_server_holds_nothing_up() {
        let peers = ["silent", "late:7", "127.0.0.1"].map(|peer| peer.parse().unwrap());
        let resolver = Resolver::start_with(&peers, 4790, name_server).unwrap();
        let literal = SocketAddr::from(([127, 0, 0, 1], 4790));
        assert_eq!(resolver.addresses(), [literal]);
        until(|| resolver.troubles().any(|trouble| trouble.cause.contains("late")));
        NETWORK_IS_UP.store(true, Ordering::Relaxed);
        until(|| resolver.addresses() == [literal, ([127, 0, 0, 2], 7).into()]);
        assert_eq!(resolver.troubles().count(), 0);
    }

    #[test]
    fn an_address_outlasts_its_name_server() {
        let (found, address) = (Mutex::default(), SocketAddr::from(([127, 0, 0, 1], 1)));
        note(&found, "peer", Ok(address));
        note(&found, "peer", Err(io::Error::other("no name server")));
        assert_eq!(lock(&found).address, Some(address));
    }
}
