"""An Agent tells checks here how to reach its node's kubelet. Muster keeps no such connection."""

from __future__ import annotations


def get_connection_info() -> dict[str, str]:
    return {"err": "Muster has no connection to the kubelet. Run this check on the node's Datadog Agent."}
