//! A link while it is up: from sockets to stamped events.

use std::io;

use meshtime_protocol::LocalTime;
use meshtime_protocol::control::HardwareClock;
use meshtime_protocol::frame::MAGIC;
use meshtime_protocol::link::{Arrival, DropCause, SendToken};
use meshtime_protocol::path::Address;
use socket2::Socket;

use crate::departures::{Departures, SendStage};
use crate::error::LinkError;
use crate::event::{Backlog, Event};
use crate::filter::{Sieve, Thinning};
use crate::host_clock::{HostClock, Reading};
use crate::medium::{Content, Decoded, Medium, Outgoing};
use crate::socket::{Buffer, Queue};

/// Frames taken from one queue in one turn, so that a flood delays no timer.
const BATCH: usize = 32;

/// Open sockets, and what has been learned about them.
pub struct Connection {
    medium: Box<dyn Medium>,
    buffer: Buffer,
    clock: HostClock,
    departures: Departures,
    sieve: Sieve,
}

/// What came of reading the sockets.
pub struct Outcome {
    pub backlog: Backlog,
    /// Frames given up for want of a sound stamp.
    pub stale: u64,
    /// A socket reported an error.
    pub failed: bool,
}

impl Connection {
    pub fn new(medium: Box<dyn Medium>) -> io::Result<Self> {
        let now = Reading::now();
        let connection = Self {
            sieve: Sieve::new(medium.foreign_allowance(), now.local),
            medium,
            buffer: Buffer::new(),
            clock: HostClock::new(now),
            departures: Departures::new(),
        };
        connection.medium.thin(Thinning::default())?;
        Ok(connection)
    }

    pub fn sockets(&self) -> &[Socket] {
        self.medium.sockets()
    }

    pub fn can_broadcast(&self) -> bool {
        self.medium.can_broadcast()
    }

    pub fn warning(&self) -> Option<LinkError> {
        self.medium.warning()
    }

    pub fn hardware_clock(&self) -> Option<HardwareClock> {
        self.medium.hardware_clock()
    }

    pub fn send_stage(&self) -> Option<SendStage> {
        self.departures.stage()
    }

    pub fn send(&mut self, frame: Outgoing<'_>, token: SendToken) -> io::Result<()> {
        self.medium.send(frame)?;
        let route = match frame.to {
            Some(Address::Udp(to)) => Some(to.ip()),
            _ => None,
        };
        self.departures.expect(frame.payload, route, token);
        Ok(())
    }

    /// Reads a batch from each queue in `ready`, which must name all that hold something.
    pub fn read(
        &mut self,
        ready: impl Iterator<Item = (usize, Queue)>,
        handle: &mut dyn FnMut(Event<'_>, Option<Address>),
    ) -> Outcome {
        let settling = self.clock.has_unsettled_step();
        let mut outcome = Outcome { backlog: Backlog::Drained, stale: 0, failed: false };
        for (socket, queue) in ready {
            match self.read_queue(socket, queue, handle, &mut outcome.stale) {
                Ok(backlog) => outcome.backlog = outcome.backlog.max(backlog),
                Err(_) => (outcome.backlog, outcome.failed) = (Backlog::More, true),
            }
        }
        if settling && outcome.backlog == Backlog::Drained {
            self.clock.settle_step();
        }
        self.medium.tend();
        let now = Reading::now();
        self.clock.observe(now);
        if self.clock.has_unsettled_step() {
            outcome.backlog = Backlog::More;
        }
        if let Some(thinning) = self.sieve.review(now.local) {
            outcome.failed |= self.medium.thin(thinning).is_err();
        }
        outcome
    }

    fn read_queue(
        &mut self,
        socket: usize,
        queue: Queue,
        handle: &mut dyn FnMut(Event<'_>, Option<Address>),
        stale: &mut u64,
    ) -> io::Result<Backlog> {
        for _ in 0..BATCH {
            let Some(packet) = self.buffer.read(&self.medium.sockets()[socket], queue)? else {
                return Ok(Backlog::Drained);
            };
            let stamp = packet.stamp.and_then(|stamp| self.clock.convert(stamp, Reading::now()));
            let mut frame: Decoded<'_> = match queue {
                Queue::SendStamps if packet.before_queue => {
                    Content::Departure(SendStage::Queued).into()
                }
                Queue::SendStamps => Content::Departure(SendStage::Driver).into(),
                Queue::Frames if packet.cut_short => Content::Foreign.into(),
                Queue::Frames => self.medium.decode(&packet),
            };
            let stamp = self.medium.stamp(&packet, &mut frame, stamp);
            match frame.content {
                Content::Payload(payload) if payload.starts_with(&MAGIC) => {}
                Content::Departure(_) => {}
                Content::Stray => continue,
                _ => self.sieve.count(),
            }
            let source = frame.source.filter(|_| matches!(frame.content, Content::Payload(_)));
            match stamp {
                Some(stamp) => {
                    if let Some(event) = event(frame, packet.bytes, stamp, &mut self.departures) {
                        handle(event, source);
                    }
                }
                None => *stale += 1,
            }
        }
        Ok(Backlog::More)
    }
}

fn event<'a>(
    Decoded { content, air_time, radio, signal_dbm, .. }: Decoded<'a>,
    bytes: &[u8],
    stamp: LocalTime,
    departures: &mut Departures,
) -> Option<Event<'a>> {
    let arrival = Arrival { local: stamp - air_time, radio, signal_dbm };
    Some(match content {
        Content::Payload(payload) => Event::Frame { payload, arrival },
        Content::Beacon(beacon) => Event::Overheard { arrival, beacon: Some(beacon) },
        Content::Stray => return None,
        Content::Foreign => Event::Dropped(DropCause::Foreign),
        Content::Damaged => Event::Dropped(DropCause::Damaged),
        Content::Departure(stage) => {
            let (token, stamp) = departures.stamped(bytes, stage, arrival.local)?;
            Event::Sent { token, stamp }
        }
    })
}
