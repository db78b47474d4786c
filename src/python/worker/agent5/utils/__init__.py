"""Agent 5's `utils`, as far as it moved into datadog-checks-base."""

from muster_worker.aliases import add_aliases

MOVED = ("containers", "platform", "subprocess_output", "tailfile", "timeout")

add_aliases(
    __name__,
    {"timer": "datadog_checks.base.checks.libs.timer", **{name: f"datadog_checks.base.utils.{name}" for name in MOVED}},
    "If it is your own, add it to checks.d. If it is a part of Agent 5, port the check to datadog_checks.base.",
)
