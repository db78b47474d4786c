/**
 * Datadog tags as keys and values, for formats that allow one value per key. The key ends at the first colon.
 * A tag with no colon has the value `true`, and the values of a repeated key are joined by commas.
 */
export function tagsByKey(tags: readonly string[], rename: (key: string) => string): Map<string, string> {
  const pairs = new Map<string, string>();
  for (const tag of tags) {
    const colon = tag.indexOf(":");
    const value = colon < 0 ? "true" : tag.slice(colon + 1);
    if (tag === "" || value === "") continue;
    const key = rename(colon < 0 ? tag : tag.slice(0, colon) || "tag");
    const earlier = pairs.get(key);
    pairs.set(key, earlier === undefined ? value : `${earlier},${value}`);
  }
  return pairs;
}

/** The metric that carries the statuses of service checks, and the key that holds each one's name. */
export const serviceCheckMetric = "muster.service_check.status";
export const serviceCheckKey = "service_check";
