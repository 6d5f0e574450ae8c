//! Going from one record to the next, so that no reader sees a torn value or a decrease.
//!
//! **No tearing.** The page holds two records, and a sequence number that names the current one.
//! The writer fills the other and then moves the number on. A reader that finds the same number
//! before and after has a whole record. It never waits for the writer, so a writer may die at any
//! point.
//!
//! **No decrease.** A new ramp leaves the old one at the instant the node changed its rate, but
//! readers go on using the old one until the number moves, however long the writer is held up in
//! between. If the new ramp is slower, it is by then below what they have seen. So a record is
//! first published under an odd number, and whoever finds it so waits until it has passed the
//! value that the previous record has then. The writer does that too, and then makes the number
//! even. The wait is the delay times the change in rate: nanoseconds, as a rule.

use std::sync::atomic::{AtomicU32, Ordering, fence};

use super::{
    Addenda, Defect, END_MARK, END_MARK_AT, Memory, RECORDS_AT, Ramp, Record, SEQUENCE_AT, Served,
};
use crate::time::{LocalTime, NetworkTime, Span};

/// Nobody waits longer than this for a record to catch up. One that is further behind is not a
/// continuation, and goes on a new page.
pub const LONGEST_WAIT: Span = Span::from_secs(1);

/// The host's raw clock.
pub trait Host {
    /// `CLOCK_MONOTONIC_RAW`.
    fn now(&self) -> LocalTime;

    /// Lets some time pass: about `span`, or less.
    fn pause(&self, span: Span);

    /// Returns once `ramp` has reached `floor`, or after [`LONGEST_WAIT`].
    fn catch_up(&self, ramp: &Ramp, floor: NetworkTime) {
        let mut now = self.now();
        let deadline = now + LONGEST_WAIT;
        while ramp.read(now) < floor && now < deadline {
            self.pause((floor - ramp.read(now)).min(deadline - now));
            now = self.now();
        }
    }
}

/// The page's sequence number. Only its two lowest bits have a meaning, so it need not be written
/// in one piece.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Sequence(u32);

impl Sequence {
    #[inline]
    fn is_settled(self) -> bool {
        self.0 & 1 == 0
    }

    #[inline]
    fn current(self) -> usize {
        // Unlike a look-up, this lets the compiler see that every field lies within the page.
        let [first, second] = RECORDS_AT;
        first + (self.0.wrapping_add(1) >> 1 & 1) as usize * (second - first)
    }

    fn other(self) -> usize {
        Self(self.0 ^ 2).current()
    }
}

/// The reading side of one page. Threads may share it.
#[derive(Debug, Default)]
pub struct Reader {
    /// The odd number that has been waited for. A writer that died leaves one for good.
    caught_up: AtomicU32,
}

impl Reader {
    /// The raw clock, and what `decode` makes of the record that is current at that instant.
    pub fn read<M: Memory + ?Sized, T>(
        &self,
        page: &M,
        host: &impl Host,
        decode: impl Fn(&M, usize) -> T,
    ) -> Result<(LocalTime, T), Defect> {
        loop {
            let caught_up = Sequence(self.caught_up.load(Ordering::Acquire));
            let sequence = begin(page);
            let now = host.now();
            let value = decode(page, sequence.current());
            let pair = (!sequence.is_settled() && sequence != caught_up)
                .then(|| [sequence.other(), sequence.current()].map(|at| Served::decode(page, at)));
            if !is_unchanged(page, sequence) {
                if page.u32(END_MARK_AT) == END_MARK {
                    continue;
                }
                return Err(Defect::Cut);
            }
            let Some([previous, current]) = pair else { return Ok((now, value)) };
            if previous.has_time() {
                host.catch_up(&current.ramp, previous.ramp.read(now));
            }
            self.caught_up.store(sequence.0, Ordering::Release);
        }
    }

