import * as v from "valibot";
import type { Clock } from "../runtime/clock.js";
import { silentLogger } from "../runtime/logger.js";
import {
  type Claim,
  holderNote,
  type Lease,
  type LeaseCall,
  type LeaseStore,
  readNote,
  storedNote,
} from "../state/lease.js";
import { type KubeClient, KubeError } from "./client.js";
import type { KubeObject } from "./object-source.js";
import { Reflector } from "./reflector.js";
import { describeTarget, ownLabels, type Target } from "./resources.js";

interface LeaseObject extends KubeObject {
  readonly spec?: {
    readonly holderIdentity?: string;
    readonly leaseDurationSeconds?: number;
    readonly acquireTime?: string;
    readonly renewTime?: string;
    readonly leaseTransitions?: number;
  };
}

interface KubeLease extends Lease {
  readonly object: LeaseObject;
}

interface KubeLeaseOptions {
  /** For the election alone, so that no list delays a renewal. It is closed at the end. */
  readonly client: KubeClient;
  readonly namespace: string;
  readonly name: string;
  readonly clock?: Clock;
}

const annotation = "muster-agent/term";

/** A `coordination.k8s.io` Lease. Its `spec` is written as client-go writes it, and Muster's note is an annotation. */
export class KubeLeaseStore implements LeaseStore<KubeLease> {
  readonly description: string;
  readonly source: string;
  readonly failureEffect = "No replica can lead without the Lease; a lone one can, with leader_election set to false.";
  readonly #options: KubeLeaseOptions;
  readonly #target: Target;

  constructor(options: KubeLeaseOptions) {
    const { namespace, name } = options;
    this.#options = options;
    this.#target = { kind: "Lease", namespace, name };
    this.description = describeTarget(this.#target);
    this.source = `kubernetes:Lease/${namespace}/${name}`;
  }

  describeStranger(holder: string): string {
    return `"${holder}" holds the Lease, and is another program or a newer Muster. This replica waits for it to stop. To run beside it, set leader_lease_name. If it has gone, delete the Lease.`;
  }

  async read(call: LeaseCall): Promise<KubeLease | undefined> {
    const object = await this.#options.client.get<LeaseObject>(this.#target, call);
    return object && leaseOf(object);
  }

  async hold(before: KubeLease | undefined, claim: Claim, call: LeaseCall): Promise<KubeLease | undefined> {
    const { client, name } = this.#options;
    const written = await client.swap(this.#target, held(before, name, claim), call);
    return written && leaseOf(written);
  }

  async release({ object }: KubeLease, wallMs: number, call: LeaseCall): Promise<boolean> {
    const spec = { ...object.spec, holderIdentity: "", leaseDurationSeconds: 1, renewTime: microTime(wallMs) };
    return (await this.#options.client.swap(this.#target, { ...object, spec }, call)) !== undefined;
  }

  async watch(onChange: (lease: Lease | undefined) => void, signal: AbortSignal): Promise<void> {
    const { namespace, name, clock } = this.#options;
    const client = this.#options.client.fork();
    const reflector = new Reflector({
      client,
      target: { kind: "Lease", namespace },
      fieldSelector: `metadata.name=${name}`,
      handler: { set: (_key, object) => onChange(leaseOf(object)), delete: () => onChange(undefined), synced() {} },
      log: silentLogger,
      clock,
    });
    await reflector.run(signal).finally(() => client.close());
  }

  retryAfterMs(error: unknown): number {
    return error instanceof KubeError ? error.retryAfterMs : 0;
  }

  close(): void {
    this.#options.client.close();
  }
}

function leaseOf(object: LeaseObject): KubeLease {
  const { spec = {}, metadata } = object;
  const note = v.safeParse(v.pipe(v.string(), v.parseJson()), metadata.annotations?.[annotation]);
  return {
    object,
    holder: spec.holderIdentity ?? "",
    durationMs: (spec.leaseDurationSeconds ?? 0) * 1000,
    wasEverHeld: Boolean(spec.holderIdentity || spec.renewTime),
    lastNote: readNote(note.output),
    renewal: JSON.stringify(spec),
  };
}

/** The Lease as it is once the claim's replica has taken or renewed it. */
function held(before: KubeLease | undefined, name: string, { note, leaseMs, wallMs }: Claim): LeaseObject {
  const { metadata = { name, labels: ownLabels }, spec = {} }: Partial<LeaseObject> = before?.object ?? {};
  const transitions = (spec.leaseTransitions ?? 0) + (before && spec.holderIdentity !== note.identity ? 1 : 0);
  const annotations = { ...metadata.annotations, [annotation]: JSON.stringify(storedNote(note)) };
  return {
    metadata: { ...metadata, annotations },
    spec: {
      ...spec,
      holderIdentity: note.identity,
      leaseDurationSeconds: Math.ceil(leaseMs / 1000),
      acquireTime: holderNote(before)?.epoch === note.epoch ? spec.acquireTime : microTime(wallMs),
      renewTime: microTime(wallMs),
      leaseTransitions: transitions,
    },
  };
}

/** The API server insists on six decimals. */
function microTime(wallMs: number): string {
  return new Date(wallMs).toISOString().replace("Z", "000Z");
}
