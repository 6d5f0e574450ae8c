#!/usr/bin/env python3
"""Prints network time, through libmeshtime and ctypes. The package in ctl/python is easier.

    now.py [RUNTIME_DIR]
"""
import ctypes
import os
import sys


class Reading(ctypes.Structure):
    _fields_ = [
        ("network_ns", ctypes.c_int64),
        ("monotonic_raw_ns", ctypes.c_int64),
        ("error_bound_ns", ctypes.c_int64),
        ("steps", ctypes.c_uint64),
        ("timeline", ctypes.c_uint32),
        ("state", ctypes.c_int32),
    ]


lib = ctypes.CDLL("libmeshtime.so.0")
lib.meshtime_error_message.restype = ctypes.c_char_p
lib.meshtime_state_name.restype = ctypes.c_char_p


def check(code):
    if code != 0:
        sys.exit(lib.meshtime_error_message().decode())


runtime_dir = os.fsencode(sys.argv[1]) if len(sys.argv) > 1 else None
clock, now = ctypes.c_void_p(), Reading()
check(lib.meshtime_open(runtime_dir, ctypes.byref(clock)))
check(lib.meshtime_now(clock, ctypes.byref(now)))
state = lib.meshtime_state_name(now.state).decode()
print(f"{now.network_ns} ns on timeline {now.timeline:08x}, {state}")

# Times are 64 bits wide, which ctypes must be told.
check(lib.meshtime_sleep_until(clock, ctypes.c_int64(now.network_ns + 100_000_000), ctypes.byref(now)))
print(f"{now.network_ns} ns after sleeping for 100 ms")
lib.meshtime_close(clock)
