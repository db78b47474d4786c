import { mkdir, realpath } from "node:fs/promises";
import { join } from "node:path";
import { type Clock, sleep, systemClock } from "./clock.js";
import { messageOf, UserError } from "./errors.js";
import { tryHostLock } from "./host-lock.js";
import { type Election, type LeaderAddress, nextEpoch, type Term } from "./leadership.js";
import type { Logger } from "./logger.js";
import { runTogether, untilAborted } from "./loops.js";
import { readVerifiedFile, writeVerifiedFile } from "./verified-file.js";

interface FolderElectionOptions {
  readonly folder: string;
  readonly identity: string;
  readonly address: () => LeaderAddress;
  readonly log: Logger;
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

/** Without a cluster, an agent leads for as long as it runs. Another on the same state folder and host stands by. */
export class FolderElection implements Election {
  readonly #options: FolderElectionOptions;
  readonly #path: string;
  #leader: TermRecord | undefined;

  constructor(options: FolderElectionOptions) {
    this.#options = options;
    this.#path = join(options.folder, "term");
  }

  leader(): ReturnType<Election["leader"]> {
    return this.#leader && { identity: this.#leader.identity, address: this.#leader.address };
  }

  async run(lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { folder, log, clock } = this.#options;
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const lockName = await realpath(folder);
    for (let tries = 0; !signal.aborted; tries++) {
      const unlock = await tryHostLock(lockName);
      if (unlock !== undefined) return this.#lead(lead, signal).finally(unlock);
      if (tries === 0)
        log.warn({ folder }, "Another cluster agent leads on this state folder. Standing by until it stops");
      this.#leader = (await this.#read()).record;
      await sleep(standbyPollMs, signal, clock);
    }
  }

  async #lead(lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { identity, address, log, clock = systemClock } = this.#options;
    this.#leader = undefined;
    const last = await this.#read();
    const epoch = nextEpoch(last.record?.epoch ?? 0, clock.wall());
    const record = { version: recordVersion, epoch, identity, address: address() };
    await this.#write(record).catch((error: unknown) => {
      log.warn({}, `Cannot record this term in the state folder, and leading all the same: ${messageOf(error)}`);
    });
    this.#leader = record;
    try {
      await runTogether(
        [
          (stop) => this.#followAddress(record, stop),
          async (stop) => {
            await lead({ epoch, first: !last.exists, isCurrent: () => !signal.aborted, signal });
            await untilAborted(stop);
          },
        ],
        signal,
      );
    } finally {
      this.#leader = undefined;
    }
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
      await sleep(addressPollMs, signal, this.#options.clock);
    }
  }

  #write(record: TermRecord): Promise<void> {
    return writeVerifiedFile(this.#path, Buffer.from(JSON.stringify(record)));
  }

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
