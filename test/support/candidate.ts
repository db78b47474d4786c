import { expect, onTestFinished } from "vitest";
import type { Clock } from "../../src/runtime/clock.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { untilAborted } from "../../src/runtime/loops.js";
import type { Term } from "../../src/state/leadership.js";
import type { LeaseStore } from "../../src/state/lease.js";
import { LeaseElection } from "../../src/state/lease-election.js";
import { FakeClock } from "./fake-clock.js";

export interface CandidateOptions {
  clock?: Clock;
  leaseMs?: number;
  releaseOnShutdown?: boolean;
  windDown?: () => Promise<void>;
  onWrite?: () => void;
}

let ports = 0;

/** A replica in an election. On a `FakeClock` it never polls or expires by itself, so what it does then is the watch's doing. */
export function startCandidate(store: LeaseStore, identity: string, options: CandidateOptions = {}) {
  const { clock = new FakeClock(), leaseMs = 15_000, releaseOnShutdown = true } = options;
  const address = { url: `https://127.0.0.1:${++ports}`, fingerprint: identity };
  const election = new LeaseElection({
    ...{ store, identity, leaseMs, releaseOnShutdown, clock, log: silentLogger },
    address() {
      options.onWrite?.();
      return address;
    },
  });
  const terms: Term[] = [];
  const shutdown = new AbortController();
  const done = election.run(async (term) => {
    terms.push(term);
    await untilAborted(term.signal);
    await options.windDown?.();
  }, shutdown.signal);
  const stop = () => {
    shutdown.abort();
    return done;
  };
  onTestFinished(stop);
  const leads = () => terms.at(-1)?.isCurrent() ?? false;
  const follows = (holder: string) => expect.poll(() => election.leader()?.identity).toBe(holder);
  return { election, terms, address, stop, leads, follows, wins: () => expect.poll(leads).toBe(true) };
}
