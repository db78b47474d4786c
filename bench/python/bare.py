"""The baseline: `bare.py CHECK INSTANCES OPTIONS SECONDS` calls `run()` on every instance in turn, in one interpreter.

Submissions go to datadog-checks-base's own stub, which is emptied after each run. It prints its figures, and then
stays until its input closes, so that its memory can be read.
"""

from __future__ import annotations

import importlib
import itertools
import json
import sys
import time

from datadog_checks.base import AgentCheck
from datadog_checks.base.stubs import aggregator


def main(name: str, count: str, options: str, seconds: str) -> None:
    importlib.import_module(name)
    [check_class] = AgentCheck.__subclasses__()
    instances = [{**json.loads(options), "tags": [f"instance:i{n}", "team:bench"]} for n in range(int(count))]
    checks = [check_class(name, {}, [instance]) for instance in instances]

    def run(check: AgentCheck) -> None:
        if error := check.run():
            raise RuntimeError(error)
        aggregator.reset()

    for check in checks:
        run(check)
    began, cpu_before, runs = time.monotonic(), time.process_time(), 0
    for check in itertools.cycle(checks):
        run(check)
        runs += 1
        if time.monotonic() - began > float(seconds):
            break
    figures = {"runs": runs, "cpuS": time.process_time() - cpu_before, "wallS": time.monotonic() - began}
    print(json.dumps(figures), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main(*sys.argv[1:])
