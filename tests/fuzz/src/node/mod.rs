//! Frames and their fields, in a live network.
//!
//! Three nodes talk to each other, while the input lets time pass, bends their frames, stamps and
//! paths, and adds frames of its own. It has the key, so its frames get past the tag. Whatever it
//! does, no clock may go back or stand still, no node may ask to be woken without end, and none may
//! answer a sender that lacks the key.

mod member;
mod network;

use meshtime_protocol::frame::Reader;
use meshtime_protocol::internal::fleet::FleetMember;
use meshtime_protocol::link::ForeignBeacon;
use meshtime_protocol::time::Time;
use meshtime_protocol::utc::SystemReading;
use meshtime_protocol::{AlgorithmKind, Span};

use member::{Options, RADIO};
use network::{MEMBERS, Network};

/// Longer inputs are cut, so that each runs quickly.
const MAX_STEPS: usize = 48;

/// The first byte of each step. The second says which member it is about.
mod step {
    pub const PASS_TIME: u8 = 0;
    pub const BEND_FRAMES: u8 = 1;
    pub const INJECT: u8 = 2;
    pub const REPLAY: u8 = 3;
    pub const FOREIGN_BEACON: u8 = 4;
    pub const BEND_STAMPS: u8 = 5;
    pub const SYSTEM_CLOCK: u8 = 6;
    pub const FALL_SILENT: u8 = 7;
    pub const HOLD_BROADCASTS: u8 = 8;
    pub const FORGE: u8 = 9;
    pub const NAME: u8 = 10;
    pub const STATE_DATE: u8 = 11;
    pub const RESTART: u8 = 12;
    pub const CENSUS: u8 = 13;
    pub const CUE: u8 = 14;
    pub const FLEET_FRAME: u8 = 15;
    pub const COUNT: u8 = 16;
}

pub fn run(input: &[u8]) {
    play(input);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let settle = [step::PASS_TIME, 0, 255].repeat(3);
    let bend = [step::BEND_FRAMES, 1, 40, 2, 1, 1];
    let foreign = [step::FOREIGN_BEACON, 0, 1, 0, 0, 0, 0, 9, 0, 0, 0];
    let date = [step::SYSTEM_CLOCK, 2, 1, 24, 0, 0, 0, 0, 0, 0, 0];
    let seed = |algorithm: usize, options: [u8; 2], paths: &[u8]| {
        let start = [algorithm as u8, options[0], options[1]];
        [&start[..], &date, paths, &settle, &foreign, &bend, &settle[..3]].concat()
    };
    let mut seeds: Vec<_> = (0..AlgorithmKind::ALL.len())
        .flat_map(|kind| [0, 0x27, 0x58].map(|it| seed(kind, [it, 0], &[])))
        .collect();

    let chorus =
        AlgorithmKind::ALL.iter().position(|it| *it == AlgorithmKind::Chorus).expect("ours");
    let held = [0, 1, 2].map(|who| [step::HOLD_BROADCASTS, who, 200]).concat();
    let named = [step::NAME, 0, 2, b'p', b'i', step::STATE_DATE, 0, 24, 0, 0, 0, 0, 0, 0, 0];
    let troubled =
        [&settle[..3], &[step::FORGE, 0, 0, step::REPLAY, 1, 2, 1, step::RESTART, 2, 1]].concat();
    for (links, paths) in [(1, &held[..]), (3, &named), (4, &named), (5, &troubled)] {
        seeds.push(seed(chorus, [0x05, links], paths));
    }
    let calls = [step::CENSUS, 0, step::CUE, 1, 50, 2, b'g', b'o'];
    // A census of the first member's, with a short reply for it, and a list of one member.
    let census = [80, 8, 0, 0, 0, 1, 0, 0, 1, 9, 83, 12, 0, 0, 0, 1, 0, 0, 0, 7, 0, 0x42, 0, 5];
    let fields = [&census[..], &[85, 6, 0, 0, 0, 9, 0, 1]].concat();
    let forged = [&[step::FLEET_FRAME, 0, fields.len() as u8], &fields[..]].concat();
    for options in [[0x81, 0], [0xa4, 0], [0x85, 3]] {
        seeds.push(seed(chorus, options, &[&settle[..3], &calls, &forged].concat()));
    }
    seeds
}

