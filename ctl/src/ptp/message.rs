//! The messages of a two-step master, in PTP version 2.0 (IEEE 1588-2008, clause 13).

use meshtime_protocol::{Span, UtcTime};
use meshtime_setup::internal::Ptp;

use super::quality::Quality;
use super::{PRIORITY_1, log_sync_interval};

const VERSION: u8 = 2;
const HEADER_LEN: usize = 34;

/// The `logMessageInterval` of a message that is not sent at intervals.
const NO_INTERVAL: i8 = 0x7f;

const TWO_STEP: u16 = 0x0200;
/// The flags `ptpTimescale` and `currentUtcOffsetValid`.
const TAI: u16 = 0x000c;
/// The flags `timeTraceable` and `frequencyTraceable`.
const TRACEABLE: u16 = 0x0030;

/// The start of IEEE 802.1AS's follow-up TLV. For a grandmaster, the 22 bytes after it are zero.
const FOLLOW_UP_INFORMATION: [u8; 10] = [0, 3, 0, 28, 0x00, 0x80, 0xc2, 0, 0, 1];
/// The start of a path trace TLV that names one clock.
const PATH_TRACE: [u8; 4] = [0, 8, 0, 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Type {
    Sync = 0x0,
    DelayRequest = 0x1,
    PeerDelayRequest = 0x2,
    PeerDelayResponse = 0x3,
    FollowUp = 0x8,
    DelayResponse = 0x9,
    PeerDelayFollowUp = 0xa,
    Announce = 0xb,
}

/// A device's request to measure the delay between it and the master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    sequence: u16,
    /// The time that switches have held it, which goes back to the device.
    correction: [u8; 8],
    port: [u8; 10],
}

/// Writes the messages of one master, and reads the requests that are for it.
#[derive(Clone, Copy, Debug)]
pub struct Messages {
    pub kind: Ptp,
    /// The Ethernet address that the master's identity is made from.
    pub address: [u8; 6],
    /// The time that is sent less UTC, in seconds.
    pub utc_offset: i16,
}

impl Messages {
    /// The interval between announcements, as a power of two in seconds.
    pub fn log_announce_interval(&self) -> i8 {
        if self.kind.gptp { 0 } else { 1 }
    }

    pub fn announce(&self, sequence: u16, quality: Quality) -> Vec<u8> {
        const UNKNOWN_ACCURACY_AND_VARIANCE: [u8; 3] = [0xfe, 0xff, 0xff];
        const PRIORITY_2: u8 = 128;
        let identity = self.identity();
        let mut body = vec![0; 10];
        body.extend(self.utc_offset.to_be_bytes());
        body.extend([0, PRIORITY_1, quality.clock_class(self.kind.tai)]);
        body.extend(UNKNOWN_ACCURACY_AND_VARIANCE);
        body.push(PRIORITY_2);
        body.extend(identity);
        // No clock stands between this one and the grandmaster.
        body.extend([0, 0, quality.time_source()]);
        if self.kind.gptp {
            body.extend(PATH_TRACE.into_iter().chain(identity));
        }
        let scale = if self.kind.tai { TAI } else { 0 };
        let flags = if quality.is_traceable() { scale | TRACEABLE } else { scale };
        self.message(Type::Announce, flags, sequence, [0; 8], &body)
    }

    pub fn sync(&self, sequence: u16) -> Vec<u8> {
        self.message(Type::Sync, TWO_STEP, sequence, [0; 8], &[0; 10])
    }

    /// Tells when the Sync with that number left.
    pub fn follow_up(&self, sequence: u16, sent: UtcTime) -> Vec<u8> {
        let mut body = self.timestamp(sent);
        if self.kind.gptp {
            body.extend(FOLLOW_UP_INFORMATION.into_iter().chain([0; 22]));
        }
        self.message(Type::FollowUp, 0, sequence, [0; 8], &body)
    }

    /// The request in `bytes`, if it is of this master's domain and way of measuring delay.
    pub fn request(&self, bytes: &[u8]) -> Option<Request> {
        let header = bytes.first_chunk::<HEADER_LEN>()?;
        let wanted = if self.kind.gptp { Type::PeerDelayRequest } else { Type::DelayRequest };
        // The high half of the second byte is the minor version.
        let is_ours = [header[0], header[1] & 0x0f, header[4]]
            == [self.first_byte(wanted), VERSION, self.kind.domain];
        is_ours.then_some(Request {
            correction: *header[8..].first_chunk()?,
            port: *header[20..].first_chunk()?,
            sequence: u16::from_be_bytes([header[30], header[31]]),
        })
    }

