"""The records of a made-up trial of ten minutes, in which true time is known.

The mast's clocks are right. The rover starts out of range and joins at 100 s. Its system clock is
20 s ahead until it steps back at 300.5 s. The hermit meets nobody.
"""

import json
import os
from pathlib import Path

PROGRAMS = Path(os.environ.get("MESHTIME_PROGRAMS", ""))
SECOND = 1_000_000_000
START = 1_800_000_000 * SECOND
SKEW_PPM = 40


def rover_raw(at: int, skew_ppm: int = SKEW_PPM) -> int:
    """The rover's raw clock, `at` so many true nanoseconds after the start."""
    return 5_000 * SECOND + at + at * skew_ppm // 10**6


def rover_system(at: int) -> int:
    """The rover's system clock, `at` so many true nanoseconds after the start."""
    return START + at + (20 * SECOND if at < 300.5 * SECOND else 0)


def sample(number: int, name: str, at: int, skew_ppm: int) -> dict[str, object]:
    raw, system = at, START + at
    if name == "rover":
        raw, system = rover_raw(at, skew_ppm), rover_system(at)
    own = f"{number:08x}"
    daemon: dict[str, object] = {"steps": 0, "slope_ppm": 0, "neighbors": []}
    if name == "hermit" or (name == "rover" and at < 100 * SECOND):
        daemon.update(state="alone", timeline=own, epoch=own, network_ns=raw, utc_ns=system)
    else:
        daemon.update(state="synchronized", timeline="000000aa", epoch="000000ee")
        daemon.update(network_ns=900 * SECOND + at, utc_ns=START + at, error_bound_ns=5_000)
    return {
        "meshtime_record": 1,
        "node": own,
        "name": name,
        "network": "trial",
        "algorithm": "chorus",
        "boot": "aaaaaaaa",
        "monotonic_raw_ns": raw,
        "system_ns": system,
        "monotonic_ns": raw,
        "boottime_ns": raw,
        "daemon": daemon,
    }


def write_records(folder: Path, skew_ppm: int = SKEW_PPM) -> Path:
    """Writes each node's record into a new folder. The rover's crystal is `skew_ppm` fast."""
    folder.mkdir()
    for number, name in enumerate(["mast", "rover", "hermit"], 1):
        lines = (
            json.dumps(sample(number, name, at * SECOND, skew_ppm)) + "\n" for at in range(601)
        )
        (folder / f"{name}.jsonl").write_text("".join(lines))
    return folder
