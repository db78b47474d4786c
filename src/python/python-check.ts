import { AgentCheck, type CheckClass, type EventFields, nextCheck } from "../collector/agent-check.js";
import { alertTypes, priorities } from "../collector/events.js";
import { RunFailure } from "../collector/failure.js";
import { checkId } from "../integration/check.js";
import type { Mapping } from "../integration/value.js";
import type { PooledInstance, WorkerPool } from "./pool.js";
import { type Call, type CustomModule, type Report, sampleKinds } from "./protocol.js";

let lastId = 0;

export function newInstanceId(): number {
  return ++lastId;
}

/** The class through which the collector runs one Python check. */
export function pythonCheckClass(pool: WorkerPool, module: CustomModule | undefined): CheckClass {
  return class extends PythonCheck {
    constructor() {
      super(pool, module);
    }
  };
}

/** Has a worker run the Python object, and submits what that object submitted. */
class PythonCheck extends AgentCheck {
  override readonly appliesOwnOptions = true;
  readonly #pool: WorkerPool;
  readonly #pooled: PooledInstance;

  constructor(pool: WorkerPool, module: CustomModule | undefined) {
    const written = nextCheck();
    super();
    const { name, instance, initConfig, log } = this;
    const spec = {
      name,
      instance,
      initConfig,
      module,
      checkId: checkId({ ...written, name }),
      provider: written.provider,
    };
    const readCache = (key: string): string => this.readPersistentCache(key);
    this.#pool = pool;
    this.#pooled = { id: newInstanceId(), spec, log, mask: (text) => this.mask(text), readCache };
    this.metricLimit = Math.max(
      this.metricLimit,
      (written.tenant === "" && Number(instance.max_returned_metrics)) || 0,
    );
  }

  async check(_instance: Mapping, signal: AbortSignal): Promise<void> {
    const { samples, sentAtS, calls, warnings, error, stack } = await this.#pool.run(this.#pooled, "run", signal);
    let tags: readonly string[] = [];
    for (const [kind, name, value, newTags, hostname, flushFirstValue, takenAtS] of samples) {
      tags = newTags ?? tags;
      const ageMs = takenAtS && (sentAtS - takenAtS) * 1000;
      this.recorder.sample(sampleKinds[kind], name, value, { tags, hostname, flushFirstValue }, ageMs);
    }
    for (const call of calls) this.#submit(call);
    for (const text of warnings) this.warning(text);
    if (error !== null) throw new RunFailure(error, stack ?? undefined);
  }

  /** No report follows, so of what `cancel` submits only its cache writes can be kept. */
  override async close(): Promise<void> {
    const report: Report | undefined = await this.#pool.close(this.#pooled);
    const { calls = [], samples = [], error } = report ?? {};
    const lost = samples.length + calls.filter(([kind]) => kind !== "cache").length;
    if (lost > 0) this.log.info(`The check submitted ${lost} items after its last run. They are dropped.`);
    // A cursor must not move past logs that were dropped.
    if (!calls.some(([kind]) => kind === "log")) {
      for (const call of calls) if (call[0] === "cache") await this.writePersistentCache(call[1], call[2]);
    }
    if (error) throw new Error(error);
  }

  /** Each Python check adds its instance's tags itself, as it must for a Datadog Agent. */
  override instanceTags(): readonly string[] {
    return [];
  }

  /** datadog-checks-base puts its own ID for the instance into each key. */
  override persistentCacheId(): string {
    return "python";
  }

  #submit(call: Call): void {
    if (call[0] === "serviceCheck") this.serviceCheck(call[1], call[2], call[3]);
    else if (call[0] === "bucket") this.histogramBucket(call[1], call[2], Number(call[3]), Number(call[4]), call[5]);
    else if (call[0] === "event") this.event(this.#eventOf(call[1]));
    else if (call[0] === "metadata") this.setMetadata(call[1], call[2]);
    else if (call[0] === "log") this.recorder.log(call[1]);
    else if (call[0] === "hostTags") this.recorder.hostTags(call[1], call[2], call[3]);
    else if (call[0] === "cache") void this.writePersistentCache(call[1], call[2]);
    else if (call[0] === "component") this.component(call[1], call[2], call[3]);
    else if (call[0] === "relation") this.relation(call[1], call[2], call[3], call[4]);
    else this[call[0]]();
  }

  /** A Datadog Agent takes an event with no title, or with a word of its own for a type or a priority. */
  #eventOf(fields: Mapping): EventFields {
    const oneOf = (key: string, choices: readonly string[]): string | undefined => {
      const word = String(fields[key] ?? "").toLowerCase();
      if (word === "" || choices.includes(word)) return word;
      this.warning(`An event's ${key} "${word}" is none of ${choices.join(", ")}, so it counts as ${choices[0]}.`);
      return choices[0];
    };
    const title = String(fields.msg_title || fields.event_type || this.name);
    const chosen = { alertType: oneOf("alert_type", alertTypes), priority: oneOf("priority", priorities) };
    return { ...fields, ...chosen, title } as EventFields;
  }
}
