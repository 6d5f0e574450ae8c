//! The open links, and the emulation of what they report.

use std::future::poll_fn;
use std::io;
use std::task::Poll;

use meshtime_protocol::link::{LinkOptions, Transmission};
use meshtime_protocol::path::Address;
use meshtime_protocol::{LinkId, Node, NodeId};
use meshtime_radio::{Backlog, Event, Link, LinkConfig};
use tokio::io::Interest;

use super::loopback::Loopback;
use super::relink::Relink;
use crate::emulate::{Counter, Oscillator};
use crate::settings::Settings;
use crate::watch::{Watch, watch};

/// A [`LinkId`] is a position in this list, as in the settings. A place is empty while a reload
/// has its link.
#[derive(Default)]
pub struct Links {
    places: Vec<Option<Open>>,
    /// The links were opened for `follow_ibss`.
    follow_ibss: bool,
    /// The link that was served last. The others go first, so a flood on one starves none.
    turn: usize,
}

pub struct Open {
    pub link: Link,
    watch: Watch,
    counter: Option<Counter>,
    /// The options that the node has been given.
    options: Option<LinkOptions>,
    pub loopback: Loopback,
    /// Frames given to the link since it was opened, whether or not it could send them.
    pub handed: u64,
}

impl Links {
    /// Gives up the links that `settings` do not want, and says what is to be closed and opened.
    pub fn release_for(&mut self, settings: &Settings) -> Relink {
        let follow_ibss = settings.follow_ibss.is_some();
        let alike = self.follow_ibss == follow_ibss;
        let unwanted = |open: &mut Open| !alike || !settings.links.contains(open.link.config());
        let closing = self.places.iter_mut().filter_map(|place| place.take_if(unwanted));
        let closing = closing.map(|open| open.link).collect();
        let missing = |wanted: &&LinkConfig| self.iter().all(|open| open.link.config() != *wanted);
        Relink {
            closing,
            opening: settings.links.iter().filter(missing).cloned().collect(),
            followed_ibss: self.follow_ibss,
            follow_ibss,
        }
    }

    /// Takes in the links that were `opened`, and puts all in the order of `settings`.
    pub fn settle(
        &mut self,
        opened: Vec<Link>,
        settings: &Settings,
        node: NodeId,
    ) -> io::Result<()> {
        let position = |link: &Link| settings.links.iter().position(|it| it == link.config());
        let mut all: Vec<Open> = self.places.drain(..).flatten().collect();
        for link in opened {
            let id = LinkId(position(&link).unwrap_or_default());
            all.push(Open {
                watch: watch(&link)?,
                counter: settings.emulate.map(|emulate| emulate.counter(node, id)),
                options: None,
                loopback: Loopback::on(link.config()),
                handed: 0,
                link,
            });
        }
        all.sort_by_key(|open| position(&open.link));
        self.places = all.into_iter().map(Some).collect();
        self.follow_ibss = settings.follow_ibss.is_some();
        Ok(())
    }

    pub fn get(&self, link: LinkId) -> Option<&Open> {
        self.places.get(link.0)?.as_ref()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Open> {
        self.places.iter().flatten()
    }

    /// Tells a new node of the links.
    pub fn introduce(&mut self, node: &mut Node) {
        self.places.iter_mut().flatten().for_each(|open| open.options = None);
        self.confer(node);
    }

    /// Tells the node where each link's peers are now, and each link whether it has been heard.
    pub fn confer(&mut self, node: &mut Node) {
        let has_neighbor = node.neighbors().next().is_some();
        for (index, place) in self.places.iter_mut().enumerate() {
            let Some(open) = place else { continue };
            let options = open.link.options();
            if open.options.as_ref() != Some(&options) {
                node.set_link_options(LinkId(index), open.options.insert(options).clone());
            }
            open.link.note_echo(node.last_echo(LinkId(index)));
            open.link.note_neighbor(has_neighbor);
        }
    }

    pub fn send(&mut self, link: LinkId, transmission: Transmission) {
        let Some(open) = &mut self.places[link.0] else { return };
        open.handed += 1;
        if transmission.destination().is_none() {
            open.loopback.expect(&transmission.payload, open.link.status());
        }
        open.link.send(transmission);
    }

    /// Waits for a link that has something for [`Links::drain`].
    pub async fn next_ready(&mut self) -> io::Result<LinkId> {
        poll_fn(|cx| {
            let count = self.places.len();
            let mut turns = (1..=count).map(|step| (self.turn + step) % count);
            let found = turns.find_map(|index| {
                match self.places[index].as_ref()?.watch.poll_read_ready(cx) {
                    Poll::Ready(ready) => Some(ready.map(|_| index)),
                    Poll::Pending => None,
                }
            });
            let Some(index) = found else { return Poll::Pending };
            self.turn = index?;
            Poll::Ready(Ok(LinkId(self.turn)))
        })
        .await
    }

    /// Passes a batch of a link's events to `take`, with their stamps on the node's clocks.
    pub fn drain(
        &mut self,
        link: LinkId,
        oscillator: &Oscillator,
        mut take: impl FnMut(Event<'_>, Option<Address>),
    ) -> Backlog {
        let Some(Open { link, watch, counter, loopback, .. }) = &mut self.places[link.0] else {
            return Backlog::Drained;
        };
        let pass_on = |event: Event<'_>, source| {
            if let Event::Frame { payload, .. } = event {
                loopback.hear(payload);
            }
            take(restamp(event, oscillator, counter.as_mut()), source);
        };
        let batch = |_: &_| match link.poll_from(pass_on) {
            Backlog::More => Ok(Backlog::More),
            // This is how tokio is told to wait for the link again.
            Backlog::Drained => Err(io::ErrorKind::WouldBlock.into()),
        };
        watch.try_io(Interest::READABLE, batch).unwrap_or(Backlog::Drained)
    }
}

fn restamp<'a>(
    mut event: Event<'a>,
    oscillator: &Oscillator,
    counter: Option<&mut Counter>,
) -> Event<'a> {
    match &mut event {
        Event::Frame { arrival, .. } | Event::Overheard { arrival, .. } => {
            if let Some(counter) = counter {
                arrival.radio = arrival.radio.map(|real| counter.read(real, arrival.local));
            }
            arrival.local = oscillator.at(arrival.local);
        }
        Event::Sent { stamp, .. } => *stamp = stamp.with(oscillator.at(stamp.at())),
        Event::Dropped(_) => {}
    }
    event
}
