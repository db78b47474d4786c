/** Some namespaces, or everything. Only `all` covers what has no namespace, such as a check from a file. */
export type Namespaces = "all" | ReadonlySet<string>;

/** Who sent a request, and what they may do. */
export interface Caller {
  /** A `person` has signed in with their own Kubernetes token. `other` is a runner, or anyone on a public route. */
  readonly kind: "admin" | "read-only" | "person" | "other";
  /** A person's user name in Kubernetes. Empty for a shared token, which says nothing about its holder. */
  readonly name: string;
  /** Whose checks it may see. */
  readonly reads: Namespaces;
  /** Whose checks it may acknowledge, put in downtime and run. Always within `reads`. */
  readonly changes: Namespaces;
  /** Whether it may give the commands that belong to no namespace, such as draining a runner. */
  readonly administers: boolean;
}

const none: Namespaces = new Set();

export const adminCaller: Caller = { kind: "admin", name: "", reads: "all", changes: "all", administers: true };
export const readOnlyCaller: Caller = { kind: "read-only", name: "", reads: "all", changes: none, administers: false };
export const otherCaller: Caller = { kind: "other", name: "", reads: none, changes: none, administers: false };

/** `namespace` is "" for something that has none. */
export function mayRead({ reads }: Caller, namespace: string): boolean {
  return reads === "all" || reads.has(namespace);
}

export function mayChange({ changes }: Caller, namespace: string): boolean {
  return changes === "all" || changes.has(namespace);
}

/** The name to record for an action. A person cannot sign with another's, whatever the request says. */
export function authorOf(caller: Caller, claimed: string): string {
  return caller.kind === "person" ? caller.name : claimed;
}

/** The caller can see the thing, but may not do this to it. It is answered 403, with its message. */
export class ForbiddenError extends Error {
  override readonly name: string = "ForbiddenError";
}

/** It cannot be told now whose a token is. Anyone may read the message. */
export class SignInError extends Error {
  override readonly name: string = "SignInError";

  constructor(
    message: string,
    readonly status: 429 | 503,
  ) {
    super(message);
  }
}
