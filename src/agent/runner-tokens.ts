import { createHash } from "node:crypto";
import PQueue from "p-queue";
import * as v from "valibot";
import type { Problem } from "../integration/problem.js";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf, UserError } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { tokenTest } from "../runtime/tokens.js";
import type { BlobStore } from "../state/blobs.js";
import type { Term } from "../state/leadership.js";

interface RunnerTokensOptions {
  readonly token: string;
  /** Reads the token again from its file or Secret. Undefined leaves it as it is. */
  readonly read: () => Promise<string | undefined>;
  readonly onChange: () => Promise<void>;
  /** Shared by the replicas, so that one which has just started knows the token of the one that it replaces. */
  readonly blobs: BlobStore;
  /** The longest time for which a replaced token is accepted. */
  readonly oldTokenMs: number;
  readonly log: Logger;
  readonly clock?: Clock;
}

/** The record holds only SHA-256 digests of tokens, so reading it gives no access. */
const recordSchema = v.object({
  version: v.literal(1),
  current: v.string(),
  old: v.array(v.object({ digest: v.string(), replacedAtMs: v.number() })),
});
type TokenRecord = v.InferOutput<typeof recordSchema>;

const blobName = "tokens";
const syncEveryMs = 5000;
/** Used while an old token is accepted, and after a refusal, since the refused token may be newer than this replica's. */
const quickSyncEveryMs = 1000;
/** Longer than a kubelet takes to update a volume. A runner that is silent for this long has lost its checks anyway. */
const unusedMs = 120_000;

/**
 * The tokens that runners may use: this replica's own, the newest of any replica, and those that were replaced.
 * An old one ends when no runner polls with it, when its time is up, or when the operator revokes it.
 */
export class RunnerTokens {
  readonly #options: RunnerTokensOptions;
  readonly #clock: Clock;
  readonly #syncs = new PQueue({ concurrency: 1 });
  #token: string;

  #isOwn: (guess: string) => boolean;
  #record: TokenRecord;
  /** When this replica got its token. Cleared once that is stored, so that it never overwrites another's newer token. */
  #unrecordedSinceMs: number | undefined;
  #term: Pick<Term, "isCurrent"> | undefined;
  /** For each old token, its last poll in this term, or else when this term first knew of it. */
  readonly #usedAtMs = new Map<string, number>();
  #changingAtMs = -Infinity;
  #hasRefused = false;
  #failure: string | undefined;

  constructor(options: RunnerTokensOptions) {
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
    this.#token = options.token;
    this.#isOwn = tokenTest(options.token);
    this.#record = { version: 1, current: digestOf(options.token), old: [] };
    this.#unrecordedSinceMs = this.#clock.wall();
  }

  get current(): string {
    return this.#token;
  }

  /** How long it is since any token but the current one was accepted. */
  get settledForMs(): number {
    return this.#record.old.length > 0 ? 0 : this.#clock.now() - this.#changingAtMs;
  }

  /** `isPoll` marks a request for checks, which shows that a runner still depends on its token. */
  accepts(token: string, isPoll: boolean): boolean {
    const isOwn = this.#isOwn(token);
    if (isOwn && this.#record.old.length === 0) return true;
    const digest = digestOf(token);
    const isOld = this.#unexpired(this.#record).some((old) => old.digest === digest);
    if (isOld && isPoll) this.#usedAtMs.set(digest, this.#clock.now());
    const isAccepted = isOwn || isOld || digest === this.#record.current;
    this.#hasRefused ||= !isAccepted;
    return isAccepted;
  }

  /** Every poll reaches the leader, so only the leader can tell that an old token is out of use. */
  lead(term: Pick<Term, "isCurrent">): void {
    this.#term = term;
    this.#usedAtMs.clear();
  }

  problems(): Problem[] {
    const source = "state:tokens";
    const failures = this.#failure === undefined ? [] : [this.#failure];
    const notices = this.#unexpired(this.#record).map(({ replacedAtMs }) => {
      const end = new Date(replacedAtMs + this.#options.oldTokenMs).toISOString();
      return `An old runner token is accepted while runners use it, until ${end} at most. Give every runner the new one, and restart stock Agents. "muster revoke" ends it at once.`;
    });
    return [...failures, ...notices].map((message) => ({ severity: "warning", source, message }));
  }

