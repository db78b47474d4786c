"""The worker's connection to its runner: lines of JSON on a socket of their own, which no `print` can disturb."""

from __future__ import annotations

import itertools
import json
import os
import threading
from collections.abc import Iterator
from queue import SimpleQueue
from typing import Any

DESCRIPTOR = 3

# What the runner sends first. `WorkerSettings` in protocol.ts has the fields.
settings: dict[str, Any] = {}

_encode = json.JSONEncoder(separators=(",", ":"), default=str, allow_nan=False, check_circular=False).encode
_sending = threading.Lock()
_request_numbers = itertools.count()
_replies: dict[int, SimpleQueue[dict[str, Any]]] = {}


def messages() -> Iterator[dict[str, Any]]:
    """Ends when the runner closes its side."""
    os.set_inheritable(DESCRIPTOR, False)
    with open(DESCRIPTOR, "rb", closefd=False) as lines:
        for line in lines:
            message = json.loads(line)
            if message["type"] == "reply":
                _replies.pop(message["request"]).put(message)
            else:
                yield message


def send(message: dict[str, Any]) -> None:
    line = memoryview(f"{_encode(message)}\n".encode())
    with _sending:
        while line:
            line = line[os.write(DESCRIPTOR, line) :]


def ask(message: dict[str, Any]) -> str:
    """Blocks the calling thread until the runner replies."""
    number = next(_request_numbers)
    replies = _replies[number] = SimpleQueue()
    send({**message, "request": number})
    reply = replies.get()
    if "error" in reply:
        raise RuntimeError(reply["error"])
    return str(reply["value"])


def snapshot(data: object) -> Any:
    """A copy that the check can no longer change. Data that JSON cannot hold fails here, at the check's own line."""
    return json.loads(_encode(data))
