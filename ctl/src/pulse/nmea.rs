//! The thread that names each second in an RMC sentence of NMEA 0183.

use std::fmt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use meshtime_client::{State, Trust};
use meshtime_protocol::{Span, UtcTime};

use super::pulser::Tally;
use super::schedule::{Grid, Schedule};
use super::serial::Port;
use super::timebase::{LONGEST_NAP, Now, Timebase, nap};
use crate::output;

/// From a second's start to its sentence. Hesai wants the sentence to end after the pulse has.
const DELAY: Span = Span::from_millis(100);

/// A sentence that cannot start this soon after its second is left out. Livox allows 430 ms.
const LONGEST_DELAY: Span = Span::from_millis(400);

pub struct Talker {
    pub port: Port,
    pub timebase: Timebase,
    pub demands: Demands,
}

/// What the time must be worth for a sentence to be valid.
#[derive(Clone, Copy, Debug)]
pub struct Demands {
    pub trust: Trust,
    /// The widest bound; `None` if a node need state none.
    pub within: Option<Span>,
}

/// The sentences that have been written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spoken {
    pub all: u64,
    pub void: u64,
}

/// Why a sentence is void.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Void {
    Stale,
    Distrusted(Trust),
    NoBound,
    WiderThan(Span),
}

impl Talker {
    /// Runs until `stop` is set. Given the `pulses` of each second, it names only the seconds that
    /// had one: a device would put the name on the pulse before.
    pub fn run(mut self, pulses: Option<&Mutex<Tally>>, stop: &AtomicBool) -> Spoken {
        let (mut schedule, mut spoken) = (Schedule::new(Grid::SECONDS), Spoken::default());
        let (mut logged_void, mut is_failing) = (None, false);
        while !stop.load(Ordering::Relaxed) {
            let Some(now) = self.timebase.now() else {
                nap(LONGEST_NAP);
                continue;
            };
            let second = schedule.next(now.utc.time - LONGEST_DELAY, now.reading.raw);
            let early = second.at + DELAY - now.utc.time;
            if early > Span::ZERO {
                nap(early);
                continue;
            }
            schedule.give(second, now.reading.raw);
            if pulses.is_some_and(|it| it.lock().is_ok_and(|it| it.last != Some(second.at))) {
                continue;
            }
            let void = self.demands.judge(&now);
            let Some(sentence) = rmc(second.at, void.is_none()) else { continue };
            let written = self.port.write(&sentence);
            match (&written, std::mem::replace(&mut is_failing, written.is_err())) {
                (Err(error), false) => output::warn(format!("{error:#}")),
                (Ok(()), true) => output::note("the serial port works again"),
                _ => {}
            }
            spoken.all += u64::from(written.is_ok());
            spoken.void += u64::from(written.is_ok() && void.is_some());
            if logged_void.replace(void) != Some(void) {
                match void {
                    Some(void) => output::warn(format!("sentences are void: {void}")),
                    None => output::note("sentences are valid"),
                }
            }
        }
        spoken
    }
}

impl Demands {
    fn judge(self, now: &Now) -> Option<Void> {
        self.fault(now.reading.state, now.utc.trust, now.reading.error_bound)
    }

    fn fault(self, state: State, trust: Trust, bound: Option<Span>) -> Option<Void> {
        match (self.within, bound) {
            _ if state == State::Stale => Some(Void::Stale),
            _ if trust < self.trust => Some(Void::Distrusted(trust)),
            (Some(limit), Some(bound)) if bound > limit => Some(Void::WiderThan(limit)),
            // An anchor that is alone has no bound, and needs no neighbor to know the time.
            (Some(_), None) if (state, trust) != (State::Alone, Trust::Anchored) => {
                Some(Void::NoBound)
            }
            _ => None,
        }
    }
}

impl fmt::Display for Void {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stale => write!(f, "the daemon is dead or stopped\nhint: start meshtimed"),
            Self::Distrusted(trust) => write!(
                f,
                "the date's trust is only `{trust}`\nhint: give the network an anchor, or accept \
                 that with --trust {trust}"
            ),
            Self::NoBound => write!(
                f,
                "this node states no bound\nhint: let it meet another node, or accept that with \
                 --within any"
            ),
            Self::WiderThan(limit) => write!(
                f,
                "the bound is over {limit}\nhint: see `meshtimectl status`, or raise --within"
            ),
        }
    }
}

/// The sentence for one second; `None` before 1970. Its position is 0° north, 0° east, since a
/// receiver that has a fix leaves none of those fields empty.
fn rmc(second: UtcTime, valid: bool) -> Option<String> {
    let text = humantime::format_rfc3339_seconds(output::date(second)?).to_string();
    let [year, month, day, hour, minute, second] =
        [2, 5, 8, 11, 14, 17].map(|at| &text[at..at + 2]);
    let (status, mode) = if valid { ('A', 'A') } else { ('V', 'N') };
    let body = format!(
        "GPRMC,{hour}{minute}{second}.00,{status},0000.0000,N,00000.0000,E,0.0,0.0,\
         {day}{month}{year},,,{mode}"
    );
    let checksum = body.bytes().fold(0, |sum, byte| sum ^ byte);
    Some(format!("${body}*{checksum:02X}\r\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentence_names_its_second_and_says_whether_it_is_valid() {
        let at = UtcTime::ZERO + Span::from_secs(1_000_000_000);
        let [valid, void] = [true, false].map(|valid| rmc(at, valid).unwrap());
        assert_eq!(valid, "$GPRMC,014640.00,A,0000.0000,N,00000.0000,E,0.0,0.0,090901,,,A*58\r\n");
        assert_eq!(void, "$GPRMC,014640.00,V,0000.0000,N,00000.0000,E,0.0,0.0,090901,,,N*40\r\n");
    }

    #[test]
    fn a_sentence_is_void_unless_both_the_date_and_the_bound_are_good_enough() {
        use {State::*, Trust::Anchored, Trust::Unverified};
        let limit = Span::from_millis(5);
        let strict = Demands { trust: Trust::Holdover, within: Some(limit) };
        let lax = Demands { trust: Unverified, within: None };
        for (demands, state, trust, bound, expected) in [
            (strict, Synchronized, Anchored, Some(limit), None),
            (strict, Holdover, Trust::Holdover, Some(limit * 2), Some(Void::WiderThan(limit))),
            (strict, Synchronized, Unverified, Some(limit), Some(Void::Distrusted(Unverified))),
            (strict, Synchronized, Anchored, None, Some(Void::NoBound)),
            (strict, Alone, Anchored, None, None),
            (lax, Alone, Unverified, None, None),
            (lax, Stale, Trust::Holdover, Some(limit), Some(Void::Stale)),
        ] {
            assert_eq!(demands.fault(state, trust, bound), expected, "{state} {trust} {bound:?}");
        }
    }
}
