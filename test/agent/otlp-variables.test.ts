import { describe, expect, it } from "vitest";
import { otlpOptions } from "../../src/agent/receivers.js";
import type { Settings } from "../../src/agent/settings/table.js";
import { recordingLogger } from "../outputs/support.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";

const on = { "outputs.otlp.enabled": true };

/** This only works out the options, and sends nothing. */
function optionsOf(settings: Partial<Settings>, variables: Record<string, string>, log = recordingLogger().logger) {
  const env = Object.fromEntries(Object.entries(variables).map(([name, text]) => [`OTEL_EXPORTER_OTLP_${name}`, text]));
  return otlpOptions(testContext(settings, { env, log }), { reveal: () => Promise.reject(), mask: String });
}

describe("OTEL_EXPORTER_OTLP_* variables", () => {
  const injected = { ENDPOINT: "http://platform.test", HEADERS: "key=hunter2", PROTOCOL: "grpc" };

  it("never turn the output on, nor change one that only its endpoint has turned on", async () => {
    expect(optionsOf({}, injected)).toBeUndefined();
    const options = optionsOf({ "outputs.otlp.endpoint": "http://own.test" }, injected);
    expect([options?.protocol, (await options?.target())?.headers]).toEqual(["http/protobuf", {}]);
    expect(
      optionsOf({ "outputs.otlp.endpoint": "http://own.test", "outputs.otlp.enabled": false }, {}),
    ).toBeUndefined();
  });

  it.each([
    [{}, "http://localhost:4318/v1/metrics"],
    [{ ENDPOINT: "https://a.test/otlp/", METRICS_ENDPOINT: "" }, "https://a.test/otlp/v1/metrics"],
    [{ ENDPOINT: "http://a.test", METRICS_ENDPOINT: "http://u:hunter2@b.test" }, "http://u:hunter2@b.test/"],
  ])("%j give the address %s, whose origin is logged", async (variables, url) => {
    const { logger, lines } = recordingLogger();
    expect((await optionsOf(on, variables, logger)?.target())?.url.href).toBe(url);
    expect(lines).toEqual([expect.stringContaining(`OTLP goes to ${new URL(url).origin},`)]);
  });

  it("give the other options, unless a setting does", async () => {
    const folder = tempFolder({ ca: "CA", cert: "CERT", key: "KEY" });
    const variables = {
      HEADERS: "Authorization=Basic%20YQ==, x-org = 1",
      PROTOCOL: "grpc",
      METRICS_PROTOCOL: "HTTP/JSON",
      COMPRESSION: "none",
      TIMEOUT: "2500",
      METRICS_TEMPORALITY_PREFERENCE: "LowMemory",
      CERTIFICATE: `${folder}/ca`,
      CLIENT_CERTIFICATE: `${folder}/cert`,
      CLIENT_KEY: `${folder}/key`,
    };
    const options = optionsOf(on, variables);
    expect(options).toMatchObject({
      protocol: "http/json",
      compression: "none",
      timeoutMs: 2500,
      temporality: "delta",
    });
    const headers = { Authorization: "Basic YQ==", "x-org": "1" };
    expect(await options?.target()).toMatchObject({ headers, ca: "CA", cert: "CERT", key: "KEY" });
    expect(optionsOf({ ...on, "outputs.otlp.protocol": "http/protobuf" }, injected)?.protocol).toBe("http/protobuf");
  });

  it.each([
    [{ PROTOCOL: "grpc" }, /"grpc" for OTEL_EXPORTER_OTLP_PROTOCOL: write one of http\/protobuf/],
    [{ ENDPOINT: "collector:4317" }, /OTEL_EXPORTER_OTLP_ENDPOINT is not an HTTP URL/],
    [{ METRICS_TIMEOUT: "10s" }, /whole milliseconds/],
    [{ HEADERS: "hunter2" }, /^(?!.*hunter2).*OTEL_EXPORTER_OTLP_HEADERS/],
    [{ HEADERS: "key=100%" }, /percent-encoded/],
  ])("%j are refused", (variables, message) => {
    expect(() => optionsOf(on, variables)).toThrow(message);
  });
});
