"""`from checks import AgentCheck`, the dialect of Datadog's Agent 5 and of Server Density's agent."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NoReturn

from datadog_checks.base import AgentCheck as BaseCheck
from datadog_checks.base.errors import CheckException

from muster_worker.aliases import add_aliases
from muster_worker.instance import find

__all__ = ["AgentCheck", "CheckException"]

LIBS = "datadog_checks.base.checks.libs"

add_aliases(
    __name__,
    {"libs": LIBS, "libs.thread_pool": f"{LIBS}.thread_pool"},
    "That is a part of Agent 5 itself. Port the check to datadog_checks.base.",
)


class OptionalInstances(type):
    """Agent 5 also ran a check whose constructor has no parameter for its instances."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        parameters = inspect.signature(cls.__init__).parameters  # type: ignore[misc]
        if "instances" not in parameters and all(each.kind != each.VAR_KEYWORD for each in parameters.values()):
            kwargs.pop("instances", None)
        return super().__call__(*args, **kwargs)


class AgentCheck(BaseCheck, metaclass=OptionalInstances):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # Many checks do not pass their instances on, and the base class cannot run without one.
        given = dict(zip(("name", "init_config", "agentConfig", "instances"), args), **kwargs)
        if isinstance(given.get("agentConfig"), list):
            given["instances"] = given.pop("agentConfig")
        given["instances"] = given.get("instances") or [find().spec.get("instance", {})]
        super().__init__(**given)

    def instance_count(self) -> int:
        return len(self.instances)

    @staticmethod
    def read_config(
        instance: Any, key: str, message: str | None = None, cast: Callable[[Any], Any] | None = None
    ) -> Any:
        value = instance.get(key)
        if value is None:
            raise CheckException(message or f'The instance lacks the option "{key}".')
        return cast(value) if cast else value

    def gauge(self, *args: Any, **options: Any) -> None:
        super().gauge(*args, **self.__modernize(options))

    def service_check(self, *args: Any, **options: Any) -> None:
        # Agent 5 had a timestamp where the hostname is now.
        if len(args) > 3 and isinstance(args[3], (int, float)):
            options.update(zip(("timestamp", "hostname", "check_run_id", "message"), args[3:]))
            args = args[:3]
        super().service_check(*args, **self.__modernize(options))

    def service_metadata(self, meta_name: str, value: object) -> None:
        find(self).add_call("metadata", meta_name, str(value))

    def set(self, *_args: object, **_kwargs: object) -> NoReturn:
        raise CheckException("Muster has no metrics of the type set. Count the distinct values, and submit a gauge.")

    def stop(self) -> None:
        """A check overrides this to clean up."""

    def cancel(self) -> None:
        self.stop()

    def __modernize(self, options: dict[str, Any]) -> dict[str, Any]:
        """Later Agents kept this import with today's signatures, so a check may use the keywords of either time."""
        options.pop("check_run_id", None)
        if options.pop("timestamp", None) is not None:
            find(self).warn("The timestamps that it gives are not kept. Its data has the time of the run.")
        if isinstance(options.get("message"), Exception):
            options["message"] = str(options["message"])
        return {"name" if key in ("metric", "check_name") else key: value for key, value in options.items()}
