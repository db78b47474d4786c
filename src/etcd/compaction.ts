import type { Problem } from "../integration/problem.js";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import type { EtcdClient } from "./client.js";

interface CompactorOptions {
  /** It is closed at the end. Give it a client of its own, since a refused call ends the connection. */
  readonly client: Pick<EtcdClient, "usage" | "compact" | "uncompactedRevisions" | "close">;
  /** How much etcd may hold before Muster compacts it. With 0 it never does. */
  readonly aboveBytes: number;
  readonly log: Logger;
  readonly clock?: Clock;
}

/** A compaction keeps the revisions since the round before. Kubernetes keeps five minutes of them too. */
const roundMs = 300_000;
/** The leader's renewals alone make this many in under six hours. */
const manyRevisions = 10_000;
const risk = "Once they fill it, no replica can lead. Start etcd with --auto-compaction-retention=1h";

/**
 * Keeps etcd from filling up. By default etcd keeps every old value, and refuses all writes at 2 GiB.
 *
 * A compaction drops the old values of all of etcd's users. So it waits until etcd is large, which an etcd that
 * compacts itself seldom gets. Every replica may do it, since a second compaction does no harm.
 */
export class Compactor {
  readonly #options: CompactorOptions;
  #lastRevision: number | undefined;
  #warning: string | undefined;

  constructor(options: CompactorOptions) {
    this.#options = options;
  }

  problems(): Problem[] {
    const message = this.#warning;
    return message === undefined ? [] : [{ severity: "warning", source: "etcd:history", message }];
  }

  async run(signal: AbortSignal): Promise<void> {
    const { client, clock = systemClock } = this.#options;
    for (; !signal.aborted; await sleep(roundMs, signal, clock)) {
      // The election reports an etcd that does not answer.
      this.#warning = await this.#round(signal).catch(() => this.#warning);
    }
    client.close();
  }

  /** Gives a warning if etcd may fill up all the same. */
  async #round(signal: AbortSignal): Promise<string | undefined> {
    const { client, aboveBytes, log } = this.#options;
    const usage = aboveBytes === 0 ? undefined : await client.usage({ signal }).catch(ifRefused);
    if (usage === undefined || usage === "refused") {
      const revisions = await client.uncompactedRevisions({ signal });
      return revisions < manyRevisions ? undefined : `etcd has never compacted its ${revisions} revisions. ${risk}.`;
    }
    const { revision, usedBytes } = usage;
    const upTo = this.#lastRevision;
    this.#lastRevision = revision;
    // The revision falls when etcd is restored from a snapshot.
    if (usedBytes <= aboveBytes || upTo === undefined || upTo >= revision) return undefined;
    const compacted = await client.compact(upTo, { signal }).catch(ifRefused);
    if (compacted === "refused") {
      return `etcd holds ${Math.round(usedBytes / 1e6)} MB, and lets only its root user compact old values. ${risk}, or if it has that already, raise etcd.compact_above_mb.`;
    }
    if (compacted) log.info({ usedBytes }, "Compacted etcd, which held more than etcd.compact_above_mb");
    return undefined;
  }
}

/** With authentication on, newer versions of etcd leave its maintenance to the user root. */
function ifRefused(error: unknown): "refused" {
  if (messageOf(error).includes("permission denied")) return "refused";
  throw error;
}