    pub fn delay_response(&self, request: Request, received: UtcTime) -> Vec<u8> {
        self.answer(Type::DelayResponse, 0, request, received)
    }

    pub fn peer_delay_response(&self, request: Request, received: UtcTime) -> Vec<u8> {
        let request = Request { correction: [0; 8], ..request };
        self.answer(Type::PeerDelayResponse, TWO_STEP, request, received)
    }

    /// Tells when the response to that request left.
    pub fn peer_delay_follow_up(&self, request: Request, sent: UtcTime) -> Vec<u8> {
        self.answer(Type::PeerDelayFollowUp, 0, request, sent)
    }

    fn answer(&self, kind: Type, flags: u16, request: Request, time: UtcTime) -> Vec<u8> {
        let body = [&self.timestamp(time)[..], &request.port].concat();
        self.message(kind, flags, request.sequence, request.correction, &body)
    }

    fn message(
        &self,
        kind: Type,
        flags: u16,
        sequence: u16,
        correction: [u8; 8],
        body: &[u8],
    ) -> Vec<u8> {
        const PORT_NUMBER: [u8; 2] = [0, 1];
        let (control, interval) = match kind {
            Type::Sync => (0, log_sync_interval(self.kind)),
            Type::FollowUp => (2, log_sync_interval(self.kind)),
            // A device may ask once a second.
            Type::DelayResponse => (3, 0),
            Type::Announce => (5, self.log_announce_interval()),
            _ => (5, NO_INTERVAL),
        };
        let length = (HEADER_LEN + body.len()) as u16;
        let fields: [&[u8]; 11] = [
            &[self.first_byte(kind), VERSION],
            &length.to_be_bytes(),
            &[self.kind.domain, 0],
            &flags.to_be_bytes(),
            &correction,
            &[0; 4],
            &self.identity(),
            &PORT_NUMBER,
            &sequence.to_be_bytes(),
            &[control, interval.cast_unsigned()],
            body,
        ];
        fields.concat()
    }

    /// The type, and above it `transportSpecific`, which marks IEEE 802.1AS.
    fn first_byte(&self, kind: Type) -> u8 {
        u8::from(self.kind.gptp) << 4 | kind as u8
    }

    fn identity(&self) -> [u8; 8] {
        let [a, b, c, d, e, f] = self.address;
        [a, b, c, 0xff, 0xfe, d, e, f]
    }

    /// That instant as it is sent: 48 bits of seconds, and 32 of nanoseconds.
    fn timestamp(&self, time: UtcTime) -> Vec<u8> {
        let sent = (time + Span::from_secs(self.utc_offset.into())).since_origin().to_duration();
        [&sent.as_secs().to_be_bytes()[2..], &sent.subsec_nanos().to_be_bytes()].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MASTER: Messages = Messages {
        kind: Ptp { tai: true, domain: 5, layer_2: false, gptp: false },
        address: [2, 0, 0, 0, 0, 9],
        utc_offset: 37,
    };

    /// A Delay_Req of version 2.1 in domain 5, which a switch has held for 3 ns.
    const REQUEST: &str = "0112002c05000000 0000000000030000 00000000 aabbccfffeddeeff0001 0007 017f \
                           00000000000000000000";

    fn bytes(text: &str) -> Vec<u8> {
        hex::decode(text.replace(' ', "")).unwrap()
    }

    #[test]
    fn a_response_is_in_tai_and_gives_the_requests_port_and_correction_back() {
        let request = MASTER.request(&bytes(REQUEST)).unwrap();
        let received = UtcTime::ZERO + Span::from_secs(1 << 32) + Span::from_nanos(255);
        let expected = "0902003605000000 0000000000030000 00000000 020000fffe0000090001 0007 0300 \
                        000100000025 000000ff aabbccfffeddeeff0001";
        assert_eq!(MASTER.delay_response(request, received), bytes(expected));
    }

    #[test]
    fn a_message_of_another_type_version_or_domain_or_a_cut_one_gets_no_answer() {
        for (at, value) in [(0, 0x00), (0, 0x02), (0, 0x11), (1, 0x01), (4, 0x00)] {
            let mut other = bytes(REQUEST);
            other[at] = value;
            assert_eq!(MASTER.request(&other), None, "byte {at}");
        }
        assert!((0..HEADER_LEN).all(|len| MASTER.request(&bytes(REQUEST)[..len]).is_none()));
    }
}
