"""The names that a StackState check may import."""

# ruff: noqa: F401
from datadog_checks.base.config import is_affirmative
from datadog_checks.base.errors import CheckException, ConfigurationError
from datadog_checks.base.utils.common import ensure_bytes as ensure_string
from datadog_checks.base.utils.common import ensure_unicode

from .agent_check import AgentCheck
from .identity import AgentIntegrationInstance, Identifiers, TopologyInstance
from .models import AnyUrlStr, Event, ForgivingBaseModel, SourceLink, StrictBaseModel, TopologyEventContext
from .streams import (
    EventHealthChecks,
    EventStream,
    HealthState,
    MetricHealthChecks,
    MetricStream,
    ServiceCheckHealthChecks,
    ServiceCheckStream,
)

StackPackInstance = TopologyInstance
to_string = ensure_unicode
