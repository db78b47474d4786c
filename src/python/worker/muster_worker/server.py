"""The worker's main thread. It takes the runner's messages, and gives each run to a thread."""

from __future__ import annotations

import contextlib
import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from . import channel, log, memory, threads, watchdog
from .instance import Instance, instances, pass_instance_to_new_threads, work_for
from .lazy import make_lazy_imports_safe
from .loading import LoadError, create_check
from .validation import validate

CANCEL_SECONDS = 0.5
PYTHON_2_MODULES = {"ConfigParser", "Queue", "StringIO", "cPickle", "cStringIO", "httplib", "urllib2", "urlparse"}


def serve() -> None:
    messages = channel.messages()
    channel.settings.update(next(messages)["settings"])
    # The names of Agent 5's modules are common words, such as `config`, so the user's own modules come before them.
    sys.path += [channel.settings["folder"], str(Path(__file__).parent.parent / "agent5")]
    with contextlib.suppress(OSError):
        os.nice(5)  # A check that spins must not take the processor from the runner.
    watchdog.install()
    log.capture_printing()
    pass_instance_to_new_threads()
    make_lazy_imports_safe()
    threads.start(watchdog.watch)
    channel.send({"type": "ready", "id": 0})

    for message in messages:
        kind, number = message["type"], message["id"]
        if "spec" in message:
            instances[number] = Instance(number, message["spec"])
            instances[number].call = watchdog.named_caller(number)
        instance = instances[number]
        if kind == "abort":
            # No thread can be stopped, so the whole worker ends.
            instance.report("The run was stopped.", instance.where())
            break
        start(instance, {"run": run, "validate": validate, "close": close}[kind])
    shut_down()


def start(instance: Instance, action: Callable[[Instance], None]) -> None:
    """Each action ends with one report."""

    def job() -> None:
        work_for(instance)
        instance.thread = threading.current_thread()
        memory.run_starts(instance)
        try:
            instance.call(lambda: action(instance))
        except LoadError as error:
            instance.report(str(error))
        except BaseException as error:
            instance.report(describe(error), traceback.format_exc())
        log.finish_printing()
        memory.run_ends(instance)

    threads.start(job)


def run(instance: Instance) -> None:
    if instance.check is None:
        create_check(instance)
    if instance.lasting_warning:
        instance.warn(instance.lasting_warning)
    instance.report_outcome(instance.check.run())


def close(instance: Instance) -> None:
    instance.cancel()
    instance.report()


def describe(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f"The check called sys.exit({error.code!r}). Raise an exception, or return, instead."
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, ModuleNotFoundError) and error.name in PYTHON_2_MODULES:
        return f"{text}. That is a module of Python 2. Port the check to Python 3."
    return f"{text}. Install it for {sys.executable}." if isinstance(error, ModuleNotFoundError) else text


def shut_down() -> None:
    def cancel(instance: Instance) -> None:
        work_for(instance)
        try:
            instance.cancel()
        except Exception as error:
            log.send(instance, logging.WARNING, f"The check's cancel() failed: {error}")

    for instance in list(instances.values()):
        threads.start(lambda instance=instance: cancel(instance))  # type: ignore[misc]
    deadline = time.monotonic() + CANCEL_SECONDS
    while instances and time.monotonic() < deadline:
        time.sleep(0.01)
    watchdog.kill_group()
