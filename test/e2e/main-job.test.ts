import { once } from "node:events";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { makeCertificate } from "../support/certificates.js";
import { tempFolder } from "../support/folders.js";
import { type Agent, killAll, runMuster, startAgent, startRunner } from "../support/muster.js";
import { startNginx } from "../support/nginx.js";
import { findPeer, freePort } from "../support/peers.js";

afterEach(killAll);

async function nodeTarget() {
  const seen: { path: string; atMs: number }[] = [];
  const server = createServer((request, response) => {
    seen.push({ path: request.url!, atMs: Date.now() });
    response.end("ok");
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, requests: () => seen, stop: async () => void server.close() };
}

const placements = async (agent: Agent) => (await agent.get("/muster/v1/placements")).placements;
const byName = async (agent: Agent, field: string) =>
  Object.fromEntries((await placements(agent)).map((row: Record<string, string>) => [row.name, row[field]]));
const changed = (before: Record<string, string>, after: Record<string, string>) =>
  Object.keys(before)
    .filter((name) => before[name] !== after[name])
    .sort();

for (const [name, startTarget, missing] of [
  ["a Node server", nodeTarget, false],
  ["nginx", startNginx, !findPeer("nginx")],
] as const) {
  describe.skipIf(missing)(`thirty checks of ${name} on three runner processes`, () => {
    it("run once per interval, and an edit or a death touches only what it must", { timeout: 120_000 }, async () => {
      const target = await startTarget();
      onTestFinished(target.stop);
      const names = Array.from({ length: 30 }, (_, index) => `n${index}`);
      const conf = (edited = "") =>
        `cluster_check: true\ninstances:\n${names.map((n) => `- {name: ${n}, url: "${target.url}/${n}${n === edited ? "-new" : ""}", min_collection_interval: 2}\n`).join("")}`;
      const root = tempFolder({ "conf.d/http_check.yaml": conf() });
      const state = join(root, "state");
      const port = await freePort();
      const ids = ["a", "b", "c"];
      // Runners may start before there is anything to find in the state folder.
      const runners = await Promise.all(
        ids.map((id) => startRunner(state, id, id === "a" ? ["--port", String(port)] : [])),
      );
      const agent = await startAgent(state, ["--confd", join(root, "conf.d")], {
        env: { DD_CLUSTER_CHECKS_ADVANCED_DISPATCHING_ENABLED: "false" },
      });
      const spread = async () =>
        (await agent.get("/muster/v1/runners")).runners.map((runner: { checkCount: number }) => runner.checkCount);
      await expect.poll(spread).toEqual([10, 10, 10]);
      await expect.poll(async () => (await agent.get("/muster/v1/placements")).counts.ok).toBe(30);

      const fromMs = Date.now() + 3000;
      const since = (path: string) =>
        target.requests().filter((request) => request.path === path && request.atMs >= fromMs);
      await expect.poll(() => names.every((n) => since(`/${n}`).length >= 4)).toBe(true);
      for (const n of names) {
        const times = since(`/${n}`).map(({ atMs }) => atMs);
        expect(Math.round((times[3]! - times[0]!) / 2000), n).toBe(3);
      }
      const scrape = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
      expect(scrape.match(/^network_http_can_connect\{.*\} 1$/gm)).toHaveLength(10);

      const [idsBefore, owners] = [await byName(agent, "id"), await byName(agent, "runner")];
      writeFileSync(join(root, "conf.d/http_check.yaml"), conf("n7"));
      await expect.poll(() => since("/n7-new").length).toBeGreaterThan(0);
      expect(changed(idsBefore, await byName(agent, "id"))).toEqual(["n7"]);
      expect(await byName(agent, "runner")).toEqual(owners);
      const { localRunners } = JSON.parse((await agent.cli("status", "--json")).stdout);
      const siblings = localRunners
        .flatMap((runner: { checks: object[] }) => runner.checks)
        .filter(({ id }: { id: string }) => !id.includes(":n7:"));
      expect(siblings.filter(({ runs }: { runs: number }) => runs >= 4)).toHaveLength(29);

      await runners[1]!.stop("SIGKILL");
      await expect.poll(spread).toEqual([15, 15]);
      expect(changed(owners, await byName(agent, "runner"))).toEqual(names.filter((n) => owners[n] === "b").sort());

      const { stdout } = await agent.cli("clusterchecks");
      expect(stdout).toContain("=== 2 agents reporting ===\n\nName   Running checks\na      15\nc      15\n");
      expect(stdout.match(/^Last result: OK/gm)).toHaveLength(30);
      expect(await Promise.all([runners[0]!.stop(), runners[2]!.stop(), agent.stop()])).toEqual([0, 0, 0]);
    });
  });
}

describe("the cluster agent", () => {
  it("keeps its address, tokens and certificate, and says in one line when it is down or the token is wrong", async () => {
    const state = tempFolder();
    const first = await startAgent(state);
    const wrong = await runMuster(["clusterchecks", "--state-dir", state], {
      env: { MUSTER_CLUSTER_AGENT_ADMIN_TOKEN: first.runnerToken },
    });
    expect(wrong).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(/^muster: Wrong token: .*\n$/) });
    const clash = await runMuster(["start", "--state-dir", tempFolder(), "--port", new URL(first.url).port]);
    expect(clash).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^muster: Cannot listen on port \d+: it is in use.*--port/m),
    });
    await first.stop();
    expect(await first.cli("clusterchecks")).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(/^muster: Muster is not running.*\n$/),
    });

    const { url, adminToken, runnerToken, ca } = first;
    expect(await startAgent(state)).toMatchObject({ url, adminToken, runnerToken, ca });
  });

  it("replaces state files that were cut short, and refuses a newer folder", async () => {
    const state = tempFolder({ "agent.json": '{"vers', admin_token: "abc", "self-signed.pem": "-----BEGIN PRIV" });
    const agent = await startAgent(state);
    expect([agent.adminToken.length, (await agent.cli("status")).code]).toEqual([64, 0]);
    const newer = await runMuster(["start", "--state-dir", tempFolder({ "agent.json": '{"version":2}' })]);
    expect(newer).toMatchObject({ code: 1, stderr: expect.stringContaining("from a newer Muster") });
  });

  it("serves the operator's certificate, and its successor with no restart", async () => {
    const [old, next] = [await makeCertificate(), await makeCertificate()];
    const root = tempFolder({ cert: old.cert, key: old.key, "cert.new": next.cert, "key.new": next.key });
    const env = {
      MUSTER_CLUSTER_AGENT_TLS_CERT_FILE: join(root, "cert"),
      MUSTER_CLUSTER_AGENT_TLS_KEY_FILE: join(root, "key"),
    };
    const agent = await startAgent(join(root, "state"), [], { env });
    expect(agent.ca).toBe(old.cert.trim());
    renameSync(join(root, "cert.new"), join(root, "cert"));
    await expect.poll(agent.stderr).toContain("the key belongs to another certificate");
    expect((await agent.cli("status")).code).toBe(0);
    renameSync(join(root, "key.new"), join(root, "key"));
    await expect.poll(() => readFileSync(join(root, "state/tls.crt"), "utf8").trim()).toBe(next.cert.trim());
    expect((await agent.cli("clusterchecks")).code).toBe(0);
  });

  it("tells of a certificate that has expired or soon will, until it is renewed", async () => {
    const { cert, key } = await makeCertificate({ daysLeft: -1 });
    const root = tempFolder({ pem: key + cert });
    const file = join(root, "pem");
    const env = { MUSTER_CLUSTER_AGENT_TLS_CERT_FILE: file, MUSTER_CLUSTER_AGENT_TLS_KEY_FILE: file };
    const agent = await startAgent(join(root, "state"), [], { env });
    const status = async () => (await agent.cli("status")).stdout;
    const renew = async (daysLeft: number) => {
      const next = await makeCertificate({ daysLeft });
      writeFileSync(file, next.key + next.cert);
    };
    expect(agent.stderr()).toMatch(/"level":"error".*certificate expired/);
    expect(await status()).toMatch(/certificate has expired.*Renew it/);
    const remote = await agent.cli("clusterchecks", "--url", agent.url);
    expect(remote.stderr).toMatch(/certificate has expired.*Renew/);
    await renew(5);
    await expect.poll(status).toMatch(/warning: file:.*pem\n.*certificate expires/);
    await renew(30);
    await expect.poll(status).not.toContain("certificate");
  });

  it("is not trusted by a runner that has its token but another certificate", async () => {
    const agent = await startAgent(tempFolder());
    const elsewhere = tempFolder({ "tls.crt": (await makeCertificate()).cert });
    const runner = await startRunner(elsewhere, "r", ["--url", agent.url], {
      env: { DD_CLUSTER_AGENT_AUTH_TOKEN: agent.runnerToken },
    });
    await expect.poll(runner.stderr).toContain("is not trusted");
    expect((await agent.get("/muster/v1/runners")).runners).toEqual([]);
  });

  it("shows a runner's own problems in its status", async () => {
    const state = join(tempFolder({}), "state");
    const agent = await startAgent(state);
    await startRunner(state, "a", [], { env: { MUSTER_LOG_LEVL: "debug" } });
    expect((await agent.cli("status")).stdout).toMatch(/Runner a\n.*warning: env:MUSTER_LOG_LEVL/s);
  });

  it("runs a file without cluster_check by itself, and says so", async () => {
    const target = await nodeTarget();
    onTestFinished(target.stop);
    const root = tempFolder({ "conf.d/http_check.yaml": `instances: [{name: own, url: "${target.url}"}]` });
    const agent = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d"), "--runners", "1"]);
    await expect
      .poll(async () => (await agent.cli("explain", "http_check")).stdout)
      .toMatch(/runs on the cluster agent .*\n +Last result: OK[\s\S]*cluster_check: true/);
    await expect.poll(() => placements(agent)).toMatchObject([{ name: "own", state: "ok" }]);
    expect((await agent.get("/muster/v1/clusterchecks")).placements).toEqual([]);
  });
});
