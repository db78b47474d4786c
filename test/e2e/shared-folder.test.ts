import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { tempFolder } from "../support/folders.js";
import { type Agent, killAll, startAgent } from "../support/muster.js";

afterEach(killAll);

/** A host name and a network of its own, with no way out. */
const setUp = 'echo "$0" >/proc/sys/kernel/hostname && ip link set lo up && exec "$@"';
const machine = (name: string) => ["unshare", "--map-root-user", "--uts", "--net", "sh", "-c", setUp, name];
const canUnshare = spawnSync("env", [...machine("probe"), "true"]).status === 0;
if (!canUnshare && process.env.REQUIRE_PEERS)
  throw new Error("unshare cannot make a network, and REQUIRE_PEERS is set");

const leads = /Dispatching checks/;
const untilLeading = (agent: Agent) => expect.poll(agent.stderr).toMatch(leads);

function machines(env: Record<string, string>) {
  const cwd = tempFolder({ "conf.d/.keep": "" });
  const settings = { DD_CLUSTER_CHECKS_WARMUP_DURATION: "0", ...env };
  return (name: string, port: number) =>
    startAgent(join(cwd, "state"), ["--port", String(port)], { cwd, env: settings, wrapper: machine(name) });
}

describe.skipIf(!canUnshare)("two machines on one state folder", () => {
  it("have one leader, which the other replaces when it freezes, and which then steps down", async () => {
    const start = machines({ DD_LEADER_LEASE_DURATION: "4", MUSTER_CLUSTER_AGENT_ADVERTISE_HOST: "10.244.0.1" });
    const a = await start("a", 5005);
    await untilLeading(a);
    const b = await start("b", 5006);
    await expect.poll(b.stderr).toContain("on another machine, or in another container, holds this state folder");
    expect(b.stderr()).not.toMatch(leads);
    expect(readFileSync(join(a.stateDir, "agent.json"), "utf8")).toContain(a.url);

    a.child.kill("SIGSTOP");
    await untilLeading(b);
    a.child.kill("SIGCONT");
    await expect.poll(a.stderr).toMatch(/Stepping down[\s\S]*Standing by/);
    await b.stop("SIGKILL");
    await expect.poll(a.stderr).toMatch(/Standing by[\s\S]*Dispatching checks/);
  });

  it("refuse a second agent that could not reach the first, and pass the folder on at a stop", async () => {
    const start = machines({ DD_LEADER_LEASE_DURATION: "40" });
    const a = await start("a", 5005);
    await untilLeading(a);
    const b = await start("b", 5005);
    expect(await b.exited).toBe(1);
    expect(b.stderr()).toMatch(/"a" on another machine leads on the state folder .*own --state-dir/);
    expect(await a.stop()).toBe(0);
    await untilLeading(await start("b", 5005));
  });
});
