import type { Caller, Namespaces } from "../../transport/caller.js";
import { json, type Route } from "../../transport/route.js";
import { adminRoute, byNamespace } from "../route-kinds.js";

export interface CallerReply extends Pick<Caller, "kind" | "name" | "administers"> {
  readonly reads: "all" | readonly string[];
  readonly changes: "all" | readonly string[];
}

/** Tells the page who has signed in, so that it offers only what they may do. */
export function callerRoute(): Route {
  const listed = (namespaces: Namespaces): CallerReply["reads"] =>
    namespaces === "all" ? "all" : [...namespaces].sort();
  return byNamespace(
    adminRoute("caller", "GET", "/muster/v1/caller", ({ caller }) =>
      json({ ...caller, reads: listed(caller.reads), changes: listed(caller.changes) } satisfies CallerReply),
    ),
  );
}
