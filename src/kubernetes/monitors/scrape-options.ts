/** From a monitor's fields to the options of the `scrape` check that are the same for all targets of one endpoint. */
import type { Mapping, Value } from "../../integration/value.js";
import type { CommonSpec, Endpoint, SecretKey } from "./specs.js";
import { bytesOf } from "./units.js";

/** A Secret's value is never read here. Its handle stands for it, and can only name the monitor's own namespace. */
export function scrapeOptionsOf(spec: CommonSpec, endpoint: Endpoint, namespace: string): Mapping {
  const { basicAuth, authorization, tlsConfig: tls = {}, proxyUrl } = endpoint;
  const handleOf = (secret: SecretKey | undefined): string | undefined =>
    secret?.name ? `ENC[k8s_secret@${namespace}/${secret.name}/${secret.key}]` : undefined;
  const verifies = tls.insecureSkipVerify !== true;
  const options: Record<string, Value | undefined> = {
    honor_labels: endpoint.honorLabels,
    honor_timestamps: endpoint.honorTimestamps,
    metric_relabelings: endpoint.metricRelabelings as Value | undefined,
    sample_limit: spec.sampleLimit,
    label_limit: spec.labelLimit,
    label_name_length_limit: spec.labelNameLengthLimit,
    label_value_length_limit: spec.labelValueLengthLimit,
    body_size_limit: spec.bodySizeLimit && bytesOf(spec.bodySizeLimit),
    scrape_protocols: spec.scrapeProtocols,
    allow_redirects: endpoint.followRedirects,
    username: handleOf(basicAuth?.username),
    password: handleOf(basicAuth?.password),
    credentials: handleOf(authorization?.credentials) ?? handleOf(endpoint.bearerTokenSecret),
    credentials_type: authorization?.type,
    credentials_file: endpoint.bearerTokenFile,
    proxy: proxyUrl && { http: proxyUrl, https: proxyUrl, no_proxy: endpoint.noProxy ?? "" },
    skip_proxy: !proxyUrl && !endpoint.proxyFromEnvironment,
    tls_verify: verifies ? undefined : false,
    tls_server_name: tls.serverName,
    // An authority's file would turn verification on again.
    tls_ca_cert: verifies ? tls.caFile : undefined,
    tls_cert: tls.certFile,
    tls_private_key: tls.keyFile,
    tls_ca_pem: handleOf(tls.ca?.secret),
    tls_cert_pem: handleOf(tls.cert?.secret),
    tls_key_pem: handleOf(tls.keySecret),
    tls_min_version: tlsVersionOf(tls.minVersion),
    tls_max_version: tlsVersionOf(tls.maxVersion),
  };
  return Object.fromEntries(
    Object.entries(options).filter(([, value]) => value !== undefined && value !== ""),
  ) as Mapping;
}

/** `TLS12` is `TLSv1.2`, and `TLS10` is `TLSv1`. */
function tlsVersionOf(version: string | undefined): string | undefined {
  return version?.replace("TLS1", "TLSv1.").replace(".0", "");
}

/** What is wrong with fields that are each well formed. Each comes as its path, and the end of a sentence. */
export function* endpointFaults(endpoint: Endpoint, isTrusted: boolean): Iterable<readonly [string, string]> {
  const { basicAuth, authorization, bearerTokenSecret, bearerTokenFile, tlsConfig: tls = {} } = endpoint;
  const ways = Object.entries({
    basicAuth,
    authorization,
    bearerTokenSecret: bearerTokenSecret?.name,
    bearerTokenFile,
  });
  const [first, second] = ways.flatMap(([field, value]) => (value ? field : []));
  if (second !== undefined) yield [second, `remove this field or ${first}: a request has one kind of credentials`];
  if (authorization && !authorization.credentials?.name)
    yield ["authorization.credentials", "name a Secret and its key"];
  if (Boolean(tls.cert?.secret?.name || tls.certFile) !== Boolean(tls.keySecret?.name || tls.keyFile)) {
    yield ["tlsConfig", "give both a client certificate and its key, or neither"];
  }
  const files = [
    ["bearerTokenFile", bearerTokenFile, undefined],
    ["tlsConfig.caFile", tls.caFile, tls.ca?.secret],
    ["tlsConfig.certFile", tls.certFile, tls.cert?.secret],
    ["tlsConfig.keyFile", tls.keyFile, tls.keySecret],
  ] as const;
  for (const [field, path, secret] of files) {
    if (path && secret?.name) yield [field, "remove this file or the Secret that stands for the same"];
    else if (path && !isTrusted) {
      yield [
        field,
        "name a Secret in place of a file on the runner, or add the namespace to the setting monitors.trusted_namespaces",
      ];
    }
  }
}
