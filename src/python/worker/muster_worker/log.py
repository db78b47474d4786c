"""Sends what checks log and print to the runner's log, under the instance's name."""

from __future__ import annotations

import io
import logging
import sys
import threading
import time

from . import channel, instance

MAX_LINES_PER_SECOND = 200
MAX_LINE_LENGTH = 64 * 1024


def send(sender: instance.Instance, level: int, text: str) -> None:
    second = int(time.monotonic())
    sender.lines_logged = sender.lines_logged + 1 if second == sender.logged_in_second else 1
    sender.logged_in_second = second
    if sender.lines_logged > MAX_LINES_PER_SECOND + 1:
        return
    if sender.lines_logged > MAX_LINES_PER_SECOND:
        level, text = (
            logging.WARNING,
            f"The check logs over {MAX_LINES_PER_SECOND} lines a second. The rest are dropped.",
        )
    elif len(text) > MAX_LINE_LENGTH:
        # It is not cut, since the runner could not mask half a secret.
        text = f"A line of {len(text)} characters was dropped."
    names = {logging.ERROR: "error", logging.WARNING: "warn", logging.INFO: "info"}
    name = next((name for least, name in names.items() if level >= least), "debug")
    channel.send({"type": "log", "id": sender.number, "level": name, "message": text})


class Printed(io.TextIOWrapper):
    """Standard output or error. Bytes that are written to its descriptor reach the runner's log with no name."""

    _unfinished = threading.local()

    def write(self, text: str) -> int:
        lines, _, rest = (getattr(self._unfinished, "text", "") + text).rpartition("\n")
        self._unfinished.text = rest if len(rest) <= MAX_LINE_LENGTH else ""
        for line in lines.splitlines():
            send(instance.find(), logging.INFO, line)
        return len(text)


def capture_printing() -> None:
    sys.stdout = Printed(open(1, "wb", buffering=0, closefd=False))  # noqa: SIM115
    sys.stderr = Printed(open(2, "wb", buffering=0, closefd=False))  # noqa: SIM115


def finish_printing() -> None:
    """Sends a last line that has no line break, before this thread works for another instance."""
    if getattr(Printed._unfinished, "text", ""):
        sys.stdout.write("\n")
