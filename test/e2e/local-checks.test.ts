import { rmSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { killAll, startAgent, startRunner } from "../support/muster.js";
import { startTarget } from "../support/target.js";

afterEach(killAll);

const file = (name: string, url: string, rest = {}) =>
  JSON.stringify({ ...rest, instances: [{ name, url: `${url}/${name}`, min_collection_interval: 1 }] });

it("undispatched files have states and reactions, and the loss of the only runner is one notice", async () => {
  const [target, receiver] = [await startTarget(), await startReceiver()];
  const root = tempFolder({
    "conf.d/http_check.d/own.yaml": file("own", target.url),
    "conf.d/http_check.d/shared.yaml": file("shared", target.url, { cluster_check: true }),
    "vm.d/http_check.yaml": file("disk", target.url),
    "muster.yaml": JSON.stringify({
      reactions: [{ type: "webhook", url: receiver.url }],
      cluster_checks: { unscheduled_check_threshold: 3 },
    }),
  });
  const state = join(root, "state");
  const agent = await startAgent(state, [], { cwd: root });
  const startVm = () => startRunner(state, "vm1", ["--confd", join(root, "vm.d")]);
  const runner = await startVm();
  const rows = async () =>
    (await agent.get("/muster/v1/placements")).placements
      .flatMap(({ check, name, state }) => (check === "http_check" ? `${name} ${state}` : []))
      .sort();
  const heard = () => receiver.bodies.map(({ summary }) => summary.replace(/( after|, seen from) .*/, "")).sort();
  await expect.poll(rows).toEqual(["disk ok", "own ok", "shared ok"]);
  // A loaded machine may have started the runner later than the threshold allows.
  await expect.poll(() => receiver.bodies.length % 2).toBe(0);
  receiver.bodies.length = 0;

  target.status = 503;
  await expect.poll(heard).toEqual(["disk on vm1 is CRITICAL", "own is CRITICAL", "shared is CRITICAL"]);
  expect((await agent.cli("alerts", "recheck", "vm1/disk")).code).toBe(0);
  receiver.bodies.length = 0;
  target.status = 200;
  await expect.poll(heard).toEqual(["disk on vm1 is OK again", "own is OK again", "shared is OK again"]);

  receiver.bodies.length = 0;
  await runner.stop("SIGKILL");
  await expect.poll(rows).toEqual(["disk unknown", "own ok", "shared unknown"]);
  await expect.poll(heard).toEqual(["checks without a runner is UNKNOWN"]);
  expect((await agent.cli("alerts")).stdout).toMatch(/UNKNOWN +shared/);
  await startVm();
  await expect.poll(heard).toEqual(["checks without a runner is OK again", "checks without a runner is UNKNOWN"]);
});

it("the last good version of a broken or empty file outlasts a restart, until the file says otherwise", async () => {
  const target = await startTarget();
  const host = { name: "web1", address: "127.0.0.1", templates: ["site"] };
  const root = tempFolder({
    "conf.d/http_check.d/typo.yaml": file("typo", target.url, { cluster_check: true }),
    "conf.d/http_check.d/empty.yaml": file("empty", target.url),
    "conf.d/http_check.d/gone.yaml": file("gone", target.url, { cluster_check: true }),
    "conf.d/http_check.d/host.yaml": file("host", `http://$HOSTADDRESS$:${target.port}`, { ad_identifiers: ["site"] }),
    "hosts.d/all.yaml": JSON.stringify(host),
    "vm.d/http_check.yaml": file("vm", target.url),
  });
  const state = join(root, "state");
  const start = async () =>
    [
      await startAgent(state, [], { cwd: root }),
      await startRunner(state, "vm1", ["--confd", join(root, "vm.d")]),
    ] as const;
  let [agent, runner] = await start();
  await target.visited(["/typo", "/empty", "/gone", "/host", "/vm"]);
  await runner.stop();
  await agent.stop();

  const broken = "instances: [{";
  writeFiles(root, {
    "conf.d/http_check.d/typo.yaml": broken,
    "conf.d/http_check.d/empty.yaml": "",
    "hosts.d/all.yaml": broken,
    "vm.d/http_check.yaml": broken,
  });
  rmSync(join(root, "conf.d/http_check.d/gone.yaml"));
  [agent, runner] = await start();
  const loaded = async () =>
    (await agent.get("/muster/v1/configcheck")).configs.map(({ instances }) => instances[0].instance.name).sort();
  await expect.poll(loaded).toEqual(["empty", "host", "typo"]);
  await target.visited(["/typo", "/empty", "/host", "/vm"], 3);
  expect((await agent.cli("configcheck")).stdout).toMatch(
    /empty\.yaml.*It is empty.*The last good version stays in use/s,
  );

  writeFiles(root, { "conf.d/http_check.d/empty.yaml": "instances: []", "hosts.d/all.yaml": "[]" });
  await expect.poll(loaded).toEqual(["typo"]);
});
