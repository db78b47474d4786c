// One check, as its own page shows it.
import type { Routing } from "../../alerting/routing/routing.js";
import { namespaceOf } from "../../alerting/subject.js";
import type { RunPoint } from "../../clusterchecks/status/recent-runs.js";
import type { Move, Placement } from "../../clusterchecks/view.js";
import { type Check, checkId, intervalMs, isPassive } from "../../integration/check.js";
import { isMapping } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { Slices } from "../../runtime/loops.js";
import { type Caller, mayRead } from "../../transport/caller.js";
import { configuredRowOf } from "../placement-rows.js";
import { type CheckRow, checkRowOf, keyOf, type ListSources, maskedTag } from "./rows.js";

export interface CheckDetail extends CheckRow {
  readonly tags: readonly string[];
  /** Null for a passive check. */
  readonly intervalMs: number | null;
  /** Only a Muster runner runs a check on request. */
  readonly runsOnRequest: boolean;
  /** YAML, as its runner gets it, with secrets masked. */
  readonly config: string;
  /** What the values of `points` measure. Empty when they are run times, in milliseconds. */
  readonly metric: string;
  readonly points: readonly RunPoint[];
  /** Newest first: its last move, and any earlier ones that are among the latest of all checks. */
  readonly moves: readonly Move[];
  /** Who would be told of a problem, and who would not. */
  readonly reactions: readonly Routing[];
}

const maxRemembered = 1000;

/** Finds checks by their keys. It remembers those that were asked for, so that an open page costs one scan in all. */
export class CheckFinder {
  readonly #sources: ListSources;
  readonly #digests = new Map<string, string>();

  constructor(sources: ListSources) {
    this.#sources = sources;
  }

  /** `id` is a key or an identity. A check that the caller may not read is not found. */
  async find(id: string, caller: Caller): Promise<Placement | undefined> {
    const isIt = (check: Check): boolean => (id.includes("|") ? check.identity : keyOf(check)) === id;
    const known = this.#sources.view.placement(this.#digests.get(id) ?? "");
    const found = known !== undefined && isIt(known.check) ? known : await this.#scan(isIt);
    if (found === undefined || !mayRead(caller, namespaceOf(found.check))) return undefined;
    if (this.#digests.size >= maxRemembered) this.#digests.clear();
    this.#digests.set(id, found.check.digest);
    return found;
  }

  async #scan(isIt: (check: Check) => boolean): Promise<Placement | undefined> {
    const slices = new Slices(5);
    let seen = 0;
    for (const placement of this.#sources.view.placements()) {
      if (isIt(placement.check)) return placement;
      if (++seen % 50 === 0 && slices.isOver) await slices.next();
    }
    return undefined;
  }
}

export function detailOf(placement: Placement, sources: ListSources, caller: Caller): CheckDetail {
  const { check, recent } = placement;
  const row = checkRowOf(placement, sources);
  const { instance, initConfig } = configuredRowOf(placement, sources);
  const hasInitConfig = isMapping(initConfig) && Object.keys(initConfig).length > 0;
  const id = checkId(check);
  const earlier = sources.view
    .recentMoves()
    .filter((move) => move.checkId === id && move.atMs < (row.lastMove?.atMs ?? 0));
  return {
    ...row,
    tags: sources.tagsOf(check).map((tag) => maskedTag(tag, sources)),
    intervalMs: isPassive(check) ? null : intervalMs(check),
    runsOnRequest: placement.reports && placement.runner !== "" && placement.waiting === "",
    config: toYaml(hasInitConfig ? { init_config: initConfig, instances: [instance] } : { instances: [instance] }),
    metric: recent?.metric ?? "",
    points: recent?.points() ?? [],
    moves: row.lastMove === null ? [] : [row.lastMove, ...earlier],
    reactions: sources.routingOf(check, caller),
  };
}
