import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { tempFolder } from "../support/folders.js";
import { type Agent, killAll, startAgent } from "../support/muster.js";

afterEach(killAll);

/** It reports what its cache holds, and then stores what the file `next` says. */
const diary = `
import { readFileSync } from "node:fs";
import { AgentCheck } from "muster-agent";
export default class Diary extends AgentCheck {
  async check(instance) {
    this.serviceCheck("diary", AgentCheck.OK, { message: "held:" + this.readPersistentCache("page") });
    const next = readFileSync(instance.next, "utf8");
    if (next !== "") await this.writePersistentCache("page", next);
  }
}`;

const mountScript = 'mount -t tmpfs -o size=512k none "$0" && echo && exec cat';
const unshare = (folder: string) => ["--map-root-user", "--mount", "sh", "-c", mountScript, folder];
const canMount = spawnSync("unshare", unshare("/tmp"), { input: "" }).status === 0;
if (!canMount && process.env.REQUIRE_PEERS) throw new Error("unshare cannot mount a tmpfs, and REQUIRE_PEERS is set");

/** A real file system of 512 KiB, which lives as long as the process whose mount namespace holds it. */
async function smallDisk() {
  // The path below resolves to this one, where the state folder must exist too, as its real path names a lock.
  const mountPoint = tempFolder({ "state/.keep": "" });
  const holder = spawn("unshare", unshare(mountPoint));
  onTestFinished(() => void holder.kill());
  await once(holder.stdout, "data");
  const path = `/proc/${holder.pid}/root${mountPoint}`;
  const ballast = join(path, "ballast");
  return {
    path,
    fill: () => expect(() => writeFileSync(ballast, Buffer.alloc(2 ** 20), { flag: "a" })).toThrow("ENOSPC"),
    free: () => rmSync(ballast),
  };
}