    /// What `decode` makes of the current record, whole, for one who takes no time from it.
    pub fn glance<M: Memory + ?Sized, T>(page: &M, decode: impl Fn(&M, usize) -> T) -> T {
        loop {
            let sequence = begin(page);
            let value = decode(page, sequence.current());
            fence(Ordering::Acquire);
            if page.u32(SEQUENCE_AT) == sequence.0 {
                return value;
            }
        }
    }

    /// One attempt at what [`Reader::read`] does, which fails if the writer is at work.
    #[inline(always)]
    pub fn try_read<M: Memory + ?Sized, T>(
        page: &M,
        host: &impl Host,
        decode: impl FnOnce(&M, usize) -> T,
    ) -> Option<(LocalTime, T)> {
        let sequence = begin(page);
        let now = host.now();
        let value = decode(page, sequence.current());
        (is_unchanged(page, sequence) && sequence.is_settled()).then_some((now, value))
    }
}

#[inline(always)]
fn begin(page: &(impl Memory + ?Sized)) -> Sequence {
    let sequence = Sequence(page.u32(SEQUENCE_AT));
    fence(Ordering::Acquire);
    sequence
}

#[inline(always)]
fn is_unchanged(page: &(impl Memory + ?Sized), sequence: Sequence) -> bool {
    fence(Ordering::Acquire);
    page.u32(SEQUENCE_AT) == sequence.0 && page.u32(END_MARK_AT) == END_MARK
}

/// The writing side of one page. The default is that of a blank page.
///
/// Its methods take a function that stores bytes at an offset. Once that has failed, the page
/// needs a new writer.
#[derive(Debug, Default)]
pub struct Writer {
    sequence: Sequence,
    /// The current record's ramp, if it serves a time.
    ramp: Option<Ramp>,
}

impl Writer {
    /// Takes over a page wherever its last writer stopped, and returns its current record.
    pub fn adopt<E>(
        page: &[u8],
        host: &impl Host,
        mut store: impl FnMut(usize, &[u8]) -> Result<(), E>,
    ) -> Result<(Self, Record), E> {
        let sequence = begin(page);
        let record = Record::decode(page, sequence.current());
        let mut writer = Self { sequence, ramp: ramp_of(&record.served) };
        if !sequence.is_settled() {
            let previous = ramp_of(&Served::decode(page, sequence.other()));
            writer.settle(previous, host, &mut store)?;
        }
        Ok((writer, record))
    }

