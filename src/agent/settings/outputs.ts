import * as v from "valibot";
import { isMapping } from "../../integration/value.js";
import { choice, duration, flag, integer, list, path, port, secret, string, texts, unset } from "./setting.js";

const textMap = v.pipe(
  v.custom<object>(isMapping, "write a map of names to text"),
  v.transform((map): unknown => map),
  v.record(v.string(), v.pipe(v.union([v.string(), v.number(), v.boolean()], "write text"), v.transform(String))),
);

const connection = {
  headers: {
    ...texts<Readonly<Record<string, string>>>(textMap, {}, "Headers of each request. Values may hold `ENC[...]`."),
    secret: true,
  },
  caFile: path("", "The authority that the receiver's certificate must come from. By default the system's."),
  certFile: path("", "A client certificate to show the receiver."),
  keyFile: path("", "The key of that certificate."),
  proxy: secret(
    "Send through this HTTP or HTTPS proxy, such as `http://user:password@proxy:3128`. It may hold `ENC[...]`.",
  ),
};

export const outputSettings = {
  "outputs.allow": list(
    [],
    "The metrics and service checks that reach the outputs, by the names that checks give them. `*` stands for any text. Empty allows all.",
  ),
  "outputs.deny": list([], "The metrics and service checks that reach no output. It wins over `outputs.allow`."),
  "outputs.relabel_module": path(
    "",
    "A JavaScript module whose default export may rename, retag or drop each item before any output sees it.",
  ),
  "outputs.buffer_size": integer(
    100_000,
    "How many items wait for each destination that is down or slow. Beyond that the oldest are dropped and counted.",
    1,
  ),
  "outputs.datadog.enabled": flag(
    false,
    "Send metrics, distributions, service checks and events to Datadog, as an Agent would. It needs `api_key`.",
  ),
  api_key: secret("Datadog's API key, which may be `ENC[...]`. Only `outputs.datadog.enabled` puts it to use."),
  site: string("datadoghq.com", "The Datadog site that takes the results, such as `datadoghq.eu`."),
  dd_url: secret("The address of Datadog's intake, or of a relay, in place of `https://api.<site>`."),
  skip_ssl_validation: flag(false, "Accept any certificate from Datadog's intake."),
  forwarder_timeout: duration(20, "How long one request to Datadog may take.", 0.1),
  "cluster_checks.require_datadog_output": flag(
    true,
    "While there are stock Agents, keep their checks off the Muster runners that have no output to Datadog. Checks that a reaction covers are exempt.",
  ),
  "outputs.remote_write.url": secret(
    "Send metrics by Prometheus's remote write to this URL, such as `http://prometheus:9090/api/v1/write`. It may hold a user and a password, and `ENC[...]`.",
  ),
  "outputs.remote_write.labels": texts<Readonly<Record<string, string>>>(
    textMap,
    {},
    "Labels for each series that has none of that name. Give every runner the same ones.",
  ),
  "outputs.remote_write.headers": connection.headers,
  "outputs.remote_write.bearer_token_file": path("", "A file that holds a bearer token, read for each request."),
  "outputs.remote_write.timeout": duration(30, "How long one request may take.", 0.1),
  "outputs.remote_write.ca_file": connection.caFile,
  "outputs.remote_write.cert_file": connection.certFile,
  "outputs.remote_write.key_file": connection.keyFile,
  "outputs.remote_write.proxy": connection.proxy,
  "outputs.otlp.enabled": flag(
    undefined,
    "With `true`, OTLP is on, and the `OTEL_EXPORTER_OTLP_*` variables stand in for the settings that are unset. By default it is on if `outputs.otlp.endpoint` is set.",
  ),
  "outputs.otlp.endpoint": secret(
    "Send metrics to this OTLP/HTTP receiver, such as `http://collector:4318`. `/v1/metrics` is added unless the path ends in it. It may hold `ENC[...]`.",
  ),
  "outputs.otlp.headers": connection.headers,
  "outputs.otlp.protocol": unset(
    choice(["http/protobuf", "http/json"], "The encoding of requests. By default `http/protobuf`."),
  ),
  "outputs.otlp.compression": unset(choice(["gzip", "none"], "The compression of requests. By default `gzip`.")),
  "outputs.otlp.temporality": unset(
    choice(["cumulative", "delta"], "Send counts as running totals, which is the default, or as amounts per run."),
  ),
  "outputs.otlp.timeout": unset(duration(10, "How long one request may take. By default 10 s.", 0.1)),
  "outputs.otlp.ca_file": connection.caFile,
  "outputs.otlp.cert_file": connection.certFile,
  "outputs.otlp.key_file": connection.keyFile,
  "outputs.otlp.proxy": connection.proxy,
  "outputs.dogstatsd.host": string("", "Send metrics, service checks and events to the DogStatsD server on this host."),
  "outputs.dogstatsd.port": port(8125, "That server's UDP port."),
  "outputs.json_lines.path": path("", "Append everything that checks submit to this file. `-` is standard output."),
};
