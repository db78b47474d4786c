"""Agent 5's base for probes. It ran them in a pool of threads; here each instance has a thread already."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from datadog_checks.base.checks.network import Status

from . import AgentCheck

__all__ = ["EventType", "NetworkCheck", "Status"]


class EventType:
    DOWN = "servicecheck.state_change.down"
    UP = "servicecheck.state_change.up"


class NetworkCheck(AgentCheck):
    """Unlike the class of this name in datadog-checks-base, it lets an exception in `_check` fail the run."""

    STATUS_TO_SERVICE_CHECK: ClassVar = {Status.UP: 0, Status.WARNING: 1, Status.CRITICAL: 2, Status.DOWN: 2}

    # A subclass defines these two.
    _check: Callable[[Any], Any]
    report_as_service_check: Callable[..., None]

    def check(self, instance: Any) -> None:
        found = self._check(instance)
        for name, status, message in [(None, *found)] if isinstance(found, tuple) else found or []:
            self.report_as_service_check(name, status, instance, message)
        if hasattr(self, "_create_status_event") and not instance.get("skip_event"):
            self.warning("It sends service checks, and no events for their changes. Set skip_event: true.")
