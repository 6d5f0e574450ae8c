//! What a clock makes of the pages that it may find, with no daemon. The tests with one are in
//! tests/daemons.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use meshtime_client::{
    Clock, Defect, EpochId, Error, LocalTime, NetworkTime, Span, Stamp, State, TimelineId, Trust,
    UtcTime,
};
use meshtime_core::page::{Host, Rate, Writer};
use tempfile::TempDir;

/// A page of release 0.1, which every later release must read. It names no boot, so it is good in
/// any, and it is never to be changed.
const PAGE: &[u8; 1024] = include_bytes!("fixtures/clock-0.1");

/// Offsets in that page.
const VERSION: usize = 8;
const BOOT: usize = 16;
const BEGAN: usize = 32;
const FRESH: usize = 512;
const NETWORK: usize = 512 + 16;
const STATE: usize = 512 + 48;
const RESERVED: usize = 512 + 200;

fn secs(secs: i64) -> NetworkTime {
    NetworkTime::ZERO + Span::from_secs(secs)
}

fn page_with(at: usize, value: &[u8]) -> Vec<u8> {
    let mut page = PAGE.to_vec();
    page[at..at + value.len()].copy_from_slice(value);
    page
}

struct Folder(TempDir);

impl Folder {
    fn with(page: &[u8]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.replace(page);
        folder
    }

    fn page(&self) -> PathBuf {
        self.0.path().join("clock")
    }

    fn file(&self) -> File {
        File::options().write(true).open(self.page()).unwrap()
    }

    fn replace(&self, page: &[u8]) {
        let draft = self.0.path().join("draft");
        fs::write(&draft, page).unwrap();
        fs::rename(draft, self.page()).unwrap();
    }

    fn open(&self) -> Result<Clock, Error> {
        Clock::open_in(self.0.path())
    }
}

/// A clock looks for a new page only now and then.
#[track_caller]
fn eventually(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(30));
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn a_page_of_release_0_1_still_reads_the_same() {
    let clock = Folder::with(PAGE).open().unwrap();
    // A second on, the slope has gained 2^-14 s and the slew has lost 2^-10 s.
    let then = clock.time_of(Stamp::Raw, Span::from_secs(2)).unwrap();
    assert_eq!(then.time.as_nanos(), 1_000_999_084_472);
    assert_eq!((then.timeline, then.steps, then.epoch), (TimelineId(0xa1b2_c3d4), 3, None));
    assert!(then.error_bound.unwrap() >= Span::from_nanos(20_953));
    let back = clock.stamp_of(Stamp::Raw, then.time).unwrap();
    assert!((back - Span::from_secs(2)).abs() <= Span::from_nanos(3));

    let utc = clock.to_utc(secs(1001)).unwrap().unwrap();
    assert_eq!(utc.time, UtcTime::from_nanos(1_800_000_002_000_000_953));
    assert_eq!(utc.trust, Trust::Holdover, "nobody renews this page");
    let back = clock.time_at_utc(utc.time).unwrap().unwrap();
    assert!((back - secs(1001)).abs() <= Span::from_nanos(1));

    let before = clock.now().unwrap().time;
    let slot = clock.next_slot().unwrap().unwrap();
    assert_eq!((slot.index, slot.count, slot.length), (3, 16, Span::from_millis(20)));
    assert_eq!(slot.start.phase(Span::from_millis(320)), Span::from_millis(60));
    assert!(
        slot.start > before && slot.start <= clock.now().unwrap().time + Span::from_millis(320)
    );
}

/// That of 0.1 with an epoch, made in a time namespace whose raw clock is 5 s behind the host's.
#[test]
fn a_page_of_release_0_2_still_reads_the_same() {
    let clock = Folder::with(include_bytes!("fixtures/clock-0.2")).open().unwrap();
    let stamp = Span::from_secs(2 + 5) + meshtime_client::namespace_offsets().unwrap().monotonic;
    let then = clock.time_of(Stamp::Raw, stamp).unwrap();
    assert_eq!((then.time.as_nanos(), then.raw.since_origin()), (1_000_999_084_472, stamp));
    assert_eq!(then.epoch, Some(EpochId(0xe90c_0001)));
    assert!((clock.stamp_of(Stamp::Raw, then.time).unwrap() - stamp).abs() <= Span::from_nanos(3));
}

