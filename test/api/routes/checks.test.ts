import fc from "fast-check";
import { expect, it, onTestFinished, vi } from "vitest";
import type { CheckState } from "../../../src/alerting/describe.js";
import type { ListReply } from "../../../src/api/checks/list.js";
import { checkRoutes } from "../../../src/api/routes/checks.js";
import { unplaced } from "../../../src/clusterchecks/status/describe.js";
import type { DispatchView } from "../../../src/clusterchecks/view.js";
import { type Check, checkId, checksOf } from "../../../src/integration/check.js";
import { buildConfig } from "../../../src/integration/config.js";
import type { Mapping } from "../../../src/integration/value.js";
import { adminCaller, type Caller } from "../../../src/transport/caller.js";

interface Spec {
  readonly name: string;
  readonly namespace?: string;
  readonly state?: CheckState["state"];
  readonly output?: string;
  readonly isAcknowledged?: boolean;
  readonly options?: Mapping;
}

/** `claimedChecks` stands in for a fleet that is too large to build. */
function routesFor(specs: readonly Spec[], claimedChecks = specs.length) {
  const states = new Map<string, CheckState>();
  const placements = specs.map(({ name, namespace = "", state = "OK", output = "", isAcknowledged, options }) => {
    const config = buildConfig({ name: "http_check", instances: [{ name, ...options }], source: "test" });
    const check = { ...checksOf(config)[0]!, tenant: namespace };
    const acknowledgement = isAcknowledged ? { author: "ada" } : null;
    states.set(check.identity, { state, output, acknowledgement, downtimes: [] } as unknown as CheckState);
    return { ...unplaced(check, ""), runner: `runner-${name}` };
  });
  const view: Partial<DispatchView> = {
    *placements(wanted = () => true) {
      for (const placement of placements) if (wanted(placement.check)) yield placement;
    },
    placement: (digest) => placements.find(({ check }) => check.digest === digest),
    asDispatched: ({ check }) => ({ id: checkId({ ...check, digest: `abc${check.digest.slice(3)}` }), check }),
    recentMoves: () => [],
    totals: () => ({ checks: claimedChecks, waiting: 0 }),
  };
  const [list, one] = checkRoutes({
    view: view as DispatchView,
    stateOf: (identity) => states.get(identity),
    tagsOf: ({ instance }: Check) => (instance.tags as string[]) ?? [],
    downtimesOf: () => [],
    routingOf: () => [],
    secretKeys: ["pin"],
  });
  const get = (route: typeof list, query: Record<string, string | number>, caller: Caller) =>
    route!.handle({ query: new URLSearchParams(query as Record<string, string>), caller } as never);
  return {
    states,
    list: async (query = {}, caller = adminCaller): Promise<ListReply> =>
      JSON.parse((await get(list, query, caller)).body as string),
    one: async (id: string, caller = adminCaller) => get(one, { id }, caller),
  };
}

const namesIn = ({ placements }: ListReply) => placements.map(({ name }) => name).join(" ");
const ofTeam = (team: string) => ({ options: { tags: [`team:${team}`] } });

it("lists the group with the worst failure first, and in it the failures that nobody has taken", async () => {
  const { list } = routesFor([
    { name: "a", ...ofTeam("bank"), state: "WARNING" },
    { name: "b", ...ofTeam("bank") },
    { name: "c", ...ofTeam("shop"), state: "CRITICAL", isAcknowledged: true },
    { name: "d", ...ofTeam("shop"), state: "CRITICAL" },
    { name: "e" },
    { name: "f", namespace: "apps" },
  ]);
  const reply = await list({ group: "team" });
  expect([namesIn(reply), reply.silenced]).toEqual(["d c a b f e", 1]);
  expect(reply.sections.map(({ group, listed }) => `${group} ${listed}`)).toEqual([
    "team=shop 2",
    "team=bank 1",
    "team=bank 1",
    "kube_namespace=apps 1",
    " 1",
  ]);
  expect(await list({ match: "team=bank", state: "failing" })).toMatchObject({
    placements: [{ name: "a" }],
    total: 1,
    checks: 6,
    matched: { critical: 0, warning: 1, ok: 1 },
  });
  expect(namesIn(await list({ runner: "runner-e" }))).toBe("e");
});

