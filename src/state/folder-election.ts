import { mkdir, realpath } from "node:fs/promises";
import { join } from "node:path";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { childController, runTogether, unlessAborted, untilAborted } from "../runtime/loops.js";
import { readVerifiedFile, writeVerifiedFile } from "../runtime/verified-file.js";
import { FolderLease, type Holder } from "./folder-lease.js";
import { tryHostLock } from "./host-lock.js";
import { type Election, type LeaderAddress, nextEpoch, type Term } from "./leadership.js";

interface FolderElectionOptions {
  readonly folder: string;
  readonly identity: string;
  readonly address: () => LeaderAddress;
  readonly log: Logger;
  /** How long another machine waits after the last renewal. The holder stops after two thirds of it. Default 15 s. */
  readonly leaseMs?: number;
  readonly clock?: Clock;
}

interface TermRecord {
  readonly version: number;
  readonly epoch: number;
  readonly identity: string;
  readonly address: LeaderAddress;
}

const recordVersion = 1;
const standbyPollMs = 250;
const addressPollMs = 1000;
const releaseWaitMs = 2000;

/**
 * Without a cluster, the state folder decides who leads. On one machine a host lock does, and it lasts as long as
 * its process. Between machines a lease in the folder does, whose holder must keep renewing it.
 */
export class FolderElection implements Election {
  readonly #options: FolderElectionOptions;
  readonly #path: string;
  readonly #clock: Clock;
  readonly #leaseMs: number;
  readonly #lease: FolderLease;
  #leader: TermRecord | undefined;
  #lastEpoch = 0;
  #lastWarning = "";

  constructor(options: FolderElectionOptions) {
    this.#options = options;
    this.#path = join(options.folder, "term");
    this.#clock = options.clock ?? systemClock;
    this.#leaseMs = options.leaseMs ?? 15_000;
    this.#lease = new FolderLease(options.folder, this.#leaseMs, this.#clock);
  }

  leader(): ReturnType<Election["leader"]> {
    return this.#leader && { identity: this.#leader.identity, address: this.#leader.address };
  }

