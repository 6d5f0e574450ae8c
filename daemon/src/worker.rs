//! Threads for the calls that can wait, which the event loop must not make itself.
//!
//! None of them is joined without a limit: one may be stuck on a full pipe or a dead disk for good,
//! and the daemon must still be able to end.

use std::io;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

/// How often [`holds_within`] looks.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// Runs `work` on a thread of that name, which nobody waits for.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread::Builder::new().name(name.to_owned()).spawn(work).map(drop)
}

/// Waits for `condition` on the way out, but no longer than `patience`.
pub fn holds_within(patience: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !condition() {
        if began.elapsed() >= patience {
            return false;
        }
        thread::sleep(POLL_INTERVAL);
    }
    true
}

/// A queue of limited length, which a thread of its own empties.
#[derive(Debug)]
pub struct Outbox<T>(SyncSender<Post<T>>);

enum Post<T> {
    Item(T),
    /// Dropped once all before it is delivered.
    Marker(#[expect(dead_code, reason = "it is there to be dropped")] mpsc::Sender<()>),
}

/// Where the items of an [`Outbox`] go. It may take as long as it likes.
pub trait Recipient<T>: Send + 'static {
    fn deliver(&mut self, item: T);

    /// The queue has run empty.
    fn caught_up(&mut self) {}
}

impl<T: Send + 'static> Outbox<T> {
    /// Room for so many items that `recipient` has yet to take.
    pub fn open(name: &str, room: usize, recipient: impl Recipient<T>) -> io::Result<Self> {
        let (sender, queue) = mpsc::sync_channel(room);
        spawn(name, move || serve(&queue, recipient)).map(|()| Self(sender))
    }

    /// Queues an item, and says whether there was room for it.
    #[must_use]
    pub fn post(&self, item: T) -> bool {
        self.0.try_send(Post::Item(item)).is_ok()
    }

    /// Waits until all that is queued is delivered, but no longer than `patience`.
    pub fn flush(&self, patience: Duration) {
        let (began, (marker, reached)) = (Instant::now(), mpsc::channel());
        holds_within(patience, || self.0.try_send(Post::Marker(marker.clone())).is_ok());
        drop(marker);
        let _ = reached.recv_timeout(patience.saturating_sub(began.elapsed()));
    }
}

fn serve<T>(queue: &Receiver<Post<T>>, mut recipient: impl Recipient<T>) {
    while let Ok(first) = queue.recv() {
        for post in std::iter::once(first).chain(queue.try_iter()) {
            if let Post::Item(item) = post {
                recipient.deliver(item);
            }
        }
        recipient.caught_up();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Recipient<u32> for SyncSender<u32> {
        fn deliver(&mut self, item: u32) {
            let _ = self.send(item);
        }
    }

    #[test]
    fn a_stalled_recipient_holds_nobody_up_and_later_gets_what_had_room() {
        let (recipient, delivered) = mpsc::sync_channel(0);
        let outbox = Outbox::open("test", 4, recipient).unwrap();
        let taken: Vec<u32> = (0..100).filter(|&item| outbox.post(item)).collect();
        assert!((4..=5).contains(&taken.len()), "{taken:?}");
        outbox.flush(Duration::from_millis(10));
        drop(outbox);
        assert_eq!(Vec::from_iter(delivered), taken);
    }
}
