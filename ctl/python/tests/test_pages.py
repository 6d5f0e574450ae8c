"""Every call, on the clock pages of the releases, with no daemon."""

import os
import pickle
import signal
import threading
import time
from pathlib import Path

import pytest

import meshtime

FIXTURES = Path(__file__).parents[2] / "client/tests/fixtures"
SECOND = 1_000_000_000

# Offsets in those pages.
VERSION, BOOT, FRESH, NETWORK = 8, 16, 512, 528
STATE, BOUND, TRUST, SLOTS = 560, 584, 624, 676


def put_page(folder: Path, changes: dict[int, bytes], release: str = "0.1") -> Path:
    page = bytearray((FIXTURES / f"clock-{release}").read_bytes())
    for at, value in changes.items():
        page[at : at + len(value)] = value
    (folder / "draft").write_bytes(page)
    (folder / "draft").replace(folder / "clock")
    return folder


@pytest.fixture
def clock(tmp_path: Path) -> meshtime.Clock:
    return meshtime.Clock(put_page(tmp_path, {}))


def test_a_stamp_converts_to_a_whole_reading_and_back(clock: meshtime.Clock) -> None:
    then = clock.time_of(time.CLOCK_MONOTONIC_RAW, SECOND)
    assert (then.network_ns, then.monotonic_raw_ns) == (1000 * SECOND, SECOND)
    assert (then.state, then.timeline, then.epoch, then.steps) == ("stale", "a1b2c3d4", None, 3)
    assert (then.error_bound_ns or 0) >= 20_000
    assert repr(then).startswith("Reading(network_ns=1000000000000, monotonic_raw_ns=")
    assert clock.stamp_of(time.CLOCK_MONOTONIC_RAW, then.network_ns) == SECOND
    with pytest.raises(ValueError, match="can be converted"):
        clock.time_of(time.CLOCK_THREAD_CPUTIME_ID, 0)
    with pytest.raises(OverflowError):
        clock.to_utc(1 << 63)


@pytest.mark.parametrize("kind", [time.CLOCK_MONOTONIC, time.CLOCK_REALTIME, time.CLOCK_BOOTTIME])
def test_a_stamp_of_any_clock_converts_to_when_it_was_taken(
    clock: meshtime.Clock, kind: int
) -> None:
    before, stamp, after = clock.now(), time.clock_gettime_ns(kind), clock.now()
    then, slack = clock.time_of(kind, stamp).network_ns, SECOND // 1000
    assert before.network_ns - slack <= then <= after.network_ns + slack


def test_a_reading_has_its_date(clock: meshtime.Clock) -> None:
    assert clock.time_of(time.CLOCK_MONOTONIC_RAW, SECOND).utc_ns == 1_800_000_001 * SECOND
    now = clock.now()
    assert clock.to_utc(now.network_ns) == meshtime.Utc(now.utc_ns or 0, "holdover")


def test_answers_survive_pickling(tmp_path: Path) -> None:
    clock = meshtime.Clock(put_page(tmp_path, {}, "0.2"))
    answers = [clock.now(), clock.to_utc(0), clock.next_slot()]
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        assert pickle.loads(pickle.dumps(answers, protocol)) == answers


def test_wait_returns_once_the_node_is_synchronized_within_the_bound(tmp_path: Path) -> None:
    clock = meshtime.Clock(put_page(tmp_path, {STATE: b"\0"}))
    with pytest.raises(TimeoutError, match="hint: "):
        clock.wait(timeout_ns=SECOND // 50)
    synchronized = {STATE: b"\2", FRESH: (2**62).to_bytes(8, "little")}
    threading.Timer(0.1, put_page, [tmp_path, synchronized]).start()
    assert clock.wait(within_ns=1000 * SECOND, timeout_ns=60 * SECOND).state == "synchronized"
    with pytest.raises(TimeoutError):
        clock.wait(within_ns=1, timeout_ns=0)


def test_a_page_of_release_0_2_has_the_epoch(tmp_path: Path) -> None:
    assert meshtime.Clock(str(put_page(tmp_path, {}, "0.2"))).now().epoch == "e90c0001"


def test_utc_and_the_slot(clock: meshtime.Clock) -> None:
    before, utc, slot = clock.now(), clock.to_utc(1000 * SECOND), clock.next_slot()
    assert utc is not None
    assert (utc.utc_ns, utc.trust) == (1_800_000_001 * SECOND, "holdover")
    assert clock.time_at_utc(utc.utc_ns) == 1000 * SECOND
    assert slot is not None
    assert (slot.length_ns, slot.index, slot.count) == (SECOND // 50, 3, 16)
    assert clock.sleep_until(slot.start_ns).network_ns >= slot.start_ns > before.network_ns
    began = clock.now().network_ns
    assert clock.sleep_for(SECOND // 50).network_ns >= began + SECOND // 50
    soon = clock.to_utc(began + SECOND // 10)
    assert soon is not None
    assert clock.sleep_until_utc(soon.utc_ns).network_ns >= began + SECOND // 10 - 1


def test_what_the_node_does_not_know_is_none(tmp_path: Path) -> None:
    clock = meshtime.Clock(put_page(tmp_path, {BOUND: b"\xff" * 8, TRUST: b"\0", SLOTS: b"\0"}))
    answers = [clock.now().error_bound_ns, clock.to_utc(0), clock.time_at_utc(0), clock.next_slot()]
    assert answers == [None] * 4
    assert clock.now().utc_ns is None


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({0: b"other"}, meshtime.BadPageError),
        ({VERSION: b"\2"}, meshtime.VersionError),
        ({BOOT: b"\1"}, meshtime.NoPageError),
        ({STATE: b"\0"}, meshtime.NoTimeError),
    ],
)
def test_each_wrong_page_has_its_exception_with_a_cure(
    tmp_path: Path, changes: dict[int, bytes], error: type[meshtime.Error]
) -> None:
    with pytest.raises(error, match="hint: "):
        meshtime.Clock(put_page(tmp_path, changes)).now()


def test_a_missing_page_and_one_cut_while_open_raise(tmp_path: Path, clock: meshtime.Clock) -> None:
    with pytest.raises(meshtime.NoPageError):
        meshtime.Clock(tmp_path / "nowhere")
    os.truncate(tmp_path / "clock", 0)
    with pytest.raises(meshtime.BadPageError, match="cut short"):
        clock.now()


def test_an_open_clock_never_goes_back_to_an_earlier_page(
    tmp_path: Path, clock: meshtime.Clock
) -> None:
    put_page(tmp_path, {NETWORK: bytes(8)})
    with pytest.raises(meshtime.RestartedError):
        clock.now()


def test_a_sleeper_lets_other_threads_run_and_ctrl_c_wakes_it(clock: meshtime.Clock) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # This raises the signal in the timer's own thread, where it interrupts no sleep.
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        clock.sleep_until(clock.now().network_ns + 60 * SECOND)


def test_a_closed_clock_refuses(clock: meshtime.Clock) -> None:
    with clock as same:
        assert same is clock
    with pytest.raises(ValueError, match="closed"):
        clock.now()