  async run(lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { folder } = this.#options;
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const lockName = await realpath(folder);
    while (!signal.aborted) {
      const unlock = await tryHostLock(lockName);
      if (unlock !== undefined) return this.#campaign(lead, signal).finally(unlock);
      this.#warn("Another cluster agent leads on this state folder. Standing by until it stops");
      this.#leader = (await this.#read()).record;
      await sleep(standbyPollMs, signal, this.#clock);
    }
  }

  async #campaign(lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void> {
    try {
      while (!signal.aborted) {
        const askedAtMs = this.#clock.now();
        const holder = await unlessAborted(this.#hold(), signal);
        if (holder === "self") await this.#lead(lead, askedAtMs, signal);
        else await this.#standBy(holder, signal);
      }
    } finally {
      this.#leader = undefined;
      const waiting = new AbortController();
      await Promise.race([this.#lease.release(), sleep(releaseWaitMs, waiting.signal, this.#clock)]);
      waiting.abort();
    }
  }

  /** It throws if the leader listens on loopback only: this replica's runners would run the folder's plans a second time. */
  async #standBy(holder: Holder | undefined, signal: AbortSignal): Promise<void> {
    const { folder } = this.#options;
    const last = holder && (await unlessAborted(this.#read(), signal).catch(() => undefined));
    this.#leader = holder === "other-alive" ? last?.record : undefined;
    const { identity, address } = this.#leader ?? {};
    if (address !== undefined && /^https:\/\/(127\.|\[::1]|localhost\b)/.test(address.url)) {
      throw new UserError(
        `The cluster agent "${identity}" on another machine leads on the state folder ${folder}, and listens on loopback only. Give this one its own --state-dir, or set bind_host on both so that it can stand by.`,
      );
    }
    if (holder !== undefined) {
      const wait = `Standing by until it stops, or is silent for ${this.#leaseMs / 1000} s`;
      this.#warn(`A cluster agent on another machine, or in another container, holds this state folder. ${wait}`);
    }
    await sleep(standbyPollMs, signal, this.#clock);
  }

  /** Renewals go on while `lead` winds down, so that no successor starts before it has finished. */
  async #lead(lead: (term: Term) => Promise<void>, heldAtMs: number, parent: AbortSignal): Promise<void> {
    const { identity, address, log } = this.#options;
    [this.#leader, this.#lastWarning] = [undefined, ""];
    const term = childController(parent);
    const { signal } = term;
    const renewals = new AbortController();
    const tenure = { deadlineMs: this.#deadlineAfter(heldAtMs) };
    const renewing = this.#renew(tenure, renewals).then(() => term.abort());
    const isCurrent = (): boolean => !signal.aborted && this.#clock.now() < tenure.deadlineMs;
    try {
      const last = await this.#read();
      const epoch = nextEpoch(Math.max(last.record?.epoch ?? 0, this.#lastEpoch), this.#clock.wall());
      const first = !last.exists && this.#lastEpoch === 0;
      this.#lastEpoch = epoch;
      const record = { version: recordVersion, epoch, identity, address: address() };
      await this.#write(record).catch((error: unknown) => {
        log.warn({}, `Cannot record this term in the state folder, and leading all the same: ${messageOf(error)}`);
      });
      this.#leader = record;
      await runTogether(
        [
          (stop) => this.#followAddress(record, stop),
          async (stop) => {
            await lead({ epoch, first, isCurrent, signal });
            await untilAborted(stop);
          },
        ],
        signal,
      );
    } finally {
      this.#leader = undefined;
      renewals.abort();
      await renewing;
    }
  }

  /** Ends at the abort, at the deadline, or when another machine has the lease. */
  async #renew(tenure: { deadlineMs: number }, renewals: AbortController): Promise<void> {
    const { signal } = renewals;
    const stepDown = (why: string): void => {
      if (!signal.aborted) this.#warn(`Stepping down: ${why}`);
      renewals.abort();
    };
    const lapse = (): void => stepDown("the lease in the state folder was not renewed in time");
    while (!signal.aborted) {
      const cancel = this.#clock.after(tenure.deadlineMs - this.#clock.now(), lapse);
      await sleep(this.#leaseMs / 7.5, signal, this.#clock);
      const askedAtMs = this.#clock.now();
      const holder = signal.aborted ? undefined : await unlessAborted(this.#hold(), signal);
      cancel();
      // A term that has lapsed, in a freeze say, is never revived.
      if (this.#clock.now() >= tenure.deadlineMs) lapse();
      else if (holder === "self") tenure.deadlineMs = this.#deadlineAfter(askedAtMs);
      else if (holder !== undefined) stepDown("another machine has taken the state folder");
    }
  }

  /** It counts from before the renewal began, so that this replica steps down well before another takes over. */
  #deadlineAfter(askedAtMs: number): number {
    return askedAtMs + (this.#leaseMs * 2) / 3;
  }

  /** Undefined when the folder is out of reach. */
  #hold(): Promise<Holder | undefined> {
    return this.#lease.hold().catch((error: unknown) => {
      this.#warn(
        `Cannot lead without the state folder: ${messageOf(error)}. Mend it, or choose another with --state-dir`,
      );
      return undefined;
    });
  }

  #warn(message: string): void {
    if (message !== this.#lastWarning) this.#options.log.warn({ folder: this.#options.folder }, message);
    this.#lastWarning = message;
  }

  /** A standby accepts only the certificate that is on record, and the leader may load a new one. */
  async #followAddress(first: TermRecord, signal: AbortSignal): Promise<void> {
    let recorded = first.address;
    while (!signal.aborted) {
      const address = this.#options.address();
      if (address.fingerprint !== recorded.fingerprint) {
        this.#leader = { ...first, address };
        recorded = await this.#write(this.#leader).then(
          () => address,
          () => recorded,
        );
      }
      await sleep(addressPollMs, signal, this.#clock);
    }
  }

  #write(record: TermRecord): Promise<void> {
    return writeVerifiedFile(this.#path, Buffer.from(JSON.stringify(record)));
  }

  /** A file that exists but is damaged gives no record. */
  async #read(): Promise<{ exists: boolean; record?: TermRecord }> {
    const bytes = await readVerifiedFile(this.#path);
    if (!bytes?.length) return { exists: bytes !== undefined };
    const record = JSON.parse(bytes.toString()) as TermRecord;
    if (record.version <= recordVersion) return { exists: true, record };
    throw new UserError(
      `A newer Muster wrote ${this.#path} (format ${record.version}). Upgrade, or choose another folder with --state-dir.`,
    );
  }
}
