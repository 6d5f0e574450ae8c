"""Arrays of stamps, put on the axis of a made-up trial."""

import subprocess
from pathlib import Path
from typing import Any

import numpy
import pandas
import pytest
from trial import PROGRAMS, SECOND, START, rover_raw, rover_system, write_records

import meshtime

CLAPS = [second * SECOND + SECOND // 4 for second in range(600)]
SYSTEM = [rover_system(at) for at in CLAPS]


@pytest.fixture
def records(tmp_path: Path) -> Path:
    return write_records(tmp_path / "records")


@pytest.fixture
def axis(records: Path) -> meshtime.Alignment:
    return meshtime.Alignment(records)


def test_stamps_get_true_time_through_a_lone_start_and_a_step_back(
    axis: meshtime.Alignment,
) -> None:
    raw = [rover_raw(at) for at in CLAPS]
    for times, bounds in [axis.retime(SYSTEM, "rover"), axis.retime(raw, "00000002", "raw")]:
        errors = abs(numpy.asarray(times) - START - numpy.array(CLAPS))
        assert errors.max() < 100
        assert 5_000 <= bounds[-1] < 10_000 < bounds[0]


def test_the_map_is_that_of_meshtimectl(axis: meshtime.Alignment, tmp_path: Path) -> None:
    if not (PROGRAMS / "meshtimectl").is_file():
        pytest.skip("MESHTIME_PROGRAMS names no folder with meshtimectl")
    pandas.DataFrame({"system_ns": SYSTEM}).to_csv(tmp_path / "rover.csv")
    words = ["retime", "rover.csv", "--records", "records", "--output", "out.csv"]
    subprocess.run([PROGRAMS.absolute() / "meshtimectl", *words], cwd=tmp_path, check=True)
    table = pandas.read_csv(tmp_path / "out.csv")
    table["utc_ns"], table["bound_ns"] = axis.retime(table["system_ns"], "rover")
    assert table["utc_ns"].equals(table["aligned_utc_ns"])
    assert table["bound_ns"].equals(table["aligned_bound_ns"])


def test_every_kind_of_array_gives_the_same(axis: meshtime.Alignment) -> None:
    odd = [stamp + 1 for stamp in SYSTEM]
    dates = pandas.Series(pandas.to_datetime(odd, utc=True))
    kinds: list[Any] = [
        iter(odd),
        numpy.array(odd),
        numpy.array(odd, ">i8"),
        numpy.array(odd, "uint64"),
        numpy.repeat(odd, 2)[::2],
        numpy.array(odd, "datetime64[ns]"),
        pandas.Series(odd, dtype="Int64"),
        dates.dt.tz_convert("Asia/Tokyo"),
    ]
    for stamps in kinds:
        assert axis.retime(stamps, "rover") == axis.retime(odd, "rover")
    expected = axis.retime(SYSTEM, "rover")
    assert axis.retime([it / SECOND for it in SYSTEM], "rover", unit="s") == expected
    assert axis.retime(numpy.array(SYSTEM) // 10**6, "rover", unit="ms") == expected


def test_a_gap_stays_a_gap_and_costs_its_neighbors_no_digit(axis: meshtime.Alignment) -> None:
    stamps = [START + 1, None]
    for gappy in [stamps, pandas.Series(stamps, dtype="Int64"), numpy.array(stamps, "M8[ns]")]:
        assert list(axis.retime(gappy, "mast").utc_ns) == [START + 1, meshtime.MISSING]
    assert list(axis.retime([float("nan")], "mast").bound_ns) == [meshtime.MISSING]
    assert not axis.retime([], "mast").utc_ns


def test_a_stamp_that_gets_no_time_raises_with_the_cause(axis: meshtime.Alignment) -> None:
    with pytest.raises(meshtime.RetimeError, match="check the node, clock and unit"):
        axis.retime(SYSTEM, "rover", "raw")
    with pytest.raises(meshtime.RetimeError, match="check the node, clock and unit"):
        axis.retime(SYSTEM, "rover", unit="s")
    with pytest.raises(meshtime.RetimeError, match='no node "buoy"'):
        axis.retime(SYSTEM, "buoy")
    with pytest.raises(meshtime.RetimeError, match="no chain of meetings"):
        axis.retime([START], "hermit")
    with pytest.raises(meshtime.RetimeError, match=r"index 10, .* read the same twice"):
        axis.retime(SYSTEM[270:290], "rover")
    with pytest.raises(TypeError, match="must be a number"):
        axis.retime(["12:00"], "rover")
    lenient = axis.retime(SYSTEM[270:290], "rover", strict=False).utc_ns
    assert [time == meshtime.MISSING for time in lenient] == [False] * 10 + [True] * 10


def test_a_cut_record_warns_and_a_missing_one_raises(records: Path) -> None:
    mast = records / "mast.jsonl"
    mast.write_bytes(mast.read_bytes()[:-50])
    with pytest.warns(UserWarning, match="mast.jsonl"):
        nodes = meshtime.Alignment(records.iterdir()).nodes
    assert [node.name for node in nodes if not node.is_joined] == ["hermit"]
    with pytest.raises(meshtime.RetimeError, match="cannot read nowhere"):
        meshtime.Alignment("nowhere")
