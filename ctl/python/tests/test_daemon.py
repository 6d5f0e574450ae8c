"""The package beside a real daemon on loopback, from the folder that MESHTIME_PROGRAMS names."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest

import meshtime

PROGRAMS = Path(os.environ.get("MESHTIME_PROGRAMS", ""))
UNSHARE = ["unshare", "-Ur", "--time", "--fork", "--monotonic=86400"]


def output(*words: object) -> str:
    return subprocess.check_output([str(word) for word in words], text=True, timeout=90)


@pytest.fixture(scope="module")
def runtime_dir() -> Iterator[str]:
    if not (PROGRAMS / "meshtimed").is_file():
        pytest.skip("MESHTIME_PROGRAMS names no folder with meshtimed")
    # Holding the TCP port of the same number keeps other tests off the UDP port.
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as port:
        settings = Path(folder, "meshtime.toml")
        settings.write_text(
            f"""network = "python"
            open = true
            listen_for = "0s"
            runtime_dir = "{folder}/run"
            state_dir = "{folder}/state"
            [[link]]
            kind = "udp"
            address = "127.255.255.255:{port.getsockname()[1]}"
            """
        )
        with subprocess.Popen([PROGRAMS / "meshtimed", "--config", settings]) as daemon:
            try:
                ask = f"'{PROGRAMS}/meshtimectl' --runtime-dir '{folder}/run' at +0s"
                output("sh", "-c", f"for _ in $(seq 600); do {ask} && exit; sleep 0.1; done; false")
                yield f"{folder}/run"
            finally:
                daemon.terminate()


def test_a_reading_is_what_meshtimectl_shows(runtime_dir: str) -> None:
    clock = meshtime.Clock(runtime_dir)
    before = clock.now()
    ctl = [PROGRAMS / "meshtimectl", "--runtime-dir", runtime_dir]
    shown = json.loads(output(*ctl, "time", "--json"))
    assert before.network_ns <= shown["network_ns"] <= clock.now().network_ns
    assert (before.timeline, before.epoch) == (shown["timeline"], shown["epoch"])


def test_a_cue_fires_once_at_its_instant(runtime_dir: str) -> None:
    clock = meshtime.Clock(runtime_dir)
    before = clock.now().network_ns
    assert clock.next_cue("take-1") is None
    ctl = [PROGRAMS / "meshtimectl", "--runtime-dir", runtime_dir]
    instant = json.loads(output(*ctl, "cue", "take-1", "--in", "2s", "--json"))["network_ns"]
    cue = clock.wait_for_cue("take-1", after_ns=before, timeout_ns=60 * 10**9)
    assert cue is not None
    assert instant == cue.network_ns <= cue.woke.network_ns
    assert clock.next_cue("take-1", after_ns=before) == instant
    assert clock.wait_for_cue("take-1", timeout_ns=250 * 10**6) is None
    with pytest.raises(ValueError, match="cannot name a cue"):
        clock.wait_for_cue("take 1")


def test_the_example_wakes_on_three_seconds_in_a_time_namespace(runtime_dir: str) -> None:
    if subprocess.run([*UNSHARE, "true"], check=False).returncode != 0:
        pytest.skip("no time namespace can be entered here")
    clock, example = meshtime.Clock(runtime_dir), Path(__file__).parents[1] / "examples/tick.py"
    before = clock.now().network_ns
    lines = output(*UNSHARE, sys.executable, example, runtime_dir).splitlines()
    seconds = [int(line.split()[0]) for line in lines]
    assert len(seconds) == 3
    assert before < seconds[0] * 10**9 < seconds[2] * 10**9 <= clock.now().network_ns


def test_a_child_that_takes_an_open_clock_into_a_time_namespace_reads_on(runtime_dir: str) -> None:
    script = """if True:
        import ctypes, os, sys, meshtime
        clock = meshtime.Clock(sys.argv[1])
        before, CLONE_NEWUSER, CLONE_NEWTIME = clock.now(), 0x10000000, 0x80
        if ctypes.CDLL(None).unshare(CLONE_NEWUSER | CLONE_NEWTIME) == 0:
            with open("/proc/self/timens_offsets", "w") as offsets:
                offsets.write("monotonic 86400 0")
            if os.fork() == 0:
                print(clock.now().network_ns - before.network_ns)
            else:
                os.wait()
    """
    elapsed = output(sys.executable, "-c", script, runtime_dir)
    if not elapsed:
        pytest.skip("no time namespace can be entered here")
    assert 0 < int(elapsed) < 90 * 10**9
