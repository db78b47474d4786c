/** From a discovered target's labels to what is scraped, as Prometheus works it out. */
import { isIPv6 } from "node:net";
import { enforceNamespace, isLabelName, type Labels } from "../../integration/relabel.js";
import { UserError } from "../../runtime/errors.js";

import type { Job } from "./monitor.js";
import { millisecondsOf, timingFault } from "./units.js";

export interface Target {
  readonly url: string;
  /** Sorted by name. */
  readonly labels: Readonly<Record<string, string>>;
  readonly intervalMs: number;
  readonly timeoutMs: number;
  readonly zone?: string | undefined;
}

/** Carries an endpoint's zone from discovery to placement. Prometheus has no such label, so no rule sees it. */
export const endpointZone = "__muster_zone__";

/** Anything more, such as a user or a query, could make the URL lead to another host than it seems to. */
const hostAndPort = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d{1,5})?$/i;
/** A target's labels are repeated in every series, and travel with its check. */
const maxLabelsLength = 8192;

/** Throws a `UserError`, whose message ends a sentence, for a target that cannot be scraped. */
export function targetOf(job: Job, discovered: Labels): Target | "other-port" | "dropped" {
  const labels = new Map([...job.defaults, ...discovered]);
  labels.delete(endpointZone);
  if (!job.generated(labels)) return "other-port";
  if (!job.own(labels)) return "dropped";
  const [interval = "", timeout = ""] = [labels.get("__scrape_interval__"), labels.get("__scrape_timeout__")];
  const timing = timingFault(interval, timeout);
  if (timing !== undefined) throw new UserError(`in __scrape_interval__ and __scrape_timeout__, ${timing}`);
  const url = urlOf(labels, job.params);
  if (!labels.has("instance")) labels.set("instance", labels.get("__address__") ?? "");
  if (job.enforcedNamespace) enforceNamespace(labels, job.enforcedNamespace);
  const shown = [...labels].filter(([name]) => !name.startsWith("__")).sort(([a], [b]) => (a < b ? -1 : 1));
  if (shown.flat().join().length > maxLabelsLength) {
    throw new UserError(`give it fewer labels: they pass the limit of ${maxLabelsLength} characters`);
  }
  for (const [name, value] of shown) {
    if (!isLabelName(name)) throw new UserError(`rename its label ${JSON.stringify(name)}, which is no valid name`);
    // The text may come from anyone's annotation, and a runner would put a secret in its place.
    if (value.includes("ENC[")) throw new UserError(`drop its label ${name}, which holds ENC[...]`);
  }
  return {
    url,
    labels: Object.fromEntries(shown),
    intervalMs: millisecondsOf(interval),
    timeoutMs: millisecondsOf(timeout),
    zone: discovered.get(endpointZone),
  };
}

function urlOf(labels: Labels, params: Job["params"]): string {
  const [scheme, written = "", path = ""] = ["__scheme__", "__address__", "__metrics_path__"].map((name) =>
    labels.get(name),
  );
  const address = isIPv6(written) ? `[${written}]` : written;
  if (labels.has("__unix_socket__")) throw new UserError("remove __unix_socket__, which Muster does not honour");
  if (scheme !== "http" && scheme !== "https") throw new UserError("write http or https in __scheme__");
  if (!hostAndPort.test(address) || !URL.canParse(`${scheme}://${address}`)) {
    throw new UserError(`write host:port in __address__, which is ${JSON.stringify(written.slice(0, 100))}`);
  }
  // A label replaces the first value of its parameter only.
  const values = new Map(Object.entries(params));
  for (const [name, value] of labels) {
    const key = name.slice("__param_".length);
    if (name.startsWith("__param_")) values.set(key, [value, ...(values.get(key) ?? []).slice(1)]);
  }
  const query = new URLSearchParams(
    [...values].flatMap(([key, texts]) => texts.map((text): [string, string] => [key, text])),
  );
  query.sort();
  // The path is plain text, in which `?` and `%` mean nothing.
  const escaped = path.replace(/[^\w$&+,/:;=@.~-]/gu, (character) =>
    Buffer.from(character).toString("hex").toUpperCase().replace(/../g, "%$&"),
  );
  return `${scheme}://${address}${escaped.replace(/^\/?/, "/")}${query.size > 0 ? "?" : ""}${query}`;
}
