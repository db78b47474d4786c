"""Threads for runs. A run never waits for one, so a target that does not answer delays no other check."""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue

IDLE_SECONDS = 5

# The inboxes of the threads that have no work. The newest is used first, so that the others can end after a burst.
_idle: list[SimpleQueue[Callable[[], None]]] = []


def start(job: Callable[[], None]) -> None:
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_work, args=(inbox,), daemon=True).start()
    inbox.put(job)


def _work(inbox: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        try:
            inbox.get(timeout=IDLE_SECONDS)()
            _idle.append(inbox)
        except Empty:
            try:
                _idle.remove(inbox)
                return
            except ValueError:
                continue  # A job is on its way.
