import { chmodSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { CacheManager } from "../../src/nagios/cache-manager.js";
import { PluginCache } from "../../src/nagios/plugin-cache.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";
import { runCommand } from "../support/muster.js";

const newRun = () => new AbortController();

describe("the plugins' cache", () => {
  it("has one run fetch a value while the others wait, and keeps it for its time", async () => {
    const clock = new FakeClock();
    const cache = new PluginCache(clock);
    const first = newRun().signal;
    expect(await cache.get("k", 5000, first)).toBeUndefined();
    expect(await cache.get("k", 5000, first)).toBeUndefined();
    const waiting = cache.get("k", 5000, newRun().signal);
    cache.set("k", "v", 1000);
    expect(await waiting).toBe("v");
    await clock.advance(1000);
    expect(await cache.get("k", 5000, newRun().signal)).toBeUndefined();
  });

  it("passes the lock to one waiter when its run ends, and lets the others fetch once they have waited", async () => {
    const clock = new FakeClock();
    const [cache, first, answered] = [new PluginCache(clock), newRun(), [] as string[]];
    await cache.get("k", 5000, first.signal);
    for (const name of ["a", "b"]) void cache.get("k", 5000, newRun().signal).then(() => answered.push(name));
    first.abort();
    await clock.advance(4999);
    expect(answered).toEqual(["a"]);
    await clock.advance(1);
    expect(answered).toEqual(["a", "b"]);
  });

  it.each([
    [10_001, 1],
    [9, 8 * 2 ** 20],
  ])("drops the oldest of %d values of %d characters", async (count, length) => {
    const [cache, data] = [new PluginCache(), "x".repeat(length)];
    for (let n = 0; n < count; n++) cache.set(`k${n}`, data, 60_000);
    expect(await cache.get("k0", 0, newRun().signal)).toBeUndefined();
    expect(await cache.get("k1", 0, newRun().signal)).toHaveLength(length);
  });
});

describe("the cache manager", () => {
  const post = (env, path: string, body: object) =>
    fetch(`http://${env.OPSVIEW_CACHE_MANAGER_HOST}:${env.OPSVIEW_CACHE_MANAGER_PORT}/${path}`, {
      method: "POST",
      body: JSON.stringify({ namespace: env.OPSVIEW_CACHE_MANAGER_NAMESPACE, key: "k", ...body }),
    });

  it("keeps scopes apart, answers only a running plugin, and listens only meanwhile", async () => {
    const manager = new CacheManager(silentLogger);
    const get = (scope: string) => manager.during(scope, async (env) => (await post(env, "get_data", {})).json());
    const ended = await manager.during("a", (env) => post(env, "set_data", { data: "session" }).then(() => env));
    expect(await get("a")).toEqual({ data: "session", lock: null });
    expect(await get("b")).toEqual({ data: null, lock: expect.any(String) });
    await expect(post(ended, "get_data", {})).rejects.toThrow("fetch failed");
    const namespace = ended.OPSVIEW_CACHE_MANAGER_NAMESPACE;
    expect((await manager.during("b", (env) => post(env, "get_data", { namespace }))).status).toBe(400);
  });

  it("lets the checks of one plugin share one fetch", async () => {
    const cwd = tempFolder({
      "muster.yaml": "nagios: {plugin_dirs: [plugins]}",
      "conf.d/nagios.yaml": "instances: [{name: a, command: [check_it.mjs]}, {name: b, command: [check_it.mjs]}]",
      "plugins/check_it.mjs": `#!${process.execPath}
        const post = ${post};
        const { data, lock } = await (await post(process.env, "get_data", { max_wait_time: 30 })).json();
        if (lock) await post(process.env, "set_data", { data: "7", ttl: 60 });
        console.log(lock ? "fetched" : "cached " + data);`,
    });
    chmodSync(join(cwd, "plugins/check_it.mjs"), 0o755);
    const { stdout } = await runCommand(["check", "nagios", "--state-dir", "state"], { cwd });
    expect(stdout.match(/fetched|cached 7/g)?.sort()).toEqual(["cached 7", "fetched"]);
  });
});
