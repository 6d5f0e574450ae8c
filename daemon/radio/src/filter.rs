//! Kernel filters, so that a busy channel or a flood of junk costs the daemon little.
//!
//! A filter passes every frame that looks like ours. Of the foreign frames that a link cares to
//! hear it passes all while they are few, and one in 2, 4, 8 and so on when they are many.

use std::net::Ipv4Addr;

use meshtime_protocol::air::{ether, wifi, wpan};
use meshtime_protocol::frame::MAGIC;
use meshtime_protocol::{LocalTime, Span};
use socket2::SockFilter;

use crate::medium::herald;

use Step::{Do, Drop, DropIf, DropUnless, Pass, PassIf, When};
use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IND, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_K, BPF_LD,
    BPF_LSH, BPF_MISC, BPF_MUL, BPF_OR, BPF_RET, BPF_RSH, BPF_TAX, BPF_W, BPF_X, BPF_XOR,
};

/// The most that foreign frames are thinned: one in 65,536.
const THINNEST: u32 = 16;

/// The period over which foreign frames are counted.
const WINDOW: Span = Span::from_secs(1);

/// An odd number near 2³² over the golden ratio. A product with it has well-mixed upper bits.
const SCRAMBLE: u32 = 0x9e37_79b1;

/// How far foreign frames are thinned: one in 2ⁿ passes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Thinning(u32);

/// Sets the thinning so that foreign frames come at no more than a given rate.
#[derive(Debug)]
pub struct Sieve {
    per_second: u32,
    thinning: Thinning,
    since: LocalTime,
    passed: u32,
}

impl Sieve {
    pub fn new(per_second: u32, now: LocalTime) -> Self {
        Self { per_second, thinning: Thinning::default(), since: now, passed: 0 }
    }

    /// Counts a foreign frame that passed.
    pub fn count(&mut self) {
        self.passed = self.passed.saturating_add(1);
    }

    /// The new thinning, if it must change. It rises as soon as a second's allowance is spent,
    /// and falls only after a quiet second.
    pub fn review(&mut self, now: LocalTime) -> Option<Thinning> {
        let Thinning(level) = self.thinning;
        let elapsed = now - self.since;
        let rate = f64::from(self.passed) / elapsed.as_secs_f64().max(1e-3);
        let excess = rate / f64::from(self.per_second);
        let new = match (self.passed > self.per_second, elapsed >= WINDOW) {
            (false, false) => return None,
            _ if excess > 1.0 => (level + excess.log2().ceil() as u32).min(THINNEST),
            _ if self.passed == 0 => level / 2,
            _ if excess < 0.35 => level.saturating_sub(1),
            _ => level,
        };
        (self.thinning, self.since, self.passed) = (Thinning(new), now, 0);
        (new != level).then_some(self.thinning)
    }
}

/// For a UDP socket, whose filter sees the UDP header first. Frames to `except` are another's.
pub fn udp(thinning: Thinning, except: Option<Ipv4Addr>) -> Vec<SockFilter> {
    let destination = Do(BPF_LD | BPF_W | BPF_ABS, (libc::SKF_NET_OFF + 16) as u32);
    let others = except.map(|group| [destination, DropIf(BPF_JEQ, group.to_bits())]);
    assemble(&[others.as_ref().map_or(&[], |steps| steps), &magic_or_sample(8, thinning)])
}

/// For a packet socket that is given what follows the Ethernet header.
pub fn ether(thinning: Thinning) -> Vec<SockFilter> {
    const ONLY_HERALDS: &[Step] = &[
        Do(BPF_LD | BPF_H | BPF_ABS, herald::MAGIC_OFFSET as u32),
        PassIf(BPF_JEQ, u16::from_be_bytes(MAGIC) as u32),
        Drop,
    ];
    let our_type = [
        // A tagged frame belongs to the VLAN's own interface.
        ask(libc::SKF_AD_VLAN_TAG_PRESENT),
        DropUnless(BPF_JEQ, 0),
        // A bridge, or a capture beside the link, shows frames for other hosts.
        ask(libc::SKF_AD_PKTTYPE),
        DropIf(BPF_JEQ, libc::PACKET_OTHERHOST.into()),
        ask(libc::SKF_AD_PROTOCOL),
        When(herald::ETHER_TYPE.into(), ONLY_HERALDS),
        DropUnless(BPF_JEQ, ether::ETHER_TYPE.into()),
    ];
    assemble(&[&our_type, &magic_or_sample(ether::PREFIX_LEN as u32, thinning)])
}

/// For an 802.15.4 datagram socket, which is given what follows the MAC header.
pub fn wpan(thinning: Thinning) -> Vec<SockFilter> {
    assemble(&[&magic_or_sample(size_of_val(&wpan::DISPATCH) as u32, thinning)])
}

