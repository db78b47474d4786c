import { createHash } from "node:crypto";
import type { Problem } from "../integration/problem.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { type Caller, type Namespaces, SignInError } from "../transport/caller.js";
import type { AccessReviews, AlertsVerb, KubeUser } from "./access-reviews.js";
import { statusOf } from "./client.js";

interface PeopleOptions {
  readonly reviews: Pick<AccessReviews, "userOf" | "allows" | "namespaces">;
  /** The only namespaces that Muster watches. Empty means all. */
  readonly namespaces: readonly string[];
  /** Whether a token is one of Muster's own, which must not reach the API server or its webhooks. */
  readonly isOwn: (token: string) => Promise<boolean>;
  /** How long an answer is used for, and so how long a right outlasts its removal. */
  readonly cacheMs: number;
  readonly log: Logger;
  readonly clock?: Clock;
}

interface Session {
  readonly caller: Caller;
  readonly reviewedAtMs: number;
  /** Until then, only the namespaces that it has are asked about again. */
  readonly searchAtMs: number;
}

const mostSessions = 1000;
const mostRefusals = 1000;
const refusalMs = 5000;
/** Reviews of new tokens that may fail in a burst, and how soon the allowance grows by one. */
const mostGuesses = 20;
const guessEveryMs = 200;
/** Kubernetes cannot list a user's namespaces, so each is asked about. In a large cluster that must be done less often. */
const searchMsPerNamespace = 200;
/** For one token, so that a search of many namespaces leaves turns for other people. */
const mostAskedAtOnce = 8;

const tooManyGuesses = "Too many wrong tokens have been tried, so new ones wait. Try again in a few seconds.";

/** Turns people's Kubernetes tokens into callers. It keeps digests of tokens, and never a token. */
export class People {
  readonly #options: PeopleOptions;
  readonly #clock: Clock;
  readonly #sessions = new Map<string, Session>();
  /** Apart from the sessions, so that wrong tokens cannot push those out. `error` is set if the review failed. */
  readonly #refusals = new Map<string, { readonly atMs: number; readonly error?: SignInError }>();
  readonly #underWay = new Map<string, Promise<Caller | undefined>>();
  #guesses = { left: mostGuesses, atMs: -Infinity };
  #listed: { readonly atMs: number; readonly names: readonly string[] } | undefined;
  #missingRule: string | undefined;

  constructor(options: PeopleOptions) {
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
  }