#[test]
fn fields_of_a_later_release_are_skipped() {
    let longer = [page_with(RESERVED, b"new"), vec![7; 4096]].concat();
    let read = |page| Folder::with(page).open().unwrap().time_of(Stamp::Raw, Span::ZERO).unwrap();
    assert_eq!(read(&longer).time, read(PAGE).time);
}

#[test]
fn a_page_that_nobody_renews_is_stale_and_its_bound_grows() {
    let clock = Folder::with(PAGE).open().unwrap();
    let first = clock.now().unwrap();
    let second = clock.sleep_until(first.time + Span::from_millis(20)).unwrap();
    assert_eq!(second.state, State::Stale);
    assert!(second.time - first.time >= Span::from_millis(20));
    assert!(second.error_bound > first.error_bound);
}

#[test]
fn a_stamp_converts_straight_to_utc() {
    let clock = Folder::with(PAGE).open().unwrap();
    let now = clock.now().unwrap();
    let utc = clock.utc_of(Stamp::Raw, now.raw.since_origin()).unwrap().unwrap();
    assert_eq!(Some(utc), clock.to_utc(now.time).unwrap());
}

#[test]
fn a_wait_ends_when_the_node_is_synchronized_or_the_time_is_up() {
    let folder = Folder::with(&page_with(STATE, &[0]));
    let clock = folder.open().unwrap();
    assert_eq!(clock.wait(None, Some(Span::from_millis(30))).unwrap(), None);
    let mut page = page_with(STATE, &[2]);
    page[FRESH..][..8].copy_from_slice(&(1_i64 << 62).to_le_bytes());
    folder.replace(&page);
    let now = clock.wait(None, Some(Span::from_secs(30))).unwrap().unwrap();
    assert_eq!(now.state, State::Synchronized);
    assert_eq!(clock.wait(Some(Span::from_nanos(1)), Some(Span::ZERO)).unwrap(), None);
}

#[test]
fn each_kind_of_wrong_page_has_its_own_error_with_a_cure() {
    let pages = [
        (Vec::new(), "cut short"),
        (PAGE[..600].to_vec(), "cut short"),
        (b"network = \"field-trial\"\n".to_vec(), "not a clock page"),
        (page_with(VERSION, &[2]), "version 2"),
        (page_with(BOOT, &[1]), "earlier boot"),
        (page_with(STATE, &[0]), "no time yet"),
    ];
    for (page, cause) in pages {
        let error = Folder::with(&page).open().and_then(|clock| clock.now()).unwrap_err();
        let message = error.to_string();
        assert!(message.contains(cause) && message.contains("\nhint: "), "{message}");
    }
    let folder = Folder::with(PAGE);
    fs::remove_file(folder.page()).unwrap();
    assert!(matches!(folder.open(), Err(Error::Missing(_))));
    fs::create_dir(folder.page()).unwrap();
    assert!(matches!(folder.open(), Err(Error::Defective(_, Defect::Foreign))));
}

#[test]
fn a_page_that_is_cut_while_mapped_gives_an_error_until_it_is_replaced() {
    for length in [0, 600] {
        let folder = Folder::with(PAGE);
        let clock = folder.open().unwrap();
        let before = clock.now().unwrap().time;
        folder.file().set_len(length).unwrap();
        assert!(matches!(clock.now(), Err(Error::Defective(_, Defect::Cut))));
        folder.replace(PAGE);
        eventually(|| clock.now().is_ok_and(|now| now.time > before));
    }
}

#[test]
fn a_clock_follows_a_new_page_forward_and_never_back() {
    let folder = Folder::with(PAGE);
    let clock = folder.open().unwrap();
    let start = || clock.time_of(Stamp::Raw, Span::from_secs(1)).map(|reading| reading.time);
    folder.replace(&page_with(NETWORK, &secs(2000).as_nanos().to_le_bytes()));
    eventually(|| start().unwrap() == secs(2000));

    folder.replace(&page_with(BEGAN, &[1]));
    eventually(|| match start() {
        Ok(time) if time == secs(2000) => false,
        other => matches!(other, Err(Error::Restarted)) || panic!("{other:?}"),
    });
    assert!(folder.open().unwrap().now().is_ok());
}

