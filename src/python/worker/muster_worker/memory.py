"""Estimates which instance the worker's memory has gone to.

Each change of the resident size is put down to the running instance that has used the most CPU since the change before.
"""

from __future__ import annotations

import os
import resource
import sys
import threading
import time

from .instance import Instance, instances

# Each running instance, with its thread's clock and that clock's last reading.
_running: dict[Instance, tuple[int, float]] = {}
_accounting = threading.Lock()
_last_bytes = 0

if sys.platform == "linux":
    _statm = os.open("/proc/self/statm", os.O_RDONLY)

    def _resident_bytes() -> int:
        return int(os.pread(_statm, 64, 0).split()[1]) * resource.getpagesize()

    def _thread_clock() -> int:
        return time.pthread_getcpuclockid(threading.get_ident())

else:

    def _resident_bytes() -> int:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    def _thread_clock() -> int:
        return time.CLOCK_MONOTONIC


def run_starts(instance: Instance) -> None:
    clock = _thread_clock()
    _running[instance] = (clock, time.clock_gettime(clock))


def run_ends(instance: Instance) -> None:
    account()
    with _accounting:
        _running.pop(instance, None)


def account() -> int:
    """Returns the resident size."""
    global _last_bytes
    resident = _resident_bytes()
    if resident == _last_bytes:
        return resident
    with _accounting:
        used = {}
        for instance, (clock, before) in _running.copy().items():
            now = time.clock_gettime(clock)
            used[instance] = now - before
            _running[instance] = (clock, now)
        if used:
            max(used, key=used.__getitem__).grown_bytes += resident - _last_bytes
        _last_bytes = resident
    return resident


def largest_user() -> int:
    return max(list(instances.values()), key=lambda instance: instance.grown_bytes, default=Instance(0, {})).number
