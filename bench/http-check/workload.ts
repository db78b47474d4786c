import { type Agent, get } from "node:http";

export interface Workload {
  /** With no trailing slash. Target number N is `<url>/N`. */
  readonly url: string;
  readonly targets: number;
  readonly intervalMs: number;
  /** How many intervals are measured. */
  readonly rounds: number;
}

/** The CPU that a process used between two Unix times. */
export interface Window {
  readonly fromMs: number;
  readonly toMs: number;
  readonly cpuUs: number;
}

export function fetchText(url: string, agent?: Agent): Promise<string> {
  return new Promise((resolve, reject) => {
    get(url, { agent }, (response) => {
      let body = "";
      response.setEncoding("utf8").on("data", (text) => (body += text));
      response.on("end", () => resolve(body)).on("error", reject);
    }).on("error", reject);
  });
}
