/** The fields of Prometheus Operator's resources. One that is not listed here, or is `refused`, refuses its monitor. */
import * as v from "valibot";
import { compileRelabelRegex } from "../../integration/regex.js";
import { isLabelName, relabelRulesShape } from "../../integration/relabel.js";
import { fromLabelSelector } from "../../integration/selector.js";
import { messageOf } from "../../runtime/errors.js";
import { didYouMean } from "../../runtime/suggest.js";
import { bytesOf } from "./units.js";

type Fields<Entries extends v.ObjectEntries> = v.StrictObjectSchema<Entries, v.ErrorMessage<v.StrictObjectIssue>>;
type Optional<Schema extends v.GenericSchema> = v.OptionalSchema<Schema, undefined>;

function fields<const Entries extends v.ObjectEntries>(entries: Entries): Fields<Entries> {
  return v.strictObject(entries, ({ expected, input }) => {
    if (expected !== "never") return input === undefined ? "add this field" : "write a map";
    return `remove this field, which Muster does not know.${didYouMean(String(input), Object.keys(entries))}`;
  });
}

function list<const Item extends v.GenericSchema>(item: Item): Optional<v.ArraySchema<Item, string>> {
  return v.optional(v.array(item, "write a list" as string));
}

function choice<const Choices extends readonly string[]>(...choices: Choices): v.PicklistSchema<Choices, string> {
  return v.picklist(choices, `write one of ${choices.join(", ")}` as string);
}

/** A field that Muster does not honour. It may still say that it is off. */
function refused(fix: string): Optional<v.GenericSchema<unknown>> {
  const isOff = (value: unknown): boolean => value === false || value === 0 || value === "";
  return v.optional(v.custom(isOff, `remove this field, which Muster does not honour. ${fix}`));
}

function isRegex(pattern: string): boolean {
  try {
    return Boolean(compileRelabelRegex(pattern));
  } catch {
    return false;
  }
}

const someText = v.string("write text, in quotes");
const text = v.optional(someText);
const flag = v.optional(v.boolean("write true or false, without quotes"));
const wholeNumber = "write a whole number, without quotes";
const count = v.optional(v.pipe(v.number(wholeNumber), v.safeInteger(wholeNumber), v.minValue(0, wholeNumber)));
const portName = v.pipe(someText, v.check(isRegex, "write a port's name, or a regex of names"));
const rules = v.optional(relabelRulesShape);
const scheme = v.optional(choice("http", "https", "HTTP", "HTTPS"));
const tlsVersion = v.optional(choice("TLS10", "TLS11", "TLS12", "TLS13"));
const textProtocol = choice(
  "OpenMetricsText1.0.0",
  "OpenMetricsText0.0.1",
  "PrometheusText1.0.0",
  "PrometheusText0.0.4",
);

/** The name and the key become part of a handle, which must not lead out of the monitor's namespace. */
const secretKey = v.pipe(
  fields({ name: text, key: text, optional: flag }),
  v.check(
    ({ name, key = "" }) => !name || (/^[a-z\d][a-z\d.-]*$/.test(name) && /^(?!\.\.?$)[\w.-]+$/.test(key)),
    "write the name of a Secret in the monitor's namespace, and one of its keys",
  ),
);
const certificate = v.optional(
  fields({ secret: v.optional(secretKey), configMap: refused("Put the certificate in a Secret") }),
);
const tlsFields = {
  ca: certificate,
  cert: certificate,
  keySecret: v.optional(secretKey),
  serverName: text,
  insecureSkipVerify: flag,
  minVersion: tlsVersion,
  maxVersion: tlsVersion,
};

const proxyFields = {
  proxyUrl: v.optional(v.pipe(someText, v.regex(/^(https?:\/\/.+)?$/, "write a URL with http:// or https://"))),
  noProxy: text,
  proxyFromEnvironment: flag,
  proxyConnectHeader: refused("A proxy's credentials can go in proxyUrl"),
};

/** What a Probe's spec has in common with an endpoint. */
const scrapeFields = {
  interval: text,
  scrapeTimeout: text,
  metricRelabelings: rules,
  followRedirects: flag,
  enableHttp2: flag,
  basicAuth: v.optional(fields({ username: v.optional(secretKey), password: v.optional(secretKey) })),
  authorization: v.optional(
    fields({
      type: v.optional(v.pipe(someText, v.regex(/^(?!basic$)[\w.-]*$/i, "write one word. For Basic, use basicAuth"))),
      credentials: v.optional(secretKey),
    }),
  ),
  bearerTokenSecret: v.optional(secretKey),
  oauth2: refused("Put a token in a Secret, and name it in authorization"),
  tlsConfig: v.optional(fields(tlsFields)),
};

