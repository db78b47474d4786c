import { expect } from "vitest";
import { startPrometheus } from "./prometheus.js";

interface QueryResult {
  readonly metric: Record<string, string>;
  /** Seconds, and the value as text. An instant query has `value`, and a range `values`. */
  readonly value: [number, string];
  readonly values: [number, string][];
}

/** A real Prometheus that takes remote writes. It stops when the running test ends. */
export async function startWriteReceiver() {
  const { url } = await startPrometheus([]);
  await expect.poll(async () => (await fetch(`${url}/-/ready`)).text()).toContain("is Ready");

  async function ask(path: string, parameters: Record<string, string>): Promise<QueryResult[]> {
    const reply = await fetch(`${url}/api/v1/${path}?${new URLSearchParams(parameters)}`);
    const { data, error } = (await reply.json()) as { data: { result: QueryResult[] }; error?: string };
    if (error !== undefined) throw new Error(error);
    return data.result;
  }

  return {
    writeUrl: `${url}/api/v1/write`,
    query: (query: string, atMs = Date.now()) => ask("query", { query, time: String(atMs / 1000) }),
    range: (query: string, fromMs: number, toMs: number, stepMs: number) =>
      ask("query_range", { query, start: `${fromMs / 1000}`, end: `${toMs / 1000}`, step: `${stepMs / 1000}` }),
    /** The statuses with which it has answered writes. */
    async writeStatuses(): Promise<string[]> {
      const page = await (await fetch(`${url}/metrics`)).text();
      const lines = page.matchAll(/^prometheus_http_requests_total\{code="(\d+)",handler="\/api\/v1\/write"\} [1-9]/gm);
      return Array.from(lines, ([, code]) => code!);
    },
  };
}
