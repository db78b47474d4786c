import type { TestEtcd } from "../../test/support/etcd.js";
import type { Fleet } from "../../test/support/fleet.js";
import type { Kube } from "../../test/support/kube-cluster.js";

export interface Figure {
  readonly label: string;
  readonly value: string;
  /** Absent on a figure that is only shown. */
  readonly target?: { readonly text: string; readonly met: boolean };
}

export interface Scenario {
  readonly name: string;
  readonly event: string;
  /** The cluster agents' settings, where they are not the defaults. */
  readonly env?: Record<string, string>;
  /** The cluster agents keep their state in an etcd of three members, and runners have the URL of each. */
  readonly onEtcd?: boolean;
  run(fleet: Fleet, world: World): AsyncIterable<Figure>;
}

interface World {
  readonly kube: Kube;
  readonly etcd: TestEtcd | undefined;
  readonly outageMs: number;
}

const inSeconds = (ms: number) => `${(ms / 1000).toFixed(2)} s`;

export function shown(label: string, ms: number): Figure {
  return { label, value: inSeconds(ms) };
}

export function count(label: string, value: number, least = 0, most = least): Figure {
  const text = least === most ? `${least}` : `${least} to ${most}`;
  return { label, value: String(value), target: { text, met: value >= least && value <= most } };
}

/** `times` are in milliseconds, earliest first. All must lie in the range. */
export function seconds(label: string, times: readonly number[], leastS: number, mostS: number): Figure {
  const [first, last] = [times[0] ?? Number.NaN, times.at(-1) ?? Number.NaN];
  const text = leastS === 0 ? `within ${mostS} s` : `${leastS} to ${mostS} s`;
  const value =
    leastS === 0 || inSeconds(first) === inSeconds(last)
      ? inSeconds(last)
      : `${(first / 1000).toFixed(2)} to ${inSeconds(last)}`;
  return { label, value, target: { text, met: first >= leastS * 1000 && last <= mostS * 1000 } };
}

export function* cadence({ target }: Fleet, fromMs: number): Iterable<Figure> {
  const { missed, doubled, holeMs } = target.account(fromMs);
  yield count("missed runs", missed);
  yield count("doubled runs", doubled);
  yield shown("longest hole", holeMs);
}

export function* undisturbed(fleet: Fleet, fromMs: number): Iterable<Figure> {
  const { moved, restarted } = fleet.target.account(fromMs);
  yield count("checks moved", moved.length);
  yield count("checks restarted", restarted.length);
  yield* cadence(fleet, fromMs);
}
