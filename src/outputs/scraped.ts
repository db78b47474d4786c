import type { MetricPoint, ScrapedSample } from "../collector/report.js";

export type ScrapedPoint = MetricPoint & { readonly scraped: ScrapedSample };

export function isScraped(point: MetricPoint): point is ScrapedPoint {
  return point.scraped !== undefined;
}

/** A sample's family, and what its name has after the family's. A hook may have renamed it since the scrape. */
export function familyOf(
  name: string,
  type: ScrapedSample["type"],
): Pick<ScrapedSample, "type"> & { name: string; suffix: string } {
  if (type !== "histogram" && type !== "summary") return { name, type, suffix: "" };
  const suffix = (type === "histogram" ? /_(bucket|sum|count)$/ : /_(sum|count)$/).exec(name)?.[0] ?? "";
  if (suffix === "") return { name, type: type === "summary" ? type : "untyped", suffix };
  return { name: name.slice(0, -suffix.length), type, suffix };
}