/// Real payloads of every algorithm.
pub fn payloads() -> Vec<Vec<u8>> {
    seeds().iter().filter_map(|seed| Some(play(seed)?.said.pop()?.payload)).collect()
}

fn play(input: &[u8]) -> Option<Network> {
    let mut input = Reader::new(input);
    let algorithm = AlgorithmKind::ALL[usize::from(input.u8()?) % AlgorithmKind::ALL.len()];
    let mut network = Network::new(Options::new(algorithm, u16::from_le_bytes(input.bytes()?)));
    for _ in 0..MAX_STEPS {
        if crate::unguided(|| take_step(&mut network, &mut input)).is_none() {
            break;
        }
    }
    Some(network)
}

fn take_step(network: &mut Network, input: &mut Reader<'_>) -> Option<()> {
    let (kind, who) = (input.u8()? % step::COUNT, usize::from(input.u8()?) % MEMBERS);
    let bytes =
        |input: &mut Reader<'_>| (0..input.u8()?).map(|_| input.u8()).collect::<Option<Vec<_>>>();
    let (now, member) = (network.now, &mut network.members[who]);
    match kind {
        step::PASS_TIME => network.pass(Span::from_millis(10 * i64::from(input.u8()?))),
        step::BEND_FRAMES => member.bend(input.u8()?.into(), bytes(input)?),
        step::INJECT => network.inject(who, bytes(input)?),
        step::REPLAY => network.replay(who, input.u8()?.into(), input.u8()?.into())?,
        step::FORGE => network.forge(who, input.u8()?.into())?,
        step::FOREIGN_BEACON => {
            let (transmitter, timer) = ([input.u8()?; 6], Time::from_nanos(input.i64()?));
            let beacon =
                ForeignBeacon { transmitter, timer, timer_delay: Span::ZERO, ibss: Some(b"ibss") };
            for member in &mut network.members {
                let arrival = member.arrival(now, RADIO);
                crate::guided(|| member.node.overhear(now, RADIO, arrival, Some(beacon)));
            }
        }
        step::BEND_STAMPS => {
            member.latency = Span::from_micros(input.u16()?.into()) * 20;
            member.counter_shift = Span::from_nanos(input.i64()?);
        }
        step::SYSTEM_CLOCK => {
            let flags = input.u8()?;
            let reading = SystemReading {
                local: now,
                utc: Time::from_nanos(input.i64()?) + now.since_origin(),
                was_set: flags & 2 != 0,
                anchor_tolerance: (flags & 1 == 1).then_some(Span::from_millis(1)),
            };
            member.node.vouch_for_system_clock(flags & 4 != 0);
            crate::guided(|| member.node.observe_system_clock(&reading));
        }
        step::FALL_SILENT => member.silent = !member.silent,
        step::HOLD_BROADCASTS => member.hold = Span::from_millis(i64::from(input.u8()?)),
        step::NAME => member.node.set_name(&String::from_utf8_lossy(&bytes(input)?)),
        step::STATE_DATE => member
            .node
            .state_date(now, Time::from_nanos(input.i64()?))
            .unwrap_or_else(crate::assert_plain),
        step::RESTART => network.restart(who, input.u8()? & 1 == 1),
        step::CENSUS => member.node.begin_census(now, Span::ZERO),
        step::CUE => {
            let lead = Span::from_millis(20) * i64::from(input.u8()?);
            if let Ok(name) = String::from_utf8_lossy(&bytes(input)?).parse() {
                member.node.give_cue(now, name, lead).map_or_else(crate::assert_plain, drop);
            }
        }
        step::FLEET_FRAME => network.inject_fields(who, &bytes(input)?)?,
        _ => unreachable!("the kind is below the count"),
    }
    network.members.iter_mut().for_each(|member| member.check(network.now));
    Some(())
}
