import type { Problem } from "../integration/problem.js";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import type { EtcdClient } from "./client.js";

interface CompactorOptions {
  /** It is closed at the end. Give it a client of its own, since a refused call ends the connection. */
  readonly client: EtcdClient;
  /** How much etcd may hold before Muster compacts it. With 0 it never does. */
  readonly aboveBytes: number;
  readonly log: Logger;
  readonly clock?: Clock;
}

/** A compaction keeps the revisions since the round before. Kubernetes keeps five minutes of them too. */
const roundMs = 300_000;
/** The leader's renewals alone make this many in under six hours. */
const manyRevisions = 10_000;

/**
 * Keeps etcd from filling up. By default etcd keeps every old value, and refuses all writes at 2 GiB.
 *
 * A compaction drops the old values of all of etcd's users. So it waits until etcd is large, which an etcd that
 * compacts itself seldom gets. Every replica may do it, since a second compaction does no harm.
 */
export class Compactor {
  readonly #options: CompactorOptions;
  #lastRevision: number | undefined;
  #problems: Problem[] = [];

  constructor(options: CompactorOptions) {
    this.#options = options;
  }

  problems(): Problem[] {
    return this.#problems;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { client, clock = systemClock } = this.#options;
    for (; !signal.aborted; await sleep(roundMs, signal, clock)) {
      // The election reports an etcd that does not answer.
      this.#problems = await this.#round(signal).catch(() => this.#problems);
    }
    client.close();
  }

  async #round(signal: AbortSignal): Promise<Problem[]> {
    const obstacle =
      this.#options.aboveBytes === 0
        ? "Muster leaves that alone, since etcd.compact_above_mb is 0."
        : await this.#compactIfLarge(signal).catch(explainRefusal);
    if (obstacle === undefined) return [];
    const revisions = await this.#options.client.uncompactedRevisions({ signal });
    const message = `etcd has never compacted its ${revisions} revisions. Once they fill it, no replica can lead. Start etcd with --auto-compaction-retention=1h. ${obstacle}`;
    return revisions < manyRevisions ? [] : [{ severity: "warning", source: "etcd:history", message }];
  }

  async #compactIfLarge(signal: AbortSignal): Promise<undefined> {
    const { client, aboveBytes, log } = this.#options;
    const { revision, usedBytes } = await client.usage({ signal });
    const upTo = this.#lastRevision;
    this.#lastRevision = revision;
    // The revision falls when etcd is restored from a snapshot.
    if (usedBytes <= aboveBytes || upTo === undefined || upTo >= revision) return;
    if (!(await client.compact(upTo, { signal }))) return;
    log.info({ usedBytes, revision: upTo }, "Compacted etcd, which held more than etcd.compact_above_mb");
  }
}

function explainRefusal(error: unknown): string {
  if (!messageOf(error).includes("permission denied")) throw error;
  return "Muster cannot compact it, since this etcd leaves that to its root user.";
}
