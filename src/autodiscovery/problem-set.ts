import type { Problem } from "../integration/problem.js";
import { messageOf } from "../runtime/errors.js";
import type { PlainLogger } from "../runtime/logger.js";

/**
 * `resolution` is a template that gave no config for a service, `refusal` a config that a review or a limit keeps from
 * running, and `source` what a provider or listener says of itself. `config` is everything else.
 */
type ProblemKind = "config" | "resolution" | "refusal" | "source";

export type ProblemListener = (source: string, problems: readonly Problem[]) => void;

interface Counted {
  readonly problem: Problem;
  readonly kind: ProblemKind;
  /** How many inputs have this very problem: each endpoint of a Service, say. */
  count: number;
  published: boolean;
}

/** For one source in one batch. A slip in a template with a selector is a problem for each of thousands of Services. */
const maxLogged = 50;

/** The current problems, by source. One that several inputs share is shown once, until the last of them is fixed. */
export class ProblemSet {
  readonly #bySource = new Map<string, Map<string, Counted>>();
  readonly #touched = new Set<Counted>();
  readonly #listeners = new Set<ProblemListener>();
  readonly #log: PlainLogger;

  constructor(log: PlainLogger) {
    this.#log = log;
  }

  /** Replaces the problems that one input had with those that it has now. Nobody sees that before `publish`. */
  replace(before: readonly Problem[], after: readonly Problem[], kind: ProblemKind = "config"): void {
    for (const problem of after) this.#touch(problem, kind).count++;
    for (const problem of before) this.#touch(problem, kind).count--;
  }

  /** Logs the new problems, and tells the listeners of each source whose list has really changed. */
  publish(): void {
    const changed = new Set<string>();
    const added = new Map<string, number>();
    for (const counted of this.#touched) {
      const { source, severity, message } = counted.problem;
      const exists = counted.count > 0;
      if (exists !== counted.published) changed.add(source);
      if (exists && !counted.published) {
        const count = (added.get(source) ?? 0) + 1;
        added.set(source, count);
        if (count <= maxLogged) this.#log[severity === "error" ? "error" : "warn"]({ source }, message);
      }
      counted.published = exists;
      const ofSource = this.#bySource.get(source);
      if (!exists && ofSource?.delete(keyOf(counted.problem)) && ofSource.size === 0) this.#bySource.delete(source);
    }
    this.#touched.clear();
    for (const [source, count] of added) {
      if (count > maxLogged) this.#log.warn({ source }, `It has ${count - maxLogged} more new problems`);
    }
    for (const listener of this.#listeners) for (const source of changed) this.#tell(listener, source);
  }

  /** `listener` first hears of every source that has problems now. */
  listen(listener: ProblemListener): () => void {
    this.#listeners.add(listener);
    for (const source of this.#bySource.keys()) this.#tell(listener, source);
    return () => void this.#listeners.delete(listener);
  }

  /** Sorted by source. */
  list(...kinds: ProblemKind[]): Problem[] {
    return [...this.#bySource.keys()].sort().flatMap((source) => this.#of(source, kinds));
  }

  #of(source: string, kinds: readonly ProblemKind[] = []): Problem[] {
    return [...(this.#bySource.get(source)?.values() ?? [])]
      .filter((counted) => counted.published && (kinds.length === 0 || kinds.includes(counted.kind)))
      .map(({ problem }) => problem);
  }

  #tell(listener: ProblemListener, source: string): void {
    try {
      listener(source, this.#of(source));
    } catch (error) {
      this.#log.error({ source, error: messageOf(error) }, "A listener for problems failed");
    }
  }

  #touch(problem: Problem, kind: ProblemKind): Counted {
    const ofSource = this.#bySource.get(problem.source) ?? new Map<string, Counted>();
    const counted = ofSource.get(keyOf(problem)) ?? { problem, kind, count: 0, published: false };
    this.#bySource.set(problem.source, ofSource.set(keyOf(problem), counted));
    this.#touched.add(counted);
    return counted;
  }
}

function keyOf({ severity, message }: Problem): string {
  return severity + message;
}

const lastGood = " The last good version stays in use.";

/** Adds, to the first error or else the first warning, that an earlier version still runs. */
export function withLastGood(problems: readonly Problem[]): Problem[] {
  const first = problems.find(({ severity }) => severity === "error") ?? problems[0];
  if (first === undefined || first.message.endsWith(lastGood)) return [...problems];
  return problems.with(problems.indexOf(first), { ...first, message: first.message + lastGood });
}
