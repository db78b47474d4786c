// Masks secrets in a run's report, before it reaches any output or the leader.

import { unescape as percentDecode } from "node:querystring";
import type { Check } from "../integration/check.js";
import { scrubUrls, scrubValue, secretsIn } from "../integration/scrub.js";
import { isList, isMapping, type Mapping, mapStrings, type Value } from "../integration/value.js";
import { haveSameItems } from "../runtime/same-items.js";
import { Masker } from "../secrets/masker.js";
import { normalizeTag } from "./names.js";
import type { MetricPoint, RunReport, ServiceCheckPoint } from "./report.js";
import { sortedSet } from "./report.js";
import type { Series } from "./samples.js";

type Config = Pick<Check, "instance" | "initConfig">;
type Mask = (text: string) => string;

/** What one check must not show. */
interface OwnSecrets {
  /** The values of its handles. */
  readonly resolved: readonly string[];
  /** What its options hold in plain text under names such as `password`. */
  readonly plain: readonly string[];
  /** Masks further values, for a `SecretAccess` that does not list the ones it revealed. */
  readonly mask?: Mask;
  /** The check as it is shown to people, with handles in the place of values. */
  readonly written: Config;
  readonly runnerTags: readonly string[];
  /** The names and labels are a page's, in which a common word stays even if a handle has it as its value. */
  readonly isScrape?: boolean;
}

/**
 * When a password such as `postgres` or `1234` occurs in a series' name or tags, that is a coincidence, and masking it
 * would rename the series.
 */
const commonWord = /^([a-z]{1,10}|\d{1,6})$/i;

/** For a run with fewer points, remembering their masked tags costs more than masking them again. */
const manyPoints = 20;

/**
 * Finds the plain secrets in a check's options. It leaves out tags, which are meant to be shown, and values so short
 * that they occur in every text.
 */
export function plainSecretsOf({ instance, initConfig }: Config, secretKeys: readonly string[]): string[] {
  const found = secretsIn([{ ...instance, tags: null }, initConfig], secretKeys);
  const values = found.flatMap((text) => [
    text,
    percentDecode(text),
    /^(?:Bearer|Basic|Token) +(.+)/i.exec(text)?.[1] ?? "",
  ]);
  return [...new Set(values)].filter((text) => text.length >= 4 && !/^(true|false)$/i.test(text));
}

/** Masks one check's own secrets in its reports, and the passwords and tokens in any URL. */
export class ReportMasker {
  readonly #secretKeys: readonly string[];
  readonly #own: OwnSecrets | undefined;
  readonly #inText: Mask = String;
  readonly #inSeries: Mask = String;
  /** A series has the same list of tags at every run, and masking 100,000 lists again would block the runner. */
  readonly #maskedTags = new WeakMap<readonly string[], readonly string[]>();
  #writtenTexts: ReadonlySet<string> | undefined;

  /** Without `own`, it masks only URLs, and all checks that have no secret can share it. */
  constructor(secretKeys: readonly string[], own?: OwnSecrets) {
    this.#secretKeys = secretKeys;
    this.#own = own;
    if (own === undefined) return;
    const { resolved, plain, mask } = own;
    const uncommon = plain.filter((text) => !commonWord.test(text));
    const inSeries = [...resolved.filter((text) => !(own.isScrape && commonWord.test(text))), ...uncommon];
    this.#inText = maskOf([...resolved, ...plain], mask);
    this.#inSeries = inSeries.length === resolved.length + plain.length ? this.#inText : maskOf(inSeries, mask);
  }

  /** Known values are masked before URLs, because the rules for URLs would end a secret at its first `&`. */
  readonly text: Mask = (text) => scrubUrls(this.#inText(text), this.#secretKeys);

  mask(report: RunReport, builtin: boolean): RunReport {
    const { metrics, serviceChecks, events, warnings, error, topology, metadata, logs, hostTags } = report;
    const mask = this.text;
    const inData = <Item extends { readonly data: Mapping }>(item: Item): Item => ({
      ...(mapStrings({ ...item, data: null }, mask) as Mapping & Item),
      data: maskData(item.data, mask) as Mapping,
    });
    return {
      ...report,
      metrics: metrics.map((point) =>
        this.#point(
          point,
          builtin,
          metrics.length > manyPoints ? this.#rememberedTags(point.tags, builtin) : undefined,
        ),
      ),
      serviceChecks: serviceChecks.map((point) => ({ ...this.#point(point, builtin), message: mask(point.message) })),
      events: events.map(({ alertType, priority, tags, context, ...texts }) => ({
        ...(mapStrings(texts, mask) as typeof texts),
        ...(context && { context: maskData(context, mask) as Mapping }),
        tags: this.#tagList(tags, builtin),
        alertType,
        priority,
      })),
      warnings: warnings.map(mask),
      ...(error !== undefined && { error: mask(error) }),
      ...(report.stack !== undefined && { stack: mask(report.stack) }),
      ...(metadata && { metadata: maskData(metadata, mask) as Record<string, string> }),
      ...(logs && { logs: logs.map((fields) => maskData(fields, mask) as Mapping) }),
      ...(hostTags && {
        hostTags: hostTags.map(({ hostname, source, tags }) => ({
          hostname: this.#inSeries(hostname),
          source: this.#name(source, builtin),
          tags: this.#tagList(tags, builtin),
        })),
      }),
      ...(topology && {
        topology: {
          ...topology,
          components: topology.components.map(inData),
          relations: topology.relations.map(inData),
        },
      }),
    };
  }

  /** A series of a report's `samples`, which `mask` passes over. Only built-in checks have those. */
  series(series: Series): Series {
    return this.#point(series, true);
  }

  #point<Point extends Series | MetricPoint | ServiceCheckPoint>(
    point: Point,
    builtin: boolean,
    tags = this.#tagList(point.tags, builtin),
  ): Point {
    const [name, hostname] = [this.#name(point.name, builtin), this.#inSeries(point.hostname)];
    const isSame = name === point.name && hostname === point.hostname && tags === point.tags;
    return isSame ? point : { ...point, name, tags, hostname };
  }

  /**
   * A short secret, such as the user `redis`, is in a built-in check's metric names only by coincidence, so it stays.
   */
  #name(name: string, builtin: boolean): string {
    const masked = this.#inSeries(name);
    return builtin && masked.length > name.length ? name : masked;
  }

  #rememberedTags(given: readonly string[], builtin: boolean): readonly string[] {
    let tags = this.#maskedTags.get(given);
    if (tags === undefined) {
      tags = this.#tagList(given, builtin);
      this.#maskedTags.set(given, tags);
    }
    return tags;
  }

  #tagList(given: readonly string[], builtin: boolean): readonly string[] {
    const masked = sortedSet(given.map((tag) => scrubUrls(this.#tag(tag, builtin), this.#secretKeys)));
    return haveSameItems(masked, given) ? given : masked;
  }

  /** A tag that the config shows in plain text, such as the instance's name, stays even if it equals a secret. */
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

/** The form that a secret takes in a tag. If normalizing leaves almost nothing, that would match every text. */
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

/** Masks keys and numbers too: a check chooses the keys, and its schema may have turned a secret into a number. */
export function maskData(value: Value, mask: (text: string) => string): Value {
  if (typeof value === "number" && mask(String(value)) !== String(value)) return mask(String(value));
  if (typeof value !== "object" || value === null) return mapStrings(value, mask);
  if (!isMapping(value)) return value.map((item) => maskData(item, mask));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [mask(key), maskData(item, mask)]));
}
