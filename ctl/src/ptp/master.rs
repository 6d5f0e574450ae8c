//! A PTP master that sends the system clock, as UTC or as TAI. It never follows another.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use meshtime_radio::internal::{PtpPort, PtpTransport};
use meshtime_setup::internal::Ptp;
use nix::time::{ClockId, clock_gettime};

use super::message::Messages;
use super::{QualityWatch, log_sync_interval};
use crate::output;
use crate::stop::Stop;

/// TAI less UTC since 2017, for a kernel that has not been told.
const KNOWN_UTC_OFFSET: i16 = 37;

pub struct Master {
    port: PtpPort,
    messages: Messages,
    watch: QualityWatch,
    /// How many times it has sent a Sync.
    rounds: u32,
}

impl Master {
    pub fn open(interface: &str, kind: Ptp, watch: QualityWatch) -> Result<Self> {
        let port = PtpPort::open(interface, transport(kind))?;
        if let Err(error) = port.has_hardware_stamps() {
            output::warn(error.to_string());
        }
        let messages = Messages { kind, address: port.address, utc_offset: utc_offset(kind) };
        Ok(Self { port, messages, watch, rounds: 0 })
    }

    pub fn has_hardware_stamps(&self) -> bool {
        self.port.has_hardware_stamps() == Ok(true)
    }

    /// Serves until it is told to stop. It outlasts a pulled cable, and an interface that is made anew.
    pub fn serve(mut self, interface: &str, stop: &Stop) -> Result<()> {
        let kind = self.messages.kind;
        let interval = Duration::from_secs_f64(f64::from(log_sync_interval(kind)).exp2());
        let (mut pause, mut is_failing) = (Duration::ZERO, false);
        while !stop.comes_within(pause)? {
            let next = Instant::now() + interval;
            let failure = self.send().and_then(|()| self.answer_until(next)).err();
            match (&failure, is_failing) {
                (Some(error), false) => {
                    output::warn(format!("cannot serve on {interface}: {error}"))
                }
                (None, true) => output::note(&format!("serving on {interface} again")),
                _ => {}
            }
            is_failing = failure.is_some();
            if is_failing {
                // The failure has been told already.
                let _ = self.port.reopen(interface, transport(kind));
            }
            pause = next.saturating_duration_since(Instant::now());
        }
        Ok(())
    }

    /// Sends a Sync, and an announcement if one is due.
    fn send(&mut self) -> io::Result<()> {
        let round = self.rounds;
        self.rounds = round.wrapping_add(1);
        let sent = self.port.send_event(&self.messages.sync(round as u16))?;
        self.port.send_general(&self.messages.follow_up(round as u16, sent))?;

        let log_ratio =
            self.messages.log_announce_interval() - log_sync_interval(self.messages.kind);
        if round.is_multiple_of(1 << log_ratio) {
            self.messages.utc_offset = utc_offset(self.messages.kind);
            let sequence = (round >> log_ratio) as u16;
            self.port.send_general(&self.messages.announce(sequence, self.watch.look()))?;
        }
        Ok(())
    }

    fn answer_until(&mut self, deadline: Instant) -> io::Result<()> {
        while let Some((bytes, received)) = self.port.receive(deadline)? {
            let Some(request) = self.messages.request(&bytes) else { continue };
            let answer = if self.messages.kind.gptp {
                let sent =
                    self.port.send_event(&self.messages.peer_delay_response(request, received))?;
                self.messages.peer_delay_follow_up(request, sent)
            } else {
                self.messages.delay_response(request, received)
            };
            self.port.send_general(&answer)?;
        }
        Ok(())
    }
}

fn transport(kind: Ptp) -> PtpTransport {
    match kind {
        Ptp { gptp: true, .. } => PtpTransport::LinkLocal,
        Ptp { layer_2: true, .. } => PtpTransport::Ethernet,
        _ => PtpTransport::Udp,
    }
}

/// The time that is sent less UTC, in seconds. For TAI that is the kernel's word, if chrony has
/// given it a table of leap seconds.
fn utc_offset(kind: Ptp) -> i16 {
    if !kind.tai {
        return 0;
    }
    let read = |clock| clock_gettime(clock).map(|time| Duration::from(time).as_secs_f64()).ok();
    let readings = read(ClockId::CLOCK_TAI).zip(read(ClockId::CLOCK_REALTIME));
    let offset = readings.map(|(tai, utc)| (tai - utc).round() as i16);
    // A kernel that believes it is 1970 has an offset from before the last leap second.
    offset.unwrap_or_default().max(KNOWN_UTC_OFFSET)
}
