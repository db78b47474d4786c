import { AgentCheck } from "../../src/collector/agent-check.js";
import { CheckCatalog } from "../../src/collector/catalog.js";
import { sleep } from "../../src/runtime/clock.js";
import { FakeClock } from "../support/fake-clock.js";
import { checkOf, startCollector } from "./support.js";

const never = new AbortController().signal;

/** `probe` takes `takes_ms` of the fake clock, and ignores its signal if `deaf`. */
export function setUp(options = {}, clock = new FakeClock()) {
  const life = { made: 0, closed: 0, running: 0, mostRunning: 0, starts: [] as { name: string; atMs: number }[] };
  class Probe extends AgentCheck {
    id = ++life.made;
    async check(instance, signal) {
      life.starts.push({ name: instance.name, atMs: clock.wall() });
      life.mostRunning = Math.max(life.mostRunning, ++life.running);
      this.gauge("object", this.id, instance.echo ? [`echo:${instance.echo}`] : []);
      if (instance.takes_ms) await sleep(instance.takes_ms, instance.deaf ? never : signal, clock);
      life.running--;
      for (const [status, message] of instance.statuses ?? []) this.serviceCheck("s", status, { message });
      if (instance.echo) {
        this.gauge(`m.${instance.echo}`, 1, { hostname: instance.echo });
        this.serviceCheck("s", 0, { message: instance.echo });
        this.event({ title: instance.echo, text: instance.echo });
        this.component(instance.echo, "t", { [instance.echo]: [instance.echo] });
        this.setMetadata("version", instance.echo);
        this.warning(instance.echo);
        this.log.info({ field: instance.echo }, instance.echo);
      }
      if (instance.throws) throw new Error(instance.throws);
    }
    close() {
      life.closed++;
    }
  }
  const schema = { instance: { port: { type: "integer" }, timeout: { type: "number", default: 10 } } };
  const catalog = new CheckCatalog({ builtins: { probe: Probe, typed: { schema, load: async () => Probe } } });
  // Starts are spread over turns of the real event loop, which the fake clock would otherwise outrun.
  const started = startCollector({ catalog, clock, startsPerTurn: 10_000, ...options });
  const advance = async (ms: number) => {
    for (const step of [0, ms, 0]) await clock.advance(step);
  };
  return { ...started, clock, life, advance };
}

export const probe = (instance = {}) => checkOf("probe", { name: "a", ...instance });
export const gaps = (times: number[]) => times.slice(1).map((time, index) => time - times[index]!);
