import type { Endpoint, SliceRecord } from "../kubernetes/cache/slices.js";

export interface Choice {
  /** The pod, or the address when there is none. */
  readonly owner: string;
  readonly endpoint: Endpoint;
  readonly sliceKey: string;
  readonly slice: SliceRecord;
}

interface Preference {
  readonly prefersIpv6: boolean;
  readonly dualStack: boolean;
  /** Asked before a pod loses its address or gets one of the other family, while a slice that lists it may yet come. */
  isOverdue(owner: string): boolean;
}

/**
 * Gives each pod of a Service one address, and each address one pod; the result is keyed by address. A pod keeps
 * what it has. Otherwise the preferred family wins and then the oldest slice, so replicas choose alike.
 */
export function chooseEndpoints(
  slices: ReadonlyMap<string, SliceRecord>,
  before: ReadonlyMap<string, Choice>,
  { prefersIpv6, dualStack, isOverdue }: Preference,
): Map<string, Choice> {
  const candidates = [...slices]
    .sort(([aKey, a], [bKey, b]) => ((a.created === b.created ? aKey < bKey : a.created < b.created) ? -1 : 1))
    .flatMap(([sliceKey, slice]) =>
      slice.endpoints.map((endpoint): Choice => {
        const owner = endpoint.pod?.uid || endpoint.pod?.name || endpoint.address;
        return { owner, endpoint, sliceKey, slice };
      }),
    );
  const chosen = new Map<string, Choice>();
  const owners = new Set<string>();
  const take = (test: (candidate: Choice, earlier: Choice | undefined) => boolean): void => {
    for (const candidate of candidates) {
      const { owner, endpoint } = candidate;
      if (owners.has(owner) || chosen.has(endpoint.address) || !test(candidate, before.get(endpoint.address))) continue;
      chosen.set(endpoint.address, candidate);
      owners.add(owner);
    }
  };
  // Pods on one node's network share an address in each family, and the second family would double their check.
  const coverSharers = (): void => {
    const checked = new Set(Array.from(chosen.values(), ({ owner }) => owner));
    const covered = new Set(chosen.keys());
    for (const { owner, endpoint } of candidates) if (checked.has(owner)) covered.add(endpoint.address);
    for (const { owner, endpoint } of candidates) if (covered.has(endpoint.address)) owners.add(owner);
  };
  const isPreferred = ({ endpoint }: Choice): boolean => endpoint.address.includes(":") === prefersIpv6;
  const mayCome = dualStack || candidates.some(isPreferred);
  take(({ owner, sliceKey }, earlier) => earlier?.owner === owner && earlier.sliceKey === sliceKey);
  take(({ owner }, earlier) => earlier?.owner === owner);
  // When ports change, the controller deals the pods out afresh and writes one slice at a time, so some are in none.
  for (const [address, earlier] of slices.size > 1 ? before : []) {
    const slice = slices.get(earlier.sliceKey);
    const isRedealt = slice !== undefined && slice.ports !== earlier.slice.ports && slice.endpoints.length > 0;
    if (!isRedealt || owners.has(earlier.owner) || chosen.has(address) || isOverdue(earlier.owner)) continue;
    chosen.set(address, earlier);
    owners.add(earlier.owner);
  }
  coverSharers();
  take(isPreferred);
  coverSharers();
  take(({ owner, endpoint }) => !mayCome || endpoint.pod === undefined || isOverdue(owner));
  return chosen;
}
