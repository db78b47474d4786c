import { readFile, rm } from "node:fs/promises";
import * as v from "valibot";
import { writeFileAtomic } from "../runtime/atomic-file.js";
import { type Clock, sleep } from "../runtime/clock.js";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { yieldToEventLoop } from "../runtime/loops.js";
import type { PlannedCheck } from "./assigned-checks.js";
import { checkSchema } from "./poll-schema.js";
import { fromWire, type Terms, toWire } from "./protocol.js";

/** What a runner goes on with after a restart, when no leader answers. */
export interface Plan {
  readonly terms: Terms;
  readonly checks: readonly PlannedCheck[];
}

const version = 1;
const linesPerSlice = 500;

const headSchema = v.object({
  count: v.number(),
  terms: v.object({
    policy: v.literal("keep_running"),
    leaseMs: v.number(),
    tags: v.array(v.string()),
    tenantPythonChecks: v.optional(v.array(v.string())),
  }),
});

const lineSchema = v.object({ check: checkSchema, lastSlotMs: v.optional(v.number()) });

/** Keeps a runner's plan on disk. A failure to read or write it is logged, and stops no check. */
export class PlanFile {
  readonly #path: string;
  readonly #current: () => Plan | undefined;
  readonly #log: Logger;
  readonly #clock: Clock;
  #isStale = false;
  #failure = "";
  #wake = (): void => {};
  /** Whether a leader has given this process a plan. Until then the file may be that of another with the same name. */
  isOwn = false;

  constructor(path: string, current: () => Plan | undefined, log: Logger, clock: Clock) {
    this.#path = path;
    this.#current = current;
    this.#log = log;
    this.#clock = clock;
  }

  read(): Promise<Plan | undefined> {
    return readPlan(this.#path).catch((error: unknown) => void this.#log.warn({}, messageOf(error)));
  }

  changed(): void {
    this.#isStale = this.isOwn = true;
    this.#wake();
  }

  async keepWritten(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#wake(), { once: true });
    while (!signal.aborted) {
      if (this.#isStale) {
        // The whole plan is written each time, so a large one is written less often.
        const pauseMs = Math.max(250, (await this.write()) / 2, this.#failure ? 5000 : 0);
        await sleep(pauseMs, signal, this.#clock);
      } else {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
  }

  /** Resolves to the number of checks in the plan. */
  async write(): Promise<number> {
    const plan = this.#current();
    this.#isStale = false;
    try {
      await writePlan(this.#path, plan);
      this.#failure = "";
    } catch (error) {
      const failure = codeOf(error) ?? messageOf(error);
      const effect = "Checks go on, but a restart with no leader would find an older plan, or none.";
      if (failure !== this.#failure)
        this.#log.warn({}, `Cannot write the plan ${this.#path}: ${messageOf(error)}. ${effect}`);
      this.#failure = failure;
      this.#isStale = true;
    }
    return plan?.checks.length ?? 0;
  }
}

/** Undefined when there is none. Throws a `UserError` for one that cannot be used. */
export async function readPlan(path: string): Promise<Plan | undefined> {
  try {
    const [first = "", ...lines] = (await readFile(path, "utf8")).trimEnd().split("\n");
    const head = v.parse(v.looseObject({ version: v.number() }), JSON.parse(first));
    if (head.version > version) throw new Error(`its format ${head.version} is from a newer Muster`);
    const { terms, count } = v.parse(headSchema, head);
    if (lines.length !== count) throw new Error("it is cut short");
    return { terms, checks: lines.map((line) => v.parse(lineSchema, fromWire(line))) };
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    // A parser's message may quote the file, which may hold passwords.
    const cause = error instanceof SyntaxError || v.isValiError(error) ? "it is damaged" : messageOf(error);
    throw new UserError(`Cannot use the plan ${path}: ${cause}. The runner waits for a leader, which replaces it.`);
  }
}

/** A line of JSON for the terms, and one for each check. Undefined removes the file. */
export async function writePlan(path: string, plan: Plan | undefined): Promise<void> {
  if (plan === undefined) return rm(path, { force: true });
  const { terms, checks } = plan;
  const pieces = [Buffer.from(`${JSON.stringify({ version, count: checks.length, terms })}\n`)];
  for (let at = 0; at < checks.length; at += linesPerSlice) {
    const lines = checks.slice(at, at + linesPerSlice).map(toWire);
    pieces.push(Buffer.from(`${lines.join("\n")}\n`));
    await yieldToEventLoop();
  }
  await writeFileAtomic(path, Buffer.concat(pieces));
}