/** An agent with one of everything that it confirms or keeps. */
async function setUp(disk: string) {
  const receiver = await startReceiver();
  const [state, output] = [join(disk, "state"), join(disk, "results.jsonl")];
  const root = tempFolder({ next: "one", "checks.d/diary.mjs": diary, "conf.d/.keep": "" });
  const instances = [{ name: "diary", next: join(root, "next"), min_collection_interval: 1, max_check_attempts: 1000 }];
  writeFileSync(join(root, "conf.d/diary.yaml"), JSON.stringify({ cluster_check: true, instances }));
  writeFileSync(join(root, "conf.d/passive.yaml"), "instances: [{name: backup}, {name: export}, {name: late}]");
  const env = {
    MUSTER_REACTIONS: JSON.stringify([{ type: "webhook", url: receiver.url }]),
    MUSTER_OUTPUTS_JSON_LINES_PATH: output,
  };
  const start = async () => {
    const agent = await startAgent(state, ["--runners", "3"], { cwd: root, env });
    await expect.poll(() => say(agent, "alerts", "recheck", "diary")).toMatch(/^0 /);
    return agent;
  };
  const held = () => (existsSync(output) ? readFileSync(output, "utf8") : "").match(/(?<="held:)\w*/g) ?? [];

  const agent = await start();
  await expect.poll(() => held().at(-1)).toBe("one");
  const next = (text: string) => writeFileSync(join(root, "next"), text);
  next("");
  const id = JSON.parse(readFileSync(output, "utf8").split("\n")[0]!).check_id;
  for (const name of ["backup", "late"]) expect(await say(agent, "alerts", "set", name, "CRITICAL")).toMatch(/^0 /);
  await expect
    .poll(async () => (await agent.get("/muster/v1/alerts")).checks.slice(0, 2))
    .toMatchObject(Array(2).fill({ reactions: [{ last: { result: "done" } }] }));
  const isolate = ["clusterchecks", "isolate", "--checkID", id];
  for (const command of [
    ["alerts", "ack", "backup", "--author", "ada"],
    ["alerts", "downtime", "export", "2h"],
    ["clusterchecks", "drain", "local-3"],
    isolate,
  ])
    expect(await say(agent, ...command)).toMatch(/^0 /);

  /** Undoing each change works only if it is still there. */
  async function expectAllKept(later: Agent) {
    expect([later.url, later.adminToken, later.runnerToken, later.ca]).toEqual([
      agent.url,
      agent.adminToken,
      agent.runnerToken,
      agent.ca,
    ]);
    for (const command of [
      ["alerts", "unack", "backup"],
      ["alerts", "cancel-downtime", "export"],
      ["clusterchecks", "drain", "local-3", "--undo"],
      [...isolate, "--undo"],
      ["alerts", "set", "backup", "OK"],
    ])
      expect(await say(later, ...command)).toMatch(/^0 /);
    const pages = () => receiver.bodies.filter(({ name }) => name === "backup");
    await expect.poll(pages).toMatchObject([{ type: "problem" }, { type: "recovery" }]);
    expect(pages()[1]!.problem_id).toBe(pages()[0]!.problem_id);
    const runs = held().length;
    await expect.poll(() => held()[runs]).toBe("one");
  }
  return { agent, state, output, isolate, start, held, next, expectAllKept };
}

async function say(agent: Agent, ...command: string[]) {
  const { code, stdout, stderr } = await agent.cli(...command);
  return `${code} ${stdout}${stderr}`;
}

const filesOf = (folder: string) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());

it.each([
  ["every file is emptied", false, 0],
  ["every file loses its last third", false, 2 / 3],
  ["every copy loses its last third", true, 2 / 3],
])("nothing confirmed is lost when %s", { timeout: 120_000 }, async (_name, copies, share) => {
  const { agent, state, start, expectAllKept } = await setUp(tempFolder());
  await agent.stop("SIGKILL");
  const victims = filesOf(state).filter((path) => path.endsWith(".copy") === copies);
  expect(victims.join()).toMatch(/check-cache/);
  for (const path of victims) truncateSync(path, Math.floor(statSync(path).size * share));
  await expectAllKept(await start());
});

it("a token that is deleted is made anew, and one that is replaced is used", async () => {
  const root = tempFolder({ "conf.d/.keep": "" });
  const start = () => startAgent(join(root, "state"), [], { cwd: root });
  const first = await start();
  await first.stop();
  rmSync(join(root, "state/admin_token"));
  writeFileSync(join(root, "state/auth_token"), "r".repeat(32));
  const second = await start();
  expect(second.adminToken).not.toBe(first.adminToken);
  expect(second.runnerToken).toBe("r".repeat(32));
});

describe.skipIf(!canMount)("a full disk", { timeout: 120_000 }, () => {
  it("confirms nothing new, and loses nothing confirmed through a kill and a restart", async () => {
    const disk = await smallDisk();
    const { agent, state, isolate, start, next, expectAllKept } = await setUp(disk.path);
    disk.fill();
    next("two");
    expect(await say(agent, "alerts", "ack", "late")).toMatch(/^1 .*Free some space.*Nothing was changed/s);
    expect(await say(agent, "alerts", "downtime", "late", "1h")).toMatch(/^1 .*Nothing was changed/s);
    expect(await say(agent, ...isolate, "--undo")).toMatch(/^1 .*not stored yet/s);
    for (let tries = 0; tries < 2; tries++) {
      expect(await say(agent, ...isolate)).toMatch(/^1 .*not stored yet/s);
      expect(await say(agent, "clusterchecks", "drain", "local-2")).toMatch(/^1 .*not stored yet/s);
    }
    await expect.poll(agent.stderr).toContain("Cannot write the persistent cache");
    await agent.stop("SIGKILL");
    next("");

    const restarted = await start();
    disk.free();
    await expectAllKept(restarted);
    expect(await say(restarted, "alerts", "unack", "late")).toContain("is not acknowledged");
    await restarted.stop();
    expect(filesOf(state).filter((path) => path.endsWith(".tmp"))).toEqual([]);
  });

  it("holds results back, and writes each once and whole when there is room", async () => {
    const disk = await smallDisk();
    const output = join(disk.path, "results.jsonl");
    const root = tempFolder({
      "conf.d/tally.yaml": "instances: [{min_collection_interval: 1}]",
      "checks.d/tally.mjs": `import { AgentCheck } from "muster-agent";
        export default class Tally extends AgentCheck {
          n = 0;
          check() { for (let i = 0; i < 40; i++) this.gauge("m" + i, this.n++); }
        }`,
    });
    const agent = await startAgent(join(root, "state"), [], {
      cwd: root,
      env: { MUSTER_OUTPUTS_JSON_LINES_PATH: output },
    });
    await expect.poll(() => statSync(output).size).toBeGreaterThan(0);
    disk.fill();
    await expect.poll(agent.stderr).toMatch(/json_lines.*ENOSPC/);
    const values = () =>
      readFileSync(output, "utf8")
        .trimEnd()
        .split("\n")
        .flatMap((line) => JSON.parse(line).value ?? []);
    await expect.poll(values).not.toEqual([]);
    disk.free();
    const before = values().length;
    await expect.poll(() => values().length).toBeGreaterThan(before + 80);
    await agent.stop();
    expect(values()).toEqual([...values().keys()]);
  });
});
