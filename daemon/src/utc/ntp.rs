//! What chronyd's NTP servers say the date is.
//!
//! A follower's chronyd goes by the feed alone, but still measures its servers. Their date is good
//! evidence, so the daemon asks for it, with the two monitoring commands behind `chronyc sources`.

use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use meshtime_protocol::frame::Reader;
use meshtime_protocol::page::Host;
use meshtime_protocol::{LocalTime, Span};
use nix::time::ClockId;

use crate::page::{RawClock, lead};

const INTERVAL: Span = Span::from_secs(5);

/// How long chronyd may take over an answer.
const PATIENCE: Duration = Duration::from_secs(1);

/// No more of chronyd's sources are looked at.
const MOST_SOURCES: u32 = 32;

/// Servers, and one round of questions and the next, agree if they are this close.
const AGREEMENT: Span = Span::from_millis(500);

/// chronyd gives an offset with 24 bits, and so is off by less than one part in this many.
const PRECISION: i64 = 1 << 23;

const VERSION: u8 = 6;
const REPLY_HEADER_LEN: usize = 28;

/// A command's number, its reply's, and the length of that reply's body.
struct Command(u16, u16, usize);
const COUNT_SOURCES: Command = Command(14, 2, 4);
const DESCRIBE_SOURCE: Command = Command(15, 3, 48);

/// The mode of a source that is a reference clock, such as the feed.
const REFERENCE_CLOCK: u16 = 2;

/// NTP's date less the raw clock, at the earliest, and how much later it can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Finding {
    lead: Span,
    spread: Span,
}

impl Finding {
    fn agrees_with(&self, other: &Self) -> bool {
        (self.lead - other.lead).abs() <= AGREEMENT + self.spread.max(other.spread)
    }
}

#[derive(Debug, Default)]
pub struct NtpWatch {
    asking: Option<JoinHandle<io::Result<Option<Finding>>>>,
    next: Option<LocalTime>,
    /// The last two rounds, the newest first. A step of the system clock can spoil one.
    findings: [Option<Finding>; 2],
}

impl NtpWatch {
    /// Asks the chronyd at `port` when that is due. Returns NTP's date less the raw clock, if most
    /// servers agree on one. It errs early, so that any correction which is left goes forward.
    pub fn tick(&mut self, port: Option<u16>, raw: LocalTime) -> Option<Span> {
        if let Some(round) = self.asking.take_if(|round| round.is_finished()) {
            // The feed already warns of a chronyd that does not run.
            self.findings = [round.join().ok().and_then(Result::ok).flatten(), self.findings[0]];
        }
        let port = port?;
        if self.asking.is_none() && Some(raw) >= self.next {
            self.next = Some(raw + INTERVAL);
            self.asking = thread::Builder::new().name("ntp".into()).spawn(move || ask(port)).ok();
        }
        let (latest, earlier) = self.findings[0].zip(self.findings[1])?;
        latest.agrees_with(&earlier).then_some(latest.lead)
    }
}

fn ask(port: u16) -> io::Result<Option<Finding>> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    socket.connect((Ipv4Addr::LOCALHOST, port))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    let count = Reader::new(&request(&socket, &COUNT_SOURCES, 0)?).u32().unwrap_or_default();
    let mut findings = Vec::new();
    for index in 0..count.min(MOST_SOURCES) {
        let Some(ahead) = system_lead_on(&request(&socket, &DESCRIBE_SOURCE, index)?) else {
            continue;
        };
        let (system, error) =
            (lead(ClockId::CLOCK_REALTIME, ClockId::CLOCK_MONOTONIC_RAW), ahead.abs() / PRECISION);
        findings.push(Finding { lead: system - ahead - error, spread: error * 2 });
    }
    Ok(majority(findings))
}

/// The body of chronyd's reply.
fn request(socket: &UdpSocket, command: &Command, index: u32) -> io::Result<Vec<u8>> {
    let &Command(number, reply_number, body_len) = command;
    let sequence = (RawClock.now().as_nanos() as u32).to_be_bytes();
    let head = [&[VERSION, 1, 0, 0][..], &number.to_be_bytes(), &[0; 2], &sequence, &[0; 8]];
    let mut packet = [&head.concat()[..], &index.to_be_bytes()].concat();
    // chronyd never says more than it was told.
    packet.resize(REPLY_HEADER_LEN + body_len, 0);
    socket.send(&packet)?;
    let length = socket.recv(&mut packet)?;
    let success =
        [&[VERSION, 2, 0, 0][..], &number.to_be_bytes(), &reply_number.to_be_bytes(), &[0; 2]];
    if length < packet.len() || !packet.starts_with(&success.concat()) || packet[16..20] != sequence
    {
        return Err(io::ErrorKind::InvalidData.into());
    }
    Ok(packet.split_off(REPLY_HEADER_LEN))
}

/// How far the system clock is ahead of a source, if that is an NTP server which answers.
fn system_lead_on(description: &[u8]) -> Option<Span> {
    let mut reader = Reader::new(description);
    let (_address, _poll_stratum_state) = (reader.bytes::<20>()?, reader.bytes::<6>()?);
    let (mode, _flags, reach) = (reader.u16()?, reader.u16()?, reader.u16()?);
    let (age, _as_measured, offset) = (reader.u32()?, reader.i32()?, reader.i32()?);
    // Seven bits of exponent, and 25 of coefficient.
    let seconds = f64::from(offset << 7 >> 7) * 2f64.powi((offset >> 25) - 25);
    (mode != REFERENCE_CLOCK && reach != 0 && age != u32::MAX).then(|| Span::from_secs_f64(seconds))
}

fn majority(mut findings: Vec<Finding>) -> Option<Finding> {
    findings.sort_by_key(|finding| finding.lead);
    let median = *findings.get(findings.len() / 2)?;
    let agreeing = findings.iter().filter(|finding| finding.agrees_with(&median)).count();
    (agreeing * 2 > findings.len()).then_some(median)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_server_that_answers_counts_and_its_offset_has_chronys_format() {
        let source = |mode: u16, reach: u16, offset: u32| {
            let numbers = [mode, 0, reach].map(u16::to_be_bytes).concat();
            let rest = [7, 0, offset, 0].map(u32::to_be_bytes).concat();
            system_lead_on(&[&[0; 26][..], &numbers, &rest].concat())
        };
        let minus_a_week = 21 << 25 | (-604_800i32 * 16).cast_unsigned() & 0x1ff_ffff;
        assert_eq!(source(0, 1, minus_a_week), Some(Span::from_secs(-604_800)));
        assert_eq!(source(0, 255, 0x7f << 25 | 1 << 23), Some(Span::from_millis(125)));
        assert_eq!(
            [source(0, 0, 0), source(REFERENCE_CLOCK, 1, 0), system_lead_on(&[])],
            [None; 3]
        );
    }

    #[test]
    fn one_wrong_server_is_outvoted_and_a_tie_gives_no_date() {
        let lead = |seconds: &[i64]| {
            let finding = |&secs| Finding { lead: Span::from_secs(secs), spread: Span::ZERO };
            majority(seconds.iter().map(finding).collect()).map(|it| it.lead.as_secs_f64())
        };
        assert_eq!([lead(&[9, 5, 5]), lead(&[5])], [Some(5.0); 2]);
        assert_eq!([lead(&[9, 5]), lead(&[])], [None; 2]);
    }
}