#[test]
fn no_bytes_in_a_record_crash_or_hang_a_reader() {
    let folder = Folder::with(PAGE);
    let (clock, file) = (folder.open().unwrap(), folder.file());
    for at in (512..768).step_by(8) {
        for value in [i64::MIN, -1, 0, i64::MAX] {
            file.write_all_at(&value.to_le_bytes(), at as u64).unwrap();
            let usable = clock.now().is_ok();
            assert_eq!(usable, at != STATE || value as u32 != 0, "{at} {value}");
            for extreme in [i64::MIN, 0, i64::MAX] {
                let time = NetworkTime::from_nanos(extreme);
                assert_eq!(clock.time_of(Stamp::Monotonic, time.since_origin()).is_ok(), usable);
                assert_eq!(clock.stamp_of(Stamp::Monotonic, time).is_ok(), usable);
                assert_eq!(clock.to_utc(time).is_ok(), usable);
                assert_eq!(clock.time_at_utc(UtcTime::from_nanos(extreme)).is_ok(), usable);
            }
            assert_eq!(clock.next_slot().is_ok(), usable);
        }
        file.write_all_at(PAGE, 0).unwrap();
    }
}

/// The raw clock, by way of a page that never changes.
struct RawClock(Clock);

impl Host for RawClock {
    fn now(&self) -> LocalTime {
        self.0.now().unwrap().raw
    }

    fn pause(&self, _span: Span) {}
}

/// A daemon writes a few records a second, which seldom meets a reader.
#[test]
fn a_writer_at_full_speed_tears_no_reading_and_turns_none_back() {
    let (folder, host) = (Folder::with(PAGE), RawClock(Folder::with(PAGE).open().unwrap()));
    let (clock, file) = (folder.open().unwrap(), folder.file());
    let store = |at: usize, bytes: &[u8]| file.write_all_at(bytes, at as u64);
    let (mut writer, mut record) = Writer::adopt(PAGE, &host, store).unwrap();
    let write = move || {
        for count in 10..10_000 {
            let (now, served) = (host.now(), &mut record.served);
            (served.ramp.raw, served.ramp.network) = (now, served.ramp.read(now));
            // A quarter fast and a quarter slow, by turns.
            served.ramp.slope = Rate(if count % 2 == 0 { 1 << 62 } else { -1 << 62 });
            (served.steps, served.timeline) = (count.into(), TimelineId(count));
            served.fresh_until = LocalTime::MAX;
            writer.publish(&record, &host, store).unwrap();
        }
    };
    std::thread::scope(|scope| {
        let (writing, mut last) = (scope.spawn(write), clock.now().unwrap());
        while !writing.is_finished() {
            let now = clock.now().unwrap();
            assert!(now.time >= last.time && now.steps >= last.steps, "{now:?} after {last:?}");
            assert!(now.steps == 3 || now.steps == u64::from(now.timeline.0), "{now:?}");
            last = now;
        }
    });
    assert_eq!(clock.now().unwrap().steps, 9_999);
}

#[test]
fn a_cue_fires_once_and_only_by_its_name_on_its_timeline() {
    let folder = Folder::with(PAGE);
    let clock = folder.open().unwrap();
    let now = clock.now().unwrap();
    let at = |millis| now.time + Span::from_millis(millis);
    let lines = [(now.timeline, -5, "go"), (TimelineId(7), 10, "go"), (now.timeline, 20, "stop")];
    let lines = lines.into_iter().chain([(now.timeline, 90, "go"), (now.timeline, 60, "go")]);
    let line = |(timeline, millis, name)| format!("{timeline} {} {name}\n", at(millis).as_nanos());
    fs::write(folder.0.path().join("cues"), String::from_iter(lines.map(line))).unwrap();

    let mut after = now.time;
    for expected in [at(60), at(90)] {
        assert_eq!(clock.next_cue("go", after).unwrap(), Some(expected));
        let cue = clock.wait_for_cue("go", after, None).unwrap().unwrap();
        assert!(cue.instant == expected && cue.woke.time >= expected);
        after = cue.instant;
    }
    assert_eq!(clock.wait_for_cue("go", after, Some(Span::from_millis(50))).unwrap(), None);
    assert!(matches!(clock.wait_for_cue("../go", after, None), Err(Error::CueName(_))));
}
