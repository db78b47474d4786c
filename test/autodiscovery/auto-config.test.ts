import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { AutoConfig } from "../../src/autodiscovery/auto-config.js";
import type { Service } from "../../src/autodiscovery/listener.js";
import type { Config } from "../../src/integration/config.js";
import { Controller } from "../../src/scheduler/controller.js";
import { effort } from "../support/effort.js";
import { driven, label, service, template } from "./harness.js";

const plain = (value: unknown, fields = {}) => template({ value }, { adIdentifiers: [], ...fields });
const review = ({ instances, source }: Config) => {
  const refused = instances.some(({ value }) => value === "bad");
  return { refused, problems: refused ? [{ severity: "error" as const, source, message: "It is bad." }] : [] };
};

describe("matching", () => {
  it("schedules once and unschedules once, in either order (row 49)", async () => {
    const { discovery, calls, put, services } = await driven();
    const web = template({ port: "%%port%%" }, { adIdentifiers: ["app", "s"] });
    put("a", web);
    expect(await calls()).toEqual([]);
    expect(discovery.getUnresolvedTemplates()).toMatchObject([{ digest: web.digest, provider: "test" }]);
    expect([discovery.getAllConfigs().length, discovery.getLoadedConfigs().length]).toEqual([1, 0]);
    services.set(service("s", { adIdentifiers: ["app", "s"] }));
    expect(await calls()).toEqual(["+http@s=9102"]);
    expect(discovery.getUnresolvedTemplates()).toEqual([]);
    put("a");
    expect(await calls()).toEqual(["-http@s=9102"]);
    put("a", web);
    expect(await calls()).toEqual(["+http@s=9102"]);
    services.delete("s");
    expect(await calls()).toEqual(["-http@s=9102"]);
  });

  it("changes a template and its service together, and restarts nothing that comes out the same", async () => {
    const { calls, put, services, messages } = await driven();
    put("a", template({ port: "%%port_web%%" }));
    services.set(service("s"));
    await calls();
    put("a", template({ port: "%%port_www%%" }));
    services.set(service("s", { ports: [{ name: "www", port: 80 }] }));
    expect([await calls(), messages()]).toEqual([[], []]);
  });

  it("keeps a template that two sources give until both have withdrawn it", async () => {
    const { discovery, calls, put, services } = await driven();
    const shared = template({ at: "%%host%%" }, { provider: "test" });
    for (const key of ["a", "b"]) put(key, shared);
    expect([await calls(), discovery.getUnresolvedTemplates()]).toEqual([[], [shared]]);
    put("a");
    services.set(service("s"));
    expect(await calls()).toEqual(["+http@s=10.4.0.9"]);
    put("b");
    expect([await calls(), discovery.getAllConfigs()]).toEqual([["-http@s=10.4.0.9"], []]);
  });

  it("counts equal configs, and shows the first source", async () => {
    const { discovery, calls, put } = await driven();
    for (const source of ["b", "a"]) put(source, plain(1, { source }));
    expect([await calls(), discovery.getLoadedConfigs()[0]!.source]).toEqual([["+http@=1"], "a"]);
    put("a");
    expect([await calls(), discovery.getLoadedConfigs()[0]!.source]).toEqual([[], "b"]);
    put("b");
    expect(await calls()).toEqual(["-http@=1"]);
  });

  it.each<[string[] | undefined, string[]]>([
    [undefined, ["redisdb", "tcp_check", "other"]],
    [["redisdb"], ["tcp_check", "other"]], // row 47
    [[], ["other"]], // row 48
    [[""], ["other"]],
  ])("lets annotated checks %j override file templates", async (checkNames, expected) => {
    const { discovery, calls, put, services } = await driven();
    put(
      "a",
      ...["redisdb", "tcp_check"].map((name) => template({}, { name, provider: "file" })),
      template({}, { name: "other" }),
    );
    services.set(service("s", { checkNames }));
    await calls();
    expect(discovery.getLoadedConfigs().map(({ name }) => name)).toEqual(expected);
  });

  it("makes services on demand, in the template's own batch", async () => {
    const { calls, put, services } = await driven();
    const heard: string[] = [];
    put("early", template({}, { adIdentifiers: ["early"] }));
    await calls();
    services.watchDemand((id, wanted) => {
      heard.push(`${id} ${wanted}`);
      if (id === "app") wanted ? services.set(service("s")) : services.delete("s");
    });
    put("a", template({ value: 1 }));
    expect(await calls()).toEqual(["+http@s=1"]);
    put("a", template({ value: 2 }));
    await calls();
    put("a");
    await calls();
    expect(heard).toEqual(["early true", "app true", "app false"]);
  });

  it("resolves only what an event touches, and lets timers run during a large sync", async () => {
    let reviews = 0;
    const { calls, put, services } = await driven({ review: () => ({ refused: ++reviews < 0, problems: [] }) });
    for (let index = 0; index < 3000; index++) {
      put(`s${index}`, template({ index }, { adIdentifiers: [`s${index}`] }));
      services.set(service(`s${index}`, { adIdentifiers: [`s${index}`] }));
    }
    await new Promise(setImmediate);
    expect(reviews).toBeLessThan(3000);
    expect(await calls()).toHaveLength(3000);
    put("s7", template({ index: "new" }, { adIdentifiers: ["s7"] }));
    expect([await calls(), reviews]).toEqual([["-http@s7=7", "+http@s7=new"], 3001]);
  });

  it("reaches the same configs and problems by any order of events", async () => {
    const ids = fc.subarray(["x", "y", "z"]);
    const anyConfig = fc.record({
      name: fc.constantFrom("p", "q"),
      adIdentifiers: ids,
      provider: fc.constantFrom("file", "other"),
      instances: fc.constantFrom([{ value: "%%port%%" }], [{ value: 1 }], [{ value: "bad" }]),
    });
    const anyService = fc.record({
      adIdentifiers: ids,
      ports: fc.subarray([{ port: 1 }, { port: 2 }]),
      ready: fc.boolean(),
      checkNames: fc.option(fc.subarray(["p", "q"]), { nil: undefined, freq: 2 }),
    });
    const event = fc.record({
      key: fc.constantFrom("a", "b", "c"),
      fields: fc.oneof(fc.array(anyConfig, { maxLength: 3 }), fc.option(anyService)),
      pause: fc.boolean(),
    });
    const play = async (events: { key: string; fields: object[] | Partial<Service> | null; pause: boolean }[]) => {
      const { discovery, calls, put, services, messages } = await driven({ review });
      for (const { key, fields, pause } of events) {
        // With no source there is no last good version, which alone depends on history.
        if (Array.isArray(fields)) put(key, ...fields.map((config) => template({}, { ...config, source: "" })));
        else if (fields === null) services.delete(key);
        else services.set(service(key, fields));
        if (pause) await discovery.onIdle();
      }
      const net = new Map<string, number>();
      for (const call of await calls())
        net.set(call.slice(1), (net.get(call.slice(1)) ?? 0) + (call[0] === "+" ? 1 : -1));
      const loaded = discovery.getLoadedConfigs();
      expect([...net].flatMap(([name, count]) => Array(count).fill(name)).sort()).toEqual(loaded.map(label).sort());
      const digests = (configs: Config[]) => configs.map(({ digest }) => digest).sort();
      return [
        digests(loaded),
        loaded.map(({ provider }) => provider).sort(),
        digests(discovery.getUnresolvedTemplates()),
        messages().sort(),
      ];
    };
    const property = fc.asyncProperty(fc.array(event, { maxLength: 25, size: "max" }), async (events) => {
      const last = new Map(events.map((item) => [`${Array.isArray(item.fields)} ${item.key}`, item]));
      expect(await play(events)).toEqual(await play([...last.values()].reverse()));
    });
    await fc.assert(property, { seed: 3, numRuns: effort(50, 200) });
  });
});

