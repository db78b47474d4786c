import { isMapping, type Mapping, mapStrings, type Value } from "../integration/value.js";
import type { RunReport } from "./report.js";

interface Tagged {
  readonly tags: readonly string[];
  readonly hostname: string;
}

/** Hides secrets in reports. Parts that hold none are passed on as they are. */
export class ReportMasker {
  readonly #mask: (text: string) => string;
  /** Keeps one masked list for each list of tags, so that outputs can go on caching by it. */
  readonly #tags = new WeakMap<readonly string[], readonly string[]>();

  constructor(mask: (text: string) => string) {
    this.#mask = mask;
  }

  mask(report: RunReport, builtin: boolean): RunReport {
    const { metrics, serviceChecks, events, warnings, error, topology, metadata } = report;
    const maskedMetrics = mapChanged(metrics, (point) => this.#point(point, builtin));
    const maskedChecks = mapChanged(serviceChecks, (point) => {
      const message = this.#mask(point.message);
      return this.#point(message === point.message ? point : { ...point, message }, builtin);
    });
    const plain = events.length + warnings.length === 0 && error === undefined && !topology && !metadata;
    if (plain && maskedMetrics === metrics && maskedChecks === serviceChecks) return report;
    const mask = this.#mask;
    const inData = <Item extends { readonly data: Mapping }>(item: Item): Item => ({
      ...(mapStrings({ ...item, data: null }, mask) as Mapping & Item),
      data: maskData(item.data, mask) as Mapping,
    });
    return {
      ...report,
      metrics: maskedMetrics,
      serviceChecks: maskedChecks,
      events: events.map(({ alertType, priority, ...texts }) => ({
        ...(mapStrings(texts, mask) as typeof texts),
        alertType,
        priority,
      })),
      warnings: warnings.map(mask),
      ...(error !== undefined && { error: mask(error) }),
      ...(report.stack !== undefined && { stack: mask(report.stack) }),
      ...(metadata && { metadata: maskData(metadata, mask) as Record<string, string> }),
      ...(topology && {
        topology: {
          ...topology,
          components: topology.components.map(inData),
          relations: topology.relations.map(inData),
        },
      }),
    };
  }

  #point<Point extends Tagged & { readonly name: string }>(point: Point, builtin: boolean): Point {
    let tags = this.#tags.get(point.tags);
    if (tags === undefined) {
      tags = mapChanged(point.tags, this.#mask);
      if (tags !== point.tags) tags = [...new Set(tags)].sort();
      this.#tags.set(point.tags, tags);
    }
    const masked = this.#mask(point.name);
    // A secret shorter than its mask, such as the user `redis`, is in a built-in check's names only by coincidence.
    const name = builtin && masked.length > point.name.length ? point.name : masked;
    const hostname = this.#mask(point.hostname);
    const same = tags === point.tags && name === point.name && hostname === point.hostname;
    return same ? point : { ...point, name, tags, hostname };
  }
}

/** A check chooses the keys as well, and a schema may have made a number of a secret. */
export function maskData(value: Value, mask: (text: string) => string): Value {
  if (typeof value === "number" && mask(String(value)) !== String(value)) return mask(String(value));
  if (typeof value !== "object" || value === null) return mapStrings(value, mask);
  if (!isMapping(value)) return value.map((item) => maskData(item, mask));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [mask(key), maskData(item, mask)]));
}

function mapChanged<Item>(items: readonly Item[], change: (item: Item) => Item): readonly Item[] {
  let copy: Item[] | undefined;
  for (let index = 0; index < items.length; index++) {
    const changed = change(items[index] as Item);
    if (changed === items[index]) continue;
    copy ??= [...items];
    copy[index] = changed;
  }
  return copy ?? items;
}