/// For a packet socket that only watches frames leave.
pub fn outgoing() -> Vec<SockFilter> {
    assemble(&[&[ask(libc::SKF_AD_PKTTYPE), PassIf(BPF_JEQ, libc::PACKET_OUTGOING.into()), Drop]])
}

/// For a monitor interface: frames with our BSSID, and foreign beacons.
///
/// Common view needs neighbors to keep the same beacons, so those are thinned by their Timestamp
/// field and not by chance. What a thinner filter passes, a wider one passes too.
pub fn wifi(thinning: Thinning, every_ibss: bool) -> Vec<SockFilter> {
    let load = |size, offset: usize| Do(BPF_LD | size | BPF_IND, offset as u32);
    let [a, b, c, d, ..] = wifi::BSSID;
    let beacon_or_ours = [
        // X is the length of the radiotap header, which is little-endian.
        Do(BPF_LD | BPF_B | BPF_ABS, 3),
        Do(BPF_ALU | BPF_LSH | BPF_K, 8),
        Do(BPF_MISC | BPF_TAX, 0),
        Do(BPF_LD | BPF_B | BPF_ABS, 2),
        Do(BPF_ALU | BPF_OR | BPF_X, 0),
        Do(BPF_MISC | BPF_TAX, 0),
        load(BPF_B, 0),
        Do(BPF_ALU | BPF_AND | BPF_K, 0x0f),
        DropUnless(BPF_JEQ, 0),
        load(BPF_W, wifi::BSSID_OFFSET),
        PassIf(BPF_JEQ, u32::from_be_bytes([a, b, c, d])),
        load(BPF_B, 0),
        DropUnless(BPF_JEQ, wifi::BEACON.into()),
    ];
    let capabilities = wifi::HEADER_LEN + wifi::CAPABILITIES_OFFSET;
    let ibss = [load(BPF_B, capabilities), PassIf(BPF_JSET, wifi::CAPABILITY_IBSS.into())];
    // A timer moves in nearly even steps, so it takes two rounds to scramble it.
    let scrambled_timer = [
        load(BPF_W, wifi::HEADER_LEN),
        Do(BPF_ALU | BPF_MUL | BPF_K, SCRAMBLE),
        Do(BPF_MISC | BPF_TAX, 0),
        Do(BPF_ALU | BPF_RSH | BPF_K, 15),
        Do(BPF_ALU | BPF_XOR | BPF_X, 0),
        Do(BPF_ALU | BPF_MUL | BPF_K, SCRAMBLE),
    ];
    let ibss: &[_] = if every_ibss { &ibss } else { &[] };
    assemble(&[&beacon_or_ours, ibss, &scrambled_timer, &sample(thinning)])
}

/// A step of a filter. A load beyond the frame's end drops the frame.
#[derive(Clone, Copy)]
enum Step {
    /// An instruction and its constant.
    Do(u32, u32),
    /// A comparison of the accumulator with a constant.
    PassIf(u32, u32),
    DropIf(u32, u32),
    DropUnless(u32, u32),
    /// Steps that are skipped unless the accumulator has that value.
    When(u32, &'static [Step]),
    Pass,
    Drop,
}

/// Loads something that the kernel knows about the frame.
fn ask(what: i32) -> Step {
    Do(BPF_LD | BPF_W | BPF_ABS, (libc::SKF_AD_OFF + what) as u32)
}

/// Chance comes first, so that a frame too short for the magic is sampled like any other junk.
fn magic_or_sample(offset: u32, thinning: Thinning) -> Vec<Step> {
    let magic = [
        Do(BPF_LD | BPF_H | BPF_ABS, offset),
        DropUnless(BPF_JEQ, u16::from_be_bytes(MAGIC).into()),
        Pass,
    ];
    [&[ask(libc::SKF_AD_RANDOM)], &sample(thinning)[..2], &magic].concat()
}

/// Passes the frame if the accumulator's upper bits are all zero, and else drops it.
fn sample(Thinning(level): Thinning) -> [Step; 3] {
    [Do(BPF_ALU | BPF_AND | BPF_K, !(u32::MAX >> level)), PassIf(BPF_JEQ, 0), Drop]
}

fn assemble(parts: &[&[Step]]) -> Vec<SockFilter> {
    let instruction = |code: u32, skip_if, skip_unless, constant| {
        SockFilter::new(code as u16, skip_if, skip_unless, constant)
    };
    let pass = || instruction(BPF_RET | BPF_K, 0, 0, u32::MAX);
    let drop = || instruction(BPF_RET | BPF_K, 0, 0, 0);
    let expand = |step| match step {
        Do(code, constant) => vec![instruction(code, 0, 0, constant)],
        PassIf(test, constant) => vec![instruction(BPF_JMP | test, 0, 1, constant), pass()],
        DropIf(test, constant) => vec![instruction(BPF_JMP | test, 0, 1, constant), drop()],
        DropUnless(test, constant) => vec![instruction(BPF_JMP | test, 1, 0, constant), drop()],
        When(constant, steps) => {
            let steps = assemble(&[steps]);
            let test = instruction(BPF_JMP | BPF_JEQ, 0, steps.len() as u8, constant);
            [test].into_iter().chain(steps).collect()
        }
        Pass => vec![pass()],
        Drop => vec![drop()],
    };
    parts.concat().into_iter().flat_map(expand).collect()
}

#[cfg(test)]
mod tests {
    use meshtime_protocol::NetworkTime;
    use meshtime_protocol::air::radiotap;
    use socket2::{Domain, Socket, Type};

