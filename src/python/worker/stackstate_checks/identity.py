"""How StackState names an instance, and the things that it finds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class TopologyInstance:
    """Muster keeps a topology for each instance anyway, so the key only gives tags, and a name to the state."""

    type: str
    url: str
    with_snapshots: bool = False

    def tags(self) -> list[str]:
        return [f"integration-type:{self.type}", f"integration-url:{self.url}"]

    def to_dict(self) -> dict[str, str]:
        return {"type": self.type, "url": self.url}


class AgentIntegrationInstance(TopologyInstance):
    def __init__(self, integration: str, name: str) -> None:
        super().__init__(integration, name)
        self.integration, self.name = integration, name


def urn_of(kind: str) -> Callable[..., str]:
    return lambda *parts: f"urn:{kind}:/" + ":".join(map(str, parts))


class Identifiers:
    create_host_identifier = staticmethod(urn_of("host"))
    create_process_identifier = staticmethod(urn_of("process"))
    create_container_identifier = staticmethod(urn_of("container"))
    create_trace_service_identifier = staticmethod(urn_of("service"))
    create_trace_service_instance_identifier = staticmethod(urn_of("service-instance"))

    @staticmethod
    def create_custom_identifier(identifier_namespace: str, identifier: object) -> str:
        return urn_of(identifier_namespace)(identifier)

    @staticmethod
    def append_lowercase_identifiers(identifiers: list[str]) -> list[str]:
        kinds = tuple(f"urn:{kind}:/" for kind in ("host", "process", "container", "service", "service-instance"))
        return identifiers + [urn.lower() for urn in identifiers if urn.startswith(kinds) and urn != urn.lower()]
