"""The module through which datadog-checks-base submits. The runner aggregates, as it does for its own checks."""

from __future__ import annotations

from logging import WARNING
from math import isfinite
from time import monotonic
from typing import Any

from muster_worker import log
from muster_worker.channel import snapshot
from muster_worker.instance import MAX_SUBMISSIONS, find

# `sampleKinds` in protocol.ts has the same order.
GAUGE, RATE, COUNT, MONOTONIC_COUNT, COUNTER, HISTOGRAM, HISTORATE = range(7)

# The database integrations send these two even without Database Monitoring. They only describe the check to Datadog.
INVENTORY_TRACKS = ("dbm-metadata", "dbm-health")


def submit_metric(
    check: object,
    check_id: str,
    mtype: int,
    name: str,
    value: float,
    tags: list[str],
    hostname: str,
    flush_first_value: bool = False,
) -> None:
    instance = find(check, check_id)
    if len(instance.samples) >= MAX_SUBMISSIONS:
        instance.overflow()
    elif isfinite(value):
        taken_at = monotonic() if mtype in (RATE, HISTORATE) else 0
        instance.samples.append([mtype, name, value, tags or [], hostname, flush_first_value, taken_at])


def submit_histogram_bucket(
    check: object,
    check_id: str,
    name: str,
    value: int,
    lower_bound: float,
    upper_bound: float,
    monotonic: bool,
    hostname: str,
    tags: list[str],
    flush_first_value: bool = False,
) -> None:
    # JSON has no infinity, so bounds travel as text.
    lower, upper = (str(float(bound)).replace("inf", "Infinity") for bound in (lower_bound, upper_bound))
    options = {"tags": tags, "hostname": hostname, "monotonic": bool(monotonic), "flushFirstValue": flush_first_value}
    find(check, check_id).add_call("bucket", name, value, lower, upper, options)


# The runner keeps a baseline for each pair of bounds in any case.
submit_histogram_bucket_multi = submit_histogram_bucket


def submit_service_check(
    check: object, check_id: str, name: str, status: int, tags: list[str], hostname: str, message: str
) -> None:
    if status not in (0, 1, 2, 3):
        raise ValueError(f"The status of {name} must be AgentCheck.OK, WARNING, CRITICAL or UNKNOWN (0 to 3).")
    options = {"tags": tags, "hostname": hostname, "message": message}
    find(check, check_id).add_call("serviceCheck", name, int(status), options)


def submit_event(check: object, check_id: str, event: dict[str, Any]) -> None:
    find(check, check_id).add_call("event", snapshot(event))


def submit_event_platform_event(check: object, check_id: str, raw_event: object, event_type: str) -> None:
    instance = find(check, check_id)
    if event_type in INVENTORY_TRACKS:
        if event_type not in instance.dropped_tracks:
            log.send(instance, WARNING, f"Its {event_type} events are not sent. Only Database Monitoring reads them.")
        instance.dropped_tracks.add(event_type)
    else:
        instance.refusal = (
            f"The check sends {event_type} events, which only a Datadog Agent can deliver. "
            "Turn that feature off, or set needs_datadog_agent: true to leave the instance to a Datadog Agent."
        )
