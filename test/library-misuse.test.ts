import { describe, expect, it } from "vitest";
import {
  AgentCheck,
  CheckCatalog,
  ChecksFolder,
  Collector,
  OutputSet,
  PrometheusOutput,
} from "../src/collector-entry.js";
import {
  AutoConfig,
  ConfigResolver,
  ConfigStateStore,
  Controller,
  createConfig,
  FileProvider,
  TemplateCache,
} from "../src/index.js";
import { NrpeServer } from "../src/nrpe.js";
import { CheckHarness } from "../src/testing.js";

// Calls as a JavaScript program might make them. `never` gets each past the compiler.
const loose = (value: unknown) => value as never;
const config = createConfig({ name: "disk", instances: [{}] });
const template = createConfig({ name: "redisdb", adIdentifiers: ["redis"], instances: [{ port: "%%port%%" }] });
const service = { id: "a", adIdentifiers: ["redis"], ports: [{ port: 1 }] };
const provider = { name: "p", collect: () => [config] };
const idle = { schedule() {}, unschedule() {}, stop() {} };
const resolve = (fields: object) => new ConfigResolver().resolveTemplate(template, { ...service, ...fields });

describe("a mistaken call is refused, with the right form", () => {
  it.each<[string, () => unknown, RegExp]>([
    ["a list for a change", () => new Controller().applyChanges(loose([config])), /{ schedule, unschedule }/],
    ["a misspelt change", () => new Controller().applyChanges(loose({ shedule: [config] })), /mean "schedule"/],
    ["a config for a list", () => new Controller().applyChanges({ schedule: loose(config) }), /must be an array/],
    ["a scheduler with no name", () => new Controller().register(loose(idle), loose(undefined)), /Name the scheduler/],
    ["a misspelt replay", () => new Controller().register("a", idle, loose({ reply: false })), /mean "replay"/],
    ["an interval's name", () => new AutoConfig().addProvider(provider, loose({ pollInterval: 5 })), /pollIntervalMs/],
    ["a flag for options", () => new AutoConfig().addProvider(provider, loose(true)), /takes an object/],
    ["a function for a provider", () => new AutoConfig().addProvider(loose(provider.collect)), /{ name, collect }/],
    ["a misspelt watch", () => new FileProvider(loose({ paths: [], wach: false })), /mean "watch"/],
    ["bare port numbers", () => resolve({ ports: [80] }), /ports as a list of { port/],
    ["one address", () => resolve({ hosts: "10.0.0.7" }), /addresses in hosts/],
    ["host for hosts", () => resolve({ host: "10.0.0.7" }), /addresses in hosts/],
    ["one tag", () => resolve({ tags: "a:b" }), /tags as a list/],
    ["a plain template", () => new ConfigResolver().resolveTemplate(loose({ name: "a" }), service), /createConfig/],
    ["a key for a template", () => new TemplateCache().set(loose("redis")), /one template/],
    ["YAML for initConfig", () => createConfig({ name: "a", initConfig: "a: 1" }), /parsed data/],
    ["instances with no name", () => createConfig({ name: "", instances: [{}] }), /name of the check/],
  ])("%s", async (_name, call, message) => {
    await expect(async () => call()).rejects.toThrow(message);
  });

  it.each([
    AutoConfig,
    CheckCatalog,
    CheckHarness.bind(undefined, AgentCheck as never, {}),
    ChecksFolder,
    Collector,
    ConfigResolver,
    Controller,
    NrpeServer,
    OutputSet,
    PrometheusOutput,
  ])("a misspelt option of %o", (Class) =>
    expect(() => new Class(loose({ loger: console }))).toThrow(/, and no "loger"/),
  );

  it("a generator for a stream, and a listener's bad service, are problems", async () => {
    const discovery = new AutoConfig();
    async function* stream() {
      yield { key: "k", configs: [config] };
    }
    discovery.addProvider(loose({ name: "a", stream }));
    discovery.addListener({ name: "b", listen: (sink) => sink.set({ ...service, ports: loose([80]) }) });
    await discovery.loadAndRun();
    await discovery.whenTried();
    expect(discovery.getConfigErrors().map(({ message }) => message)).toEqual([
      expect.stringContaining("generator"),
      expect.stringContaining("its ports as a list"),
    ]);
    await discovery.stop();
  });
});

describe("a likely variant works", () => {
  it("replay as a bare boolean, and null for no list", async () => {
    const controller = new Controller();
    controller.applyChanges({ schedule: [config], unschedule: loose(null) });
    const told: boolean[] = [];
    for (const replay of [false, true])
      await controller.register(`${replay}`, { ...idle, schedule: () => void told.push(replay) }, replay);
    await controller.onIdle();
    expect(told).toEqual([true]);
  });

  it("a logger with no child, such as console", async () => {
    const logged: object[] = [];
    const log = (fields: object) => void logged.push(fields);
    const controller = new Controller({ logger: { debug: log, info: log, warn: log, error: log } });
    await controller.register("mine", { ...idle, stop: () => Promise.reject(new Error("stuck")) });
    await controller.stop();
    expect(logged).toEqual([{ scheduler: "mine", error: "stuck" }]);
  });

  it("cleanup with no digest, and delete by digest", () => {
    const store = new ConfigStateStore();
    store.updateDesiredState({ schedule: [template], unschedule: [config] });
    store.cleanup();
    expect(store.list().map((state) => state.config)).toEqual([template]);
    const cache = new TemplateCache();
    cache.set(template);
    expect([cache.delete(template.digest), cache.get("redis")]).toEqual([true, []]);
  });
});
