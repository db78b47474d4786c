import { type Clock, sleep } from "../../runtime/clock.js";
import { unlessAborted } from "../../runtime/loops.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import type { MetricFamily, MetricSource } from "../../runtime/telemetry.js";
import { labelName, labelText, metricName } from "./text.js";

/** A source that has to wait for its values. `signal` aborts when the scrape has stopped waiting. */
export type AsyncMetricSource = (signal: AbortSignal) => Promise<Iterable<MetricFamily>>;

/** A value that its program pushes, in place of being asked for it at each scrape. */
export interface PushedPoint {
  readonly name: string;
  readonly value: number;
  readonly labels?: Readonly<Record<string, string>>;
  /** Default `gauge`. A counter's value is its total so far. */
  readonly type?: "gauge" | "counter";
  readonly help?: string;
  /** How long it is served unless it is pushed again. Default 300,000. */
  readonly ttlMs?: number;
}

const minSweepSize = 1000;

/** The metrics that come from no check: sources, which are called at each scrape, and pushed points. */
export class MetricRegistry {
  readonly #clock: Clock;
  readonly #sources = new Set<MetricSource | AsyncMetricSource>();
  /** By series. */
  readonly #points = new Map<string, { readonly family: MetricFamily; readonly expiresAtMs: number }>();
  /** Expired points are dropped at this size, so that they do not pile up while nobody scrapes. */
  #sweepSize = minSweepSize;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(source: MetricSource | AsyncMetricSource): void {
    if (typeof source !== "function") throw new TypeError("addSource takes a function that gives metric families.");
    this.#sources.add(source);
  }

  remove(source: MetricSource | AsyncMetricSource): boolean {
    return this.#sources.delete(source);
  }

  push(point: PushedPoint): void {
    checkOptionNames("push", point, ["name", "value", "labels", "type", "help", "ttlMs"]);
    const { name, value, labels = {}, type = "gauge", help = "", ttlMs = 300_000 } = point;
    if (typeof name !== "string" || name === "" || typeof value !== "number") {
      throw new TypeError("push needs a name, and a number as its value.");
    }
    if (type !== "gauge" && type !== "counter") throw new TypeError(`Push ${name} as a gauge or as a counter.`);
    if (typeof ttlMs !== "number" || !(ttlMs > 0)) throw new RangeError(`Set ttlMs (${ttlMs}) to a number above 0.`);
    const exposed = new Map(Object.entries(labels).map(([key, text]) => [labelName(key), String(text ?? "")]));
    const family = { name, help, type, samples: [{ labels: Object.fromEntries(exposed), value }] };
    this.#points.set(metricName(name) + labelText(exposed), { family, expiresAtMs: this.#clock.now() + ttlMs });
    if (this.#points.size >= this.#sweepSize) this.#sweep();
  }

  /** For a scrape that cannot wait. An asynchronous source throws. */
  immediate(): MetricSource[] {
    const callOnce = (source: MetricSource | AsyncMetricSource): Iterable<MetricFamily> => {
      const given = source(AbortSignal.abort());
      if (!(given instanceof Promise)) return given;
      given.catch(() => {});
      throw new Error("it is asynchronous, so render() leaves it out. Use renderAsync().");
    };
    return [...Array.from(this.#sources, (source) => () => callOnce(source)), () => this.#pushed()];
  }

  /** Calls every source at once, and waits. Of those that it gives, one throws if its source failed or was too slow. */
  async awaited(timeoutMs: number): Promise<MetricSource[]> {
    const waiting = new AbortController();
    void sleep(timeoutMs, waiting.signal, this.#clock).then(() => waiting.abort());
    const sources = [...this.#sources];
    const outcomes = await Promise.allSettled(
      sources.map(async (source) => {
        const families = await unlessAborted(Promise.resolve(source(waiting.signal)), waiting.signal);
        if (families === undefined) throw new Error(`it gave no metrics within ${timeoutMs} ms.`);
        return families;
      }),
    );
    waiting.abort();
    const settled = outcomes
      .filter((_, index) => this.#sources.has(sources[index] as MetricSource))
      .map((outcome) => (): Iterable<MetricFamily> => {
        if (outcome.status === "rejected") throw outcome.reason;
        return outcome.value;
      });
    return [...settled, () => this.#pushed()];
  }

  #pushed(): MetricFamily[] {
    this.#sweep();
    return Array.from(this.#points.values(), ({ family }) => family);
  }

  #sweep(): void {
    const now = this.#clock.now();
    for (const [series, { expiresAtMs }] of this.#points) if (expiresAtMs <= now) this.#points.delete(series);
    this.#sweepSize = Math.max(minSweepSize, 2 * this.#points.size);
  }
}
