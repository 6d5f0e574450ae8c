//! The C face of `meshtime-client`. include/meshtime.h documents each function.
//!
//! A pointer that may be null arrives as an `Option` of a reference, which has the same layout.

#![allow(unsafe_code, reason = "exporting a symbol counts as unsafe")]

mod failure;

use std::borrow::Cow;
use std::ffi::{CStr, OsStr, c_char, c_int};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;

use meshtime_client::internal::{Deadline, Polled, Wait, Waited, wait_for_cue_or_signal};
use meshtime_client::{Clock, NetworkTime, Reading, Span, Stamp, Utc, UtcTime};

use failure::Failure;

/// Where C wants a result.
type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

#[repr(C)]
struct CReading {
    network_ns: i64,
    monotonic_raw_ns: i64,
    error_bound_ns: i64,
    steps: u64,
    timeline: u32,
    state: i32,
}

impl From<Reading> for CReading {
    fn from(reading: Reading) -> Self {
        Self {
            network_ns: reading.time.as_nanos(),
            monotonic_raw_ns: reading.raw.as_nanos(),
            error_bound_ns: reading.error_bound.map_or(-1, Span::as_nanos),
            steps: reading.steps,
            timeline: reading.timeline.0,
            state: reading.state as i32,
        }
    }
}

#[repr(C)]
struct CSlot {
    start_ns: i64,
    length_ns: i64,
    index: u32,
    count: u32,
}

