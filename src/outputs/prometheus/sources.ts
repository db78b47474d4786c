import { groupBy } from "../../runtime/group-by.js";
import type { MetricFamily, MetricSource } from "../../runtime/telemetry.js";
import { familyHeader, labelName, labelText, metricName, sampleLine, suffixesOf } from "./text.js";

/**
 * The lines of the metrics of Muster itself and of embedders. Families of one name are merged and their equal series
 * added up, since several runners in one process report the same ones. It adds the names that it uses to `taken`. It
 * yields an empty string for each sample that it reads, so that the caller can pause during a large family.
 */
export function* sourceLines(
  sources: Iterable<MetricSource>,
  taken: Set<string>,
  onError: (error: unknown) => void,
): Iterable<string> {
  const groups = groupBy(familiesOf(sources, onError), ({ name }) => name);
  for (const [name, families] of groups) {
    const [{ help, type }] = families as [MetricFamily];
    const samples = new Map<string, number>();
    for (const family of families) {
      try {
        if (family.type !== type) throw new Error(`${name} is both a ${type} and a ${family.type}. Rename one.`);
        const owner = name.replace(/_(bucket|sum|count)$/, "");
        if (owner !== name && groups.get(owner)?.[0]?.type === "histogram") {
          throw new Error(`${name} is part of the histogram ${owner}. Rename one.`);
        }
        for (const { suffix = "", labels = {}, value } of family.samples) {
          const pairs = Object.entries(labels).map(([key, text]) => [labelName(key), String(text ?? "")] as const);
          const series = name + (type === "histogram" ? suffix : "") + labelText(new Map(pairs));
          samples.set(series, (samples.get(series) ?? 0) + Number(value));
          yield "";
        }
      } catch (error) {
        onError(error);
      }
    }
    if (samples.size === 0) continue;
    for (const suffix of suffixesOf(type)) taken.add(name + suffix);
    yield familyHeader(name, help, type);
    for (const [series, value] of samples) yield sampleLine(series, value);
  }
}

function* familiesOf(sources: Iterable<MetricSource>, onError: (error: unknown) => void): Iterable<MetricFamily> {
  for (const source of sources) {
    try {
      for (const { name: given, help, type, samples } of source()) {
        const name = metricName(given);
        if (type !== "gauge" && type !== "counter" && type !== "histogram") {
          throw new Error(`${name} has the type ${type}. Use gauge, counter or histogram.`);
        }
        yield { name, help: String(help ?? ""), type, samples };
      }
    } catch (error) {
      onError(error);
    }
  }
}