describe("the caller's Controller", () => {
  it("gets the configs, and keeps them and its schedulers when discovery stops", async () => {
    const controller = new Controller();
    const { discovery, calls, put } = await driven({ controller });
    put("a", plain(1));
    expect(await calls()).toEqual(["+http@=1"]);
    put("a");
    await discovery.stop();
    controller.applyChanges({ schedule: [plain(2)] });
    expect([await calls(), discovery.getProblems()]).toEqual([["+http@=2"], []]);
  });

  it("must be one", () => {
    expect(() => new AutoConfig({ controller: {} as never })).toThrow("takes a Controller");
  });
});

describe("a broken edit", () => {
  it("keeps the last good configs of a source that cannot be read", async () => {
    const { calls, put, configs, messages } = await driven();
    const problems = [{ severity: "error" as const, source: "a", message: "Bad JSON." }];
    const broken = (value: number) => configs.update({ key: "a", configs: [plain(value)], problems, broken: true });
    broken(1);
    broken(2);
    expect([await calls(), messages()]).toEqual([["+http@=2"], ["Bad JSON."]]);
    put("a", plain(3));
    broken(4);
    expect([await calls(), messages()]).toEqual([
      ["-http@=2", "+http@=3"],
      ["Bad JSON. The last good version stays in use."],
    ]);
    put("a");
    expect([await calls(), messages()]).toEqual([["-http@=3"], []]);
  });

  it("keeps the earlier template for each service that the new one fails on, and follows that service", async () => {
    const { discovery, calls, put, services, messages } = await driven();
    put("a", template({ at: "%%host%%" }));
    services.set(service("s"));
    services.set(service("t", { ports: [] }));
    await calls();
    put("a", template({ at: "%%port%%" }));
    expect(await calls()).toEqual(["-http@s=10.4.0.9", "+http@s=9102"]);
    expect(messages()).toEqual([expect.stringMatching(/for t\. It has no ports.*last good version/)]);
    services.set(service("t", { ports: [], hosts: { lan: "moved" } }));
    expect(await calls()).toEqual(["-http@t=10.4.0.9", "+http@t=moved"]);
    services.set(service("t"));
    expect([await calls(), discovery.getResolveWarnings()]).toEqual([["-http@t=moved", "+http@t=9102"], []]);
    services.set(service("t", { ports: [] }));
    expect(await calls()).toEqual(["-http@t=9102"]);
  });

  it("keeps a plain config whose edit is refused", async () => {
    const { discovery, calls, put } = await driven({ review });
    put("a", plain(1));
    await calls();
    put("a", plain("bad"));
    expect(await calls()).toEqual([]);
    expect(discovery.getConfigErrors()).toMatchObject([
      { source: "a", message: "It is bad. The last good version stays in use." },
    ]);
  });
});

