import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { builtinChecks } from "../../../src/checks/builtin.js";
import { BodyBudget, BodyShare } from "../../../src/checks/net/body-budget.js";
import { instanceFor, serveHttp } from "../support.js";

const mib = 2 ** 20;

/** Bodies that arrive at once up to their size, and then never end unless `finish` is called. */
function bodies() {
  const budget = new BodyBudget(128 * mib);
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  onTestFinished(() => stop.abort());
  const all: BodyShare[] = [];
  async function start(tenant: string, megabytes: number, count = 1) {
    const started = Array.from({ length: count }, () => {
      const share = new BodyShare(budget, tenant);
      const body = { share, attempts: 0, finish: () => {} };
      const received = share.receive(stop.signal, async (deadline) => {
        body.attempts++;
        share.claim(megabytes * mib);
        await deadline.wait<void>((resolve) => {
          body.finish = resolve;
          return () => {};
        });
      });
      received.catch(() => {});
      all.push(share);
      return body;
    });
    await delay(0);
    expect(all.reduce((sum, { heldBytes }) => sum + heldBytes, 0)).toBeLessThanOrEqual(128 * mib);
    return started;
  }
  const holding = (some: { share: BodyShare }[]) => some.filter(({ share }) => share.heldBytes > 0).length;
  return { start, holding };
}

test("bodies of one size take turns, in order, and one that has arrived is never dropped", async () => {
  const { start, holding } = bodies();
  const five = await start("shop", 32, 5);
  expect(five.map(({ share }) => share.heldBytes / mib)).toEqual([32, 32, 32, 0, 0]);
  for (const { finish } of five) finish();
  await delay(0);
  const operators = await start("", 32);
  expect(holding(operators)).toBe(0);
  five[0]!.share.release();
  expect([holding(operators), holding(five)]).toEqual([1, 2]);
  five[1]!.share.release();
  expect(five.map(({ share }) => share.heldBytes / mib)).toEqual([0, 0, 32, 32, 0]);
});

test.each([
  ["the operator", "", 32, 1],
  ["another namespace", "bank", 32, 1],
  ["a smaller body of its own", "shop", 4, 16],
])("a namespace whose bodies never end makes way for %s", async (_, tenant, size, theirSize) => {
  const { start, holding } = bodies();
  await start("shop", theirSize, 200);
  await start("shop", 1 / 16, 300);
  expect(holding(await start(tenant, size))).toBe(1);
});

test("many namespaces together keep neither the operator out, nor drop its body", async () => {
  const { start, holding } = bodies();
  for (let index = 0; index < 40; index++) await start(`team-${index}`, 4);
  const operators = await start("", 32);
  for (let index = 0; index < 40; index++) await start(`late-${index}`, 2);
  expect([holding(operators), operators[0]!.attempts]).toEqual([1, 1]);
});

test("a body that waits for its search makes way for another namespace, and not for its own", async () => {
  const { start, holding } = bodies();
  const searched = await start("shop", 32, 3);
  for (const { share } of searched) share.searched = true;
  await start("shop", 8, 3);
  expect(holding(await start("shop", 8))).toBe(0);
  expect(holding(searched)).toBe(3);
  expect(holding(await start("bank", 32))).toBe(1);
  expect(holding(searched)).toBeLessThan(3);
});

test("slow bodies make way for a waiting one of their own size", async () => {
  const now = vi.spyOn(performance, "now").mockReturnValue(0);
  onTestFinished(() => now.mockRestore());
  const { start, holding } = bodies();
  await start("", 32, 3);
  const late = await start("", 32);
  expect(holding(late)).toBe(0);
  now.mockReturnValue(2500);
  await expect.poll(() => holding(late)).toBe(1);
});

describe("in the checks", () => {
  const page = "# TYPE up gauge\nup 1\n";
  const padding = `# ${"x".repeat(65_533)}\n`;
  const instanceOf = (url: string) => ({
    http_check: { name: "a", url, content_match: "up 1", timeout: 600 },
    openmetrics: { openmetrics_endpoint: url, metrics: ["up"], timeout: 600 },
  });

  test.each(["http_check", "openmetrics"] as const)("%s reads each of more bodies than fit at once", async (name) => {
    const body = gzipSync(page + padding.repeat(500), { level: 1 });
    const { url, requests } = await serveHttp((_, response) =>
      response.writeHead(200, { "Content-Encoding": "gzip" }).end(body),
    );
    const check = builtinChecks()[name]!;
    const instances = await Promise.all([1, 2, 3, 4, 5].map(() => instanceFor("", check, instanceOf(url)[name])));
    for (const { error, serviceChecks } of await Promise.all(instances.map((instance) => instance.run()))) {
      expect([error, serviceChecks]).toMatchObject([undefined, [{ status: 0 }]]);
    }
    expect(requests.length).toBeGreaterThan(5);
  });

  test("the operator's page is read while a tenant's bodies wait for their slow searches", async () => {
    const letters = Buffer.alloc(
      30 * mib,
      randomBytes(mib).map((byte) => 97 + (byte % 26)),
    );
    let sent = 0;
    const slow = await serveHttp((_, response) => response.end(letters, () => sent++));
    const { url } = await serveHttp((_, response) => response.end(padding.repeat(500) + page));
    const { http_check } = builtinChecks({ allowedAddresses: ["127.0.0.1"] });
    const stop = new AbortController();
    const instance = { ...instanceOf(slow.url).http_check, content_match: "[a-m][a-z]{200}[=:]" };
    const tenants = await Promise.all([1, 2].map(() => instanceFor("shop", http_check!, instance)));
    const runs = tenants.map((tenant) => tenant.run(stop.signal));
    await expect.poll(() => [sent, slow.open.size], { timeout: 10_000 }).toEqual([2, 0]);
    const report = await (await instanceFor("", http_check!, instanceOf(url).http_check)).run();
    expect(report.serviceChecks).toMatchObject([{ status: 0 }]);
    await expect.poll(() => slow.requests.length).toBeGreaterThan(2);
    stop.abort();
    expect((await Promise.all(runs)).flatMap(({ serviceChecks }) => serviceChecks)).toEqual([]);
  });

  test("the operator's page is read while a tenant's stalled responses fill the budget", async () => {
    const stalled = await serveHttp((_, response) => response.writeHead(200, { "Content-Length": 8 * mib }).write("x"));
    const { url } = await serveHttp((_, response) => response.end(padding.repeat(100) + page));
    const { http_check, openmetrics } = builtinChecks({ allowedAddresses: ["127.0.0.1"] });
    const stop = new AbortController();
    setMaxListeners(0, stop.signal);
    const runs = Array.from({ length: 20 }, async () =>
      (await instanceFor("shop", http_check!, instanceOf(stalled.url).http_check)).run(stop.signal),
    );
    await expect.poll(() => [stalled.requests.length >= 20, stalled.open.size]).toEqual([true, 15]);
    const report = await (await instanceFor("", openmetrics!, instanceOf(url).openmetrics)).run();
    expect(report.metrics).toMatchObject([{ name: "up", value: 1 }]);
    stop.abort();
    const reports = await Promise.all(runs);
    expect(reports.flatMap(({ serviceChecks }) => serviceChecks)).toEqual([]);
    expect(reports.flatMap(({ warnings }) => warnings)).toContainEqual(expect.stringContaining("too many large"));
  });
});
