"""Reads the network time that meshtimed keeps.

    import meshtime
    meshtime.Clock().now().network_ns

Times are nanoseconds. Readings never decrease, whichever thread or process takes them.
Afterwards, an Alignment puts the stamps of all nodes on one axis.

The first Clock installs a handler for SIGBUS, which turns a clock page that is cut short while
mapped into an exception. It passes every other SIGBUS on to the handler that was there.
"""

from . import _native
from ._native import (
    MISSING,
    BadPageError,
    Clock,
    Cue,
    Error,
    NamespaceError,
    NoPageError,
    NoTimeError,
    Reading,
    RestartedError,
    RetimeError,
    Slot,
    Utc,
    VersionError,
)
from ._retime import Alignment, Node, Retimed

__version__ = _native.VERSION

__all__ = [
    "MISSING",
    "Alignment",
    "BadPageError",
    "Clock",
    "Cue",
    "Error",
    "NamespaceError",
    "NoPageError",
    "NoTimeError",
    "Node",
    "Reading",
    "RestartedError",
    "RetimeError",
    "Retimed",
    "Slot",
    "Utc",
    "VersionError",
]
