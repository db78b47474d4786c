"""Streams, and the health checks on them. They are data of a component or a relation. Muster evaluates none."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any

Data = dict[str, Any]

HealthState = Enum(  # type: ignore[misc]
    "HealthState",
    {name: name for name in ("UNKNOWN", "CLEAR", "DISABLED", "DEVIATING", "FLAPPING", "CRITICAL")},
    type=str,
)


class Stream:
    # The key of the component's data that lists streams of this kind.
    section: str

    def __init__(self, name: str, conditions: Data) -> None:
        self.name = name
        self.identifier = str(uuid.uuid4())
        pairs = [{"key": key, "value": conditions[key]} for key in sorted(conditions)]
        self.fields: Data = {"name": name, "conditions": pairs}


class EventStream(Stream):
    section = "events"


class ServiceCheckStream(Stream):
    section = "service_checks"


class MetricStream(Stream):
    section = "metrics"

    def __init__(
        self,
        name: str,
        metric_field: str,
        conditions: Data,
        unit_of_measure: str | None = None,
        aggregation: str | None = None,
        priority: str | None = None,
    ) -> None:
        super().__init__(name, conditions)
        self.fields.update(
            metric_field=metric_field, unit_of_measure=unit_of_measure, aggregation=aggregation, priority=priority
        )


def builder(kind: str, parameters: str, **defaults: object) -> Callable[..., Data]:
    """A function with these parameters, which returns its arguments as a health check of that kind."""
    required = parameters.split()
    names = [*required, "description", "remediation_hint", *defaults]
    stored_as = {"success_stream_id": "denominator_stream_id", "failed_stream_id": "numerator_stream_id"}

    def build(*args: object, **named: object) -> Data:
        given = {**dict(zip(names, args)), **named}
        if len(args) > len(names) or not set(required) <= set(given) <= set(names):
            raise TypeError(f"This health check takes {', '.join(names)}. The first {len(required)} are required.")
        fields = {stored_as.get(name, name): value for name, value in given.items() if value is not None}
        return {**defaults, **fields, f"is_{kind}_check": True}

    return build


def on_metrics(kind: str, streams: str = "stream_id", more: str = "") -> Callable[..., Data]:
    return builder(f"metric_{kind}", f"{streams} name deviating_value critical_value {more}", max_window=300_000)


class HealthChecks:
    @staticmethod
    def custom_health_check(name: str, check_arguments: Data) -> Data:
        return {**check_arguments, "name": name}


class MetricHealthChecks(HealthChecks):
    maximum_average = staticmethod(on_metrics("maximum_average"))
    minimum_average = staticmethod(on_metrics("minimum_average"))
    maximum_last = staticmethod(on_metrics("maximum_last"))
    minimum_last = staticmethod(on_metrics("minimum_last"))
    maximum_percentile = staticmethod(on_metrics("maximum_percentile", more="percentile"))
    minimum_percentile = staticmethod(on_metrics("minimum_percentile", more="percentile"))
    maximum_ratio = staticmethod(on_metrics("maximum_ratio", "denominator_stream_id numerator_stream_id"))
    failed_ratio = staticmethod(on_metrics("failed_ratio", "success_stream_id failed_stream_id"))


class EventHealthChecks(HealthChecks):
    use_tag_as_health = staticmethod(builder("event_tag_as_health", "stream_id name tag_name"))
    contains_key_value = staticmethod(
        builder(
            "event_contains_key_value",
            "stream_id name contains_key contains_value found_health_state missing_health_state",
        )
    )


class ServiceCheckHealthChecks:
    service_check_health = staticmethod(builder("service_check_health", "stream_id name"))


def with_streams(data: Data, streams: Sequence[Stream], checks: Sequence[Data]) -> Data:
    """Within an element the streams are numbered -1, -2 and so on, and its health checks refer to those numbers."""
    numbers = {stream.identifier: -position for position, stream in enumerate(streams, 1)}
    result = dict(data)
    for stream in streams:
        described = {**stream.fields, "stream_id": numbers[stream.identifier]}
        result[stream.section] = [*result.get(stream.section, []), described]
    for check in checks:
        references = {key: value for key, value in check.items() if key.endswith("stream_id")}
        if not set(references.values()) <= set(numbers):
            raise ValueError(f'The health check "{check.get("name")}" refers to a stream that is not in streams.')
        numbered = {**check, **{key: numbers[value] for key, value in references.items()}}
        result["checks"] = [*result.get("checks", []), numbered]
    return result
