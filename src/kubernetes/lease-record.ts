import * as v from "valibot";
import type { KubeObject } from "./object-source.js";
import { ownLabels } from "./resources.js";

// The Lease's `spec` is written as client-go writes it. What only Muster needs is in one annotation.

export interface Lease extends KubeObject {
  readonly spec?: {
    readonly holderIdentity?: string;
    readonly leaseDurationSeconds?: number;
    readonly acquireTime?: string;
    readonly renewTime?: string;
    readonly leaseTransitions?: number;
  };
}

const annotation = "muster-agent/term";
const noteVersion = 1;

const noteSchema = v.object({
  version: v.literal(noteVersion),
  epoch: v.pipe(v.number(), v.safeInteger()),
  identity: v.string(),
  /** Tells apart two processes with one identity. Its process holds the host lock of this name. */
  instance: v.string(),
  /** Where that lock can be seen. */
  lockScope: v.optional(v.string()),
  address: v.object({ url: v.string(), fingerprint: v.string() }),
});

export type TermNote = Omit<v.InferOutput<typeof noteSchema>, "version">;

/** The note on the last term of a Muster replica. Another holder leaves it in place: see `holderNote`. */
export function lastNote(lease: Lease | undefined): TermNote | undefined {
  try {
    return v.parse(noteSchema, JSON.parse(lease?.metadata.annotations?.[annotation] ?? ""));
  } catch {
    return undefined;
  }
}

/** Undefined when the Lease is free, or its holder is not a Muster replica whose note this one can read. */
export function holderNote(lease: Lease | undefined): TermNote | undefined {
  const note = lastNote(lease);
  return note?.identity === lease?.spec?.holderIdentity ? note : undefined;
}

/** `lease` as it is once `note`'s replica has taken or renewed it. */
export function heldLease(lease: Lease | undefined, name: string, note: TermNote, ms: number, wallMs: number): Lease {
  const { metadata = { name, labels: ownLabels }, spec = {} }: Partial<Lease> = lease ?? {};
  const transitions = (spec.leaseTransitions ?? 0) + (lease && spec.holderIdentity !== note.identity ? 1 : 0);
  const annotations = { ...metadata.annotations, [annotation]: JSON.stringify({ version: noteVersion, ...note }) };
  return {
    metadata: { ...metadata, annotations },
    spec: {
      ...spec,
      holderIdentity: note.identity,
      leaseDurationSeconds: Math.ceil(ms / 1000),
      acquireTime: holderNote(lease)?.epoch === note.epoch ? spec.acquireTime : microTime(wallMs),
      renewTime: microTime(wallMs),
      leaseTransitions: transitions,
    },
  };
}

export function releasedLease(lease: Lease, wallMs: number): Lease {
  return {
    ...lease,
    spec: { ...lease.spec, holderIdentity: "", leaseDurationSeconds: 1, renewTime: microTime(wallMs) },
  };
}

/** The API server insists on six decimals. */
function microTime(wallMs: number): string {
  return new Date(wallMs).toISOString().replace("Z", "000Z");
}
