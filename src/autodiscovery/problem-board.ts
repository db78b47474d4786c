import type { Problem } from "../integration/problem.js";
import { messageOf } from "../runtime/errors.js";
import type { PlainLogger } from "../runtime/logger.js";

/** `resolution` is a template that gave no config for a service. `config` is everything else. */
type ProblemKind = "config" | "resolution";

export type ProblemListener = (source: string, problems: readonly Problem[]) => void;

interface Posting {
  readonly problem: Problem;
  readonly kind: ProblemKind;
  /** How many inputs have this very problem: each endpoint of a Service, say. */
  count: number;
  published: boolean;
}

/** The current problems, by source, each shown once. */
export class ProblemBoard {
  readonly #bySource = new Map<string, Map<string, Posting>>();
  readonly #touched = new Set<Posting>();
  readonly #listeners = new Set<ProblemListener>();
  readonly #log: PlainLogger;

  constructor(log: PlainLogger) {
    this.#log = log;
  }

  /** Swaps what one input posted earlier for what it has now. */
  replace(before: readonly Problem[], after: readonly Problem[], kind: ProblemKind = "config"): void {
    if (before.length + after.length === 0) return;
    for (const problem of after) this.#touch(problem, kind).count++;
    for (const problem of before) this.#touch(problem, kind).count--;
  }

  /** Logs the new problems, and tells the listeners of each source whose list has really changed. */
  publish(): void {
    if (this.#touched.size === 0) return;
    const changed = new Set<string>();
    for (const posting of this.#touched) {
      const { source, severity, message } = posting.problem;
      if (posting.count > 0 !== posting.published) changed.add(source);
      if (posting.count > 0 && !posting.published)
        this.#log[severity === "error" ? "error" : "warn"]({ source }, message);
      posting.published = posting.count > 0;
      if (posting.published) continue;
      const postings = this.#bySource.get(source);
      postings?.delete(keyOf(posting.problem));
      if (postings?.size === 0) this.#bySource.delete(source);
    }
    this.#touched.clear();
    for (const listener of this.#listeners) for (const source of changed) this.#tell(listener, source);
  }

  /** `listener` first hears of every source that has problems now. */
  listen(listener: ProblemListener): () => void {
    this.#listeners.add(listener);
    for (const source of this.#bySource.keys()) this.#tell(listener, source);
    return () => void this.#listeners.delete(listener);
  }

  /** Sorted by source. */
  list(kind?: ProblemKind): Problem[] {
    return [...this.#bySource.keys()].sort().flatMap((source) => this.#of(source, kind));
  }

  #of(source: string, kind?: ProblemKind): Problem[] {
    return [...(this.#bySource.get(source)?.values() ?? [])]
      .filter((posting) => posting.published && (kind === undefined || posting.kind === kind))
      .map(({ problem }) => problem);
  }

  #tell(listener: ProblemListener, source: string): void {
    try {
      listener(source, this.#of(source));
    } catch (error) {
      this.#log.error({ source, error: messageOf(error) }, "A listener for problems failed");
    }
  }

  #touch(problem: Problem, kind: ProblemKind): Posting {
    const postings = this.#bySource.get(problem.source) ?? new Map<string, Posting>();
    const posting = postings.get(keyOf(problem)) ?? { problem, kind, count: 0, published: false };
    this.#bySource.set(problem.source, postings.set(keyOf(problem), posting));
    this.#touched.add(posting);
    return posting;
  }
}

function keyOf({ severity, message }: Problem): string {
  return severity + message;
}

const lastGood = " The last good version stays in use.";

/** Adds, to the first error or else the first warning, that an earlier version is still at work. */
export function withLastGood(problems: readonly Problem[]): Problem[] {
  const first = problems.find(({ severity }) => severity === "error") ?? problems[0];
  return problems.map((problem) =>
    problem === first && !problem.message.endsWith(lastGood)
      ? { ...problem, message: problem.message + lastGood }
      : problem,
  );
}