describe("problems", () => {
  it("are placed, follow their position, and last as long as their cause", async () => {
    const { discovery, calls, configs, services } = await driven();
    const heard: string[] = [];
    discovery.onProblems((source, problems) => heard.push(`${source} ${problems.map((p) => p.message.split(":")[0])}`));
    const list = [template({ at: "%%port_grpc%%" })];
    services.set(service("s"));
    for (const line of [1, 1, 2]) {
      configs.update({ key: "a", configs: list, locate: (_config, variable) => `${variable} at ${line}` });
      await calls();
    }
    expect([discovery.getResolveWarnings().length, discovery.getConfigErrors().length]).toEqual([1, 0]);
    services.delete("s");
    await calls();
    expect(heard).toEqual(["a port_grpc at 1", "a port_grpc at 2", "a "]);
  });

  it("tell waiting from failing, and isolate a service that throws", async () => {
    const { discovery, calls, put, services } = await driven();
    const expand = () => {
      throw new Error("No such macro.");
    };
    put("a", template({ at: "%%host%%", tags: [{ env: "qa" }] }));
    services.set(service("unready", { ready: false }));
    services.set(service("pending", { hosts: {}, hostPending: true }));
    services.set(service("throws", { expand }));
    services.set(service("fine", { tags: ["t"] }));
    services.report("hosts", [{ severity: "warning", source: "b", message: "Odd." }]);
    expect(await calls()).toEqual(["+http@fine=10.4.0.9"]);
    expect(discovery.getProblems().map(({ severity, message }) => `${severity} ${message}`)).toEqual([
      expect.stringMatching(/^warning .* for pending/),
      "error Cannot load http for throws. No such macro.",
      expect.stringMatching(/^warning Tags that are not strings/),
      "warning Odd.",
    ]);
  });
});

describe("the cap for each tenant", () => {
  const sized = (name: string, count: number, tenant = "shop") =>
    template(
      {},
      { name, tenant, source: name, adIdentifiers: [], instances: Array.from({ length: count }, (_, i) => ({ i })) },
    );

  it("evicts nothing, and starts what waits when there is room", async () => {
    const { calls, put, messages } = await driven({ maxChecksPerTenant: 3 });
    for (const config of [
      sized("huge", 4),
      sized("a", 2),
      sized("b", 2),
      sized("c", 1),
      sized("own", 4, ""),
      sized("d", 3, "other"),
    ]) {
      put(config.name, config);
    }
    expect(await calls()).toEqual(["+a@=0,1", "+c@=0", "+own@=0,1,2,3", "+d@=0,1,2"]);
    expect(messages()).toEqual(Array(2).fill(expect.stringContaining("annotations.max_checks_per_namespace")));
    put("a");
    put("huge");
    expect([await calls(), messages()]).toEqual([["-a@=0,1", "+b@=0,1"], []]);
  });

  it("keeps the earlier version of an edit that outgrows it", async () => {
    const { calls, put } = await driven({ maxChecksPerTenant: 2 });
    for (const name of ["a", "b"]) put(name, sized(name, 1));
    await calls();
    put("a", sized("a", 2));
    expect(await calls()).toEqual([]);
    put("b");
    expect(await calls()).toEqual(["-b@=0", "-a@=0", "+a@=0,1"]);
  });
});