    /// Makes `record` the current one.
    pub fn publish<E>(
        &mut self,
        record: &Record,
        host: &impl Host,
        store: impl FnMut(usize, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.publish_with(record, &Addenda::default(), host, store)
    }

    /// Makes `record` with its `addenda` the current one.
    pub fn publish_with<E>(
        &mut self,
        record: &Record,
        addenda: &Addenda,
        host: &impl Host,
        mut store: impl FnMut(usize, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut bytes = record.encode();
        addenda.encode(&mut bytes);
        store(self.sequence.other(), &bytes)?;
        self.advance(&mut store)?;
        let previous = std::mem::replace(&mut self.ramp, ramp_of(&record.served));
        self.settle(previous, host, &mut store)
    }

    fn settle<E>(
        &mut self,
        previous: Option<Ramp>,
        host: &impl Host,
        store: &mut impl FnMut(usize, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        if let Some((previous, current)) = previous.zip(self.ramp) {
            host.catch_up(&current, previous.read(host.now()));
        }
        self.advance(store)
    }

    fn advance<E>(
        &mut self,
        store: &mut impl FnMut(usize, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.sequence.0 = self.sequence.0.wrapping_add(1);
        // The record must be visible before its number, and the number before the clock is read
        // or the other record touched.
        fence(Ordering::SeqCst);
        store(SEQUENCE_AT, &self.sequence.0.to_le_bytes())?;
        fence(Ordering::SeqCst);
        Ok(())
    }
}

fn ramp_of(served: &Served) -> Option<Ramp> {
    served.has_time().then_some(served.ramp)
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};

    use proptest::prelude::*;

    use super::*;
    use crate::clock::Clock;
    use crate::line::Line;
    use crate::page::Header;
    use crate::state::State;
    use crate::time::Skew;

    /// A host on which a reader runs after every byte that the writer stores.
    struct World {
        now: Cell<LocalTime>,
        page: RefCell<[u8; crate::page::LEN]>,
        latest: Cell<NetworkTime>,
    }

    impl Host for World {
        fn now(&self) -> LocalTime {
            self.now.get()
        }

        fn pause(&self, span: Span) {
            self.now.set(self.now() + span);
        }
    }

    impl World {
        fn new() -> Self {
            let page = Header { boot: None, began: LocalTime::ZERO }.blank_page().into();
            Self { now: LocalTime::ZERO.into(), page, latest: NetworkTime::ZERO.into() }
        }

        fn check(&self) {
            let page = self.page.borrow();
            let (now, served) = Reader::default().read(&page[..], self, Served::decode).unwrap();
            if served.has_time() {
                assert_eq!(served.steps, served.ramp.slope.0.cast_unsigned(), "torn");
                let time = served.ramp.read(now);
                assert!(time >= self.latest.replace(time), "a decrease");
            }
        }

        /// Stores bytes, each after `delay`, and dies after `life` of them.
        fn store(
            &self,
            delay: Span,
            mut life: usize,
        ) -> impl FnMut(usize, &[u8]) -> Result<(), ()> {
            move |at, bytes| {
                for (offset, &byte) in bytes.iter().enumerate() {
                    self.pause(delay);
                    self.check();
                    life = life.checked_sub(1).ok_or(())?;
                    self.page.borrow_mut()[at + offset] = byte;
                    self.check();
                }
                Ok(())
            }
        }
    }

    fn record_of(clock: &Clock) -> Record {
        let mut record = Record::decode(&[][..], 0);
        record.served.state = State::Alone;
        record.served.ramp = Ramp::of(clock.model(), &Line::IDENTITY);
        record.served.steps = record.served.ramp.slope.0.cast_unsigned();
        record
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn a_writer_may_be_held_up_or_killed_after_any_byte(
            changes in prop::collection::vec((-2e4..2e4f64, 0..10_000i64, 240..280usize), 1..12),
        ) {
            let world = World::new();
            let mut writer = Writer::default();
            let mut clock = Clock::new(world.now(), NetworkTime::ZERO, Skew::ZERO);
            let immortal = || world.store(Span::ZERO, usize::MAX);
            writer.publish(&record_of(&clock), &world, immortal()).unwrap();
            for (ppm, micros, life) in changes {
                clock.set_slope(world.now(), Skew::from_ppm(ppm));
                let store = world.store(Span::from_micros(micros), life);
                if writer.publish(&record_of(&clock), &world, store).is_err() {
                    let page = *world.page.borrow();
                    let (heir, left) = Writer::adopt(&page, &world, immortal()).unwrap();
                    writer = heir;
                    clock = Clock::new(world.now(), left.served.ramp.read(world.now()), Skew::ZERO);
                }
            }
            world.check();
        }
    }

    #[test]
    fn a_reader_waits_only_once_for_a_writer_that_died_half_way() {
        let (world, reader, mut writer) = (World::new(), Reader::default(), Writer::default());
        let mut clock = Clock::new(world.now(), NetworkTime::ZERO, Skew::ZERO);
        writer.publish(&record_of(&clock), &world, world.store(Span::ZERO, usize::MAX)).unwrap();
        clock.set_slope(world.now(), Skew::from_ppm(-100.0));
        writer.publish(&record_of(&clock), &world, world.store(Span::ZERO, 260)).unwrap_err();

        let waits = [(); 2].map(|()| {
            world.pause(Span::from_secs(10));
            let before = world.now();
            let (now, _) = reader.read(&world.page.borrow()[..], &world, Served::decode).unwrap();
            (now - before).as_micros_f64().round()
        });
        assert_eq!(waits, [1000.0, 0.0]);
    }
}
