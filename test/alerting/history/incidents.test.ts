import { expect, it } from "vitest";
import { detailsOf, type StoredIncident } from "../../../src/alerting/history/incident.js";
import { Incidents } from "../../../src/alerting/history/incidents.js";
import { dayMs } from "../../../src/alerting/history/timeline.js";
import type { IncidentEvent, StateName } from "../../../src/alerting/history/types.js";

const state = (name: StateName, atMs: number, output = "x".repeat(500)): IncidentEvent => {
  return { kind: "state", state: name, hard: true, atMs, output, runner: "r" };
};

function setUp() {
  const incidents = new Incidents();
  const stored = new Map<string, string>();
  const write = (key: string, record?: string) => (record === undefined ? stored.delete(key) : stored.set(key, record));
  const open = (id: string, namespace: string, startMs: number, identity = id): StoredIncident => {
    const names = { name: id, check: "http_check", service: "", owner: "", source: "s", tags: [] };
    const blank = { endMs: null, toldWith: null, events: [], omitted: 0 };
    const incident = incidents.open({ id, identity, namespace, startMs, ...names, ...blank });
    incidents.add(incident, state("CRITICAL", startMs));
    return incident;
  };
  const past = (...given: Parameters<typeof open>) => incidents.add(open(...given), state("OK", given[2] + 1));
  const save = () => {
    while (incidents.unsaved > 0) incidents.save(write);
  };
  return { incidents, stored, write, open, past, save };
}

it("takes room from the noisy namespace alone, and still shows its open incidents", () => {
  const { incidents, stored, open, past, save } = setUp();
  for (let index = 0; index < 500; index++) past(`quiet-${index}`, "quiet", index);
  for (let index = 0; index < 2000; index++) past(`old-${index}`, "noisy", 1000 + index);
  for (let index = 0; index < 12_000; index++) open(`storm-${index}`, "noisy", 5000 + index);
  save();
  const kept = (prefix: string) => [...stored.keys()].filter((key) => key.startsWith(`incident/${prefix}`)).length;
  expect([...stored.values()].join("").length).toBeLessThanOrEqual(8_000_000);
  expect([kept("quiet"), kept("old"), kept("storm-11999"), kept("storm-0")]).toEqual([500, 0, 1, 0]);
  expect([incidents.get("storm-0")?.endMs, incidents.get("old-0")]).toEqual([null, undefined]);
});

it("keeps 100 incidents of a check, for 90 days after their end", () => {
  const { incidents, stored, write, open, past, save } = setUp();
  open("open", "", 0);
  past("old", "", 0);
  for (let index = 0; index < 120; index++) past(`again-${index}`, "", 2 * dayMs + index, "one check");
  save();
  incidents.dropOld(write, 91 * dayMs);
  expect(stored.size).toBe(101);
  const known = ["open", "old", "again-19", "again-20"].filter((id) => incidents.get(id));
  expect(known).toEqual(["open", "again-20"]);
});

it("keeps the start, the worst state and what people did in a long incident", () => {
  const { incidents, open } = setUp();
  const incident = open("long", "", 0);
  incident.events[0] = state("WARNING", 0);
  for (let step = 1; step <= 200; step++) {
    incidents.add(incident, state(step === 50 ? "CRITICAL" : step % 2 ? "UNKNOWN" : "WARNING", step, `step ${step}`));
    if (step === 60) incidents.add(incident, { kind: "acknowledged", atMs: step, author: "ada", comment: "on it" });
  }
  const { events, ...summary } = detailsOf(incident, []);
  expect(summary).toMatchObject({
    state: "CRITICAL",
    output: "step 50",
    acknowledgement: { author: "ada" },
    omitted: 162,
  });
  expect([events.length, events[0]!.atMs, events.at(-1)!.atMs]).toEqual([40, 0, 200]);
});
