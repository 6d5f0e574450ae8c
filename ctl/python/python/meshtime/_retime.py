"""The map of `meshtimectl retime`, for arrays."""

from __future__ import annotations

import math
import operator
import os
import warnings
from array import array
from collections.abc import Iterable
from typing import Literal, NamedTuple

from ._native import MISSING, Axis, RetimeError

_NANOS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_LARGEST = 2**63 - 1


class Node(NamedTuple):
    """A node that has left a record. It is joined if a chain of meetings leads to the others."""

    id: str
    name: str
    is_joined: bool


class Retimed(NamedTuple):
    """A time and a bound for each stamp, as 64-bit integers that `numpy.asarray` need not copy.

    Two stamps of one instant differ by at most the sum of their bounds. MISSING stands for no
    time, or for no bound under an algorithm that states none.
    """

    utc_ns: array[int]
    bound_ns: array[int]


class Alignment:
    """One time axis, worked out from the records of all nodes.

    `records` are files that `meshtimectl record` wrote, or folders of them. `wander_ppm` is how far
    a crystal's rate may move while its node is away; the bounds rest on it.
    """

    def __init__(
        self,
        records: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
        *,
        wander_ppm: float = 10.0,
    ) -> None:
        if not 0 <= wander_ppm <= 1000:
            raise ValueError("wander_ppm must be from 0 to 1000")
        paths = [records] if isinstance(records, (str, os.PathLike)) else list(records)
        self._axis = Axis(paths, wander_ppm)
        for damage in self._axis.warnings:
            warnings.warn(damage, stacklevel=2)

    @property
    def nodes(self) -> list[Node]:
        """All nodes, in the order of their names."""
        return [Node(*node) for node in self._axis.nodes()]

    def retime(
        self,
        stamps: Iterable[object],
        node: str,
        clock: Literal["raw", "monotonic", "boottime", "realtime", "network", "utc"] = "realtime",
        *,
        unit: Literal["s", "ms", "us", "ns"] = "ns",
        boot: str | None = None,
        strict: bool = True,
    ) -> Retimed:
        """Puts the stamps of one clock of the node with that name or id on the axis.

        `stamps` are numbers that count `unit`, such as a list, a NumPy array or a pandas column, or
        NumPy's datetime64 in UTC. Give them in the order in which they were taken, which decides
        where the clock read the same twice. `boot` is the start of a kernel's boot id.

        None, NaN and NaT give MISSING. Any other stamp that gets no time raises RetimeError, or
        without `strict` gives MISSING too.
        """
        if unit not in _NANOS:
            raise ValueError(f"there is no unit {unit!r}; choose one of {', '.join(_NANOS)}")
        times, bounds, miss = self._axis.place(_pack(stamps, _NANOS[unit]), node, clock, boot)
        if strict and miss is not None:
            raise RetimeError(miss)
        return Retimed(array("q", times), array("q", bounds))


def _pack(stamps: Iterable[object], factor: int) -> bytes:
    """The stamps in nanoseconds, as 64-bit integers."""
    if isinstance(stamps, (str, bytes)):
        raise TypeError("the stamps must be numbers, not text")
    if hasattr(stamps, "__array__"):
        import numpy  # Only those who have it pass its arrays.

        dtype = getattr(stamps, "dtype", None)
        is_date = getattr(dtype, "kind", None) == "M"
        # Where pandas has integers with gaps, NumPy would round them to floats.
        if is_date or isinstance(dtype, numpy.dtype):
            values = numpy.asarray(stamps, "datetime64[ns]" if is_date else None)
            if values.ndim != 1:
                raise ValueError(f"the stamps must have one dimension, not {values.ndim}")
            if is_date or (values.dtype == numpy.int64 and factor == 1):
                return values.tobytes()
            stamps = values.tolist()
        elif hasattr(stamps, "to_numpy"):
            stamps = stamps.to_numpy(dtype=object, na_value=None)
    return array("q", (_nanos(stamp, factor) for stamp in stamps)).tobytes()


def _nanos(stamp: object, factor: int) -> int:
    if stamp is None or (isinstance(stamp, float) and not math.isfinite(stamp)):
        return MISSING
    if isinstance(stamp, float):
        # In two parts, since a float cannot hold today's date to the nanosecond.
        fraction, whole = math.modf(stamp)
        nanos = int(whole) * factor + round(fraction * factor)
    elif hasattr(stamp, "__index__"):
        nanos = operator.index(stamp) * factor
    else:
        raise TypeError(f"a stamp must be a number, not {stamp!r}")
    # A stamp in a wrong unit may not fit. It then lies outside the records, as any wrong one does.
    return max(-_LARGEST, min(nanos, _LARGEST))
