"""Computes for some tens of milliseconds."""

from __future__ import annotations

from typing import Any

from datadog_checks.base import AgentCheck


class SpinCheck(AgentCheck):
    def check(self, instance: dict[str, Any]) -> None:
        self.gauge("spin.sum", sum(n * n % 7 for n in range(1_500_000)), tags=instance["tags"])
