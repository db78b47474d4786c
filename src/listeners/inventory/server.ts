import { messageOf, UserError } from "../../runtime/errors.js";
import type { ConnectOptions } from "../../transport/connect.js";
import { describeFailure } from "../../transport/failure.js";
import { HttpClient, type HttpResponse, readBody, userHeaders } from "../../transport/http-client.js";

export interface Endpoint {
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly connect: ConnectOptions;
}

export interface ServerOptions {
  /** The key of its settings, such as `consul`. */
  readonly setting: string;
  /** Called for each request, so that a new token or certificate takes effect. */
  endpoint(): Promise<Endpoint>;
}

interface Request {
  /** Follows the path of the server's URL. */
  readonly path?: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Readonly<Record<string, string>>;
  readonly timeoutMs?: number;
}

const maxReplyMiB = 32;

/** An inventory that answers in JSON over HTTP. No message shows more of its URL than the origin. */
export class InventoryServer {
  readonly #options: ServerOptions;
  readonly #client = new HttpClient();

  constructor(options: ServerOptions) {
    this.#options = options;
  }

  async get(request: Request, signal: AbortSignal): Promise<{ data: unknown; headers: HttpResponse["headers"] }> {
    const { path, query = {}, timeoutMs = 30_000 } = request;
    const { setting, endpoint } = this.#options;
    const { url: base, headers: given, connect } = await endpoint();
    const url = new URL(base);
    if (path !== undefined) url.pathname = url.pathname.replace(/\/$/, "") + path;
    for (const [key, value] of Object.entries(query)) url.searchParams.set(key, value);
    const fail = (cause: string, fix: string): never => {
      throw new UserError(`${url.origin}: ${cause.replace(/\.?$/, ".")} ${fix}`.trim());
    };

    const headers = { accept: "application/json", "user-agent": "muster", ...request.headers, ...userHeaders(given) };
    const { response, body } = await this.#client
      .request(url, { headers, connect, timeoutMs, signal })
      .then(async (response) => ({ response, body: await readBody(response, maxReplyMiB * 2 ** 20) }))
      .catch((error: unknown) => fail(messageOf(error), `Check that it is running, and the settings of ${setting}.`));
    if (body.length > maxReplyMiB * 2 ** 20) fail(`The reply is over the limit of ${maxReplyMiB} MiB`, "Ask for less.");
    const { status } = response;
    const text = new TextDecoder().decode(body);
    // A refusal may quote the credential.
    if (status === 401 || status === 403)
      fail(`HTTP ${status}`, `Check the credentials in the settings of ${setting}.`);
    if (status !== 200) fail(describeFailure(status, text.slice(0, 300), `${setting}.url`), "");
    try {
      return { data: JSON.parse(text), headers: response.headers };
    } catch {
      return fail("The reply is not JSON", `Check that ${setting}.url names the API, and not a page.`);
    }
  }

  close(): void {
    this.#client.close();
  }
}
