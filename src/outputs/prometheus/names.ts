// The names and labels that a check's points have in Prometheus, whether they are scraped or sent by remote write.
import { memoized } from "../../integration/memoized.js";
import { serviceCheckKey, serviceCheckMetric, tagsByKey } from "../tags.js";
import { labelName, metricName } from "./text.js";

/** `decrease` counts the negative amounts of a count, since a counter may not go down. */
export type SeriesKind = "gauge" | "increase" | "decrease" | "distribution" | "status";

const statusFamily = metricName(serviceCheckMetric);
const knownTagLabel = memoized(1000, toTagLabel);
const tagLabel = (key: string): string => (key.length < 100 ? knownTagLabel(key) : toTagLabel(key));

/** Whether it adds up what runs submit. */
export function isCounter(kind: SeriesKind): boolean {
  return kind !== "gauge" && kind !== "status";
}

export function exposedName(kind: SeriesKind, submittedName: string): string {
  if (kind === "status") return statusFamily;
  const name = metricName(submittedName);
  if (kind === "gauge" || kind === "distribution") {
    return name === statusFamily || name.startsWith("__") ? `exported_${name}` : name;
  }
  return `${name.replace(/_total$/, "")}${kind === "decrease" ? "_decrease" : ""}_total`;
}

export function labelsOf(
  kind: SeriesKind,
  name: string,
  tags: readonly string[],
  hostname: string,
): Map<string, string> {
  const labels = tagsByKey(tags, tagLabel);
  if (hostname !== "") labels.set(labels.has("host") ? "agent_host" : "host", hostname);
  if (kind === "status") labels.set(serviceCheckKey, name);
  return labels;
}

function toTagLabel(key: string): string {
  const name = labelName(key);
  return name === serviceCheckKey || name === "submitted_as" || name === "agent_host" ? `tag_${name}` : name;
}