  /** Undefined for a wrong token. It rejects with a `SignInError` when Kubernetes cannot be asked. */
  async callerOf(token: string): Promise<Caller | undefined> {
    const key = createHash("sha256").update(token).digest("base64");
    const [session, refusal, nowMs] = [this.#sessions.get(key), this.#refusals.get(key), this.#clock.now()];
    if (session !== undefined && nowMs - session.reviewedAtMs < this.#options.cacheMs) return session.caller;
    if (refusal !== undefined && nowMs - refusal.atMs < refusalMs)
      return refusal.error && Promise.reject(refusal.error);
    const review = this.#underWay.get(key) ?? this.#review(key, token).finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, review);
    return review;
  }

  /** An outage is left out: the watches report it, and nothing here would notice its end. */
  problems(): Problem[] {
    if (this.#missingRule === undefined) return [];
    const message = `Nobody can sign in with a Kubernetes token. ${this.#missingRule}`;
    return [{ severity: "warning", source: "kubernetes:TokenReview", message }];
  }

  async #review(key: string, token: string): Promise<Caller | undefined> {
    if (await this.#options.isOwn(token)) return undefined;
    const earlier = this.#sessions.get(key);
    // Those who are signed in need no allowance, so a flood of wrong tokens does not sign them out.
    if (earlier === undefined && !this.#takeGuess()) throw new SignInError(tooManyGuesses, 429);
    try {
      const user = await this.#options.reviews.userOf(token);
      if (user === undefined) {
        this.#sessions.delete(key);
        remember(this.#refusals, key, { atMs: this.#clock.now() }, mostRefusals);
        return undefined;
      }
      if (earlier === undefined) this.#guesses.left++;
      const session = await this.#sessionOf(user, earlier);
      remember(this.#sessions, key, session, mostSessions);
      this.#missingRule = undefined;
      return session.caller;
    } catch (cause) {
      const error = this.#failure(cause);
      remember(this.#refusals, key, { atMs: this.#clock.now(), error }, mostRefusals);
      throw error;
    }
  }

  #takeGuess(): boolean {
    const atMs = this.#clock.now();
    const left = Math.min(this.#guesses.left + (atMs - this.#guesses.atMs) / guessEveryMs, mostGuesses);
    this.#guesses = { left: left >= 1 ? left - 1 : left, atMs };
    return left >= 1;
  }

  /** The caller is still unknown, so only the log gets the details, such as the API server's address. */
  #failure(cause: unknown): SignInError {
    const isRefused = statusOf(cause) === 403;
    if (isRefused) this.#missingRule = messageOf(cause);
    this.#options.log.warn({ error: messageOf(cause) }, "Cannot check a Kubernetes token");
    const why = isRefused
      ? 'Muster lacks an RBAC rule, which "muster status" names'
      : "The Kubernetes API does not answer. Try again shortly";
    return new SignInError(`The token cannot be checked. ${why}. The admin and read-only tokens still work.`, 503);
  }

  async #sessionOf(user: KubeUser, earlier: Session | undefined): Promise<Session> {
    const { reviews } = this.#options;
    const callerWith = (reads: Namespaces, changes: Namespaces, administers = false): Caller => ({
      kind: "person",
      name: user.username,
      reads,
      changes,
      administers,
    });
    const verbs = ["administer", "get", "silence"] as const;
    const [administers, readsAll, silencesAll] = await Promise.all(verbs.map((verb) => reviews.allows(user, verb)));
    if (administers || (readsAll && silencesAll))
      return { caller: callerWith("all", "all", administers), reviewedAtMs: this.#clock.now(), searchAtMs: 0 };

    const all = await this.#namespaces();
    const recent = earlier !== undefined && this.#clock.now() < earlier.searchAtMs ? earlier : undefined;
    const orAll = (held: Namespaces = "all"): readonly string[] => (held === "all" ? all : [...held]);
    const reads = readsAll ? "all" : await this.#allowedAmong(orAll(recent?.caller.reads), user, "get");
    const changes = await this.#allowedAmong(orAll(reads === "all" ? recent?.caller.changes : reads), user, "silence");
    const reviewedAtMs = this.#clock.now();
    const searchAtMs = recent?.searchAtMs ?? reviewedAtMs + all.length * searchMsPerNamespace;
    return { caller: callerWith(reads, changes), reviewedAtMs, searchAtMs };
  }

  async #allowedAmong(namespaces: readonly string[], user: KubeUser, verb: AlertsVerb): Promise<Set<string>> {
    const allowed = new Set<string>();
    const ask = async (namespace: string): Promise<void> => {
      if (await this.#options.reviews.allows(user, verb, namespace)) allowed.add(namespace);
    };
    for (let at = 0; at < namespaces.length; at += mostAskedAtOnce)
      await Promise.all(namespaces.slice(at, at + mostAskedAtOnce).map(ask));
    return allowed;
  }

  async #namespaces(): Promise<readonly string[]> {
    const { namespaces, reviews, cacheMs } = this.#options;
    if (namespaces.length > 0) return namespaces;
    // A new namespace waits for this list and then for the next review, so the list is kept for much less time.
    if (this.#listed === undefined || this.#clock.now() - this.#listed.atMs >= cacheMs / 10)
      this.#listed = { names: await reviews.namespaces(), atMs: this.#clock.now() };
    return this.#listed.names;
  }
}

/** When the map is full, the entry that was set longest ago goes. */
function remember<T>(map: Map<string, T>, key: string, value: T, most: number): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > most) map.delete(map.keys().next().value as string);
}
