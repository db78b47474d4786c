"""StackState's `AgentCheck`, on top of Datadog's, from which it was forked."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

from datadog_checks.base import AgentCheck as BaseCheck
from datadog_checks.base.errors import CheckException

import datadog_agent
from muster_worker.channel import snapshot
from muster_worker.instance import find

from .component_options import apply_options
from .identity import TopologyInstance
from .models import TopologyEventContext, from_model, to_data
from .streams import Data, Stream, with_streams


class AgentCheck(BaseCheck):  # type: ignore[no-untyped-call]
    INSTANCE_SCHEMA: Any = None
    STATE_FIELD_NAME = "state"

    get_hostname = staticmethod(datadog_agent.get_hostname)
    get_cluster_name = staticmethod(datadog_agent.get_clustername)
    get_config = staticmethod(datadog_agent.get_config)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.__key_tags: list[str] = []
        self.__in_snapshot = False
        # The base class calls `self.check`, and reports what that raises.
        vars(self)["check"] = partial(self.__run, self.check)

    def get_instance_key(self, instance: Any) -> TopologyInstance | None:
        return None

    def __run(self, check: Callable[[Any], None], options: Data) -> None:
        if options.get("collection_interval") not in (None, options.get("min_collection_interval")):
            find(self).warn('Muster does not read "collection_interval". Rename it to "min_collection_interval".')
        key = self.get_instance_key(self.__with_schema(options))
        self.__key_tags = key.tags() if key else []
        stored = datadog_agent.read_persistent_cache(self.__state_key())
        instance = self.__with_schema({**options, self.STATE_FIELD_NAME: json.loads(stored)} if stored else options)
        is_snapshot = key is not None and key.with_snapshots
        if is_snapshot:
            self.start_snapshot()
        check(instance)
        state = instance.get(self.STATE_FIELD_NAME)
        if stored or state is not None:
            self.commit_state(state)
        if is_snapshot:
            self.stop_snapshot()

    def __with_schema(self, options: Data) -> Any:
        schema = self.INSTANCE_SCHEMA
        if schema is None:
            return options
        if not hasattr(schema, "to_primitive"):
            return schema(**options)
        model = schema(options, strict=False)
        model.validate()
        return model

    def __state_key(self) -> str:
        """With an instance key, the state outlasts an edit of the other options."""
        return ":".join([self.name, *(self.__key_tags or [self.check_id]), "state"])

    def commit_state(self, state: Any, flush: bool = True) -> None:
        text = "" if state is None else json.dumps(from_model(state))
        datadog_agent.write_persistent_cache(self.__state_key(), text)

    def component(
        self,
        id: str,
        type: str,
        data: Data | None,
        streams: Sequence[Stream] | None = None,
        checks: Sequence[Data] | None = None,
    ) -> Data:
        require_text(id=id, type=type)
        data = element_data(data, streams, checks)
        apply_options(data, type, self.instance)
        data["tags"] = sorted({*data["tags"], *self.__key_tags})
        find(self).add_call("component", id, type, snapshot(data))
        return {"id": id, "type": type, "data": data}

    def relation(
        self,
        source: str,
        target: str,
        type: str,
        data: Data | None,
        streams: Sequence[Stream] | None = None,
        checks: Sequence[Data] | None = None,
    ) -> Data:
        require_text(source=source, target=target, type=type)
        data = element_data(data, streams, checks)
        find(self).add_call("relation", source, target, type, snapshot(data))
        return {"source_id": source, "target_id": target, "type": type, "data": data}

    def start_snapshot(self) -> None:
        self.__in_snapshot = True
        find(self).add_call("startSnapshot")

    def stop_snapshot(self) -> None:
        """A check may stop the snapshot that its key started, and many stop one in a `finally` that never started."""
        if self.__in_snapshot:
            find(self).add_call("stopSnapshot")
        self.__in_snapshot = False

    def service_check(self, name: str, status: int, tags: Any = None, *args: Any, **kwargs: Any) -> None:
        super().service_check(name, status, [*(tags or []), *self.__key_tags], *args, **kwargs)

    def event(self, event: Any) -> Any:
        fields: Data = to_data(event)
        if "context" in fields:
            fields["context"] = to_data(TopologyEventContext(**fields["context"]))
        if kind := fields.get("event_type") or fields.get("source_type_name"):
            fields.update(event_type=kind, source_type_name=kind)
        super().event(fields)
        return fields

    def raw(self, *_args: object, **_kwargs: object) -> NoReturn:
        raise CheckException("Muster cannot deliver raw metrics, which have a time of their own. Use gauge().")

    def delete(self, _identifier: str) -> NoReturn:
        raise CheckException("Muster cannot delete one element of a topology. Leave it out of the next snapshot.")


def require_text(**arguments: object) -> None:
    """The runner would refuse these too, but could not point at the check's line."""
    for name, value in arguments.items():
        if not isinstance(value, str) or not value:
            raise ValueError(f"The {name} must be text that is not empty, not {value!r}.")


def element_data(data: object, streams: Sequence[Stream] | None, checks: Sequence[Data] | None) -> Data:
    plain = to_data(data or {})
    if not isinstance(plain, dict):
        raise ValueError(f"The data must be a dictionary, not {type(data).__name__}.")
    return dict(to_data(with_streams(plain, streams or [], checks or [])))
