import { unescape as percentDecode } from "node:querystring";
import type { Check } from "../integration/check.js";
import { scrubUrls, scrubValue, secretsIn } from "../integration/scrub.js";
import { isList, isMapping, type Mapping, mapStrings, type Value } from "../integration/value.js";
import { Masker } from "../secrets/masker.js";
import { normalizeTag } from "./names.js";
import type { RunReport } from "./report.js";

type Config = Pick<Check, "instance" | "initConfig">;
type Mask = (text: string) => string;

interface Tagged {
  readonly tags: readonly string[];
  readonly hostname: string;
}

/** What one check must not show. */
export interface OwnSecrets {
  /** The values of its handles. */
  readonly resolved: readonly string[];
  /** What its options hold in plain text under names such as `password`. */
  readonly plain: readonly string[];
  /** For values that are not listed. */
  readonly mask?: Mask;
  /** The check as it is shown to people, with handles in the place of values. */
  readonly written: Config;
  readonly runnerTags: readonly string[];
}

/** A password such as `postgres` or `1234` is in a series' name or tags by coincidence, and masking would rename the series. */
const commonWord = /^([a-z]{1,10}|\d{1,6})$/i;

/** The secrets in a check's options. Tags are meant to be shown, and a very short value is in every text. */
export function plainSecretsOf({ instance, initConfig }: Config, secretKeys: readonly string[]): string[] {
  const found = secretsIn([{ ...instance, tags: null }, initConfig], secretKeys);
  const values = found.flatMap((text) => [
    text,
    percentDecode(text),
    /^(?:Bearer|Basic|Token) +(.+)/i.exec(text)?.[1] ?? "",
  ]);
  return [...new Set(values)].filter((text) => text.length >= 4 && !/^(true|false)$/i.test(text));
}

/** Hides secrets in URLs, and one check's own secrets, in reports. Parts that hold none are passed on as they are. */
export class ReportMasker {
  readonly #secretKeys: readonly string[];
  readonly #own: OwnSecrets | undefined;
  readonly #inText: Mask = String;
  readonly #inSeries: Mask = String;
  /** Keeps one masked list for each list of tags, so that outputs can go on caching by it. */
  readonly #tags = new WeakMap<readonly string[], readonly string[]>();
  #writtenTexts: ReadonlySet<string> | undefined;

  /** Without `own` it serves every check that has no secret. */
  constructor(secretKeys: readonly string[], own?: OwnSecrets) {
    this.#secretKeys = secretKeys;
    this.#own = own;
    if (own === undefined) return;
    const { resolved, plain, mask } = own;
    const uncommon = plain.filter((text) => !commonWord.test(text));
    this.#inText = maskOf([...resolved, ...plain], mask);
    this.#inSeries = uncommon.length === plain.length ? this.#inText : maskOf([...resolved, ...uncommon], mask);
  }

  /** Known values go first, since a URL's syntax would end a secret at its first `&`. */
  readonly text: Mask = (text) => scrubUrls(this.#inText(text), this.#secretKeys);

  mask(report: RunReport, builtin: boolean): RunReport {
    const { metrics, serviceChecks, events, warnings, error, topology, metadata } = report;
    const maskedMetrics = mapChanged(metrics, (point) => this.#point(point, builtin));
    const maskedChecks = mapChanged(serviceChecks, (point) => {
      const message = this.text(point.message);
      return this.#point(message === point.message ? point : { ...point, message }, builtin);
    });
    const plain = events.length + warnings.length === 0 && error === undefined && !topology && !metadata;
    if (plain && maskedMetrics === metrics && maskedChecks === serviceChecks) return report;
    const mask = this.text;
    const inData = <Item extends { readonly data: Mapping }>(item: Item): Item => ({
      ...(mapStrings({ ...item, data: null }, mask) as Mapping & Item),
      data: maskData(item.data, mask) as Mapping,
    });
    return {
      ...report,
      metrics: maskedMetrics,
      serviceChecks: maskedChecks,
      events: events.map(({ alertType, priority, tags, ...texts }) => ({
        ...(mapStrings(texts, mask) as typeof texts),
        tags: this.#tagList(tags, builtin),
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
    const tags = this.#tagList(point.tags, builtin);
    const name = this.#name(point.name, builtin);
    const hostname = this.#inSeries(point.hostname);
    const same = tags === point.tags && name === point.name && hostname === point.hostname;
    return same ? point : { ...point, name, tags, hostname };
  }

  /** A secret shorter than its mask, such as the user `redis`, is in a built-in check's names only by coincidence. */
  #name(name: string, builtin: boolean): string {
    const masked = this.#inSeries(name);
    return builtin && masked.length > name.length ? name : masked;
  }

  #tagList(given: readonly string[], builtin: boolean): readonly string[] {
    let tags = this.#tags.get(given);
    if (tags === undefined) {
      tags = mapChanged(given, (tag) => scrubUrls(this.#tag(tag, builtin), this.#secretKeys));
      if (tags !== given) tags = [...new Set(tags)].sort();
      this.#tags.set(given, tags);
    }
    return tags;
  }

  /** What the config says in plain text, such as the instance's name or its namespace, is no secret even if it equals one. */
  #tag(tag: string, builtin: boolean): string {
    const masked = this.#inSeries(tag);
    if (masked === tag || this.#own === undefined) return tag;
    this.#writtenTexts ??= writtenTextsOf(this.#own, this.#secretKeys);
    const shown = scrubUrls(tag, this.#secretKeys);
    if (this.#writtenTexts.has(shown)) return shown;
    const colon = shown.indexOf(":");
    const value = shown.slice(colon + 1);
    return colon > 0 && this.#writtenTexts.has(value)
      ? `${this.#name(shown.slice(0, colon), builtin)}:${value}`
      : masked;
  }
}

/** A value of little but punctuation would leave a tag that is in every text. */
function asTag(value: string): string {
  const tag = normalizeTag(value);
  return tag.length < 4 ? value : tag;
}

function maskOf(values: readonly string[], further: Mask = String): Mask {
  const masker = new Masker(asTag);
  for (const value of values) masker.add(value);
  return (text) => further(masker.mask(text));
}

function writtenTextsOf({ written, runnerTags }: OwnSecrets, secretKeys: readonly string[]): Set<string> {
  const { instance, initConfig } = written;
  const tags = [...runnerTags, ...(isList(instance.tags) ? instance.tags : [])];
  const texts = new Set(tags.map((tag) => scrubUrls(String(tag), secretKeys)));
  mapStrings(scrubValue([instance, initConfig], secretKeys), (text) => {
    texts.add(text).add(normalizeTag(text));
    return text;
  });
  return texts;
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
