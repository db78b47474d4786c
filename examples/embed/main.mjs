// Muster inside another program. Run it with `node main.mjs` wherever muster-agent is installed.
import { AutoConfig, Controller, createConfig } from "muster-agent";

/** A scheduler is three methods. A real one would start and stop work; this one prints. */
function printer() {
  const print = (verb) => (configs) => {
    for (const { name, instances } of configs) console.log(verb, name, JSON.stringify(instances));
  };
  return { schedule: print("start"), unschedule: print("stop"), stop: () => console.log("done") };
}

// 1. The Controller alone: you decide what runs, and it keeps every scheduler in line.
const controller = new Controller();
const before = createConfig({ name: "disk", instances: [{ path: "/" }] });
const after = createConfig({ name: "disk", instances: [{ path: "/srv" }] });
controller.applyChanges({ schedule: [before] });
await controller.register("printer", printer(), { replay: true });
controller.applyChanges({ unschedule: [before], schedule: [after] });
await controller.onIdle();
await controller.stop();

// 2. Autodiscovery: a provider gives templates, a listener gives services, and each match is a config.
const templates = {
  name: "built-in",
  collect: () => [
    createConfig({ name: "redisdb", adIdentifiers: ["redis"], instances: [{ host: "%%host%%", port: "%%port%%" }] }),
  ],
};

/** Stands for a service registry. The listener reports what is there, and then follows its events. */
const registry = new EventTarget();
const announce = (type, detail) => registry.dispatchEvent(new CustomEvent(type, { detail }));
const cache = (id, address) => ({
  id,
  adIdentifiers: ["redis"],
  hosts: { lan: address },
  ports: [{ port: 6379 }],
  tags: [`cache:${id}`],
});
const listener = {
  name: "registry",
  listen(sink, signal) {
    sink.set(cache("a", "10.0.0.7"));
    registry.addEventListener("up", ({ detail }) => sink.set(detail), { signal });
    registry.addEventListener("down", ({ detail }) => sink.delete(detail), { signal });
  },
};

const discovery = new AutoConfig();
discovery.addProvider(templates);
discovery.addListener(listener);
await discovery.addScheduler("printer", printer());
await discovery.loadAndRun();

announce("up", cache("b", "10.0.0.8"));
announce("down", "a");
await discovery.onIdle();
await discovery.stop();
