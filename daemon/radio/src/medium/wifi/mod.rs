//! Raw 802.11 frames on a monitor interface.

mod choice;
mod decoder;

use std::io;
use std::time::Instant;

use meshtime_protocol::air::{radiotap, wifi};
use meshtime_protocol::control::HardwareClock;
use meshtime_protocol::frame::Frame;
use meshtime_protocol::{LocalTime, NetworkTime};
use socket2::{Socket, Type};

use super::{Content, Decoded, Medium, Outgoing};
use crate::departures::SendStage;
use crate::driver::Driver;
use crate::error::LinkError;
use crate::filter::{self, Thinning};
use crate::host_clock::raw_now;
use crate::interface::Interface;
use crate::phc::IntelClock;
use crate::settings::{LinkConfig, WifiFrame};
use crate::socket::{self, Packet, STAMP_NO_SENDS};
use crate::sys;
use choice::FrameChoice;

/// Foreign beacons a second. More would add little to common view.
const BEACON_ALLOWANCE: u32 = 40;

/// Packet sockets on a monitor interface.
pub struct Wifi {
    /// A tap and a sender. They are two, so that the tap sees the sender's frames leave the queue.
    sockets: [Socket; 2],
    monitor: Interface,
    transmitter: [u8; 6],
    choice: FrameChoice,
    sequence: u16,
    driver: &'static Driver,
    follow_ibss: bool,
    clock: Option<IntelClock>,
    /// The clock is only compared with the kernel's stamps.
    trial: bool,
}

impl Wifi {
    /// Frames go out from `transmitter`, by which the kernel also finds the channel of a monitor
    /// that runs beside another interface.
    pub fn open(
        monitor: Interface,
        transmitter: [u8; 6],
        config: &LinkConfig,
        follow_ibss: bool,
        clock: Option<IntelClock>,
    ) -> Result<Self, LinkError> {
        monitor.require_running()?;
        let filter = filter::wifi(Thinning::default(), follow_ibss);
        let tap = socket::tap(&monitor, Type::RAW, &filter)?;
        let sender = socket::sender(&monitor, Type::RAW, STAMP_NO_SENDS)?;
        let driver = monitor.habits();
        let choice = FrameChoice::new(config.frame, driver);
        Ok(Self {
            sockets: [tap, sender],
            monitor,
            transmitter,
            choice,
            sequence: 0,
            driver,
            follow_ibss,
            clock,
            trial: config.trial,
        })
    }
}

impl Medium for Wifi {
    fn sockets(&self) -> &[Socket] {
        &self.sockets
    }

    fn thin(&self, thinning: Thinning) -> io::Result<()> {
        self.sockets[0].attach_filter(&filter::wifi(thinning, self.follow_ibss))
    }

    fn foreign_allowance(&self) -> u32 {
        BEACON_ALLOWANCE
    }

    fn send(&mut self, Outgoing { payload, confirmed, .. }: Outgoing<'_>) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let frame = match self.choice.next(Instant::now(), confirmed) {
            WifiFrame::Action => wifi::action(self.transmitter, self.sequence, payload),
            WifiFrame::Beacon => {
                let timer = Frame::parse(payload).map_or(NetworkTime::ZERO, |it| it.header.time);
                wifi::beacon(self.transmitter, self.sequence, timer, payload)
            }
        };
        let monitor =
            sys::packet_address(self.monitor.index, libc::ETH_P_802_2 as u16, sys::EVERYONE);
        self.sockets[1].send_to(&[&radiotap::INJECTION[..], &frame].concat(), &monitor).map(drop)
    }

    fn decode<'a>(&mut self, packet: &Packet<'a>) -> Decoded<'a> {
        match packet.outgoing {
            true => Content::Departure(SendStage::Dequeued).into(),
            false => decoder::decode(self.driver, packet.bytes)
                .unwrap_or_else(|| Content::Damaged.into()),
        }
    }

    fn stamp(
        &mut self,
        packet: &Packet<'_>,
        frame: &mut Decoded<'_>,
        kernel: Option<LocalTime>,
    ) -> Option<LocalTime> {
        let heard = matches!(frame.content, Content::Payload(_) | Content::Beacon(_));
        let Some(clock) = self.clock.as_ref().filter(|_| heard) else { return kernel };
        let start = clock.arrival(packet.bytes, kernel? - frame.air_time).filter(|_| !self.trial);
        start.map(|start| start + frame.air_time).or(kernel)
    }

    fn hardware_clock(&self) -> Option<HardwareClock> {
        self.clock.as_ref().map(|clock| clock.status(raw_now()))
    }
}
