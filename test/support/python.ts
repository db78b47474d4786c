import { spawnSync } from "node:child_process";

/**
 * A Python that has the packages of test/python/requirements.txt, for `describe.skipIf(!python)`. TEST_PYTHON names it.
 * CI sets REQUIRE_PEERS, under which a missing one fails the suite instead of skipping it.
 */
export const python = findPython();

/** The variables with which a `muster` process uses it. Other tests turn Python off, which spares them a scan. */
export const pythonEnv = { MUSTER_PYTHON_ENABLED: "true", MUSTER_PYTHON_COMMAND: python ?? "" };

function findPython(): string | undefined {
  const command = process.env.TEST_PYTHON;
  if (command && spawnSync(command, ["-c", "import datadog_checks.base"]).status === 0) return command;
  if (command || process.env.REQUIRE_PEERS) throw new Error("TEST_PYTHON names no Python with datadog-checks-base");
  return undefined;
}