const endpointFields = {
  ...scrapeFields,
  ...proxyFields,
  port: v.optional(portName),
  targetPort: v.optional(v.union([portName, v.number()], "write a port's name or number")),
  path: text,
  scheme,
  params: v.optional(v.record(v.string(), v.array(someText, "write a list"), "write a map of lists")),
  honorLabels: flag,
  honorTimestamps: flag,
  trackTimestampsStaleness: flag,
  filterRunning: flag,
  relabelings: rules,
};

const serviceEndpoint = fields({
  ...endpointFields,
  bearerTokenFile: text,
  tlsConfig: v.optional(fields({ ...tlsFields, caFile: text, certFile: text, keyFile: text })),
});
const podEndpoint = fields({ ...endpointFields, portNumber: count });

const selector = v.pipe(
  v.unknown(),
  v.rawTransform(({ dataset, addIssue, NEVER }) => {
    try {
      return fromLabelSelector(dataset.value);
    } catch (error) {
      addIssue({ message: `mend the selector. ${messageOf(error)}` });
      return NEVER;
    }
  }),
);
const namespaceSelector = v.optional(fields({ any: flag, matchNames: list(someText) }));
const classicOnly = refused("It reads classic histograms only");

const specFields = {
  sampleLimit: count,
  targetLimit: count,
  labelLimit: count,
  labelNameLengthLimit: count,
  labelValueLengthLimit: count,
  keepDroppedTargets: count,
  scrapeProtocols: list(textProtocol),
  // A page that does not say what it is counts as Prometheus text.
  fallbackScrapeProtocol: v.optional(choice("PrometheusText1.0.0", "PrometheusText0.0.4")),
  scrapeClass: refused("Write the class's TLS settings and rules in the monitor"),
  scrapeClassicHistograms: flag,
  scrapeNativeHistograms: classicOnly,
  convertClassicHistogramsToNHCB: classicOnly,
  nativeHistogramBucketLimit: classicOnly,
  nativeHistogramMinBucketFactor: classicOnly,
};

const monitorFields = {
  ...specFields,
  selector,
  namespaceSelector,
  selectorMechanism: v.optional(choice("RelabelConfig", "RoleSelector")),
  attachMetadata: v.optional(fields({ node: flag })),
  jobLabel: text,
  podTargetLabels: list(someText),
  bodySizeLimit: v.optional(
    v.pipe(
      someText,
      v.check((size) => bytesOf(size) >= 0, "write a size such as 10MB"),
    ),
  ),
};

export const serviceMonitorSpec = fields({
  ...monitorFields,
  endpoints: list(serviceEndpoint),
  targetLabels: list(someText),
  serviceDiscoveryRole: v.optional(choice("Endpoints", "EndpointSlice")),
});

export const podMonitorSpec = fields({ ...monitorFields, podMetricsEndpoints: list(podEndpoint) });

const staticLabels = v.record(
  v.pipe(v.string(), v.check(isLabelName, "write a label's name")),
  someText,
  "write a map",
);

export const probeSpec = fields({
  ...specFields,
  ...scrapeFields,
  jobName: text,
  module: text,
  params: list(fields({ name: someText, values: list(someText) })),
  prober: fields({
    ...proxyFields,
    url: v.pipe(someText, v.regex(/^[^/]+$/, "write host:port, with no scheme or path")),
    path: text,
    scheme,
  }),
  targets: v.pipe(
    fields({
      staticConfig: v.optional(
        fields({ static: list(someText), labels: v.optional(staticLabels), relabelingConfigs: rules }),
      ),
      ingress: v.optional(fields({ selector: v.optional(selector), namespaceSelector, relabelingConfigs: rules })),
    }),
    v.check(({ staticConfig, ingress }) => Boolean(staticConfig ?? ingress), "add staticConfig or ingress"),
  ),
});

export type ServiceMonitorSpec = v.InferOutput<typeof serviceMonitorSpec>;
export type PodMonitorSpec = v.InferOutput<typeof podMonitorSpec>;
export type ProbeSpec = v.InferOutput<typeof probeSpec>;
/** What all three kinds say of their scrapes as a whole. */
export type CommonSpec = Pick<ServiceMonitorSpec, keyof typeof specFields | "bodySizeLimit">;
/** An endpoint of either kind, or what a Probe says in the same fields. */
export type Endpoint = v.InferOutput<typeof serviceEndpoint> & { readonly portNumber?: number | undefined };
export type SecretKey = v.InferOutput<typeof secretKey>;
export type NamespaceSelector = v.InferOutput<typeof namespaceSelector>;
