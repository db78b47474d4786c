import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { Slices } from "../runtime/loops.js";
import type { CheckRecord, CheckStatus } from "./cache/checks.js";
import { type KubeClient, statusOf } from "./client.js";

interface WriterOptions {
  readonly client: Pick<KubeClient, "patch">;
  /** As they are in the cluster now, with their statuses. Someone else keeps this watched. */
  readonly checks: { readonly records: ReadonlyMap<string, CheckRecord> };
  /** Undefined while it is not known. */
  statusOf(record: CheckRecord): CheckStatus | undefined;
  /** Told why writes fail, and then that they work again. */
  report(message: string | undefined): void;
  readonly clock?: Clock;
}

const roundMs = 2000;
const writesPerRound = 50;
/** A failure's message may change with every run, as when it has a duration. That alone is rewritten this seldom. */
const rewordMs = 60_000;
const counts = ["observedGeneration", "matched", "running", "failing"] as const;

/** Writes the statuses that differ from the cluster's, in rounds. Those that were written longest ago go first. */
export async function writeCheckStatuses(options: WriterOptions, signal: AbortSignal): Promise<void> {
  const { client, checks, report, clock = systemClock } = options;
  const writtenAt = new Map<string, number>();
  const longAgo = clock.now() - rewordMs;
  let isFailing = false;
  for (await sleep(roundMs, signal, clock); !signal.aborted; await sleep(roundMs, signal, clock)) {
    for (const key of writtenAt.keys()) if (!checks.records.has(key)) writtenAt.delete(key);
    const due = await dueWrites(options, (key) => clock.now() - (writtenAt.get(key) ?? longAgo));
    let failure: string | undefined;
    for (const { key, record, status } of due.slice(0, writesPerRound)) {
      const { namespace, name } = record;
      writtenAt.set(key, clock.now());
      try {
        await client.patch({ kind: "Check", namespace, name, subresource: "status" }, { status }, { signal });
      } catch (error) {
        if (statusOf(error) !== 404) failure = `${messageOf(error)} Until then, "kubectl get checks" is out of date.`;
        // The rest would most likely fail too. They go first in the next round.
        if (failure !== undefined) break;
      }
    }
    if (!failure !== !isFailing && !signal.aborted) report(failure);
    isFailing = failure !== undefined;
  }
  report(undefined);
}

interface Write {
  readonly key: string;
  readonly record: CheckRecord;
  readonly status: CheckStatus;
}

async function dueWrites({ checks, statusOf }: WriterOptions, ageOf: (key: string) => number): Promise<Write[]> {
  const slices = new Slices(5);
  const due: Write[] = [];
  for (const [key, record] of checks.records) {
    if (slices.isOver) await slices.next();
    const status = statusOf(record);
    if (status === undefined) continue;
    const { problem = "" } = record.status;
    const isNews = counts.some((count) => status[count] !== record.status[count]) || !problem !== !status.problem;
    if (isNews || (status.problem !== problem && ageOf(key) > rewordMs)) due.push({ key, record, status });
  }
  return due.sort((a, b) => ageOf(b.key) - ageOf(a.key));
}
