"""StackState's dialect. Its library has the same names under several paths, and here all of them lead to api.py."""

from pkgutil import extend_path

from muster_worker.aliases import add_aliases

# An installed StackState integration is a package inside this one. The real library must stay hidden all the same,
# because without a StackState Agent it submits topology to a stub.
__path__ = extend_path(__path__, __name__)

API = f"{__name__}.api"
BASE = "datadog_checks.base"
REFUSAL = (
    "It runs StackState's AgentCheck with topology, streams, events and state. "
    "Health streams, the version 2 classes and the rest need a StackState Agent."
)
SHARED = ("containers", "date", "headers", "platform", "subprocess_output", "tailfile", "timeout")
OWN = ("common", "identifiers", "telemetry", "validations_utils")
MODULES = {
    "checks": API,
    "checks.base": API,
    "config": f"{BASE}.config",
    "errors": f"{BASE}.errors",
    "utils": f"{BASE}.utils",
    **{f"utils.{name}": f"{BASE}.utils.{name}" for name in SHARED},
    **{f"utils.{name}": API for name in OWN},
}

add_aliases(f"{__name__}.base", {"": API, **MODULES}, REFUSAL)
for top in ("checks", "config", "errors", "utils"):
    inside = {name.partition(".")[2]: target for name, target in MODULES.items() if name.partition(".")[0] == top}
    add_aliases(f"{__name__}.{top}", inside, REFUSAL)
