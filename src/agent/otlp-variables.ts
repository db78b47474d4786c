// OpenTelemetry's standard variables for an OTLP exporter.
import { metricsUrl, type OtlpOptions } from "../outputs/otlp/destination.js";
import { receiverUrl } from "../outputs/receiver.js";
import { UserError } from "../runtime/errors.js";
import type { Environment } from "./context.js";

/** Reads each variable only when asked, so that a bad one is no error while a setting takes its place. */
export class OtlpVariables {
  readonly #env: Environment;

  constructor(env: Environment) {
    this.#env = env;
  }

  /** The general variable is a base for all signals, and the one for metrics is the whole address. */
  endpoint(): { url: URL; origin: string } {
    const { name, text } = this.#find("ENDPOINT") ?? { name: "the default", text: "http://localhost:4318" };
    const isWhole = name.includes("_METRICS_");
    const url = isWhole ? receiverUrl(text, name, "http://collector:4318/v1/metrics") : metricsUrl(text, name);
    return { url, origin: name };
  }

  headers(): Record<string, string> {
    const { name, text } = this.#find("HEADERS") ?? { text: "" };
    const pairs = text.split(",").filter((pair) => pair.trim() !== "");
    return Object.fromEntries(
      pairs.map((pair) => {
        const [, key, value] = /^\s*([\w!#$%&'*+.^`|~-]+)\s*=(.*)$/s.exec(pair) ?? [];
        try {
          if (key !== undefined && value !== undefined) return [key, decodeURIComponent(value.trim())];
        } catch {
          // A broken escape gets the same error, which quotes nothing, since the text holds credentials.
        }
        throw new UserError(`Bad value for ${name}: write name=value,name=value, with the values percent-encoded.`);
      }),
    );
  }

  protocol(): OtlpOptions["protocol"] | undefined {
    return this.#choice("PROTOCOL", ["http/protobuf", "http/json"], "outputs.otlp.protocol");
  }

  compression(): OtlpOptions["compression"] | undefined {
    return this.#choice("COMPRESSION", ["gzip", "none"], "outputs.otlp.compression");
  }

  /** `lowmemory` asks for deltas of synchronous counters and histograms, which is what checks submit. */
  temporality(): OtlpOptions["temporality"] | undefined {
    const choices = ["cumulative", "delta", "lowmemory"] as const;
    const chosen = this.#choice("TEMPORALITY_PREFERENCE", choices, "outputs.otlp.temporality");
    return chosen === "lowmemory" ? "delta" : chosen;
  }

  timeoutMs(): number | undefined {
    const { name, text } = this.#find("TIMEOUT") ?? {};
    if (text === undefined) return undefined;
    // The specification lets 0 stand for no limit.
    if (/^\d+$/.test(text)) return Number(text) || Infinity;
    throw new UserError(`Bad value ${JSON.stringify(text.slice(0, 200))} for ${name}: write whole milliseconds.`);
  }

  path(of: "CERTIFICATE" | "CLIENT_CERTIFICATE" | "CLIENT_KEY"): string {
    return this.#find(of)?.text ?? "";
  }

  #choice<T extends string>(suffix: string, choices: readonly T[], setting: string): T | undefined {
    const { name, text } = this.#find(suffix) ?? {};
    const chosen = choices.find((choice) => choice === text?.toLowerCase());
    if (text === undefined || chosen !== undefined) return chosen;
    throw new UserError(
      `Bad value ${JSON.stringify(text.slice(0, 200))} for ${name}: write one of ${choices.join(", ")}, or set ${setting}.`,
    );
  }

  /** The variable for metrics beats the general one, and an empty one counts as unset. */
  #find(suffix: string): { name: string; text: string } | undefined {
    return [`OTEL_EXPORTER_OTLP_METRICS_${suffix}`, `OTEL_EXPORTER_OTLP_${suffix}`]
      .map((name) => ({ name, text: this.#env[name]?.trim() ?? "" }))
      .find(({ text }) => text !== "");
  }
}
