"""Wakes on each of the next three whole seconds of network time, as every other node can.

python tick.py [RUNTIME_DIR]
"""

import sys

import meshtime

SECOND = 1_000_000_000

try:
    clock = meshtime.Clock(*sys.argv[1:2])
    for _ in range(3):
        second = (clock.now().network_ns // SECOND + 1) * SECOND
        woke = clock.sleep_until(second)
        print(f"{second // SECOND} s  woke {woke.network_ns - second} ns late  {woke.state}")
except meshtime.Error as error:
    sys.exit(str(error))
