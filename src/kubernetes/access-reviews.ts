import PQueue from "p-queue";
import type { KubeClient } from "./client.js";

/** As a TokenReview gives it. An authorizer may go by any of its fields. */
export interface KubeUser {
  readonly username: string;
  readonly uid?: string;
  readonly groups?: readonly string[];
  readonly extra?: Readonly<Record<string, readonly string[]>>;
}

/** No such resource is stored. It is only a name for RBAC rules, and its verbs beside `get` are Muster's own. */
const alerts = { group: "muster-agent.io", resource: "alerts" };
export type AlertsVerb = "get" | "silence" | "administer";

const mostCallsPerSecond = 250;
const mostCallsAtOnce = 16;

/** Asks the API server whose a token is, and what that user may do in Muster. A failure is a `KubeError`. */
export class AccessReviews {
  readonly #client: KubeClient;
  readonly #audiences: readonly string[];
  readonly #calls = new PQueue({ concurrency: mostCallsAtOnce, interval: 1000, intervalCap: mostCallsPerSecond });

  /** With no `audiences`, a token must be one that the API server itself would take. */
  constructor(client: KubeClient, audiences: readonly string[]) {
    this.#client = client;
    this.#audiences = audiences;
  }

  /** Undefined for a token that is wrong, has expired or is for another audience. */
  async userOf(token: string): Promise<KubeUser | undefined> {
    type Status = { authenticated?: boolean; user?: KubeUser; audiences?: string[] };
    const spec = { token, audiences: this.#audiences };
    const status = await this.#calls.add(() => this.#client.review<Status>("TokenReview", spec));
    // An authenticator that knows nothing of audiences ignores those that it is asked for.
    const isForUs = this.#audiences.length === 0 || status.audiences?.some((each) => this.#audiences.includes(each));
    return status.authenticated && isForUs && status.user?.username ? status.user : undefined;
  }

  /** Without a namespace, it asks about the whole cluster. */
  async allows({ username, uid, groups, extra }: KubeUser, verb: AlertsVerb, namespace?: string): Promise<boolean> {
    const spec = { user: username, uid, groups, extra, resourceAttributes: { ...alerts, verb, namespace } };
    const status = await this.#calls.add(() => this.#client.review<{ allowed?: boolean }>("SubjectAccessReview", spec));
    return status.allowed === true;
  }

  async namespaces(): Promise<string[]> {
    // Version 0 lets the server answer from its cache.
    const options = { metadataOnly: true, query: { resourceVersion: "0" } };
    const { items } = await this.#calls.add(() => this.#client.list({ kind: "Namespace" }, options));
    return items.map(({ metadata }) => metadata.name);
  }
}
