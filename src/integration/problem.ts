import { parseSource } from "./origin.js";

/** Something wrong with an input, for its author to read. */
export interface Problem {
  /** `error` when something that the user wrote cannot run. */
  readonly severity: "error" | "warning";
  /** The input, in the form of a config's `source`: `file:<path>`, `kube_services:kube_service://<ns>/<name>`. */
  readonly source: string;
  /** The position, the cause and the fix, in whole sentences. It holds no secret. */
  readonly message: string;
}

/** That of its source, where it can be mended. So a file's problem has none, even if it is about a Service. */
export function namespaceOfProblem({ source }: Problem): string {
  const { object } = parseSource(source);
  return object === undefined || object.kind === "File" ? "" : object.namespace;
}

/** Each once: every endpoint of a Service, say, may have the same. */
export function distinctProblems(problems: readonly Problem[]): Problem[] {
  return [...new Map(problems.map((problem) => [`${problem.source}\n${problem.message}`, problem])).values()];
}
