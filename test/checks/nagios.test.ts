import { spawnSync } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { builtinsOf } from "../../src/agent/builtins.js";
import type { Mapping } from "../../src/integration/value.js";
import { runCheck } from "../../src/testing.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";

function run(folder: string, instance: Mapping, runs = 1) {
  const context = testContext(
    { "nagios.plugin_dirs": [folder] },
    { env: { PATH: process.env.PATH, API_KEY: "private" } },
  );
  return runCheck(builtinsOf(context).nagios!, instance, { runs });
}

function plugin(script: string) {
  const folder = tempFolder({ check_it: `#!/bin/sh\n${script}\n` });
  chmodSync(join(folder, "check_it"), 0o755);
  return folder;
}

const command = ["check_it"];
const verdict = async (script: string, instance: Mapping = {}) =>
  (await run(plugin(script), { command, ...instance })).serviceChecks[0];

describe("the nagios check", () => {
  it.each([
    [0, 0, 2],
    [1, 1, 1],
    [2, 2, 0],
    [3, 3, 3],
    [7, 3, 3],
  ])("takes exit code %d for %d, and inverted for %d", async (code, status, inverted) => {
    expect(await verdict(`echo OK; exit ${code}`)).toMatchObject({ name: "nagios.status", status });
    expect((await verdict(`echo OK; exit ${code}`, { invert: true }))?.status).toBe(inverted);
  });

  it("submits long output, and perfdata in base units", async () => {
    const folder = plugin(
      `cd "$(dirname "$0")"; echo x >> runs; echo "OK | time=250ms /=2KB"; echo "more | hits=$(wc -l < runs | tr -d ' ')0c"`,
    );
    const result = await run(folder, { name: "it", command }, 2);
    result.assertServiceCheck("nagios.status", { message: "OK\nmore", tags: ["command:check_it", "instance:it"] });
    result.assertMetric("nagios.time", { value: 0.25, withTags: ["unit:s"] });
    result.assertMetric("nagios.value", { value: 2048, withTags: ["label:/", "unit:B"] });
    result.assertMetric("nagios.hits", { value: 10, type: "count" });
  });

  it("passes each word as one argument, and none of the runner's secrets", async () => {
    const words = ["check_it", "a b; $(id)", "$ARG1$", 10];
    const { message } = (await verdict(`printf '[%s]' "$@" "$API_KEY"`, { command: words, args: ["* ?"] }))!;
    expect(message).toBe("[a b; $(id)][* ?][10][]");
  });

  it("shows standard error when there is no output", async () => {
    expect(await verdict("echo oops >&2; exit 1")).toMatchObject({
      status: 1,
      message: "(No output on stdout) stderr: oops",
    });
  });

  it("caps the output, without reading half a number", async () => {
    const result = await run(plugin(`printf 'OK |'; yes ' a=1234567' | head -n 20000 | tr -d '\\n'`), { command });
    result.assertMetric("nagios.a", { value: 1234567 });
  });

  it("kills the plugin's children at the timeout", async () => {
    const folder = plugin(`sleep 600 & echo $! > "$(dirname "$0")/child"; wait`);
    const result = await run(folder, { command, timeout: 2, invert: true });
    result.assertServiceCheck("nagios.status", { status: 2, message: "check_it timed out after 2 s" });
    const pid = Number(readFileSync(join(folder, "child"), "utf8"));
    await expect.poll(() => isRunning(pid)).toBe(false);
  });

  it.each([
    ["../sh", /outside nagios.plugin_dirs/],
    ["/bin/sh", /outside nagios.plugin_dirs/],
    ["check_none", /no plugin "check_none"/],
  ])("does not run %s", async (name, error) => {
    (await run(plugin(""), { command: [name] })).assertError(error);
  });

  it("asks for quotes around a word that YAML read as a boolean", async () => {
    await expect(run(plugin(""), { command: ["check_it", false] })).rejects.toThrow(/Item 2 .* quotes/);
  });
});

/** A zombie that no init process has reaped is not running. */
function isRunning(pid: number) {
  const { stdout } = spawnSync("ps", ["-o", "stat=", "-p", String(pid)], { encoding: "utf8" });
  return /^\s*[^Z\s]/.test(stdout ?? "");
}

const plugins = findPeer("check_snmp");
describe.skipIf(!plugins || !findPeer("snmpd"))("with the Monitoring Plugins", () => {
  const real = (words: Mapping[string][]) => run(dirname(plugins!), { command: words });

  it("reads check_disk, check_load and check_dummy", async () => {
    (await real(["check_disk", "-w", "0%", "-p", "/"])).assertMetric("nagios.value", {
      withTags: ["label:/", "unit:B"],
    });
    (await real(["check_load", "-w", "999,999,999", "-c", "999,999,999"])).assertMetric("nagios.load15");
    (await real(["check_dummy", 1, "two words"])).assertServiceCheck("nagios.status", {
      status: 1,
      message: "WARNING: two words",
    });
  });

  it("asks a real SNMP agent with check_snmp", async () => {
    const port = await freePort();
    const folder = tempFolder({ "snmpd.conf": `rocommunity s3cret 127.0.0.1\nsysServices 72\n` });
    const args = [
      "-f",
      "-Lo",
      "-C",
      "-c",
      join(folder, "snmpd.conf"),
      "-I",
      "-smux",
      `--persistentDir=${folder}`,
      `udp:127.0.0.1:${port},tcp:127.0.0.1:${port}`,
    ];
    onTestFinished((await startPeer(findPeer("snmpd")!, args, port)).stop);
    const result = await real([
      "check_snmp",
      "-H",
      "127.0.0.1",
      "-p",
      port,
      "-P",
      "2c",
      "-C",
      "s3cret",
      "-o",
      ".1.3.6.1.2.1.1.7.0",
      "-l",
      "services",
      "--perf-oids",
      "-w",
      50,
    ]);
    result.assertServiceCheck("nagios.status", { status: 1, message: /SNMP WARNING/ });
    expect(result.metrics.map(({ value }) => value)).toEqual([72]);
  });
});
