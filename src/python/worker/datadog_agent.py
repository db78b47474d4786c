"""The module through which datadog-checks-base asks about its host, and uses the log and the persistent cache."""

from __future__ import annotations

import json
import re
import time
from typing import Any, NoReturn

from muster_worker import channel
from muster_worker import log as worker_log
from muster_worker.channel import settings, snapshot
from muster_worker.instance import find

# Integrations compare this with the releases that brought a feature, and send it in their User-Agent.
AGENT_VERSION = "7.57.0"
LOG_LINE = re.compile(r"(.*?) \| (\(.*?:\d+\)) \| (.*)", re.DOTALL)

_started_at = time.time()


def get_config(key: str) -> Any:
    return settings["agentConfig"].get(key)


def get_hostname() -> str:
    return str(settings["agentConfig"]["hostname"])


def get_clustername() -> str:
    return str(settings["agentConfig"]["cluster_name"])


def get_host_tags() -> str:
    return json.dumps({"system": settings["agentConfig"]["tags"]})


def get_version() -> str:
    return AGENT_VERSION


def get_process_start_time() -> float:
    return _started_at


def headers(*_args: object, http_host: str | None = None, **_kwargs: object) -> dict[str, str]:
    common = {"User-Agent": f"Datadog Agent/{AGENT_VERSION}", "Content-Type": "application/x-www-form-urlencoded"}
    return {**common, "Accept": "text/html, */*", **({"Host": http_host} if http_host else {})}


def tracemalloc_enabled() -> bool:
    return False


def log(message: str, level: int) -> None:
    parts = LOG_LINE.match(message)
    check_id, text = (parts[1], f"{parts[3]} {parts[2]}") if parts else ("", message)
    worker_log.send(find(check_id=check_id), level, text)


def set_check_metadata(check_id: str, name: str, value: object) -> None:
    find(check_id=check_id).add_call("metadata", name, str(value))


def set_external_tags(hosts: list[tuple[str, dict[str, list[str]]]]) -> None:
    for hostname, by_source in hosts:
        for source, tags in by_source.items():
            find().add_call("hostTags", hostname, source, list(tags))


def send_log(line: str, check_id: str) -> None:
    """It raises when the log has nowhere to go, so that the check does not move its cursor past it."""
    if not get_config("logs_enabled"):
        raise RuntimeError("The check sends logs, and no output takes them. Set outputs.json_lines.path.")
    find(check_id=check_id).add_call("log", snapshot(json.loads(line)))


def read_persistent_cache(key: str) -> str:
    instance = find()
    written = instance.cache_writes.get(key)
    return channel.ask({"type": "cache", "id": instance.number, "key": key}) if written is None else written


def write_persistent_cache(key: str, value: object) -> None:
    if not isinstance(value, str):
        raise TypeError("The persistent cache holds text. Use json.dumps(value).")
    find().cache_writes[key] = value


def report_issue(_check_name: str, report: str) -> None:
    issue = json.loads(report)
    find().warn(" ".join(filter(None, (issue.get("title") or issue["issue_name"], issue.get("description")))))


def resolve_issue(_issue_id: str) -> None:
    """An issue is a warning of the run that reported it, so it has already ended."""


def emit_agent_telemetry(*_args: object) -> None:
    """These are Datadog's statistics on its own Agent, and no data of the check."""


def obfuscate_sql(*_args: object, **_kwargs: object) -> NoReturn:
    raise RuntimeError("Only a Datadog Agent can obfuscate queries. Set needs_datadog_agent: true.")


obfuscate_sql_exec_plan = obfuscate_mongodb_string = obfuscate_sql
