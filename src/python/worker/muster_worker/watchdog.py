"""Ends the worker when a check crashes or blocks the interpreter, and tells the runner which instance did.

The runner learns it from a stack on the alarm descriptor. `faulthandler` writes one even while no Python code can run,
and the stack of a run holds a frame named `muster_instance_<number>`.
"""

from __future__ import annotations

import faulthandler
import fcntl
import os
import signal
import time
from collections.abc import Callable
from types import FunctionType
from typing import NoReturn

from . import memory
from .channel import settings

DESCRIPTOR = 4
TICK_SECONDS = 0.1
# A check in a shared worker may keep the interpreter's lock for this much CPU time, or this long while it waits.
BUSY_SECONDS = 1.5
WAITING_SECONDS = 10

_exit = os._exit


def _call(job: Callable[[], None]) -> None:
    job()


def named_caller(number: int) -> Callable[[Callable[[], None]], None]:
    """A function that calls its argument, and shows in stacks under the instance's number."""
    return FunctionType(_call.__code__.replace(co_name=f"muster_instance_{number}"), {})


def install() -> None:
    os.set_inheritable(DESCRIPTOR, False)
    faulthandler.enable(DESCRIPTOR, all_threads=False)
    # The timer's signal goes to the thread that uses the processor, and ends the process after its stack is written.
    faulthandler.register(signal.SIGVTALRM, DESCRIPTOR, all_threads=False, chain=True)
    # When the runner dies its end closes. Linux then ends this process group with SIGIO, whatever the check is doing.
    fcntl.fcntl(DESCRIPTOR, fcntl.F_SETOWN, -os.getpgrp())
    fcntl.fcntl(DESCRIPTOR, fcntl.F_SETFL, fcntl.fcntl(DESCRIPTOR, fcntl.F_GETFL) | os.O_ASYNC)
    # A service manager signals every process of a unit. The runner decides when this one ends.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    worker_pid = os.getpid()

    def exit_with_stack(code: int) -> NoReturn:
        if os.getpid() == worker_pid:
            faulthandler.dump_traceback(DESCRIPTOR, all_threads=False)
        _exit(code)

    os._exit = exit_with_stack  # type: ignore[assignment]


def watch() -> None:
    """Runs in a thread of its own. Each tick sets the timers back, so they fire only when this thread cannot run."""
    while True:
        if settings["isShared"]:
            signal.setitimer(signal.ITIMER_VIRTUAL, BUSY_SECONDS)
            faulthandler.dump_traceback_later(WAITING_SECONDS, file=DESCRIPTOR, exit=True)
        if memory.account() > settings["memoryLimitBytes"]:
            os.write(DESCRIPTOR, f"Memory limit: muster_instance_{memory.largest_user()}\n".encode())
            kill_group()
        time.sleep(TICK_SECONDS)


def kill_group() -> NoReturn:
    """Ends the worker and the programs that its checks started."""
    os.killpg(0, signal.SIGKILL)
    _exit(1)
