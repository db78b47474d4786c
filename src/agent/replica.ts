import { sleep } from "../runtime/clock.js";
import { runTogether, untilAborted } from "../runtime/loops.js";
import { type MetricFamily, single } from "../runtime/telemetry.js";
import type { Election, LeaderAddress, Term } from "../state/leadership.js";
import type { Forwarder } from "../transport/forwarder.js";

interface ReplicaOptions {
  readonly election: Election;
  readonly forwarder: Forwarder;
  readonly ownUrl: string;
  /** Resolves when every source has been tried. */
  readonly whenSynced: () => Promise<void>;
  readonly hasReadAll: () => boolean;
  readonly lead: (term: Term) => Promise<void>;
}

const followEveryMs = 250;

/** This process's part among the cluster agents: starting, following or leading. */
export class Replica {
  readonly #options: ReplicaOptions;
  readonly forwarder: Forwarder;
  #synced = false;
  #term: Term | undefined;

  constructor(options: ReplicaOptions) {
    this.#options = options;
    this.forwarder = options.forwarder;
  }

  /** It stands for election only once it has tried every source, so that it has the checks when it wins. */
  async run(signal: AbortSignal): Promise<void> {
    const { election, forwarder, whenSynced, lead } = this.#options;
    await Promise.race([whenSynced(), untilAborted(signal)]);
    if (signal.aborted) return;
    this.#synced = true;
    let termEnded = Promise.resolve();
    const leadTerm = async (term: Term): Promise<void> => {
      this.#term = term;
      termEnded = lead(term).finally(() => {
        this.#term = undefined;
      });
      await termEnded;
    };
    const follow = async (stop: AbortSignal): Promise<void> => {
      while (!stop.aborted) {
        const leader = this.leader();
        forwarder.follow(leader === "self" ? undefined : leader);
        await (leader === "self" ? termEnded.catch(() => {}) : sleep(followEveryMs, stop));
      }
      forwarder.follow(undefined);
    };
    await runTogether([(stop) => election.run(leadTerm, stop), follow], signal);
  }

  leader(): "self" | LeaderAddress | undefined {
    if (this.#term !== undefined) return "self";
    const address = this.#options.election.leader()?.address;
    // After a restart, the Lease may still name this address.
    return address?.url === this.#options.ownUrl ? undefined : address;
  }

  /** Failing to reach a leader is no reason: if every replica failed so, the Service would be empty. */
  unready(): string | undefined {
    return this.#synced ? undefined : "The first read of the sources is not complete.";
  }

  metrics(): MetricFamily[] {
    const { hasReadAll } = this.#options;
    const labels = { is_leader: String(this.#term?.isCurrent() ?? false), join_leader: "true" };
    return [
      single("gauge", "leader_election_is_leader", 1, "Its label tells whether this replica leads.", labels),
      single("gauge", "muster_discovery_synced", Number(hasReadAll()), "Whether every source has been read once."),
    ];
  }
}
