import { describe, expect, it, vi } from "vitest";
import { replaceHandles } from "../../src/secrets/handles.js";
import { probe, setUp } from "./probe.js";

const M = "********";

/** Every handle has the value `cached`, which a second read replaces by `stored`. */
function secretsOf(value: string) {
  const state = { cached: value, stored: value };
  const reveal = async ({ instance }) => ({
    instance: replaceHandles(instance, () => state.cached),
    initConfig: null,
    values: [state.cached],
  });
  const reread = vi.fn((check) => {
    state.cached = state.stored;
    return reveal(check);
  });
  return { state, reveal, reread, release() {}, mask: String };
}

describe("a resolved value", () => {
  it("is masked in its own check's data, and in no other's", async () => {
    const { collector, reportsOf, logs, advance } = setUp({ secrets: secretsOf("postgres") });
    const [own, other] = [probe({ echo: "ENC[x]" }), probe({ name: "postgres", echo: "postgres" })];
    for (const check of [own, other]) collector.start(check);
    await advance(0);
    expect(JSON.stringify(reportsOf(own))).not.toContain("postgres");
    expect(JSON.stringify([reportsOf(other), collector.stats().at(-1)])).not.toContain(M);
    expect(logs.map((line) => line.split(" ")[0]).sort()).toEqual([M, "postgres"]);
  });

  it("leaves the tags that are written in plain text", async () => {
    const { collector } = setUp({ secrets: secretsOf("shop"), tags: ["team:shop"] });
    const check = probe({ name: "shop-db", echo: "shop-db", user: "ENC[x]", tags: ["kube_namespace:shop"] });
    const { metrics, serviceChecks } = await collector.tryOnce(check);
    expect(metrics[0]!.tags).toEqual(["echo:shop-db", "kube_namespace:shop", "team:shop"]);
    expect(serviceChecks[0]!.message).toBe(`${M}-db`);
  });

  it("is masked in the spelling of a normalized tag", async () => {
    const { collector } = setUp({ secrets: secretsOf("s3c-r3t/9") });
    expect((await collector.tryOnce(probe({ user: "ENC[x]", throws: "s3c_r3t_9" }))).error).toBe(M);
  });

  it("stays masked after it has been rotated", async () => {
    const secrets = secretsOf("old-value");
    const { collector, results, advance } = setUp({ secrets });
    collector.start(probe({ user: "ENC[x]", statuses: [[0, "old-value new-value"]] }));
    await advance(0);
    secrets.state.cached = "new-value";
    await advance(30_000);
    expect(results.at(-1)!.message).toBe(`${M} ${M}`);
  });
});

describe("a secret in plain text", () => {
  it.each([
    { password: "s3cr3t/+" },
    { headers: { Authorization: "Bearer s3cr3t/+" } },
    { url: "http://u:s3cr3t%2F%2B@h" },
    { url: "http://h/?api_key=s3cr3t%2F%2B" },
    { pin: "s3cr3t/+" },
  ])("in %j is masked where it is repeated", async (options) => {
    const { collector } = setUp({ secrets: { ...secretsOf(""), keys: ["pin"] } });
    const report = await collector.tryOnce(probe({ ...options, throws: `got s3cr3t/+ ${btoa("s3cr3t/+")}` }));
    expect(report.error).toBe(`got ${M} ${M}`);
  });

  it("that is a common word renames no series", async () => {
    const { collector } = setUp();
    const { metrics, serviceChecks } = await collector.tryOnce(probe({ password: "postgres", echo: "postgresql" }));
    expect(metrics.map(({ name }) => name)).toContain("m.postgresql");
    expect(serviceChecks[0]!.message).toBe(`${M}ql`);
  });
});

describe("a check with secrets that fails", () => {
  const failing = (more = {}) => probe({ statuses: [[2, "refused"]], user: "ENC[x]", ...more });

  it("runs again if a value has changed, and reports only that run", async () => {
    const secrets = secretsOf("2");
    const reveal = async (check) => {
      const revealed = await secrets.reveal(check);
      return { ...revealed, instance: { statuses: [[Number(revealed.instance.user), ""]] } };
    };
    secrets.state.stored = "0";
    const reread = (check) => secrets.reread(check).then(() => reveal(check));
    const { collector, life, results, written, advance } = setUp({ secrets: { ...secrets, reveal, reread } });
    collector.start(failing());
    await advance(0);
    expect([life.starts.length, written.length, results.map(({ status }) => status)]).toEqual([2, 1, [0]]);
  });

  it.each([
    [{}, 5],
    [{ max_check_attempts: 8 }, 8],
    [{ statuses: [] }, 0],
  ])("with %j has them read %i times in a long outage", async (more, reads) => {
    const secrets = secretsOf("same");
    const { collector, life, results, advance } = setUp({ secrets });
    collector.start(failing(more));
    await advance(300_000);
    expect([secrets.reread.mock.calls.length, life.starts.length]).toEqual([reads, results.length]);
  });

  it("is reported as it failed when the backend hangs, which delays it once", async () => {
    const secrets = secretsOf("same");
    secrets.reread.mockReturnValue(new Promise(() => {}));
    const { collector, results, advance } = setUp({ secrets });
    collector.start(failing({ run_timeout: 4 }));
    await advance(2000);
    expect(results).toMatchObject([{ status: 2, message: "refused", failed: false }]);
    await advance(60_000);
    expect(secrets.reread).toHaveBeenCalledTimes(1);
  });
});
