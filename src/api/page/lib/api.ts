import { storedToken } from "./token.js";

/** Its message is a sentence to show: the cluster agent's own, if it gave one. */
export class ApiError extends Error {
  /** 0 when the cluster agent itself did not answer. */
  readonly status: number;

  constructor(message: string, status = 0) {
    super(message);
    this.status = status;
  }

  /** The token is no longer good. Any other refusal is about the request, and signs nobody out. */
  get refusesToken(): boolean {
    return this.status === 403 && this.message.startsWith("invalid session token");
  }
}

interface CallOptions {
  readonly body?: object;
  readonly token?: string;
  readonly signal?: AbortSignal;
}

const noAnswer = (): never => {
  throw new ApiError("The cluster agent does not answer.");
};

/** `path` follows `/muster/v1/`. It stays relative, so that the page works under a proxy's prefix. */
export async function call<T>(method: "GET" | "POST" | "DELETE", path: string, options: CallOptions = {}): Promise<T> {
  const { body, token = storedToken(), signal } = options;
  const deadline = AbortSignal.timeout(method === "GET" ? 30_000 : 120_000);
  const response = await fetch(`muster/v1/${path}`, {
    method,
    headers: { authorization: `Bearer ${token}` },
    body: JSON.stringify(body),
    signal: signal ? AbortSignal.any([signal, deadline]) : deadline,
  }).catch(noAnswer);
  // A proxy answers with a page of its own, such as an error or a login form, or with nothing.
  const type = response.headers.get("content-type") ?? "";
  if (response.ok && type.startsWith("application/json")) return response.json().catch(noAnswer);
  const said = !response.ok && type.startsWith("text/plain") ? (await response.text().catch(noAnswer)).trim() : "";
  if (said !== "") throw new ApiError(said, response.status);
  throw new ApiError(`A proxy answered ${response.status} in the cluster agent's place.`);
}

export type Params = Readonly<Record<string, string | number | undefined>>;

/** Leaves out the parameters that are empty. */
export function withQuery(path: string, params: Params): string {
  const given = Object.entries(params).flatMap(([name, value = ""]) => (value === "" ? [] : [[name, String(value)]]));
  return given.length === 0 ? path : `${path}?${new URLSearchParams(given)}`;
}
