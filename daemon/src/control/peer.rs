//! Who is at the other end of the control socket.

use std::os::fd::AsRawFd;

use nix::libc;
use nix::unistd::{Gid, Uid, geteuid};
use tokio::net::UnixStream;

/// The most supplementary groups that are looked at. Of a client with more, none counts.
const MOST_GROUPS: usize = 1024;

/// A client's user and groups, as the kernel noted them when it connected.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    pub user: Option<Uid>,
    pub groups: Vec<Gid>,
}

impl Peer {
    pub fn of(stream: &UnixStream) -> Self {
        let Ok(credentials) = stream.peer_cred() else { return Self::default() };
        let groups = [credentials.gid()].into_iter().chain(supplementary_groups(stream));
        Self { user: Some(credentials.uid().into()), groups: groups.map(Gid::from_raw).collect() }
    }

    /// Whether it is root or the daemon's own user, who can read the key anyway.
    pub fn is_trusted(&self) -> bool {
        self.user.is_some_and(|user| user.is_root() || user == geteuid())
    }
}

fn supplementary_groups(stream: &UnixStream) -> Vec<libc::gid_t> {
    let mut groups = [0; MOST_GROUPS];
    let mut length = size_of_val(&groups) as libc::socklen_t;
    let (socket, buffer) = (stream.as_raw_fd(), groups.as_mut_ptr().cast());
    // SAFETY: the kernel writes at most `length` bytes, which is the size of the buffer.
    let failed = unsafe {
        libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_PEERGROUPS, buffer, &raw mut length)
    } != 0;
    let count = if failed { 0 } else { length as usize / size_of::<libc::gid_t>() };
    groups.into_iter().take(count).collect()
}
