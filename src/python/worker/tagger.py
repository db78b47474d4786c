"""An Agent looks the tags of containers and pods up here. Muster has no such store."""

from __future__ import annotations

from muster_worker.instance import find

LOW, ORCHESTRATOR, HIGH = range(3)


def tag(_entity: str, _cardinality: int) -> list[str]:
    find().warn("It lacks the tags of containers and pods that it looks up. For those, set needs_datadog_agent: true.")
    return []


get_tags = tag