/// # Safety
///
/// `runtime_dir` is null or a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn meshtime_open(runtime_dir: *const c_char, out: Out<Box<Clock>>) -> c_int {
    // SAFETY: the caller promises it.
    let dir = (!runtime_dir.is_null()).then(|| unsafe { CStr::from_ptr(runtime_dir) });
    let dir = dir.map(|dir| OsStr::from_bytes(dir.to_bytes()));
    answer(Some(&dir), out, |dir| Ok(Box::new(dir.map_or_else(Clock::open, Clock::open_in)?)))
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_close(clock: Option<Box<Clock>>) {
    drop(clock);
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_now(clock: Option<&Clock>, out: Out<CReading>) -> c_int {
    answer(clock, out, |clock| Ok(clock.now()?.into()))
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_wait(
    clock: Option<&Clock>,
    within_ns: i64,
    timeout_ns: i64,
    out: Out<CReading>,
) -> c_int {
    let limit = |nanos| (nanos >= 0).then_some(Span::from_nanos(nanos));
    let (wait, mut unwanted) =
        (Wait::new(limit(within_ns), limit(timeout_ns)), MaybeUninit::uninit());
    answer(clock, out.or(Some(&mut unwanted)), |clock| {
        loop {
            match wait.poll(clock)? {
                Polled::Ready(reading) => return Ok(reading.into()),
                Polled::TimedOut => return Err(Failure::TimedOut),
                Polled::Interrupted => return Err(Failure::Interrupted),
                Polled::Pending => {}
            }
        }
    })
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_time_of(
    clock: Option<&Clock>,
    clock_id: c_int,
    stamp_ns: i64,
    out: Out<CReading>,
) -> c_int {
    let stamp = Span::from_nanos(stamp_ns);
    answer(clock, out, |clock| Ok(clock.time_of(kind_of(clock_id)?, stamp)?.into()))
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_now_with_epoch(
    clock: Option<&Clock>,
    out: Out<CReading>,
    epoch: Out<i64>,
) -> c_int {
    answer(clock, out, |clock| with_epoch(clock.now()?, epoch))
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_time_of_with_epoch(
    clock: Option<&Clock>,
    clock_id: c_int,
    stamp_ns: i64,
    out: Out<CReading>,
    epoch: Out<i64>,
) -> c_int {
    let stamp = Span::from_nanos(stamp_ns);
    answer(clock, out, |clock| with_epoch(clock.time_of(kind_of(clock_id)?, stamp)?, epoch))
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_stamp_of(
    clock: Option<&Clock>,
    clock_id: c_int,
    network_ns: i64,
    out: Out<i64>,
) -> c_int {
    let time = NetworkTime::from_nanos(network_ns);
    answer(clock, out, |clock| Ok(clock.stamp_of(kind_of(clock_id)?, time)?.as_nanos()))
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_to_utc(
    clock: Option<&Clock>,
    network_ns: i64,
    out: Out<i64>,
    trust: Out<i32>,
) -> c_int {
    answer(clock, out, |clock| {
        with_trust(clock.to_utc(NetworkTime::from_nanos(network_ns))?, trust)
    })
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_utc_of(
    clock: Option<&Clock>,
    clock_id: c_int,
    stamp_ns: i64,
    out: Out<i64>,
    trust: Out<i32>,
) -> c_int {
    let stamp = Span::from_nanos(stamp_ns);
    answer(clock, out, |clock| with_trust(clock.utc_of(kind_of(clock_id)?, stamp)?, trust))
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_time_at_utc(clock: Option<&Clock>, utc_ns: i64, out: Out<i64>) -> c_int {
    let utc = UtcTime::from_nanos(utc_ns);
    answer(clock, out, |clock| Ok(clock.time_at_utc(utc)?.ok_or(Failure::NoDate)?.as_nanos()))
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_sleep_until(
    clock: Option<&Clock>,
    network_ns: i64,
    out: Out<CReading>,
) -> c_int {
    let (time, mut unwanted) = (NetworkTime::from_nanos(network_ns), MaybeUninit::uninit());
    answer(clock, out.or(Some(&mut unwanted)), |clock| {
        Ok(clock.sleep_until_or_signal(time)?.ok_or(Failure::Interrupted)?.into())
    })
}

/// # Safety
///
/// `name` is null or a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn meshtime_next_cue(
    clock: Option<&Clock>,
    name: *const c_char,
    after_ns: i64,
    out: Out<i64>,
) -> c_int {
    answer(clock, out, |clock| {
        // SAFETY: the caller promises it.
        let name = unsafe { text_of(name) }?;
        let instant = clock.next_cue(&name, NetworkTime::from_nanos(after_ns))?;
        Ok(instant.ok_or(Failure::NoCue)?.as_nanos())
    })
}

/// # Safety
///
/// `name` is null or a C string.
#[unsafe(no_mangle)]
unsafe extern "C" fn meshtime_wait_for_cue(
    clock: Option<&Clock>,
    name: *const c_char,
    after_ns: i64,
    timeout_ns: i64,
    out: Out<i64>,
    woke: Out<CReading>,
) -> c_int {
    let after = NetworkTime::from_nanos(after_ns);
    let timeout = (timeout_ns >= 0).then_some(Span::from_nanos(timeout_ns));
    answer(clock, out, |clock| {
        // SAFETY: the caller promises it.
        let name = unsafe { text_of(name) }?;
        let cue = match wait_for_cue_or_signal(clock, &name, after, timeout)? {
            Waited::Fired(cue) => cue,
            Waited::TimedOut => return Err(Failure::NoCue),
            Waited::Interrupted => return Err(Failure::Interrupted),
        };
        if let Some(woke) = woke {
            woke.write(cue.woke.into());
        }
        Ok(cue.instant.as_nanos())
    })
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_sleep_for(
    clock: Option<&Clock>,
    span_ns: i64,
    left_ns: Out<i64>,
    out: Out<CReading>,
) -> c_int {
    let mut unwanted = MaybeUninit::uninit();
    answer(clock, out.or(Some(&mut unwanted)), |clock| {
        let mut deadline = Deadline::after(&clock.now()?, Span::from_nanos(span_ns));
        let woke = deadline.sleep(clock, Span::MAX)?;
        if let Some(left_ns) = left_ns {
            let (now, instant) = deadline.check(clock)?;
            left_ns.write((instant - now.time).as_nanos().max(0));
        }
        Ok(woke.ok_or(Failure::Interrupted)?.into())
    })
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_sleep_until_utc(
    clock: Option<&Clock>,
    utc_ns: i64,
    out: Out<CReading>,
) -> c_int {
    let (mut deadline, mut unwanted) =
        (Deadline::at_utc(UtcTime::from_nanos(utc_ns)), MaybeUninit::uninit());
    answer(clock, out.or(Some(&mut unwanted)), |clock| {
        Ok(deadline.sleep(clock, Span::MAX)?.ok_or(Failure::Interrupted)?.into())
    })
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_next_slot(clock: Option<&Clock>, out: Out<CSlot>) -> c_int {
    answer(clock, out, |clock| {
        let slot = clock.next_slot()?.ok_or(Failure::NoSlot)?;
        let (start_ns, length_ns) = (slot.start.as_nanos(), slot.length.as_nanos());
        Ok(CSlot { start_ns, length_ns, index: slot.index, count: slot.count })
    })
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_state_name(state: i32) -> *const c_char {
    let name = match state {
        1 => c"alone",
        2 => c"synchronized",
        3 => c"holdover",
        4 => c"stale",
        _ => c"unknown",
    };
    name.as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn meshtime_error_message() -> *const c_char {
    Failure::last_message()
}

/// Checks both pointers, and writes what `ask` gives or reports why it gives nothing.
#[inline(always)]
fn answer<I, T>(
    input: Option<&I>,
    out: Out<T>,
    ask: impl FnOnce(&I) -> Result<T, Failure>,
) -> c_int {
    let Some((input, out)) = input.zip(out) else { return Failure::NullPointer.report() };
    match ask(input) {
        Ok(value) => {
            out.write(value);
            0
        }
        Err(failure) => failure.report(),
    }
}

/// Programs have room for a reading as release 0.1 laid it out, so the epoch goes beside it.
#[inline(always)]
fn with_epoch(reading: Reading, epoch: Out<i64>) -> Result<CReading, Failure> {
    epoch.ok_or(Failure::NullPointer)?.write(reading.epoch.map_or(-1, |epoch| epoch.0.into()));
    Ok(reading.into())
}

/// # Safety
///
/// `text` is null or a C string that outlives the result.
unsafe fn text_of<'a>(text: *const c_char) -> Result<Cow<'a, str>, Failure> {
    // SAFETY: the caller promises it.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) });
    Ok(text.ok_or(Failure::NullPointer)?.to_string_lossy())
}

fn with_trust(utc: Option<Utc>, trust: Out<i32>) -> Result<i64, Failure> {
    let utc = utc.ok_or(Failure::NoDate)?;
    if let Some(trust) = trust {
        trust.write(utc.trust.code().into());
    }
    Ok(utc.time.as_nanos())
}

fn kind_of(clock_id: c_int) -> Result<Stamp, Failure> {
    Stamp::from_clock_id(clock_id).ok_or(Failure::UnknownClock)
}
