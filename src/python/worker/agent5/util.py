"""The part of Agent 5's `util` that checks import."""

from datadog_checks.base.utils.headers import headers
from datadog_checks.base.utils.platform import Platform

import datadog_agent

__all__ = ["Platform", "get_hostname", "headers"]


def get_hostname(_agent_config: object = None) -> str:
    return datadog_agent.get_hostname()
