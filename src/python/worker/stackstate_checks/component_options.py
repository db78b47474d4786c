"""The tags and the options with which users of StackState place a component and give it more identifiers."""

from __future__ import annotations

from typing import Any

from .streams import Data


def apply_options(data: Data, component_type: str, instance: Data) -> None:
    """A tag of the component, such as `stackstate-layer:Hosts`, beats the instance's option of that name."""
    tags = data.setdefault("tags", [])

    def take(name: str) -> Any:
        for tag in tags:
            if tag.startswith(f"stackstate-{name}:"):
                tags.remove(tag)
                return tag.partition(":")[2]
        return instance.get(f"stackstate-{name}")

    identifiers = list(data.get("identifiers", []))
    if mapping := instance.get("identifier_mappings", {}).get(component_type):
        field: Any = data
        for key in mapping["field"].split("."):
            field = field.get(key) if isinstance(field, dict) else None
        identifiers.append(field and f"{mapping.get('prefix', '')}{field}")
    identifiers += [*(take("identifiers") or "").replace(",", " ").split(), take("identifier")]
    environment = take("environment")
    found = {
        "identifiers": list(filter(None, identifiers)),
        "layer": take("layer"),
        "domain": take("domain"),
        "environments": environment and [environment],
    }
    data.update({key: value for key, value in found.items() if value})
