// Finds routing that is allowed, but that pages other people than its author is likely to expect.

import type { Problem } from "../../integration/problem.js";
import type { Reaction } from "../reactions/spec.js";
import { reactionsSource } from "../setup-problems.js";
import { isFirstLine } from "./routing.js";
import type { AlertTags } from "./tags.js";

/** `hasTenants` says that checks may come from Kubernetes objects. */
export function routingProblems(reactions: readonly Reaction[], tags: AlertTags, hasTenants: boolean): Problem[] {
  const messages: string[] = [];
  const firstLine = reactions.filter(isFirstLine);
  const lacksFallback = (some: readonly Reaction[]): boolean =>
    some.length > 0 && some.every(({ match, fallback }) => match !== undefined && !fallback);
  if (reactions.length > 0 && reactions.every(({ escalateMs }) => escalateMs > 0)) {
    messages.push("Every reaction has escalate_after, so nobody hears of a problem when it begins. Add one without.");
  } else if (lacksFallback(firstLine)) {
    messages.push("A check that no reaction matches is told to every reaction. Give one of them fallback: true.");
  } else if (hasTenants && lacksFallback(firstLine.filter(({ hearsTenants }) => hearsTenants))) {
    messages.push("A tenant's check that no reaction matches is told to every team. Give the fallback tenants: true.");
  }
  const byTeam = reactions.find(({ match, hearsTenants }) => hearsTenants && match?.some(({ key }) => key === "team"));
  if (byTeam !== undefined && hasTenants && !tags.isFromNamespaces("team")) {
    messages.push(
      `The reaction "${byTeam.name}" matches on the tag team, which any tenant can set. Take it from namespaces, with kubernetes_namespace_labels_as_tags: {team: team}.`,
    );
  }
  return messages.map((message) => ({ severity: "warning", source: reactionsSource, message }));
}
