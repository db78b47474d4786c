import type { IncomingHttpHeaders } from "node:http";
import { tokenTest } from "../runtime/tokens.js";
import { adminCaller, type Caller, otherCaller, readOnlyCaller, SignInError } from "./caller.js";
import { previousTokenHeader } from "./client.js";
import { type Reply, type Route, text } from "./route.js";

/** `isPoll` is true on the routes that only the leader answers, by which a runner gets its checks. */
type RunnerTest = (token: string, isPoll: boolean) => boolean;

export interface Tokens {
  readonly runner: string | RunnerTest;
  readonly admin: string;
  readonly readOnly?: string;
  /** Finds whose any other token is. Undefined means nobody's. It rejects with a `SignInError` if it cannot tell. */
  readonly person?: ((token: string) => Promise<Caller | undefined>) | undefined;
}

/** The caller of a request that may go on, or else its refusal. */
export type Verdict = Caller | Reply;

const challenge = { "www-authenticate": 'Bearer realm="Datadog Agent"' };
const wrongToken = text("invalid session token", 403);

/**
 * Decides who may call a route. Only the bearer token says who is calling. A follower passes that on and adds no
 * identity of its own, so the leader trusts no header that a client could forge.
 */
export class Gate {
  readonly #isRunnerToken: RunnerTest;
  readonly #isAdmin: (token: string) => boolean;
  readonly #isReadOnly: (token: string) => boolean;
  readonly #person: Tokens["person"];
  readonly #anonymous: Caller;

  constructor({ runner, admin, readOnly = "", person }: Tokens = { runner: "", admin: "" }, anonymous = otherCaller) {
    this.#isRunnerToken = typeof runner === "string" ? tokenTest(runner) : runner;
    this.#isAdmin = tokenTest(admin);
    this.#isReadOnly = tokenTest(readOnly);
    this.#person = person;
    this.#anonymous = anonymous;
  }

  /** A runner may get a new token before this replica does, so it also offers the one that it had. */
  isRunner(headers: IncomingHttpHeaders, isPoll = false): boolean {
    const [token, previous] = [bearerOf(headers), headers[previousTokenHeader]];
    if (token === undefined) return false;
    return (
      this.#isAdmin(token) ||
      this.#isRunnerToken(token, isPoll) ||
      (typeof previous === "string" && this.#isRunnerToken(previous, isPoll))
    );
  }

  /** The admin token opens runners' routes too, but it must not reach the upstream. */
  mayPassOn(headers: IncomingHttpHeaders): boolean {
    const token = bearerOf(headers);
    return token !== undefined && this.#isRunnerToken(token, false);
  }

  /** Only a runner may learn that a path has no route. Only a person's token makes a promise. */
  admit(route: Route | undefined, headers: IncomingHttpHeaders): Verdict | Promise<Verdict> {
    if (route?.access === "public") return this.#anonymous;
    const token = bearerOf(headers);
    if (token === undefined) {
      const reply = route?.signIn?.() ?? text("no session token provided");
      return { ...reply, status: 401, headers: { ...reply.headers, ...challenge } };
    }
    if (route === undefined || route.access === "runner")
      return this.isRunner(headers, route?.leaderOnly === true) ? otherCaller : wrongToken;
    if (route.access !== "admin") return route.access(token) ? otherCaller : wrongToken;
    if (this.#isAdmin(token)) return adminCaller;
    if (this.#isReadOnly(token)) return verdictOn(route, readOnlyCaller);
    if (this.#person === undefined) return wrongToken;
    return this.#person(token).then(
      (caller) => (caller === undefined ? wrongToken : verdictOn(route, caller)),
      (error: unknown) => {
        if (!(error instanceof SignInError)) throw error;
        return { ...text(error.message, error.status), headers: { "retry-after": "5" } };
      },
    );
  }
}

export function isRefusal(verdict: Verdict): verdict is Reply {
  return "status" in verdict;
}

function verdictOn(route: Route, caller: Caller): Verdict {
  const need = needOf(route, caller);
  if (need === undefined) return caller;
  if (caller.kind === "read-only") return text("The read-only token may not do this. Use the admin token.", 403);
  const [verb, where] = need;
  const rule = `the verb "${verb}" on alerts.muster-agent.io, ${where}`;
  return text(`${caller.name} may not do this. It needs ${rule}. Ask for a binding to one of Muster's roles.`, 403);
}

/** The right that the caller lacks, as RBAC names it. */
function needOf({ method, honoursNamespaces, adminOnly }: Route, caller: Caller): [string, string] | undefined {
  if (!honoursNamespaces && (method !== "GET" || adminOnly))
    return caller.administers ? undefined : ["administer", "in the whole cluster"];
  const [verb, held] = method === "GET" ? ["get", caller.reads] : ["silence", caller.changes];
  if (held === "all") return undefined;
  if (!honoursNamespaces) return [verb, "in the whole cluster"];
  return held.size > 0 ? undefined : [verb, "in a namespace"];
}

function bearerOf({ authorization }: IncomingHttpHeaders): string | undefined {
  return authorization !== undefined && /^bearer /i.test(authorization) ? authorization.slice(7) : undefined;
}
