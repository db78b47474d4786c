"""The part of Agent 5's `config` that checks import."""

from datadog_checks.base.config import is_affirmative as _is_affirmative

__all__ = ["_is_affirmative"]
