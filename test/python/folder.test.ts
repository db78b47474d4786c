import { chmodSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { python } from "../support/python.js";
import { moduleWith, pythonRunner } from "./harness.js";

/** It reports `value`, and how often its object has run. */
const counting = (value: string, head = "") =>
  head + moduleWith(`self.runs = getattr(self, "runs", 0) + 1\nself.warning(f"{${value}} {self.runs}")`);

describe.skipIf(!python)("Python files in checks.d", () => {
  it("are offered as modules and as packages, beside the installed integrations", async () => {
    const { collector, instance, catalog } = await pythonRunner({
      "my-check.py": counting("1"),
      "pack/__init__.py": "from .check import TestCheck",
      "pack/check.py": counting("2"),
      "json.py": counting("json.dumps(3)", "import json\n"),
      "_helper.py": "",
      "test_pack.py": "",
      "empty.py": "from datadog_checks.base import AgentCheck",
    });
    expect(collector.pythonCheckNames().toSorted()).toEqual(["empty", "json", "my-check", "pack", "uwsgi_stats"]);
    const runs = await Promise.all(["my-check", "pack", "json"].map((name) => instance(name).run()));
    expect(runs.map(({ warnings, error }) => error ?? warnings[0])).toEqual(["1 1", "2 1", "3 1"]);
    expect((await instance("empty").run()).error).toMatch(/empty\.py defines no check/);
    expect(catalog.problems()).toEqual([]);
  });

  it.each([
    ["a byte-order mark and CRLF", Buffer.from(`\uFEFF${counting("'é'")}`.replaceAll("\n", "\r\n"))],
    ["a declared code page", Buffer.from(counting("'é'", "# coding: latin-1\n"), "latin1")],
  ])("are read with %s", async (_what, bytes) => {
    const { instance } = await pythonRunner({ "mine.py": bytes });
    expect((await instance("mine").run()).warnings).toEqual(["é 1"]);
  });

  it.each([
    ["UTF-16", Buffer.from(`\uFEFF${counting("1")}`, "utf16le"), /Save it as UTF-8/],
    ["Python 2", Buffer.from('import os\nprint "hello"\n'), /^Line 2 is not valid Python: Missing parentheses/],
  ])("in %s are a problem that names the cause", async (_what, bytes, message) => {
    const { catalog, folder, instance } = await pythonRunner({ "mine.py": bytes });
    const source = `file:${folder}/mine.py`;
    expect(catalog.problems()).toEqual([{ severity: "error", source, message: expect.stringMatching(message) }]);
    expect((await instance("mine").run()).error).toBeDefined();
  });

  it("are followed: an edit restarts the checks that import the file, and no other", async () => {
    const { instance, folder, collector } = await pythonRunner(
      {
        "shared.py": "VALUE = 'old'",
        "user.py": counting("VALUE", "from shared import VALUE\n"),
        "other.py": counting("0"),
      },
      { "python.workers": 1 },
    );
    const [user, other] = [instance("user"), instance("other")];
    expect([(await user.run()).warnings, (await other.run()).warnings]).toEqual([["old 1"], ["0 1"]]);
    writeFiles(folder, { "shared.py": "VALUE = 'new'", "added.py": counting("5") });
    await expect.poll(() => collector.pythonCheckNames()).toContain("added");
    await expect.poll(async () => (await user.run()).warnings).toEqual(["new 1"]);
    expect([(await other.run()).warnings, (await instance("added").run()).warnings]).toEqual([["0 2"], ["5 1"]]);
    rmSync(join(folder, "added.py"));
    await expect.poll(() => collector.pythonCheckNames()).not.toContain("added");
  });

  it("keep their last good version through a broken edit", async () => {
    const { instance, folder, catalog } = await pythonRunner({ "mine.py": counting("1") }, { "python.workers": 1 });
    const { run } = instance("mine");
    await run();
    writeFiles(folder, { "mine.py": "def broken(:" });
    await expect.poll(() => catalog.problems()[0]?.message).toMatch(/^Line 1 .* keep the last version/);
    expect((await run()).warnings).toEqual(["1 2"]);
    writeFiles(folder, { "mine.py": counting("2", "import no_such_library\n") });
    await expect.poll(() => catalog.problems()).toEqual([]);
    expect((await run()).warnings).toEqual(["1 1", expect.stringMatching(/last version .* 'no_such_library'/)]);
    writeFiles(folder, { "mine.py": counting("3") });
    await expect.poll(async () => (await run()).warnings).toEqual(["3 1"]);
  });

  it("do not hide a built-in check or an integration", async () => {
    const { catalog } = await pythonRunner({ "tls.py": counting("1"), "uwsgi_stats.py": counting("1") });
    expect(catalog.problems().map(({ message }) => message)).toEqual([
      expect.stringContaining('Another check is named "tls"'),
      expect.stringContaining('Another check is named "uwsgi_stats"'),
    ]);
  });
});

describe.skipIf(!python)("an installed integration", () => {
  /** A runner whose interpreter also has a `tcp_check`, and a package with no code as JMX integrations have. */
  async function withIntegrations(allowed: string[] = []) {
    const site = tempFolder({
      "datadog_checks/tcp_check/__init__.py": moduleWith('self.warning("in Python")'),
      "datadog_checks/kafka/__init__.py": "from .__about__ import __version__",
      "datadog_checks/kafka/__about__.py": "__version__ = '1'",
    });
    writeFiles(site, { python: `#!/bin/sh\nPYTHONPATH=${site} exec ${python} "$@"\n` });
    chmodSync(join(site, "python"), 0o755);
    return pythonRunner({}, { "python.command": join(site, "python"), "annotations.allowed_python_checks": allowed });
  }
  const target = { name: "a", host: "127.0.0.1", port: 1 };
  type Runner = Awaited<ReturnType<typeof withIntegrations>>;
  const isInPython = async ({ instance }: Runner, options: Mapping, tenant = "") =>
    (await instance("tcp_check", { ...target, ...options }, { tenant }).run()).warnings.includes("in Python");

  it("takes the instances that the built-in check would not run exactly", async () => {
    const runner = await withIntegrations();
    expect(runner.collector.pythonCheckNames()).toEqual(["tcp_check", "uwsgi_stats"]);
    const cases = [{}, { option_of_next_year: 1 }, { loader: "python" }, { loader: "core", option_of_next_year: 1 }];
    expect(await Promise.all(cases.map((options) => isInPython(runner, options)))).toEqual([false, true, true, false]);
  });

  it("runs for a tenant only if it is listed", async () => {
    const [closed, open] = await Promise.all([withIntegrations(), withIntegrations(["tcp_check"])]);
    const asks = { loader: "python" };
    expect([await isInPython(closed, asks, "shop"), await isInPython(open, asks, "shop")]).toEqual([false, true]);
    const { error } = await open.instance("uwsgi_stats", {}, { tenant: "shop" }).run();
    expect(error).toContain("annotations.allowed_python_checks");
  });
});

describe("with no Python", () => {
  it("a Python file is a warning, and its check says what to install", async () => {
    const { catalog, instance } = await pythonRunner(
      { "mine.py": "" },
      { "python.command": "" },
      { PATH: tempFolder() },
    );
    const advice = expect.stringContaining('pip install "datadog-checks-base[deps]"');
    expect(catalog.problems()).toEqual([expect.objectContaining({ severity: "warning", message: advice })]);
    expect((await instance("mine").run()).error).toEqual(advice);
  });

  it("nothing is said unless a file or a setting asks for it", async () => {
    const unasked = await pythonRunner({}, { "python.command": "" }, { PATH: tempFolder() });
    expect(unasked.catalog.problems()).toEqual([]);
    const asked = await pythonRunner({}, { "python.command": "/no/such/python" });
    expect(asked.catalog.problems()).toEqual([
      { severity: "error", source: "setting:python.command", message: expect.stringContaining("does not exist") },
    ]);
  });
});
