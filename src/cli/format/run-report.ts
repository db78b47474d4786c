import { type MetricPoint, type RunReport, statusNames } from "../../collector/report.js";
import type { Verdict } from "../../collector/result.js";
import { type Check, checkId } from "../../integration/check.js";
import { toJson } from "../../integration/value.js";
import { columns, indent } from "../terminal.js";

/** One instance's run, and the state that it comes to. */
export interface JudgedRun extends Verdict {
  readonly check: Check;
  readonly report: RunReport;
}

/** A distribution reads `3 in (0, 0.5], 1 in (0.5, inf]`. */
function amountOf({ value, buckets = [], scraped }: MetricPoint): string {
  const parts = buckets.map(({ lower, upper, count }) => `${count} in (${lower ?? "-inf"}, ${upper ?? "inf"}]`);
  return parts.join(", ") || String(scraped?.value ?? value);
}

/** Everything that one run submitted, for `muster check`. */
export function formatRun({ check, status, message, report }: JudgedRun): string {
  const { metrics, serviceChecks, events, topology, metadata = {}, warnings, error, stack } = report;
  const tagsOf = ({ tags, hostname }: { tags: readonly string[]; hostname: string }): string =>
    [...(hostname === "" ? [] : [`host=${hostname}`]), ...tags].join(" ");
  const details = (text: string): string[] => (text === "" ? [] : [indent(text)]);
  const entry = (cells: string[], text = ""): string => [columns([cells]), ...details(text)].join("\n");
  const sections = {
    Metrics:
      metrics.length === 0
        ? []
        : [columns(metrics.map((p) => [p.name, (p.scraped ?? p).type, amountOf(p), tagsOf(p)]))],
    "Service checks": serviceChecks.map((p) => entry([p.name, statusNames[p.status], tagsOf(p)], p.message)),
    Events: events.map((event) => entry([event.title, event.alertType, tagsOf(event)], event.text)),
    Logs: report.logs?.map((fields) => toJson(fields)) ?? [],
    "Host tags": report.hostTags?.map(({ hostname, source, tags }) => entry([hostname, source, tags.join(" ")])) ?? [],
    Components: topology?.components.map(({ id, type, data }) => entry([id, type, toJson(data)])) ?? [],
    Relations: topology?.relations.map((r) => entry([`${r.source} -> ${r.target}`, r.type, toJson(r.data)])) ?? [],
    Metadata: Object.entries(metadata).map(([name, value]) => `${name}: ${value}`),
    Warnings: warnings,
    Error: error === undefined ? [] : [error, ...details(stack ?? "")],
  };
  const body = Object.entries(sections)
    .filter(([, lines]) => lines.length > 0)
    .map(([title, lines]) => `${title}\n${indent(lines.join("\n"))}`);
  const told = message === "" || message === error || serviceChecks.some((point) => point.message === message);
  const head = `Source: ${check.source}\nTook: ${Math.round(report.durationMs)} ms${told ? "" : `\nState: ${message}`}`;
  const text = [head, ...(body.length > 0 ? body : ["It submitted nothing."])].join("\n\n");
  return `${checkId(check)} [${statusNames[status]}]\n${indent(text)}`;
}
