import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { inflateRawSync } from "node:zlib";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { makeBackend } from "../secrets/support.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent, startRunner } from "../support/muster.js";
import { freePort } from "../support/peers.js";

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
    response.writeHead(500).end(JSON.stringify({ url, headers, login: String(Buffer.from(basic, "base64")) }));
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

    const shown = new Map([["runner metrics", await runnerMetrics()]]);
    const views = ["status", "runners", "problems", "placements", "clusterchecks", "alerts", "configcheck"];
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
    shown.set("flare", unzipped(readFileSync(flare)));
    expect(shown.get("flare")).toContain("k=********");
    expect(shown.get("clusterchecks")).toContain("k=********");
    expect(shown.get("configcheck -v")).toContain("ENC[local] cannot be refreshed");
    expect([await runner.stop(), await agent.stop()]).toEqual([0, 0]);

    shown.set("agent log", agent.stdout() + agent.stderr()).set("runner log", runner.stdout() + runner.stderr());
    for (const name of readdirSync(root, { recursive: true, encoding: "utf8" })) {
      if (statSync(join(root, name)).isFile()) shown.set(name, readFileSync(join(root, name), "utf8"));
    }
    expect(shown.get("results.jsonl")).toContain('"kind":"topology"');
    const leaks = [...shown].flatMap(([where, text]) =>
      [mark, ...target.basics].flatMap((form) => {
        const at = text.indexOf(form);
        return at < 0 ? [] : [`${where}: ${text.slice(Math.max(at - 150, 0), at + 60)}`];
      }),
    );
    expect(leaks).toEqual([]);
  }, 120_000);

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