  /** Reads the token and the replicas' record again. A failure changes nothing, and shows among the problems. */
  async sync(): Promise<void> {
    try {
      await this.#syncs.add(() => this.#sync(false));
      this.#failure = undefined;
    } catch (error) {
      const message = `Cannot follow changes of the runner token. ${messageOf(error)}`;
      if (this.#failure === undefined) this.#options.log.warn({}, message);
      this.#failure = message;
    }
  }

  /** Resolves to the number of old tokens that it ended, once the other replicas can see that. */
  revokeOld(): Promise<number> {
    return this.#syncs
      .add(() => this.#sync(true))
      .catch((cause: unknown) => {
        throw new UserError(`The old tokens are not revoked. ${messageOf(cause)}`, { cause });
      });
  }

  async run(signal: AbortSignal): Promise<void> {
    for (let waitedMs = 0; !signal.aborted; waitedMs += quickSyncEveryMs) {
      if (waitedMs >= syncEveryMs || this.#hasRefused || this.#record.old.length > 0) {
        [waitedMs, this.#hasRefused] = [0, false];
        if (this.#syncs.pending === 0) void this.sync();
      }
      await sleep(quickSyncEveryMs, signal, this.#clock);
    }
  }

  /** A token that cannot be read is reported last, since the old ones must end all the same. */
  async #sync(revokes: boolean): Promise<number> {
    const { blobs } = this.#options;
    const [reading] = await Promise.allSettled([this.#readToken()]);
    // Until it has been read, this replica's token may be a stale one from its state folder.
    const sinceMs = reading.status === "fulfilled" ? this.#unrecordedSinceMs : undefined;
    for (;;) {
      const blob = await blobs.read(blobName);
      const stored = parseRecord(blob?.bytes, blobs.describe(blobName)) ?? { ...this.#record, old: [] };
      const found = this.#withOwnToken(stored, sinceMs);
      const old = revokes ? [] : this.#unexpired(found).filter(({ digest }) => this.#isInUse(digest));
      const bytes = Buffer.from(JSON.stringify({ ...found, old }));
      if (!revokes) this.#adopt({ ...found, old });
      if (!blob?.bytes.equals(bytes) && (await blobs.swap(blobName, bytes, blob?.version)) === undefined) continue;
      this.#adopt({ ...found, old });
      if (reading.status === "rejected" && !revokes) throw reading.reason;
      if (sinceMs !== undefined) this.#unrecordedSinceMs = undefined;
      return found.old.length - old.length;
    }
  }

  async #readToken(): Promise<void> {
    const token = await this.#options.read();
    if (token === undefined || token === this.#token) return;
    this.#options.log.info({}, "The runner token has changed");

    this.#token = token;
    this.#isOwn = tokenTest(token);
    this.#unrecordedSinceMs = this.#clock.wall();
    this.#adopt(this.#withOwnToken(this.#record, this.#unrecordedSinceMs));
    await this.#options.onChange();
  }

  #withOwnToken(record: TokenRecord, sinceMs: number | undefined): TokenRecord {
    const current = digestOf(this.#token);
    if (sinceMs === undefined || record.current === current) return record;
    const others = record.old.filter(({ digest }) => digest !== current);
    return { ...record, current, old: [...others, { digest: record.current, replacedAtMs: sinceMs }] };
  }

  #adopt(record: TokenRecord): void {
    const [before, { log }] = [this.#record, this.#options];
    if (before.old.length > 0 || before.current !== record.current) this.#changingAtMs = this.#clock.now();
    if (record.old.length > before.old.length) log.info({}, "The old runner token is accepted while runners use it");
    if (record.old.length < before.old.length) log.info({}, "An old runner token has ended");
    this.#record = record;
  }

  #unexpired({ old }: TokenRecord): TokenRecord["old"] {
    const { oldTokenMs } = this.#options;
    // Another replica's clock may be ahead of this one's.
    return old.filter(({ replacedAtMs }) => Math.abs(this.#clock.wall() - replacedAtMs) < oldTokenMs);
  }

  #isInUse(digest: string): boolean {
    if (!this.#term?.isCurrent()) return true;
    const usedAtMs = this.#usedAtMs.get(digest) ?? this.#clock.now();
    const isInUse = this.#clock.now() - usedAtMs < unusedMs;
    if (isInUse) this.#usedAtMs.set(digest, usedAtMs);
    return isInUse;
  }
}

/** Undefined when there is no record, or a damaged one. */
function parseRecord(bytes: Buffer | undefined, where: string): TokenRecord | undefined {
  const { output } = v.safeParse(v.pipe(v.string(), v.parseJson()), bytes?.toString());
  if (v.is(v.object({ version: v.pipe(v.number(), v.minValue(2)) }), output))
    throw new UserError(`A newer Muster wrote ${where}. Upgrade, or delete it.`);
  return v.is(recordSchema, output) ? output : undefined;
}

function digestOf(token: string): string {
  return createHash("sha256").update(`muster runner token\n${token}`).digest("hex");
}