it("shares a large fleet's scan for a time, with fresh rows, and never between callers who see different checks", async () => {
  let nowMs = 0;
  const now = vi.spyOn(performance, "now").mockImplementation(() => nowMs);
  onTestFinished(() => now.mockRestore());
  const specs = ["bank", "shop"].map((name) => ({ name, namespace: name }));
  const [large, small] = [routesFor(specs, 100_000), routesFor(specs)];
  for (const { list, states } of [large, small]) {
    const first = list();
    nowMs += 300;
    expect((await first).counts.ok).toBe(2);
    for (const [identity, state] of states) states.set(identity, { ...state, state: "CRITICAL" });
  }
  expect((await small.list()).counts.ok).toBe(0);
  expect(await large.list()).toMatchObject({ counts: { ok: 2 }, placements: [{ state: "critical" }, {}] });
  const ofTeams = ["bank", "shop"].map((name) => large.list({}, { ...adminCaller, reads: new Set([name]) }));
  expect((await Promise.all(ofTeams)).map(namesIn)).toEqual(["bank", "shop"]);
  expect(namesIn(await large.list({ search: "shop" }))).toBe("shop");
  nowMs += 3000;
  expect((await large.list()).counts.ok).toBe(0);
});

it("gives the same rows, however they are cut into pages", async () => {
  const spec = fc.record({
    namespace: fc.constantFrom("", "x", "y"),
    state: fc.constantFrom("OK", "WARNING", "CRITICAL", "PENDING"),
  });
  const range = fc.record({ offset: fc.nat(40), limit: fc.nat(10), group: fc.constantFrom("", "namespace") });
  const property = fc.asyncProperty(
    fc.array(spec, { maxLength: 40, size: "max" }),
    range,
    async (specs, { offset, limit, group }) => {
      const { list } = routesFor(specs.map((each, index) => ({ ...each, name: String((index * 17) % 41) })));
      const [all, page] = [await list({ group }), await list({ group, offset, limit })];
      expect([all.placements.length, page.total]).toEqual([specs.length, specs.length]);
      expect(page.placements).toEqual(all.placements.slice(offset, offset + limit));
    },
  );
  await fc.assert(property, { seed: 1 });
});

it("finds a check by its IDs, its target, a tag or its output, but never by a secret", async () => {
  const options = {
    url: "https://ada:hunter2@shop.test/a+b?pin=4711",
    tags: ["tier:Gold", "url:https://shop.test/?pin=4711"],
  };
  const { list } = routesFor([
    { name: "my cart", options, state: "CRITICAL", output: "Refused, with password=swordfish" },
    { name: "db", options: { host: "db.test", port: 5432 } },
  ]);
  const [{ id, target }] = (await list()).placements as [ListReply["placements"][number]];
  expect(target).not.toMatch(/hunter2|4711/);
  const found = (...searches: string[]) => Promise.all(searches.map(async (search) => namesIn(await list({ search }))));
  expect(await found(id, id.slice(-16), "SHOP.test/a+b", "gold refused", "db.test:5432")).toEqual([
    "my cart",
    "my cart",
    "my cart",
    "my cart",
    "db",
  ]);
  expect(await found("hunter2", "4711", "swordfish", "gold db.test", ".*")).toEqual(["", "", "", "", ""]);
});

it("shows a team only its own checks, in counts too, and hides the others as if they did not exist", async () => {
  const { list, one } = routesFor([
    { name: "a", namespace: "shop" },
    { name: "b", namespace: "bank", state: "CRITICAL" },
    { name: "c" },
  ]);
  const shop = new Set(["shop"]);
  const ann: Caller = { kind: "person", name: "ann", reads: shop, changes: shop, administers: false };
  expect(await list({}, ann)).toMatchObject({ placements: [{ name: "a" }], counts: { ok: 1, critical: 0 }, checks: 1 });
  const [bank, own] = (await list()).placements;
  expect([
    (await one(bank!.key)).status,
    (await one(own!.key, ann)).status,
    (await one(own!.identity, ann)).status,
  ]).toEqual([200, 200, 200]);
  expect(await one(bank!.key, ann)).toEqual(await one("nothing", ann));
});

it.each([
  [{ state: "red" }, 'Give "state" as one of'],
  [{ group: "colour" }, 'Give "group" as one of team, namespace.'],
  [{ limit: 1001 }, "from 0 to 1000"],
  [{ match: "team:shop" }, 'Write "="'],
  [{ search: "a ".repeat(21) }, "at most 20 words"],
])("refuses %j", async (query, message) => {
  await expect(routesFor([]).list(query)).rejects.toThrow(message);
});
