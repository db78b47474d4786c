import * as v from "valibot";
import type { CheckSchema, OptionFault } from "../../../integration/options.js";
import type { OptionsOf } from "../../../integration/read-options.js";
import { isLabelName, type Labels, type RelabelRule, relabelRulesShape } from "../../../integration/relabel.js";
import type { Mapping, Value } from "../../../integration/value.js";
import { UserError } from "../../../runtime/errors.js";
import { proxyFaults } from "../../http/proxy.js";
import { proxyOptions } from "../../http/schema.js";
import { parseTcpUrl } from "../../net/address.js";
import { tlsOptions } from "../../net/tls-options.js";
import { faultsIn, file, flag, requiredText, seconds, textsIn } from "../../options.js";
import { textMapIn } from "../entries.js";

/** The text formats by Prometheus's names, in the order in which it asks for them. */
const mediaTypes = new Map([
  ["OpenMetricsText1.0.0", "application/openmetrics-text;version=1.0.0"],
  ["OpenMetricsText0.0.1", "application/openmetrics-text;version=0.0.1"],
  ["PrometheusText1.0.0", "text/plain;version=1.0.0"],
  ["PrometheusText0.0.4", "text/plain;version=0.0.4"],
]);

const limit = { type: "integer", min: 0, default: 0 } as const;
const tlsVersion = { type: "string", oneOf: ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] } as const;

export const schema = {
  description: "Scrapes a page as Prometheus does, and keeps its names and types.",
  instance: {
    url: requiredText("http://127.0.0.1:9100/metrics", "The page to read."),
    labels: { type: "map", example: { job: "node" }, description: "The target's labels, which every series gets." },
    honor_labels: flag(false, "A label on the page beats the target's. Otherwise it gets the prefix `exported_`."),
    honor_timestamps: flag(true, "A sample keeps the time that the page gives it."),
    metric_relabelings: { type: "list", description: "Rules for each series, spelt as in a monitor." },
    enforced_namespace: {
      type: "string",
      description: "The label `namespace` of every series, whatever the rules say.",
    },
    sample_limit: { ...limit, description: "The scrape fails with more samples, after relabelling. 0 is no limit." },
    label_limit: { ...limit, description: "It fails if a series has more labels, its name included." },
    label_name_length_limit: { ...limit, description: "It fails if a label's name has more bytes." },
    label_value_length_limit: { ...limit, description: "It fails if a label's value has more bytes." },
    body_size_limit: { ...limit, description: "It fails if the page has this many bytes, after decompression." },
    exceeded_target_limit: { ...limit, description: "The `targetLimit` that its monitor is over. Every scrape fails." },
    timeout: seconds(10, "Seconds for the whole request."),
    scrape_protocols: { type: "list", description: "The text formats to ask for, in order, by Prometheus's names." },
    allow_redirects: flag(true, "Follow up to 30 redirects."),
    username: { type: "string", description: "For basic authentication." },
    password: { type: "string", role: "secret", description: "The password of `username`." },
    credentials: { type: "string", role: "secret", description: "A token for the header `Authorization`." },
    credentials_file: file("A file that holds that token. It is read on every run."),
    credentials_type: { type: "string", default: "Bearer", description: "The word before the token." },
    proxy: proxyOptions.proxy,
    skip_proxy: proxyOptions.skip_proxy,
    tls_verify: tlsOptions.tls_verify,
    tls_server_name: { type: "string", description: "The name to ask for, and to expect in the certificate." },
    tls_ca_cert: tlsOptions.tls_ca_cert,
    tls_cert: tlsOptions.tls_cert,
    tls_private_key: tlsOptions.tls_private_key,
    tls_ca_pem: { type: "string", description: "The text of `tls_ca_cert`, in place of a file." },
    tls_cert_pem: { type: "string", description: "The text of `tls_cert`." },
    tls_key_pem: { type: "string", role: "secret", description: "The text of `tls_private_key`." },
    tls_min_version: { ...tlsVersion, description: "The oldest version of TLS to speak." },
    tls_max_version: { ...tlsVersion, description: "The newest." },
  },
} as const satisfies CheckSchema;

export type ScrapeOptions = OptionsOf<typeof schema.instance>;

export function faults(instance: Mapping): OptionFault[] {
  return [
    ...faultsIn(instance.url, (url) => parseTcpUrl(String(url), "url")),
    ...faultsIn(instance.labels, labelsIn),
    ...faultsIn(instance.metric_relabelings, rulesIn),
    ...faultsIn(instance.scrape_protocols, acceptHeaderOf),
    ...proxyFaults({ instance, initConfig: null }),
  ];
}

export function labelsIn(value: Value | undefined): Labels {
  const labels = [...textMapIn(value, "labels")];
  const [bad] = labels.find(([name]) => !isLabelName(name) || name.startsWith("__")) ?? [];
  if (bad === undefined) return new Map(labels.filter(([, text]) => text !== ""));
  const fix = "Write letters, digits and _, with no digit or __ first.";
  throw new UserError(`${JSON.stringify(bad.slice(0, 100))} in "labels" is no label's name. ${fix}`);
}

export function rulesIn(value: Value | undefined): RelabelRule[] {
  const result = v.safeParse(relabelRulesShape, value ?? []);
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw new UserError(`At ${["metric_relabelings", v.getDotPath(issue) ?? []].flat().join(".")}, ${issue.message}.`);
}

export function acceptHeaderOf(value: Value | undefined): string {
  const named = [...new Set(textsIn(value, "scrape_protocols"))];
  const types = (named.length > 0 ? named : [...mediaTypes.keys()]).map((name) => mediaTypes.get(name));
  if (!types.includes(undefined)) return [...types, "*/*"].map((type, index) => `${type};q=0.${9 - index}`).join(",");
  throw new UserError(`The option "scrape_protocols" must list some of ${[...mediaTypes.keys()].join(", ")}.`);
}
