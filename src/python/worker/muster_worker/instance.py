"""One instance of a check: its object, and what it has submitted since its last report."""

from __future__ import annotations

import json
import re
import sys
import threading
import time
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any

from . import channel

# A bound on one report, far above what the runner keeps of it.
MAX_SUBMISSIONS = 500_000
MAX_TRACEBACK_LINES = 40
# Where a sample has its tags. `Sample` in protocol.ts lists its fields.
TAGS = 3
# The frames of the worker, of `AgentCheck.run` and of Python's own machinery, with the source lines below them.
OWN_FRAMES = re.compile(
    r'^  File "(.*(muster_worker.\w+\.py|<frozen importlib.*|importlib.__init__\.py|threading\.py)".*'
    r'|.*checks.base\.py", line \d+, in run)\n(    .*\n)*',
    re.MULTILINE,
)

instances: dict[int, Instance] = {}
_by_object: dict[int, Instance] = {}


class Instance:
    def __init__(self, number: int, spec: dict[str, Any]) -> None:
        self.number = number
        self.spec = spec
        self.check: Any = None
        # The thread of the run under way.
        self.thread: threading.Thread | None = None
        self.samples: list[list[Any]] = []
        self.calls: list[tuple[Any, ...]] = []
        # The runner stores these with the report, so that a log cursor never gets ahead of its logs.
        self.cache_writes: dict[str, str] = {}
        self.warnings: dict[str, None] = {}
        # Why the run must fail although the check raised nothing.
        self.refusal: str | None = None
        self.lasting_warning = ""
        self.dropped_tracks: set[str] = set()
        self.call: Callable[[Callable[[], None]], None] = lambda job: job()
        self.grown_bytes = 0
        self.lines_logged = 0
        self.logged_in_second = 0

    def adopt(self, check: Any) -> None:
        self.check = check
        _by_object[id(check)] = self

    def add_call(self, *call: Any) -> None:
        """Keeps a submission other than a sample. `Call` in protocol.ts lists them."""
        if len(self.calls) < MAX_SUBMISSIONS:
            self.calls.append(call)
        else:
            self.overflow()

    def overflow(self) -> None:
        self.warn(f"A run submits at most {MAX_SUBMISSIONS} items. The rest were dropped.")

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def report(self, error: str | None = None, stack: str | None = None) -> None:
        """Sends what was submitted, by the run or by the check's own threads before it."""
        samples, self.samples = self.samples, []
        calls, self.calls = self.calls, []
        writes, self.cache_writes = self.cache_writes, {}
        warnings, self.warnings = self.warnings, {}
        refusal, self.refusal = self.refusal, None
        report = {
            "type": "report",
            "id": self.number,
            "sentAtS": time.monotonic(),
            "samples": without_repeated_tags(samples),
            "calls": calls + [("cache", key, value) for key, value in writes.items()],
            "warnings": [*(self.check.get_warnings() if self.check else []), *warnings],
            "error": error or refusal,
            "stack": stack and shorten_traceback(stack),
        }
        channel.send(report)

    def report_outcome(self, outcome: str) -> None:
        """`AgentCheck.run` returns nothing, or JSON with the message and the traceback of what the check raised."""
        if not outcome:
            return self.report()
        failure = json.loads(outcome)[0]
        # The first line after the last frame names the exception's class.
        kind = re.search(r"^([\w.]+)", failure["traceback"].rpartition('\n  File "')[2], re.MULTILINE)
        name = kind[1].rpartition(".")[2] if kind else "Exception"
        return self.report(f"{name}: {failure['message']}" if failure["message"] else name, failure["traceback"])

    def where(self) -> str | None:
        """The stack of the run under way."""
        thread = self.thread
        frame: FrameType | None = sys._current_frames().get(thread.ident or 0) if thread else None
        return "".join(traceback.format_stack(frame)) if frame else None

    def cancel(self) -> None:
        check = self.check
        try:
            if check is not None:
                check.cancel()
        finally:
            _by_object.pop(id(check), None)
            instances.pop(self.number, None)


def without_repeated_tags(samples: list[list[Any]]) -> list[list[Any]]:
    """Most samples have the tags of the one before, and those would be most of a report."""
    last = None
    for sample in samples:
        if sample[TAGS] == last:
            sample[TAGS] = None
        else:
            last = sample[TAGS]
    return samples


def shorten_traceback(text: str) -> str:
    """It cuts between lines, since the runner could not mask half a secret."""
    return "\n".join(OWN_FRAMES.sub("", text).splitlines()[-MAX_TRACEBACK_LINES:])


def current() -> Instance | None:
    """The instance for which this thread works."""
    return getattr(threading.current_thread(), "muster_instance", None)


def work_for(instance: Instance | None) -> None:
    vars(threading.current_thread())["muster_instance"] = instance


def pass_instance_to_new_threads() -> None:
    """A thread that a check starts then works for the same instance."""
    start = threading.Thread.start

    def start_for_instance(thread: threading.Thread) -> None:
        vars(thread).setdefault("muster_instance", current())
        start(thread)

    threading.Thread.start = start_for_instance  # type: ignore[method-assign, assignment]


def find(check: object = None, check_id: str = "") -> Instance:
    """The instance behind a call to an injected module. For a closed one, whose threads may go on, a dummy."""
    instance = _by_object.get(id(check))
    if instance is not None:
        return instance
    # Several instances may share a pool of threads, so an ID counts for more than the thread does.
    instance = current()
    if check_id and (instance is None or instance.spec["checkId"] != check_id):
        instance = next((each for each in list(instances.values()) if each.spec["checkId"] == check_id), instance)
    return instance or Instance(0, {})
