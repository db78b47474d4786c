import { execFileSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { inflateRawSync } from "node:zlib";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { pollPath } from "../../src/runner/protocol.js";
import { startReceiver } from "../alerting/receiver.js";
import { makeBackend } from "../secrets/support.js";
import { tempFolder } from "../support/folders.js";
import { type Agent, killAll, runMuster, startAgent, startRunner } from "../support/muster.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";

afterEach(killAll);

/** Every value holds this word, which no encoding but base64 changes. */
const mark = "planted";
const central = (version: number) => `${mark} "central"/${version}&${mark}`;
const local = (version: number) => `${mark}-local-${version}`;

/** A target that repeats the credentials that it gets, as a careless error page would. */
async function startTarget() {
  const seen = new Set<string>();
  const basics = new Set<string>();
  const server = createServer(({ url = "", headers }, response) => {
    const basic = headers.authorization?.slice("Basic ".length) ?? "";
    basics.add(basic.slice(8));
    seen.add(`${Buffer.from(basic, "base64")} ${url}`);
    response
      .writeHead(url.endsWith("-good") ? 200 : 500)
      .end(JSON.stringify({ url, headers, login: String(Buffer.from(basic, "base64")) }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, seen, basics };
}

const checkFile = (...instances: object[]) => JSON.stringify({ cluster_check: true, init_config: {}, instances });

const carelessCheck = `import { AgentCheck } from "muster-agent";
export default class extends AgentCheck {
  async check({ word }) {
    this.log.warn(word);
    console.log(word);
    console.error(word);
    this.warning(word);
    this.gauge("careless.runs", 1, ["word:" + word]);
    this.gauge("careless." + word, 1);
    this.serviceCheck("careless.up", 2, { message: encodeURIComponent(word) });
    this.event({ title: word, text: word });
    this.component(word, "account", { word });
    throw new Error(word);
  }
}`;

/** The contents of a zip's files, in one text. */
function unzipped(zip: Buffer) {
  let text = "";
  for (let at = 0; zip.readUInt32LE(at) === 0x04034b50; ) {
    const start = at + 30 + zip.readUInt16LE(at + 26) + zip.readUInt16LE(at + 28);
    at = start + zip.readUInt32LE(at + 18);
    text += inflateRawSync(zip.subarray(start, at));
  }
  return text;
}

/** What the cluster agent's routes and commands show, by their names. */
async function viewsOf(agent: Agent) {
  const shown = new Map<string, string>();
  const views = ["status", "runners", "problems", "placements", "clusterchecks", "alerts", "configcheck", "moves"];
  for (const path of ["/metrics", "/api/v1/clusterchecks", ...views.map((view) => `/muster/v1/${view}`)]) {
    const { status, body } = await agent.admin.call("GET", path);
    expect([path, status]).toEqual([path, 200]);
    shown.set(path, body);
  }
  for (const command of ["status", "clusterchecks", "configcheck -v", "explain http_check", "alerts"]) {
    const { stdout, stderr } = await agent.cli(...command.split(" "));
    shown.set(command, stdout + stderr);
  }
  const flare = join(tempFolder(), "flare.zip");
  expect((await agent.cli("flare", "-o", flare)).code).toBe(0);
  return shown.set("flare", unzipped(readFileSync(flare)));
}

function filesIn(root: string) {
  const names = readdirSync(root, { recursive: true, encoding: "utf8" }).filter((name) =>
    statSync(join(root, name)).isFile(),
  );
  return names.map((name) => [name, readFileSync(join(root, name), "utf8")] as const);
}

function leaksIn(shown: Iterable<readonly [string, string]>, forms: string[]) {
  return [...shown].flatMap(([where, text]) =>
    forms.flatMap((form) => {
      const at = text.indexOf(form);
      return at < 0 ? [] : [`${where}: ${text.slice(Math.max(at - 150, 0), at + 60)}`];
    }),
  );
}

describe("a secret in plain text", () => {
  it("reaches its target and shows nowhere, and checks that differ only in it show the worst status", async () => {
    const [target, hook, otlp] = [await startTarget(), await startReceiver(), await startReceiver()];
    const statsd = createSocket("udp4").bind(0, "127.0.0.1");
    let datagrams = "";
    await once(
      statsd.on("message", (bytes) => (datagrams += bytes)),
      "listening",
    );
    onTestFinished(() => void statsd.close());
    const each = { min_collection_interval: 1, max_check_attempts: 1, include_content: true };
    const named = `${target.url.replace("//", `//u:${mark}-1@`)}/?token=${mark}-2`;
    const instances = [
      { name: named, url: named, tags: [`link:${named}`], misspelt: named },
      { name: "env", url: `${target.url}/?password=%%env_WORD%%`, depends_on: [`${named}&missing`] },
      { name: "login", url: target.url, username: "u", password: `${mark}-4` },
      { name: "twin", url: `${target.url}/?api_key=${mark}-bad` },
      { name: "twin", url: `${target.url}/?api_key=${mark}-good` },
    ];
    const root = tempFolder({
      "conf.d/http_check.yaml": checkFile(...instances.map((instance) => ({ ...instance, ...each }))),
      "conf.d/postgres.yaml": checkFile({ name: named }),
    });
    const out = tempFolder();
    const env = {
      WORD: `${mark} 3`,
      DD_LOG_LEVEL: "debug",
      MUSTER_OUTPUTS_JSON_LINES_PATH: join(out, "results.jsonl"),
      MUSTER_OUTPUTS_OTLP_ENDPOINT: otlp.url,
      MUSTER_OUTPUTS_OTLP_PROTOCOL: "http/json",
      MUSTER_OUTPUTS_OTLP_COMPRESSION: "none",
      MUSTER_OUTPUTS_DOGSTATSD_HOST: "127.0.0.1",
      MUSTER_OUTPUTS_DOGSTATSD_PORT: String(statsd.address().port),
      MUSTER_REACTIONS: JSON.stringify([
        { type: "webhook", url: hook.url },
        { type: "command", command: ["/bin/sh", "-c", `env >> ${out}/command`] },
      ]),
    };
    const confd = ["--confd", join(root, "conf.d")];
    const agent = await startAgent(join(out, "state"), [...confd, "--runners", "2"], { env });
    await expect.poll(() => hook.bodies.length).toBe(4);
    expect(target.seen).toContain(`u:${mark}-1 /?token=${mark}-2`);
    expect(target.seen).toContain(` /?password=${mark}%203`);

    const twinsOf = (text: string, pattern: RegExp) => Array.from(text.matchAll(pattern), ([, value]) => value);
    const sent = () => twinsOf(datagrams, /_sc\|http.can_connect\|(\d).*instance:twin/g);
    const posted = () =>
      twinsOf(JSON.stringify(otlp.bodies), /"twin"[^\]]*"http.can_connect"[^\]]*\][^}]*"asDouble":(\d)/g);
    await expect.poll(() => Math.min(sent().length, posted().length)).toBeGreaterThan(5);
    for (const statuses of [sent(), posted()]) expect(statuses.slice(-4)).toEqual(["2", "2", "2", "2"]);
    expect(twinsOf(await agent.metrics(), /(?:status|can_connect)\{instance="twin".* (\d)\n/g).sort()).toEqual([
      "0",
      "2",
    ]);

    await agent.client(agent.runnerToken).call("POST", "/api/v1/clusterchecks/status/stock-1", { body: "{}" });
    await expect.poll(agent.metrics).toContain('check_id="postgres:http://u:********@');
    expect((await agent.cli("alerts", "ack", `http_check:${named}`)).code).toBe(0);
    const shown = await viewsOf(agent);
    for (const command of [["check", "http_check"], ["validate"]]) {
      const { stdout, stderr } = await runMuster([...command, ...confd], { env: { WORD: env.WORD } });
      expect(stdout).toContain("?token=********");
      shown.set(command[0]!, stdout + stderr);
    }
    await agent.stop();
    shown.set("log", agent.stderr()).set("sent", JSON.stringify([hook.bodies, otlp.bodies, datagrams]));
    // A runner's plan has the checks as they are written, for its owner's eyes only.
    const files = filesIn(out).filter(([name]) => !name.includes("plans/"));
    expect(new Map(files).get("command")).toMatch(/ALERT_OUTPUT=.*api_key=\*{8}/);
    expect(leaksIn([...shown, ...files], [mark, ...[...target.basics].filter(Boolean)])).toEqual([]);
  }, 120_000);
});

describe("a planted secret", () => {
  it("reaches its target, rotates in place, outlasts its backend, and shows nowhere", async () => {
    const target = await startTarget();
    const every = { min_collection_interval: 1 };
    const login = { username: "u", password: "ENC[central]", include_content: true };
    const root = tempFolder({
      "conf.d/http_check.yaml": checkFile({ name: "shop", url: `${target.url}/?k=ENC[local]`, ...login, ...every }),
      "conf.d/careless.yaml": checkFile({ word: "ENC[central]", ...every }),
      "checks.d/careless.mjs": carelessCheck,
    });
    const talkative = "cat reply >&2; if [ -e down ]; then cat reply; exit 1; fi";
    const onAgent = makeBackend({ central: central(1) }, talkative);
    const onRunner = makeBackend({ local: local(1) }, talkative);
    const envOf = ({ command }: { command: string }) => ({
      DD_SECRET_BACKEND_COMMAND: command,
      DD_SECRET_REFRESH_INTERVAL: "1",
      DD_LOG_LEVEL: "debug",
      MUSTER_ADDITIONAL_CHECKSD: join(root, "checks.d"),
      MUSTER_OUTPUTS_JSON_LINES_PATH: join(root, "results.jsonl"),
    });
    const [state, port] = [join(root, "state"), await freePort()];
    const agent = await startAgent(state, ["--confd", join(root, "conf.d")], { env: envOf(onAgent) });
    const runner = await startRunner(state, "r1", ["--port", String(port)], { env: envOf(onRunner) });
    const runnerMetrics = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    const request = (version: number) => `u:${central(version)} /?k=${local(version)}`;

    await expect.poll(() => target.seen).toContain(request(1));
    await expect.poll(runnerMetrics).toContain('word="********"');
    const moves = await agent.get("/muster/v1/moves");
    onAgent.answer({ central: central(2) });
    onRunner.answer({ local: local(2) });
    await expect.poll(() => target.seen).toContain(request(2));

    for (const { folder } of [onAgent, onRunner]) writeFileSync(join(folder, "down"), "");
    await expect.poll(runnerMetrics).toContain("muster_secret_problems 3\n");
    target.seen.clear();
    await expect.poll(() => [...target.seen]).toEqual([request(2)]);
    expect(await agent.get("/muster/v1/moves")).toEqual(moves);

    const shown = (await viewsOf(agent)).set("runner metrics", await runnerMetrics());
    expect(shown.get("flare")).toContain("k=********");
    expect(shown.get("clusterchecks")).toContain("k=********");
    expect(shown.get("configcheck -v")).toContain("ENC[local] cannot be refreshed");
    expect([await runner.stop(), await agent.stop()]).toEqual([0, 0]);

    shown.set("agent log", agent.stdout() + agent.stderr()).set("runner log", runner.stdout() + runner.stderr());
    // A runner's session is a UUID, and whoever knows it gets that runner's secrets.
    expect([...shown].filter(([, text]) => /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/.test(text))).toEqual([]);
    for (const [name, text] of filesIn(root)) shown.set(name, text);
    expect(shown.get("results.jsonl")).toContain('"kind":"topology"');
    expect(leaksIn(shown, [mark, ...target.basics])).toEqual([]);
  }, 120_000);

  it.skipIf(!findPeer("redis-server"))(
    "pages nobody when it changes with its target, and goes to no other process",
    async () => {
      const port = await freePort();
      const redis = await startPeer(
        "redis-server",
        ["--port", `${port}`, "--bind", "127.0.0.1", "--save", "", "--requirepass", local(1)],
        port,
      );
      onTestFinished(() => redis.stop());
      const [backend, hook] = [makeBackend({ db: local(1) }), await startReceiver()];
      const instance = {
        host: "127.0.0.1",
        port,
        password: "ENC[db]",
        min_collection_interval: 1,
        max_check_attempts: 1,
      };
      const root = tempFolder({ "conf.d/redisdb.yaml": checkFile(instance) });
      const env = {
        DD_SECRET_BACKEND_COMMAND: backend.command,
        MUSTER_REACTIONS: JSON.stringify([{ type: "webhook", url: hook.url }]),
      };
      const agent = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d")], { env });
      await startRunner(agent.stateDir, "r0");
      const row = async () => (await agent.get("/muster/v1/placements")).placements[0];
      await expect.poll(row).toMatchObject({ state: "ok" });

      backend.answer({ db: local(2) });
      const input = `config set requirepass ${local(2)}\nclient kill type normal\n`;
      execFileSync("redis-cli", ["-p", `${port}`], { input, env: { ...process.env, REDISCLI_AUTH: local(1) } });
      await expect.poll(() => backend.calls().length).toBe(2);
      const { history, id } = await row();
      await expect.poll(async () => (await row()).history.length).toBeGreaterThan(history.length + 1);
      expect([(await row()).history, hook.bodies, backend.calls().length]).toEqual([
        expect.stringMatching(/^0+$/),
        [],
        2,
      ]);

      const other = agent.client(agent.runnerToken);
      const post = (path: string, body: object) => other.call("POST", path, { body: JSON.stringify(body) });
      const poll = { session: "other", seq: 1, link: "", wait: false, done: 0 };
      const { epoch } = JSON.parse((await post(pollPath.replace(":id", "r0"), poll)).body);
      const hello = { epoch, node: "", capacity: 0, checkNames: ["redisdb"], running: [], stopped: [], leaving: false };
      expect((await post(pollPath.replace(":id", "r0"), { ...poll, hello })).body).toContain(
        "Another runner has the name",
      );
      expect((await post("/api/v1/clusterchecks/status/r0", {})).body).toContain("A Muster runner has the name");
      expect((await other.call("GET", "/api/v1/clusterchecks/configs/r0")).status).not.toBe(200);
      const secrets = [{ handle: "db", checks: [id.split(":").at(-1)] }];
      for (const session of [undefined, "other"]) {
        const { status, body } = await post("/muster/v1/secrets", { runner: "r0", session, secrets });
        expect([status >= 400, body.includes(mark)]).toEqual([true, false]);
      }
    },
    60_000,
  );

  it("goes to a stock Agent as a value, and its rotation changes that Agent's list", async () => {
    const backend = makeBackend({ central: central(1) });
    const root = tempFolder({ "conf.d/postgres.yaml": checkFile({ host: "db", password: "ENC[central]" }) });
    const env = { DD_SECRET_BACKEND_COMMAND: backend.command, DD_SECRET_REFRESH_INTERVAL: "1" };
    const agent = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d")], { env });
    const stock = agent.client(agent.runnerToken);
    let held = { last_change: 0, configs: [] as { instances: string[] }[] };
    const poll = async () => {
      const body = JSON.stringify({ last_change: held.last_change });
      const status = await stock.call("POST", "/api/v1/clusterchecks/status/stock-1", { body });
      if (!JSON.parse(status.body).isuptodate) {
        held = JSON.parse((await stock.call("GET", "/api/v1/clusterchecks/configs/stock-1")).body);
      }
      return String(Buffer.from(held.configs[0]?.instances[0] ?? "", "base64"));
    };
    await expect.poll(poll).toContain("/1&planted");
    backend.answer({ central: central(2) });
    await expect.poll(poll).toContain("/2&planted");
    for (const path of ["/api/v1/clusterchecks", "/muster/v1/clusterchecks"]) {
      const { body } = await agent.admin.call("GET", path);
      const decoded = body.replace(/[A-Za-z\d+/]{24,}=*/g, (text) => String(Buffer.from(text, "base64")));
      expect(decoded).toContain("password");
      expect(body + decoded).not.toContain(mark);
    }
  });
});
