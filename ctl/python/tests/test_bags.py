"""`meshtimectl retime` on bags that `rosbags` writes, read back by it and by the `mcap` package."""

import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy
import pytest
import zstandard
from mcap.reader import make_reader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from trial import PROGRAMS, SECOND, START, rover_system, write_records

STORE = get_typestore(Stores.ROS2_JAZZY)


def make(kind: str, *fields: Any) -> Any:
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def messages(stamp: int) -> dict[str, Any]:
    """One header at the front, another, several in a sequence, and none."""
    time = make("builtin_interfaces/Time", *divmod(stamp, SECOND))
    header = make("std_msgs/Header", time, "base")
    vector = make("geometry_msgs/Vector3", 0.5, -1.25, 9.81)
    turn, spread = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), numpy.arange(9.0)
    pose = make("geometry_msgs/Transform", vector, turn)
    links = [make("geometry_msgs/TransformStamped", header, it, pose) for it in ["arm", "camera"]]
    pixels = numpy.arange(200, dtype=numpy.uint8)
    return {
        "/imu": make("sensor_msgs/Imu", header, turn, spread, vector, spread, vector, spread),
        "/image": make("sensor_msgs/CompressedImage", header, "png", pixels),
        "/tf": make("tf2_msgs/TFMessage", links),
        "/note": make("std_msgs/String", "no stamp"),
    }


def write_bag(folder: Path, mode: CompressionMode, clock: Callable[[int], int]) -> None:
    """Messages that were stamped by that `clock` 50 ms before they were logged."""
    writer = Writer(folder, version=9, storage_plugin=StoragePlugin.MCAP)
    if mode != CompressionMode.NONE:
        writer.set_compression(mode, CompressionFormat.ZSTD)
    with writer:
        topics = {
            topic: writer.add_connection(topic, message.__msgtype__, typestore=STORE)
            for topic, message in messages(0).items()
        }
        for at in range(SECOND // 4, 600 * SECOND, 2 * SECOND):
            for topic, message in messages(clock(at - SECOND // 20)).items():
                data = STORE.serialize_cdr(message, message.__msgtype__)
                writer.write(topics[topic], clock(at), data)


def by_rosbags(folder: Path) -> list[object]:
    with Reader(folder) as bag:
        topics = [(it.topic, it.msgtype, it.msgdef, it.digest, it.ext) for it in bag.connections]
        found = [(it.topic, time, bytes(data)) for it, time, data in bag.messages()]
        return [bag.start_time, bag.duration, bag.message_count, topics, *sorted(found)]


def by_mcap(folder: Path, mode: CompressionMode) -> list[object]:
    (path,) = folder.glob("*.mcap*")
    if mode == CompressionMode.FILE:
        with zstandard.open(path) as packed:
            path = folder.parent / "unpacked.mcap"
            path.write_bytes(packed.read())
    unpack = zstandard.decompress if mode == CompressionMode.MESSAGE else bytes
    with path.open("rb") as file:
        found = make_reader(file, validate_crcs=True).iter_messages()
        return [
            (schema, channel, it.sequence, it.log_time, it.publish_time, unpack(it.data))
            for schema, channel, it in found
        ]


@pytest.mark.parametrize("mode", CompressionMode)
def test_a_retimed_bag_reads_as_one_that_a_true_clock_stamped(
    tmp_path: Path, mode: CompressionMode
) -> None:
    if not (PROGRAMS / "meshtimectl").is_file():
        pytest.skip("MESHTIME_PROGRAMS names no folder with meshtimectl")
    # With no skew no nanosecond is rounded, so the bags can be compared byte for byte.
    write_records(tmp_path / "records", skew_ppm=0)
    write_bag(tmp_path / "rover", mode, rover_system)
    write_bag(tmp_path / "true", mode, lambda at: START + at)
    words = ["retime", "rover", "--records", "records", "--output", "retimed"]
    subprocess.run([PROGRAMS.absolute() / "meshtimectl", *words], cwd=tmp_path, check=True)

    assert by_rosbags(tmp_path / "retimed") == by_rosbags(tmp_path / "true")
    found = by_mcap(tmp_path / "retimed", mode)
    assert len(found) == 1200
    assert found == by_mcap(tmp_path / "true", mode)
