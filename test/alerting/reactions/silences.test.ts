import { describe, expect, it, vi } from "vitest";
import { postJson } from "../../../src/alerting/reactions/http.js";
import { hasAlertmanager, startAlertmanager } from "../../support/alertmanager.js";
import { closedPort } from "../../support/peers.js";
import { World } from "../world.js";

vi.mock("../../../src/alerting/reactions/http.js", { spy: true });

const web = { name: 'web "é"', max_check_attempts: 1, tags: ["team:shop"] };

/** Its clock is fake, and moves on by two seconds each time that `until` looks. */
async function startMuster(url: string, site: string) {
  const world = new World([{ type: "alertmanager", url, labels: { site }, timeout: "1d" }]);
  vi.mocked(postJson).mockReset();
  world.clock.wallOffsetMs = Date.now();
  world.configure([web, { ...web, name: "db" }]);
  await world.start();
  const until = <T>(look: () => Promise<T>) => expect.poll(() => world.advance(2).then(look), { timeout: 30_000 });
  return { world, until };
}

describe.skipIf(!hasAlertmanager)("the real Alertmanager", () => {
  it("has one silence for an acknowledgement or a downtime, whoever leads, and none after it", async () => {
    const manager = await startAlertmanager();
    const { world, until } = await startMuster(manager.url, "eu");
    for (const name of [web.name, "db"]) await world.report(name, "1");
    await world.call("POST", "alerts/acknowledgement", {
      check: web.name,
      author: "ada",
      comment: "on it",
      sticky: true,
    });
    await until(manager.alerts).toEqual(["db active", `${web.name} suppressed`]);
    const first = (await manager.silences())[0]!;
    const link = `/#/incidents/${world.state(web.name)!.problemId}`;
    expect(first).toMatchObject({
      createdBy: "ada",
      comment: expect.stringContaining("Acknowledged in Muster: on it"),
    });
    expect(first.comment).toContain(link);
    expect((await manager.get("alerts")).some(({ generatorURL }) => generatorURL.endsWith(link))).toBe(true);

    await world.failOver();
    await world.report(web.name, "2");
    const downtime = await world.call("POST", "alerts/downtime", { check: "db", duration: "5h", author: "bo" });
    await until(manager.alerts).toEqual(["db suppressed", `${web.name} suppressed`]);
    const byAuthor = Object.fromEntries((await manager.get("silences")).map((each) => [each.createdBy, each]));
    expect(await manager.get("silences")).toHaveLength(2);
    expect([byAuthor.ada!.id, Date.parse(byAuthor.bo!.endsAt)]).toEqual([
      first.id,
      downtime.body.checks[0].downtimes[0].endMs,
    ]);

    // The silence of an acknowledgement is renewed, and comes back if Alertmanager loses it.
    world.clock.wallOffsetMs += 2 * 3_600_000;
    await until(async () =>
      (await manager.silences()).some(({ id, endsAt }) => id === first.id && endsAt > first.endsAt),
    ).toBe(true);
    await fetch(`${manager.url}/api/v2/silence/${first.id}`, { method: "DELETE" });
    await until(manager.silences).toHaveLength(2);

    // This leader dies before it can end the silence.
    await world.call("DELETE", "alerts/downtime?check=db");
    await world.crash();
    await world.start();
    await until(manager.alerts).toEqual(["db active", `${web.name} suppressed`]);
    await world.report(web.name, "0");
    await until(manager.silences).toEqual([]);
    expect(world.alerting.problems()).toEqual([]);
  });

  it("keeps the silences of people and of another installation", async () => {
    const manager = await startAlertmanager();
    const sites = [await startMuster(manager.url, "eu"), await startMuster(manager.url, "us")] as const;
    for (const [index, { world, until }] of sites.entries()) {
      await world.report("db", "2");
      await world.call("POST", "alerts/acknowledgement", { check: "db", author: `site ${index}` });
      await until(manager.silences).toHaveLength(index + 1);
    }
    const { id: _id, ...copy } = (await manager.silences())[0]!;
    const body = JSON.stringify({
      ...copy,
      matchers: [{ name: "a", value: "b", isRegex: false }],
      createdBy: "cy",
      comment: "mine",
    });
    await fetch(`${manager.url}/api/v2/silences`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body,
    });
    await sites[0].world.call("DELETE", "alerts/acknowledgement?check=db");
    const authors = async () => (await manager.silences()).map(({ createdBy }) => createdBy).sort();
    await sites[0].until(authors).toEqual(["cy", "site 1"]);
    expect(await manager.alerts()).toEqual(["db active", "db suppressed"]);
  });
});

it("shows a problem while silences cannot be set", async () => {
  const { world, until } = await startMuster(`http://127.0.0.1:${closedPort}`, "eu");
  vi.mocked(postJson).mockResolvedValue({});
  await world.report("db", "2");
  await world.call("POST", "alerts/acknowledgement", { check: "db" });
  await until(async () => world.alerting.problems()[0]?.message).toContain("Its silences cannot be set. Cannot reach");
});
