// What a caller with only some namespaces can see. Routes filter first, so that their counts and errors tell no more.
import { parseSource } from "../integration/origin.js";
import type { Problem } from "../integration/problem.js";
import { type Caller, mayRead } from "../transport/caller.js";

/** A problem is for whoever can mend its source. That of a file has no namespace, even if it is about a Service. */
export function namespaceOfProblem({ source }: Problem): string {
  const { object } = parseSource(source);
  return object === undefined || object.kind === "File" ? "" : object.namespace;
}

export function visibleProblems(problems: readonly Problem[], caller: Caller): readonly Problem[] {
  return caller.reads === "all" ? problems : problems.filter((problem) => mayRead(caller, namespaceOfProblem(problem)));
}
