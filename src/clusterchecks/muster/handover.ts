import type { Batch, Start } from "../../runner/protocol.js";
import type { Clock } from "../../runtime/clock.js";
import type { Entry, MusterRunner, Release, Runner } from "../model.js";

/** Encoding this many takes a few milliseconds on each side. */
const startsPerBatch = 250;

/**
 * Decides when a Muster runner may start a check: only after every other runner that may be running it, or an
 * earlier version of it, has confirmed the stop or is lost. That is break-before-make.
 */
export class Handover {
  readonly #entries: ReadonlyMap<string, Entry>;
  readonly #clock: Clock;
  /** By digest. They outlive their entry, since a removed check may come straight back. */
  readonly #releases = new Map<string, Release[]>();
  /** Told when a runner may have new orders. */
  onOrders: (runner: MusterRunner) => void = () => {};

  constructor(entries: ReadonlyMap<string, Entry>, clock: Clock) {
    this.#entries = entries;
    this.#clock = clock;
  }

  /** From here on this runner's results count, and not those of its runs while another had the check. */
  entrust(entry: Entry, runner: Runner): void {
    const { holder: from } = entry;
    entry.holder = runner;
    const isNewHands = from === undefined ? runner.kind === "muster" && runner.wasAway : from.id !== runner.id;
    const slotMs = entry.past?.lastSlotMs;
    if (isNewHands)
      entry.takeover =
        slotMs === undefined && from === undefined
          ? undefined
          : { from, slotMs: slotMs ?? -1, wallMs: this.#clock.wall() };
  }

  /** Asks its owner to start it, as soon as that is safe. */
  offer(entry: Entry | undefined): void {
    if (entry?.owner?.kind !== "muster" || entry.live) return;
    entry.owner.toStart.add(entry);
    this.onOrders(entry.owner);
  }

  /** Call it before the entry's check or owner changes. */
  withdraw(runner: MusterRunner, entry: Entry): void {
    runner.toStart.delete(entry);
    if (entry.live) this.release(runner, entry.check.digest, entry);
    entry.live = false;
  }

  /** Its owner runs it already. */
  adopt(runner: MusterRunner, entry: Entry): void {
    const release = runner.releases.get(entry.check.digest);
    if (release !== undefined) this.#settle(release, undefined);
    runner.toStart.delete(entry);
    entry.live = true;
    this.entrust(entry, runner);
  }

  /** Orders a stop. */
  release(runner: MusterRunner, digest: string, heir: Entry | undefined): void {
    if (runner.releases.has(digest)) return;
    const release = { digest, runner, heir };
    runner.releases.set(digest, release);
    this.#releases.set(digest, [...(this.#releases.get(digest) ?? []), release]);
    if (heir !== undefined) heir.releases = [...(heir.releases ?? []), release];
    this.onOrders(runner);
  }

  /** The runner's orders: the batch that it has yet to confirm, else a new one, else none. */
  batchFor(runner: MusterRunner): Batch | undefined {
    if (runner.batch !== undefined) return runner.batch;
    const { toStart, releases, runNow, trials } = runner;
    if (toStart.size + releases.size + runNow.length + trials.length === 0) return undefined;
    const start: Start[] = [];
    for (const entry of toStart) {
      if (start.length === startsPerBatch) break;
      toStart.delete(entry);
      // Whatever holds it back offers it again when it ends.
      if (!this.mayStart(runner, entry)) continue;
      entry.live = true;
      this.entrust(entry, runner);
      const follows = entry.releases?.map(({ digest }) => digest);
      start.push({ check: entry.check, lastSlotMs: entry.past?.lastSlotMs, follows });
    }
    if (start.length + releases.size + runNow.length + trials.length === 0) return undefined;
    runner.batch = { number: ++runner.batches, stop: [...releases.keys()], start, runNow, trials };
    runner.runNow = [];
    runner.trials = [];
    runner.stopping = [...releases.values()];
    releases.clear();
    return runner.batch;
  }

  /** A stop on the same runner is no obstacle, since it goes first in the same batch. */
  mayStart(runner: MusterRunner, entry: Entry): boolean {
    const elsewhere = (release: Release): boolean => release.runner !== runner;
    return (
      !entry.inherited && !entry.releases?.some(elsewhere) && !this.#releases.get(entry.check.digest)?.some(elsewhere)
    );
  }

  /** The runner has carried out its batch. */
  confirm(runner: MusterRunner, slots: ReadonlyMap<string, number>): void {
    for (const release of runner.stopping) this.#settle(release, slots.get(release.digest));
    runner.stopping = [];
    runner.batch = undefined;
  }

  /**
   * Forgets what the runner was told, because it has said afresh what it runs, or is gone. Its checks count as
   * stopped, at `slotOf`, until they are adopted; a stop stays ordered while it `runs` that digest.
   */
  reset(
    runner: MusterRunner,
    runs: (digest: string) => boolean,
    slotOf: (digest: string, entry: Entry | undefined) => number | undefined,
  ): void {
    const releases = [...runner.stopping, ...runner.releases.values()];
    runner.stopping = [];
    runner.releases.clear();
    runner.batch = undefined;
    runner.batches = 0;
    for (const release of releases) {
      if (runs(release.digest) && !runner.releases.has(release.digest)) runner.releases.set(release.digest, release);
      else this.#settle(release, slotOf(release.digest, release.heir));
    }
    for (const entry of runner.entries) {
      if (entry.live) entry.ranUntil(slotOf(entry.check.digest, entry));
      entry.live = false;
      runner.toStart.add(entry);
    }
  }

  #settle(release: Release, lastSlotMs: number | undefined): void {
    const { digest, runner, heir } = release;
    if (runner.releases.get(digest) === release) runner.releases.delete(digest);
    const others = without(this.#releases.get(digest), release);
    if (others === undefined) this.#releases.delete(digest);
    else this.#releases.set(digest, others);
    if (heir !== undefined) heir.releases = without(heir.releases, release);
    for (const entry of [heir, this.#entries.get(digest)]) {
      entry?.ranUntil(lastSlotMs);
      this.offer(entry);
    }
  }
}

function without(releases: readonly Release[] | undefined, release: Release): Release[] | undefined {
  const others = releases?.filter((other) => other !== release);
  return others?.length === 0 ? undefined : others;
}