    use super::*;

    /// The positions of those `frames` that the kernel lets through `filter`.
    fn passed(filter: &[SockFilter], frames: &[Vec<u8>]) -> Vec<usize> {
        let (from, to) = Socket::pair(Domain::UNIX, Type::DGRAM.nonblocking(), None).unwrap();
        to.attach_filter(filter).unwrap();
        let passes = |frame: &[u8]| {
            from.send(frame).unwrap();
            std::io::Read::read(&mut &to, &mut [0; 512]).is_ok()
        };
        (0..frames.len()).filter(|&at| passes(&frames[at])).collect()
    }

    fn on_air(frame: Vec<u8>) -> Vec<u8> {
        [radiotap::INJECTION.as_slice(), &frame].concat()
    }

    fn foreign_beacon(number: i64, capabilities: u8) -> Vec<u8> {
        let timer = NetworkTime::ZERO + Span::from_micros(number * 102_400 + 384);
        let mut frame = wifi::beacon([2; 6], 0, timer, b"");
        frame[wifi::BSSID_OFFSET] = 0;
        frame[wifi::HEADER_LEN + wifi::CAPABILITIES_OFFSET] = capabilities;
        on_air(frame)
    }

    #[test]
    fn a_monitor_hears_our_frames_and_beacons_and_nothing_else() {
        let with_type = |control| {
            let mut frame = foreign_beacon(0, 1);
            frame[radiotap::INJECTION.len()] = control;
            frame
        };
        let frames = [
            on_air(wifi::beacon([2; 6], 0, NetworkTime::ZERO, b"mt")),
            on_air(wifi::action([2; 6], 0, b"mt")),
            foreign_beacon(1, 1),
            with_type(0x08),
            with_type(0x40),
            with_type(0xd0),
            vec![0, 0, 0xff, 0xff, 0],
        ];
        assert_eq!(passed(&wifi(Thinning(0), false), &frames), [0, 1, 2]);
        assert_eq!(passed(&wifi(Thinning(THINNEST), false), &frames), [0, 1]);
    }

    #[test]
    fn nodes_that_thin_beacons_differently_still_share_all_that_the_thinner_keeps() {
        let beacons: Vec<_> = (0..2048).map(|number| foreign_beacon(number, 1)).collect();
        let [wide, thin] = [2, 4].map(|level| passed(&wifi(Thinning(level), false), &beacons));
        assert!((430..600).contains(&wide.len()) && (90..170).contains(&thin.len()));
        assert!(thin.iter().all(|beacon| wide.contains(beacon)));
    }

    #[test]
    fn a_node_that_follows_an_ibss_gets_all_of_its_beacons() {
        let beacons: Vec<_> = (0..50).map(|number| foreign_beacon(number, 2)).collect();
        assert_eq!(passed(&wifi(Thinning(THINNEST), true), &beacons).len(), 50);
    }

    #[test]
    fn junk_is_thinned_and_payloads_are_not() {
        let (ours, junk) = (vec![b"\x3fmt..".to_vec(); 400], vec![b"\x3fjunk".to_vec(); 400]);
        assert_eq!(passed(&wpan(Thinning(0)), &junk).len(), 400);
        assert!(passed(&wpan(Thinning(5)), &junk).len() < 60);
        assert_eq!(passed(&wpan(Thinning(5)), &ours).len(), 400);
    }

    #[test]
    fn the_sieve_holds_a_flood_to_its_allowance_and_opens_again_afterwards() {
        let (mut sieve, mut passed) = (Sieve::new(50, LocalTime::ZERO), 0);
        for frame in 1..=50_000 {
            if frame % (1 << sieve.thinning.0) == 0 {
                passed += 1;
                sieve.count();
                sieve.review(LocalTime::ZERO + Span::from_micros(frame * 200));
            }
        }
        assert!((200..600).contains(&passed), "{passed} in ten seconds");
        for second in 11..17 {
            sieve.review(LocalTime::ZERO + Span::from_secs(second));
        }
        assert_eq!(sieve.thinning, Thinning(0));
    }
}
