import * as v from "valibot";
import { type Claim, type Lease, type LeaseCall, type LeaseStore, readNote, storedNote } from "../state/lease.js";
import type { EtcdClient, EtcdValue } from "./client.js";

/** Later versions keep `holder` and `durationMs`, so that this one knows how long to wait for them. */
const recordSchema = v.object({
  version: v.number(),
  /** Empty when the lease is free. */
  holder: v.string(),
  durationMs: v.number(),
  renewedAt: v.optional(v.string()),
  term: v.optional(v.unknown()),
});

interface EtcdLease extends Lease {
  readonly version: string;
}

const name = "leader";

/**
 * The lease as JSON in the key `<prefix>leader`. It is not one of etcd's own leases: etcd starts those afresh whenever
 * it elects a leader of its own, so a machine that died with both leaders on it would be replaced late.
 */
export class EtcdLeaseStore implements LeaseStore<EtcdLease> {
  readonly description: string;
  readonly source: string;
  readonly failureEffect = "No replica can lead without etcd. Runners keep their checks, but no notice is sent.";
  readonly #client: EtcdClient;

  /** Give it a client of its own, so that no large write delays a renewal. */
  constructor(client: EtcdClient) {
    this.#client = client;
    this.description = client.describe(name);
    this.source = `etcd:${client.keyOf(name)}`;
  }

  describeStranger(holder: string): string {
    return `"${holder}" holds ${this.description}, and is another program or a newer Muster. This replica waits for it to stop. To run beside it, set etcd.prefix. If it has gone, delete the key.`;
  }

  async read(call: LeaseCall): Promise<EtcdLease | undefined> {
    const value = await this.#client.get(name, call);
    return value && leaseOf(value);
  }

  hold(
    before: EtcdLease | undefined,
    { note, leaseMs, wallMs }: Claim,
    call: LeaseCall,
  ): Promise<EtcdLease | undefined> {
    return this.#write(before, { holder: note.identity, durationMs: leaseMs, term: storedNote(note) }, wallMs, call);
  }

  async release(before: EtcdLease, wallMs: number, call: LeaseCall): Promise<boolean> {
    const term = before.lastNote && storedNote(before.lastNote);
    return (await this.#write(before, { holder: "", durationMs: 0, term }, wallMs, call)) !== undefined;
  }

  /** Creates a free lease if there is none. It tells the first leader that runners may hold checks already. */
  async markAsUsed(wallMs: number): Promise<void> {
    await this.#write(undefined, { holder: "", durationMs: 0 }, wallMs, undefined);
  }

  watch(onChange: (lease: Lease | undefined) => void, signal: AbortSignal): Promise<void> {
    return this.#client.watch(name, (value) => onChange(value && leaseOf(value)), signal);
  }

  close(): void {
    this.#client.close();
  }

  async #write(
    before: EtcdLease | undefined,
    fields: Omit<v.InferOutput<typeof recordSchema>, "version">,
    wallMs: number,
    call: LeaseCall | undefined,
  ): Promise<EtcdLease | undefined> {
    const bytes = Buffer.from(JSON.stringify({ version: 1, ...fields, renewedAt: new Date(wallMs).toISOString() }));
    const version = await this.#client.swap([{ name, bytes, version: before?.version }], call);
    return version === undefined ? undefined : leaseOf({ bytes, version });
  }
}

/** A value that cannot be read may have replaced a live leader's, so it counts as held for the usual time. */
function leaseOf({ bytes, version }: EtcdValue): EtcdLease {
  const text = bytes.toString();
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), recordSchema), text);
  const { holder, durationMs, term } = parsed.success
    ? parsed.output
    : { holder: "unknown", durationMs: 0, term: null };
  // A restore from a snapshot uses revisions again, so the revision alone does not tell a renewal.
  return { version, holder, durationMs, wasEverHeld: true, lastNote: readNote(term), renewal: `${version} ${text}` };
}
